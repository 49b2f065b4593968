import asyncio
import contextlib
import os
import random
import types
from random import expovariate, seed

import numba
import numpy as np
import pytest

import rsim
from rsim.cli.main import main
from rsim.problem.settings import Settings
from rsim.runs.run import prepared
from rsim.simulation.probe import PROBE_CALLS
from rsim.simulation.reproducibility import SideEffect
from tests.agreement import assert_value
from tests.helpers import bits

pytestmark = pytest.mark.filterwarnings("ignore::rsim.RsimWarning")
JOB = {"job": rsim.Input(3, baseline=rsim.Discrete([1, 2, 3]), divergence=rsim.KL(0.05))}
LOW, HIGH = 1.7434, 2.2566  # the bounds on a job's mean


def run(model, inputs=JOB, params=None, batch=False, **options):
    problem = rsim.Problem(model, inputs, params=params or {}, batch=batch)
    return rsim.bounds(problem, **{"seed": 3, "workers": 1, "max_calls": 8000} | options)


def assert_range(result, low, high):
    for bound, value in ((result.lower, low), (result.upper, high)):
        assert_value(bound, value, twin=value + 2 * (high - low), slack=0.02 * (high - low))


def says(result, text):
    return any(text in warning for warning in result.warnings)


def side_effects(model):
    return SideEffect(prepared(rsim.Problem(model, JOB), Settings(seed=0))[0].probe.side_effects)


RESEEDING = [
    lambda job: random.seed(1234567) or job.sum() + random.expovariate(0.1),
    lambda job: seed(1234567) or job.sum() + expovariate(0.1),
    lambda job: np.random.seed(1) or job.sum() + np.random.exponential(10),
    lambda job: job.sum() + np.random.default_rng(seed=42).exponential(10),
    lambda job: job.sum() + np.random.Generator(np.random.PCG64(42)).exponential(10),
    lambda job: job.sum() + random.Random(42).expovariate(0.1),
]


@pytest.mark.parametrize("model", RESEEDING)
def test_a_constant_seed_is_undone_and_named(model):
    result = run(model, max_calls=4000)
    assert_range(result, 15.23, 16.77)
    assert says(result, "reseeds itself")
    assert not result.upper.exact


def test_a_seed_drawn_from_rng_is_no_fault():
    def model(job, rng):
        random.seed(int(rng.integers(2**31)))
        return job.sum() + random.random()

    assert side_effects(model) == SideEffect.PYTHON


def scenario_cost(number):
    return float(np.random.default_rng(int(number)).lognormal(1, 1.2))


def test_a_seed_that_follows_the_draws_is_left_alone():
    costs = [*map(scenario_cost, range(6))]
    result = run(lambda x: scenario_cost(x[0]), {"x": rsim.Input(1, support=range(6))}, workers=2)
    assert (result.lower.value, result.upper.value) == pytest.approx((min(costs), max(costs)))
    assert result.upper.exact and not result.warnings


def test_a_seed_that_only_seemed_constant_is_left_alone_and_named():
    law = rsim.Discrete([0, 1], [99, 1])
    inputs = {"x": rsim.Input(1, baseline=law, divergence=rsim.Divergence("tv", 0.02))}
    result = run(lambda x: scenario_cost(x[0]), inputs)
    usual, rare = map(scenario_cost, (0, 1))
    assert_range(result, usual, 0.98 * usual + 0.02 * rare)
    assert says(result, "seemed to be a constant") and not result.converged


@pytest.mark.parametrize("workers", [1, 2])
def test_seeds_that_are_to_be_kept(workers):
    problem = rsim.Problem(lambda job: job.mean() + scenario_cost(7), JOB, seeds="keep")
    result = rsim.bounds(problem, seed=1, workers=workers)
    assert_range(result, LOW + scenario_cost(7), HIGH + scenario_cost(7))
    assert result.upper.exact and not result.warnings


def test_a_seed_that_may_be_constant_is_left_alone_and_named():
    both = run(lambda job: scenario_cost(7) + job.mean() + 0 * scenario_cost(job.sum()))
    assert_range(both, LOW + scenario_cost(7), HIGH + scenario_cost(7))
    rare = run(lambda job: job.mean() + (job.min() == 3 and 0 * scenario_cost(7)))
    assert says(both, "may be a constant") and says(rare, "may be a constant")


def test_a_seed_from_a_counter_that_is_put_back_still_varies():
    runs = []

    def model(job):
        runs.append(1)
        return job.sum() + np.random.default_rng(len(runs)).exponential(10)

    assert_range(run(model, max_calls=4000), 15.23, 16.77)


def test_a_model_that_reaches_a_future():
    with contextlib.closing(asyncio.new_event_loop()) as loop:
        log = types.SimpleNamespace(pending=loop.create_future())
        assert_range(run(lambda job, log=log: job.mean()), LOW, HIGH)


def test_a_helper_that_seeds_numba_still_compiles():
    helper = numba.njit(lambda: (np.random.seed(1), np.random.random())[1])
    assert side_effects(lambda job: job.sum() + helper()) == SideEffect.NUMBA | SideEffect.FROZEN


