import subprocess
import sys
import tracemalloc

import numba
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import rsim
from rsim.problem.settings import Settings
from rsim.search.context import prepare
from rsim.simulation.batches import Paths
from tests import cases
from tests.agreement import assert_close, assert_value

THREE = {"x": rsim.Input(30, support=[0.0, 1.0, 2.0], mean=1)}


def noisy(x, shift, rng, scale=2.0):
    total = scale * x.max() + x.sum() + shift * rng.random()
    x[:] = -1e9
    return total


def noisy_batch(x, shift, rng):
    total = 2 * x.max(axis=1) + x.sum(axis=1) + shift * rng.random(len(x))
    x[:] = -1e9
    return total


@pytest.mark.parametrize(
    ("model", "batch"), [(noisy, False), (numba.njit(noisy), False), (noisy_batch, True)]
)
@pytest.mark.filterwarnings("ignore:The starts for")
def test_every_kind_takes_params_and_rng_and_may_overwrite_its_arrays(model, batch):
    problem = rsim.Problem(model, THREE, params={"shift": 6.0}, batch=batch)
    result = rsim.bounds(problem, seed=1, workers=1)
    for bound, expected in ((result.lower, 35), (result.upper, 37)):
        assert bound.converged
        assert_value(bound, expected, twin=36)


def test_a_compiled_batch_model():
    model = numba.njit(lambda x: x.sum(axis=1))
    given = rsim.Input(30, support=[0, 1, 2], mean=[0.5, 1])
    result = rsim.bounds(rsim.Problem(model, {"x": given}, batch=True), seed=1)
    assert (result.lower.value, result.upper.value) == pytest.approx((15, 30))


def test_the_built_in_queues_match_plain_python():
    service, gap = np.random.default_rng(0).exponential(size=(2, 7, 50))
    expected = [cases.mean_wait.py_func(*pair) for pair in zip(service, gap, strict=True)]
    np.testing.assert_allclose(rsim.builtin("mean_wait").many(service, gap), expected)
    assert rsim.builtin("wait_exceeds")([3, 1, 1, 1], [1, 2, 5, 1], threshold=1.5) == 0.25


def test_priority_follows_cost_times_rate():
    queue, first, second = rsim.builtin("priority_queue"), [[1, 2]], [[1, 5]]
    assert queue(a=first, b=second) == 2
    assert queue(a=first, b=second, costs=[1, 3]) == 5
    assert queue(a=first, b=second, costs=[1, 3], service_rates=[4, 1]) == 6


@pytest.mark.parametrize(
    ("column", "value", "error", "tolerance"),
    [("p_low", 1.4289, 3e-4, 0.005), ("p_high", 26.82, 0.04, 0.002)],
)
def test_the_priority_queue_gives_the_reference_values(shared, column, value, error, tolerance):
    tables = [pd.read_csv(shared / "cases" / "multiclass" / f"class{k}.csv") for k in (1, 2, 3)]
    laws = [rsim.Discrete(table[["gap", "service"]], table[column]) for table in tables]
    inputs = {
        f"class{k}": rsim.Input(500, baseline=law, divergence=rsim.KL(0))
        for k, law in enumerate(laws)
    }
    problem = rsim.Problem(rsim.builtin("priority_queue"), inputs)
    found = rsim.bounds(problem, seed=1, side="lower", tolerance=tolerance).baseline
    assert_close(found.value, np.hypot(found.stderr, error), value, 1.05 * value, errors=3.5)


def raising(x):
    if x[:4].sum() == 8:
        x[:] = 0
        raise ValueError("four twos")
    return x.sum()


@pytest.mark.parametrize(
    ("model", "workers"), [(raising, 1), (raising, 2), (numba.njit(raising), 2)]
)
def test_a_failure_shows_its_traceback_and_can_be_replayed(model, workers):
    with pytest.raises(
        rsim.ModelError, match=r"(?s)in raising\n.*four twos.*with seed 3"
    ) as caught:
        rsim.bounds(rsim.Problem(model, THREE), seed=3, workers=workers)
    with pytest.raises(ValueError, match="four twos"):
        caught.value.replay()


