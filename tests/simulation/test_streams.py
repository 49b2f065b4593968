import dataclasses
import os

import numpy as np
import pytest
from scipy import stats

import rsim
from rsim.cli.main import main
from rsim.executors.protocol import run_pieces
from rsim.problem.settings import Settings
from rsim.search.context import prepare
from rsim.simulation import sources
from rsim.simulation.batches import Paths, Variants
from rsim.simulation.streams import Stream, whole_numbers
from tests.agreement import assert_value
from tests.exact import kl_tilt
from tests.helpers import bits
from tests.search import test_estimators
from tests.search.test_estimators import agrees, by_score, by_swap, by_tilt

pytestmark = pytest.mark.filterwarnings("ignore::rsim.RsimWarning")
POINTS, MASSES = np.array([0.0, 1, 3]), np.array([0.3, 0.5, 0.2])


def doubted(draws=None, **more):
    law = rsim.Discrete(POINTS, MASSES)
    return rsim.Input(draws, baseline=law, divergence=rsim.KL(0.01), stream=True, **more)


def prepared(model, **inputs):
    return prepare(rsim.Problem(model, inputs), Settings(seed=0))


def run(context, kind, count, *more):
    point = context.space.point(context.space.centre)
    batch = kind((0,), count, point, context.features, *more)
    return run_pieces(context.simulator, [(batch, (0, 1024))])


def test_gradients_are_unbiased_past_the_first_draws(monkeypatch):
    """The sum of the draws before the first 0 has mean E[x] / P(0)."""
    monkeypatch.setattr(sources, "FIRST_PAGE", 1)
    sums_of = test_estimators.sums_of

    def in_long_blocks(context, batches):
        return sums_of(context, [dataclasses.replace(own, grain=1000) for own in batches])

    monkeypatch.setattr(test_estimators, "sums_of", in_long_blocks)
    context = prepared(lambda x: sum(iter(x.__next__, 0)), x=doubted())
    gradient = POINTS / 0.3 - (POINTS == 0) * (MASSES @ POINTS) / 0.3**2
    influence = gradient - gradient @ MASSES
    for groups in (by_score(context, 1000), by_swap(context, 300), by_tilt(context, 300, 2)[0]):
        assert agrees(groups, influence)
        assert not agrees(groups * 0.7, influence)


def test_bounds_on_a_long_sum_and_their_controls():
    def model(x, noise):
        return x.sample(1000).sum() + noise.sample(700).sum()

    inputs = {"x": doubted(), "noise": rsim.Input(known=stats.gamma(2), stream=True)}
    result = rsim.bounds(rsim.Problem(model, inputs), seed=1, workers=1, max_calls=600)
    for bound, way in ((result.lower, 1), (result.upper, -1)):
        own = 1000 * bound.inputs["x"].probabilities @ POINTS + 1400
        assert_value(bound, own, twin=result.baseline.value, slack=1e-6)
        assert own == pytest.approx(
            1000 * kl_tilt(MASSES, way * POINTS, 0.01) @ POINTS + 1400, 2e-3
        )
    assert result.baseline.stderr * result.baseline.replications**0.5 < 10  # 52 with no controls


@pytest.mark.parametrize("law", [stats.expon(), stats.gamma(2), [stats.norm(), stats.norm()]])
def test_a_draw_is_the_same_however_it_is_read(law):
    def paths(read):
        seen = []

        def model(x, y):
            seen.append(np.array(read(y))[:600])
            return next(x)

        context = prepared(model, x=doubted(), y=rsim.Input(known=law, stream=True))
        seen.clear()
        run(context, Paths, 3)
        return np.array(seen)

    singly = paths(lambda y: [y.sample() for _ in range(600)])
    np.testing.assert_array_equal(singly, paths(lambda y: y.sample(5000)))
    assert len(np.unique(singly)) == singly.size


def test_workers_give_the_same_bits():
    problem = rsim.Problem(lambda x: x.sample(100 + 200 * int(next(x))).std(), {"x": doubted()})
    one, two = (rsim.bounds(problem, seed=1, max_calls=400, workers=n) for n in (1, 2))
    assert bits(one) == bits(two)


def test_the_search_is_told_the_usual_draws_but_never_one():
    context = prepared(lambda x, y: x.sample(777).sum() + next(y), x=doubted(), y=doubted())
    assert [part.draws for part in context.space.inputs] == [777, 2]


