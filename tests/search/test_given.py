"""Limits on outputs, and objectives that can leave their domain, against closed forms."""

import functools
import math

import numpy as np
import pytest
from scipy import optimize, stats

import rsim
from scripts.feature_benchmark import problems
from tests import lattice
from tests.agreement import assert_value

pytestmark = pytest.mark.filterwarnings("ignore::rsim.RsimWarning")


def run(problem, **options):
    return rsim.bounds(problem, **{"seed": 1, "workers": 1, **options})


def jobs(draws, support, objective, *given, **keys):
    def model(x):
        return {"mean": x.mean(axis=1), "top": x.max(axis=1)}

    inputs = {"x": rsim.Input(draws, support=support, **keys)}
    return rsim.Problem(model, inputs, batch=True, objective=objective, given=given)


def test_a_limit_on_a_chance_that_the_start_breaks_on_every_path():
    limit = rsim.Moment("prob(top > 4)", max=0.2)
    upper = run(jobs(6, np.arange(41), "mean(mean)", limit), side="upper", max_calls=150_000).upper
    truth = 4 + 36 * (1 - 0.8 ** (1 / 6))
    assert_value(upper, truth, twin=4, slack=0.02 * truth)
    assert_value(upper.given[0], 0.2, twin=0.3, slack=0.01)
    assert upper.given[0].met


@pytest.mark.parametrize("level", [0.5, 0.95])
def test_a_limit_on_a_cvar_moves_its_threshold(level):
    limit = rsim.Moment(f"cvar(top, {level})", max=17)
    upper = run(jobs(1, np.arange(80), "mean(top)", limit), side="upper").upper
    assert upper.value == pytest.approx(17)


def test_a_miss_is_judged_on_the_limits_own_scale():
    """The square's mean is at least 9, and its span is thousands of times the miss."""
    limit = rsim.Moment("mean(top**2)", max=8)
    result = run(jobs(8, [0, 3, 7, 5000], "mean(top)", limit, mean=3), max_calls=60_000)
    assert not any(bound.given[0].met or bound.converged for bound in (result.lower, result.upper))
    assert result.limits == (-math.inf, math.inf)


def test_a_quantile_cannot_lie_between_two_values():
    result = run(jobs(1, [0, 5, 50], "mean(top)", rsim.Moment("quantile(top, 0.7)", min=9, max=20)))
    assert {result.lower.stop_reason, result.upper.stop_reason} == {"limits_unmet"}


def test_a_side_that_cannot_reach_the_limit_takes_the_other_sides_answer():
    """From the centre, the upper search climbs to a local optimum of z that is below the limit."""
    y, z = np.array([[3, 3, 1], [0, 3, 3], [2, 0, 3]]), np.array([[2, 0, 0], [1, 2, 1], [3, 0, 1]])
    problem = rsim.Problem(
        lambda a, b: {"y": y[a[0], b[0]], "z": z[a[0], b[0]]},
        dict.fromkeys("ab", rsim.Input(1, support=[0, 1, 2], integer=True)),
        objective="y",
        given=[rsim.Moment("z", min=2.5)],
    )
    upper = run(problem, starts=1).upper
    a, b = (law.probabilities for law in upper.inputs.values())
    assert a @ z @ b == pytest.approx(2.5)
    assert (upper.value, upper.converged) == (pytest.approx(a @ y @ b), False)


def test_a_side_that_just_misses_the_limit_keeps_its_own_answer():
    """Another side's answer in its place would close the range."""
    case = lattice.cases(12)[17]
    results = (run(case.problem(), seed=seed, max_calls=2000) for seed in range(40))
    result = next(r for r in results if r.lower.given[0].met != r.upper.given[0].met)
    assert result.upper.value - result.lower.value > np.ptp(case.truth) / 2


def test_a_limit_whose_tangent_the_set_pins_down_leaves_a_distribution():
    """Past the lowest threshold, a CVaR's tangent is the mean, and that is given."""
    upper = rsim.bounds(problems.random_case(200_945).problem, seed=200_945, workers=1).upper
    assert upper.inputs["x"].probabilities.sum() == pytest.approx(1)
    assert upper.value == pytest.approx(0.492931, rel=1e-4)  # the benchmark's dense program


def observed(mean):
    inputs = {"x": rsim.Input(1, data=np.arange(30) % 3)}
    keys = {"confidence": 0.9, "given": [rsim.Moment("mean(y)", equals=mean)], "params": {"a": 1}}
    return rsim.Problem(lambda x, a: a * x[0], inputs, objective="mean(y**2)", **keys)


def test_an_interval_covers_the_limited_statistic_and_the_objective_together():
    """With a mean of 1, the values 0 and 2 share some mass m, and the mean square is 1 + m."""

    def excess(m, freedom):
        return -20 * math.log((1.5 * m) ** 2 * 3 * (1 - m)) - stats.chi2.ppf(0.9, freedom)

    result, sides = run(observed(1)), [(0.01, 2 / 3), (2 / 3, 0.99)]
    truth, twin = ([1 + optimize.brentq(excess, *side, (n,)) for side in sides] for n in (2, 1))
    assert [result.interval.low, result.interval.high] == pytest.approx(truth, abs=1e-3)
    assert truth != pytest.approx(twin, abs=0.01)
    assert rsim.compare(observed(1), {1: {}, 2: {"a": 2}}, seed=1, workers=1).level == 0.9