@pytest.mark.parametrize(
    ("model", "batch", "message"),
    [
        (lambda x: np.nan if x[0] == x[1] == 2 else 1, False, "returned nan"),
        (numba.njit(lambda x: np.inf * x[0]), False, "must return a finite number"),
        (lambda x: x, False, r"an array of shape \(30,\), and must return one number"),
        (numba.njit(lambda x: x), False, r"an array of shape \(30,\), and must return one number"),
        (lambda x: None, False, "returned None"),
        (lambda x: "3", False, "returned '3'"),
        (lambda x: x.sum(), True, "one number for each"),
        (lambda x: sys.exit(0), False, "SystemExit"),
    ],
)
def test_a_wrong_output_stops_the_run(model, batch, message):
    with pytest.raises(rsim.ModelError, match=message):
        rsim.bounds(rsim.Problem(model, THREE, batch=batch), seed=1, workers=1)


def test_arguments_must_match():
    with pytest.raises(rsim.ProblemError, match=r"needs y, which is not given"):
        rsim.Problem(lambda x, y: 0, THREE)
    with pytest.raises(rsim.ProblemError, match=r"params.limti .* Did you mean 'limit'"):
        rsim.Problem(lambda x, limit=1: 0, THREE, params={"limti": 2})


def test_running_out_of_a_stream_is_an_error_even_if_the_model_hides_it():
    def greedy(x):
        try:
            return sum(x)
        except Exception:
            return 0

    inputs = {"x": rsim.Input(5, support=[0, 1], stream=True)}
    with pytest.raises(rsim.ModelError, match=r"inputs.x.draws = 5 ran out"):
        rsim.bounds(rsim.Problem(greedy, inputs), seed=1)


def test_uncontrolled_randomness_is_reported_and_never_called_exact():
    own = np.random.default_rng(0)
    given = rsim.Input(2, baseline=rsim.Discrete([0, 1]), divergence=rsim.Divergence("chi2", 0.04))
    problem = rsim.Problem(lambda x: x.mean() + own.normal(0, 0.3), {"x": given})
    with pytest.warns(rsim.RsimWarning, match="argument named rng"):
        result = rsim.bounds(problem, seed=1, side="upper", workers=1)
    upper = result.upper
    assert not upper.exact
    assert upper.inputs["x"].probabilities[1] == pytest.approx(0.6, abs=0.005)
    assert_value(upper, 0.6, twin=0.5)


def test_memory_does_not_grow_with_the_batch():
    from rsim.executors.tree import node_sums

    context, peaks = prepare(cases.queue(), Settings(seed=0)), []
    for count in (2_000, 2_000, 200_000):
        batch = Paths((0,), count, context.space.point(context.space.centre), context.features)
        tracemalloc.start()
        node_sums(context.simulator.runner(batch), (0, 1024), context.simulator.blocks(batch))
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < peaks[1] + 100_000


def test_compiled_code_is_reused_but_never_stale(tmp_path):
    (tmp_path / "run.py").write_text(
        "import numba, rsim, helper\n"
        "from rsim.simulation.compiled_loop import _LOOPS\n"
        "model = numba.njit(lambda x: helper.scaled(x[0]))\n"
        "problem = rsim.Problem(model, {'x': rsim.Input(1, support=[0, 1])})\n"
        "print(rsim.bounds(problem).upper.value, len(list(_LOOPS.values())[0].stats.cache_hits))\n"
    )

    def run(factor):
        source = f"import numba\nFACTOR = {factor}\nscaled = numba.njit(lambda y: FACTOR * y)\n"
        (tmp_path / "helper.py").write_text(source)
        return subprocess.check_output(
            [sys.executable, "-B", tmp_path / "run.py"], text=True
        ).split()

    assert [run(2), run(2), run(3)] == [["2.0", "0"], ["2.0", "1"], ["3.0", "0"]]


def test_known_inputs_of_every_form():
    inputs = {
        "x": rsim.Input(1, support=[1, 2]),
        "pair": rsim.Input(3, known=[stats.norm(1), stats.poisson(2)]),
        "joint": rsim.Input(2, known=stats.multivariate_normal([0, 0], [[1, 0.5], [0.5, 1]])),
    }

    def model(x, pair, joint):
        return x[:, 0] * pair.prod(axis=2).mean(axis=1) + joint[:, 0].prod(axis=1)

    upper = rsim.bounds(rsim.Problem(model, inputs, batch=True), seed=1, side="upper").upper
    assert_value(upper, 4.5, twin=4)