def test_a_cap_holds_in_the_set_and_not_for_tilts():
    wanted = [5]
    context = prepared(lambda x: x.sample(wanted[0]).sum(), x=doubted(5))
    wanted[0] = 40
    assert "inputs.x.draws = 5 ran out" in str(run(context, Paths, 2))
    assert run(context, Variants, 2, [{}]).answer[0].seen.lowest > 15


def test_an_endless_reader_meets_the_limit():
    with pytest.raises(rsim.ModelError, match=r"inputs.x gave 1,000,000 draws in one call"):
        prepared(lambda x: sum(x), x=doubted())


@pytest.mark.parametrize("crash", [False, True])
def test_a_replay_has_the_draws_that_were_grown(crash, tmp_path):
    def model(x):
        (tmp_path / "total").write_text(total := str(x.sample(1000) @ np.arange(1000)))
        if crash and os.getpid() != here:
            os._exit(3)
        raise ValueError(total)

    here = os.getpid()
    with pytest.raises(rsim.ModelError) as caught:
        rsim.bounds(rsim.Problem(model, {"x": doubted()}, timeout=60 if crash else None), seed=1)
    with pytest.raises(ValueError, match=(tmp_path / "total").read_text()):
        caught.value.replay()


def test_sample_takes_a_size_or_a_shape():
    stream = Stream("x", np.arange(20.0), whole_numbers)
    assert type(stream.sample()) is int
    assert stream.sample(2).tolist() == [1, 2]
    assert stream.sample((2, 1)).tolist() == [[3], [4]]
    assert stream.sample(0).shape == (0,)
    with pytest.raises(ValueError, match="negative"):
        stream.sample(-1)
    assert next(stream) == stream.used - 1 == 5


@pytest.mark.parametrize("kind", ["plain", "batch", "numba"])
def test_whole_numbers_can_index(kind):
    import numba

    def model(x):
        return np.array([10.0, 20, 50])[x[..., 0]]

    def compiled(x):
        return np.array([10.0, 20, 50])[x[0]]

    given = rsim.Input(1, support=[0, 1, 2], mean=1, integer=True)
    function = numba.njit(compiled) if kind == "numba" else model
    result = rsim.bounds(rsim.Problem(function, {"x": given}, batch=kind == "batch"), workers=1)
    assert (result.lower.value, result.upper.value) == pytest.approx((20, 30))
    assert result.warnings == []


def test_rounding_is_warned_of():
    inputs = {
        "x": rsim.Input(1, support=[0.4, 1.6], integer=True),
        "y": rsim.Input(1, known=stats.uniform(0.6, 0.1), integer=True),
    }
    result = rsim.bounds(rsim.Problem(lambda x, y: x + y, inputs), seed=1, max_calls=500, workers=1)
    assert (result.lower.value, result.upper.value) == pytest.approx((1, 3))
    assert sum("integer = true rounds" in note for note in result.warnings) == 2


def test_ciw_takes_batch_sizes():
    import ciw

    def served(size):
        network = ciw.create_network(
            arrival_distributions=[ciw.dists.Deterministic(100)],
            service_distributions=[ciw.dists.Deterministic(1)],
            batching_distributions=[rsim.ciw_distribution(size)],
            number_of_servers=[1],
        )
        queue = ciw.Simulation(network)
        queue.simulate_until_max_time(250)
        return len(queue.get_all_records())

    sizes = np.arange(1.0, 4)
    given = rsim.Input(2, stream=True, baseline=rsim.Discrete(sizes), divergence=rsim.KL(0.05))
    result = rsim.bounds(rsim.Problem(served, {"size": given}), seed=1, workers=1, max_calls=600)
    for bound, way in ((result.lower, 1), (result.upper, -1)):
        truth = 2 * kl_tilt(np.full(3, 1 / 3), way * sizes, 0.05) @ sizes
        assert_value(bound, truth, twin=4, slack=0.01)


def test_only_a_stream_may_leave_out_draws(tmp_path, capsys):
    (tmp_path / "model.py").write_text("def f(a):\n    return a.sample(300).sum()\n")
    text = '[model]\nfunction = "model.py:f"\n[inputs.a]\nsupport.values = [1, 2]\n'
    (path := tmp_path / "p.toml").write_text(text)
    with pytest.raises(rsim.ProblemError, match=r"inputs.a.draws is missing.*stream = true"):
        rsim.read_problem(path)
    path.write_text(text + "stream = true\n")
    assert main(["check", str(path)]) == 0
    assert "One call took up to 300 draws of inputs.a" in capsys.readouterr().out