def test_a_constant_seed_out_of_reach_is_never_converged():
    own = np.random.RandomState(0)
    result = run(lambda job: own.seed(1) or job.sum() + own.exponential(10))
    assert says(result, "cannot prevent")
    assert not result.converged


def test_global_generators_repeat_on_any_workers_and_are_put_back():
    def model(job):
        return RESEEDING[1](job) * (job[0] > 1) + expovariate(1) + np.random.normal()

    random.seed(5)
    np.random.seed(5)
    assert bits(run(model, max_calls=1000)) == bits(run(model, max_calls=1000, workers=2))
    assert random.random() == random.Random(5).random()
    assert np.random.random() == np.random.RandomState(5).random()
    assert random.seed is seed


def test_numbas_generators_repeat_and_its_params_are_its_own():
    @numba.njit
    def model(job, extra):
        extra[0] += job[0]
        return extra[0] + np.random.random()

    alone = run(model, params={"extra": [0.0]})
    assert_range(alone, LOW + 0.5, HIGH + 0.5)
    assert bits(run(model, params={"extra": [0.0]}, workers=2)) == bits(alone)


@pytest.mark.parametrize("number", range(4))
def test_rare_randomness_is_never_exact(number):
    own, inputs = np.random.default_rng(number), {"x": rsim.Input(1, support=range(5), mean=[1, 2])}
    result = run(
        lambda x: x[0] + 1000.0 * (own.random() < 0.01), inputs, seed=number, max_calls=60_000
    )
    assert says(result, "does not control")
    assert not result.upper.exact
    assert_value(result.upper, 12, twin=2)


def test_a_generator_that_is_first_used_mid_run():
    def model(job):
        return job.sum() + (27 * random.random() if job.min() == 3 else 0)

    assert side_effects(model) == SideEffect.NONE
    result = run(model)
    assert not result.upper.exact
    assert_value(result.baseline, 6.5, twin=6)
    assert bits(run(model)) == bits(result)


def leaky(after=0):
    class Tally:
        total = count = calls = 0

    def model(job):
        Tally.calls += 1
        if Tally.calls <= after:
            return job.mean()
        Tally.total += job.sum()
        Tally.count += len(job)
        return Tally.total / Tally.count

    return model


def with_a_default(job, seen=[]):  # noqa: B006
    seen.extend(job)
    return np.mean(seen)


@pytest.mark.parametrize(
    ("model", "options"),
    [
        (leaky(), {}),
        (leaky(), {"workers": 2}),
        (with_a_default, {}),
        (leaky(after=10), {}),
        (leaky(after=10), {"gradient": "tilt"}),
    ],
)
def test_state_is_put_back_and_named(model, options):
    result = run(model, **options)
    assert_range(result, LOW, HIGH)
    assert says(result, "keeps state")


def test_state_out_of_reach_is_never_converged():
    drift = iter(range(10**9))
    for model in (
        lambda job: job.sum() + 1e-6 * next(drift),
        lambda job: os.urandom(4)[0] + job[0],
    ):
        result = run(model)
        assert not result.converged
        assert says(result, "cannot reset")
        assert not says(result, "stay valid")


@pytest.mark.parametrize("most", [1, 2, PROBE_CALLS, 3000])
def test_a_counter_keeps_counting_and_sentinels_are_counted(most):
    calls = []
    result = run(lambda job: calls.append(1) or job.max(), gradient="tilt", max_calls=most)
    assert len(calls) == result.calls <= most
    assert (result.check_replications > PROBE_CALLS) == (most == 3000)
    assert not says(result, "state")


def test_each_call_has_its_own_params():
    def model(job, params):
        params["queue"]["jobs"].extend(job)
        return np.mean(params["queue"]["jobs"])

    given = {"queue": {"jobs": []}}
    result = run(model, params=given)
    assert_range(result, LOW, HIGH)
    assert (given, result.warnings) == ({"queue": {"jobs": []}}, [])


def test_check_says_how_much_of_each_stream_was_read(tmp_path, capsys):
    (tmp_path / "model.py").write_text("def f(a, b):\n    return next(a) + next(a)\n")
    inputs = (
        f"[inputs.{name}]\ndraws = 9\nstream = true\nsupport.values = [1, 2]\n" for name in "ab"
    )
    (tmp_path / "p.toml").write_text('[model]\nfunction = "model.py:f"\n' + "".join(inputs))
    assert main(["check", str(tmp_path / "p.toml")]) == 0
    shown = capsys.readouterr().out
    assert "up to 2 of the 9 draws of inputs.a" in shown
    assert "inputs.b was never read" in shown


def test_a_model_that_reads_nothing_never_converges():
    given = rsim.Input(400, stream=True, baseline=rsim.Discrete([1, 2]), divergence=rsim.KL(0.02))
    result = run(lambda job, rng: 100 + rng.normal(), {"job": given}, max_calls=16_000)
    assert (result.converged, result.upper.stop_reason) == (False, "no_variation")
    assert "no change of the inputs changed the output" in str(result)