def test_there_is_no_interval_if_the_data_contradict_a_limit():
    result = run(observed(1.8))
    assert (result.interval, result.upper.stop_reason) == (None, "limits_unmet")


def margin(objective, mean, draws=1, given=()):
    """The margin's mean can be anything within 0.4 of `mean`."""
    inputs = {"x": rsim.Input(draws, baseline=stats.norm(mean), divergence=rsim.KL(0.08))}

    def model(x):
        return {"two": np.full(len(x), 2.0), "margin": x.mean(axis=1)}

    return rsim.Problem(model, inputs, batch=True, objective=objective, given=given)


@pytest.mark.parametrize("draws", [1, 12])
@pytest.mark.parametrize("objective", ["two / margin", "log(margin)", "margin ** -1"])
def test_an_argument_that_can_pass_zero_leaves_no_bound(objective, draws):
    lower = run(margin(objective, 0.3, draws), side="lower", max_calls=20_000)
    assert (lower.lower.unbounded, lower.lower.stop_reason) == (True, "pole")
    assert "can reach 0" in str(lower)
    assert f"mean of {objective}" not in str(lower)  # it is a function of means
    assert "mean of margin **" not in str(lower)
    assert not lower.converged


@pytest.mark.parametrize("draws", [1, 12])
def test_a_divisor_that_is_kept_from_zero_has_its_bounds(draws):
    kept = margin("two / margin", 0.3, draws, [rsim.Moment("margin", min=0.25)])
    for problem, truth in ((margin("two / margin", 0.9, draws), 4), (kept, 8)):
        upper = run(problem, side="upper", max_calls=100_000).upper
        assert not upper.unbounded
        assert_value(upper, truth, twin=2 * truth, slack=0.1 * truth)


def test_a_divisor_that_only_touches_zero():
    result = run(jobs(1, [0, 1, 4], "1 / top"))
    assert (result.lower.value, result.upper.unbounded) == (pytest.approx(0.25), True)
    assert not run(jobs(1, [0, 1, 4], "prob(top > 2) / prob(top > 0)")).upper.unbounded


def test_a_tipping_point_lies_before_the_pole():
    found = rsim.tipping_point(margin("two / margin", 1.2), 20, side="upper", seed=1, workers=1)
    assert found.factor == pytest.approx((1.1 / 0.4) ** 2, rel=0.02)


def test_steps_go_on_after_a_limit_was_out_of_reach():
    """A CVaR's tangent often says that no step meets its limit. Later steps must not shrink."""
    points, draws, most = np.array([0, 1, 2, 4, 6, 10]), 8, 27.0

    def exact(masses):
        law = functools.reduce(np.convolve, [np.bincount(points, masses)] * draws)
        totals = np.arange(len(law))
        cvars = totals + np.maximum(totals - totals[:, None], 0) @ law / 0.05
        return law @ totals**2 - (law @ totals) ** 2, cvars.min()

    limit = rsim.Moment("cvar(8 * mean, 0.95)", min=22, max=most)
    problem = jobs(draws, points, "var(8 * mean)", limit, mean=2)
    options = {"side": "upper", "max_calls": 150_000, "tolerance": 0.05}
    attained, its_cvar = exact([0.4, 0, 0.2, 0.4, 0, 0])
    assert its_cvar <= most
    # The search is noisy here: about two runs in five do this well.
    bounds = (run(problem, seed=seed, **options).upper for seed in range(1, 11))
    found = (exact(bound.inputs["x"].probabilities) for bound in bounds)
    assert any(variance > attained and cvar <= most for variance, cvar in found)


def test_a_limit_on_a_quantile_is_met_only_if_the_quantile_is_within_it():
    """This search presses against its limit, where a hair more mass makes the quantile jump."""
    case = problems.random_case(300_694)
    [limit] = rsim.bounds(case.problem, seed=300_694, workers=1).upper.given
    assert limit.met == (limit.value <= 1.01 * case.most + 3 * limit.stderr)


def test_a_vectors_range_warns_under_a_limit_on_a_quantile_that_binds():
    def warned(most):
        means = [rsim.Moment(f"x[{axis}]", equals=1) for axis in range(2)]
        problem = rsim.Problem(
            lambda x: {"total": x.sum(), "high": x.sum() >= 5},
            {"x": rsim.Input(1, support=rsim.Range([[0, 9], [0, 9]]), moments=means)},
            objective="mean(high)",
            given=[rsim.Moment("quantile(total, 0.9)", max=most)],
        )
        found = rsim.bounds(problem, seed=1, workers=1, side="upper").warnings
        return any("at random points" in warning for warning in found)

    assert warned(4) and not warned(18)


def test_starts_that_only_tilts_steered_are_no_sign_of_local_optima():
    """A mean of terms of one draw each is linear, and so has one optimum."""
    x = rsim.Input(5, baseline=stats.poisson(12), divergence=rsim.KL(0.02))
    problem = rsim.Problem(lambda x, rng: (x % 5 == 0).mean(axis=1), {"x": x}, batch=True)
    for seed in range(4):
        result = rsim.bounds(problem, seed=seed, workers=1, max_calls=200_000)
        assert not any(end.local_optima or end.unbounded for end in (result.lower, result.upper))
