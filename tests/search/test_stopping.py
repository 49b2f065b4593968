"""Budgets, honesty, the paper's method, and what a result says of its inputs."""

import time

import numpy as np
import pytest
from scipy import stats

import rsim
from rsim.search.knots import Knots
from rsim.search.layout import Layout
from tests import cases, exact
from tests.agreement import assert_value
from tests.helpers import bits

quiet = pytest.mark.filterwarnings("ignore::rsim.RsimWarning")


def counted(model):
    def wrapper(x):
        wrapper.calls += 1
        return model(x)

    wrapper.calls = 0
    return wrapper


@quiet
@pytest.mark.parametrize("method", ["adaptive", "fwsa"])
@pytest.mark.parametrize("budget", [1, 70, 1000, 6000])
def test_every_call_is_counted_and_the_budget_holds(method, budget):
    model = counted(lambda x: np.sin(x).sum() * x[0])
    problem = rsim.Problem(model, {"x": rsim.Input(200, support=np.arange(40), mean=11)})
    result = rsim.bounds(
        problem, seed=1, method=method, max_replications=budget, starts=2, workers=1
    )
    both = (result.lower, result.upper)
    assert all(bound.replications <= budget and np.isfinite(bound.value) for bound in both)
    reported = sum(bound.replications + bound.evaluation_replications for bound in both)
    assert model.calls == reported + result.check_replications


def test_an_unconverged_search_says_so_everywhere():
    problem = cases.case("interior optimum").problem
    with pytest.warns(rsim.ConvergenceWarning, match=r"may be up to .* short.* very rough guess"):
        result = rsim.bounds(problem, seed=1, side="lower", tolerance=1e-4, max_replications=30_000)
    assert "did NOT converge" in str(result)
    stored = bits(result)
    assert stored["upper"] is None
    assert (stored["lower"]["converged"], stored["lower"]["stop_reason"]) == (
        False,
        "max_replications",
    )
    assert stored["lower"]["replications_needed"] > 30_000


@quiet
@pytest.mark.parametrize("method", ["adaptive", "fwsa"])
def test_an_event_never_seen_is_not_convergence(method):
    given = rsim.Input(14, baseline=stats.randint(0, 10), divergence=rsim.KL(0.001))
    problem = rsim.Problem(lambda x: x.min(axis=1) > 7, {"x": given}, batch=True)
    with pytest.warns(rsim.ConvergenceWarning, match="never varied"):
        result = rsim.bounds(problem, seed=1, method=method)
    assert not result.upper.converged
    assert result.upper.stop_reason == result.lower.stop_reason == "no_variation"


@quiet
@pytest.mark.usefixtures("models_clock")
def test_max_seconds_ends_a_long_iteration():
    def slow(x):
        time.sleep(0.002)
        return x.sum()

    problem = rsim.Problem(slow, {"x": rsim.Input(50, support=np.arange(9), mean=4)})
    result = rsim.bounds(problem, seed=1, method="fwsa", b=1e5, max_seconds=1, workers=1)
    assert result.upper.stop_reason == "max_seconds"
    assert not result.converged
    assert result.upper.replications < 1000
    assert abs(result.upper.value - 200) < 4 * np.sqrt(50 * 60 / 9 / 4)  # of at least four calls


@quiet
def test_a_last_batch_of_one_path_undoes_nothing():
    """A clock, or a budget, can leave just one call. One path shows no variation."""
    given = rsim.Input(5, support=np.arange(9), mean=[3, 5])
    options = {"method": "fwsa", "b": 400}
    problem = rsim.Problem(lambda x: x.sum(axis=1), {"x": given}, batch=True)
    whole, spare, lone = (
        rsim.bounds(problem, seed=1, side="upper", max_replications=calls, **options).upper
        for calls in (400, 401, 1)
    )
    assert (spare.stop_reason, spare.iterations) == ("max_replications", 2)
    assert spare.inputs["x"].probabilities == pytest.approx(whole.inputs["x"].probabilities)
    assert lone.stop_reason == "max_replications"


@quiet
def test_fwsa_nears_the_optimum_as_its_budget_grows():
    case, shortfalls = cases.Case(cases.queue(draws=50), cases.exact_queue(50), starts=0), []
    for budget in (30_000, 600_000):
        upper = rsim.bounds(
            case.problem, seed=1, method="fwsa", side="upper", max_replications=budget
        ).upper
        shortfalls.append(1 - case.judged(upper, "upper")[0] / case.bounds["upper"])
        assert (upper.converged, upper.replications) == (False, budget)
    assert 0 < shortfalls[1] < min(shortfalls[0], 0.05)


@quiet
def test_fwsa_follows_its_schedules():
    """With a linear output and a sure direction, every iterate can be worked out by hand."""
    problem = rsim.Problem(lambda x: x[:, 0], {"x": rsim.Input(1, support=[0, 1])}, batch=True)
    sizes = np.ceil(200 * np.arange(1, 5) ** 2.75).astype(int)
    result = rsim.bounds(
        problem, seed=1, method="fwsa", side="upper", b=200, max_replications=sizes.sum()
    )
    assert result.trace["replications"] == sizes.cumsum().tolist()
    left = 0.5 * (1 - 0.6) * (1 - 1.5 / 2) * (1 - 1.5 / 3) * (1 - 1.5 / 4)
    assert result.upper.inputs["x"].probabilities[0] == pytest.approx(left)


@quiet
@pytest.mark.parametrize(
    ("model", "reason"),
    [(lambda x: 1e-5 * x[:, 0], "small_gradient"), (lambda x: 1e6 + x[:, 0], "value_stalled")],
)
def test_fwsa_stopping_rules(model, reason):
    problem = rsim.Problem(model, {"x": rsim.Input(1, support=[0, 1])}, batch=True)
    upper = rsim.bounds(problem, seed=1, method="fwsa", side="upper", b=1).upper
    assert upper.stop_reason == reason
    assert (upper.iterations == 31) == (reason == "value_stalled")


@quiet
def test_fwsa_warns_of_a_schedule_that_breaks_its_assumptions():
    with pytest.warns(rsim.RsimWarning, match="Assumption 2"):
        rsim.bounds(cases.queue(), seed=1, method="fwsa", a=2, beta=1.5, max_replications=100)


@pytest.mark.parametrize("gradient", ["score", "swap"])
def test_an_estimator_can_be_forced(gradient):
    case = cases.case("queue, KL")
    upper = rsim.bounds(case.problem, seed=1, side="upper", gradient=gradient).upper
    assert upper.gradient == {"service": gradient}
    assert case.judged(upper, "upper")[0] == pytest.approx(0.720548, rel=0.01)


@quiet
def test_forced_tilts_keep_sight_of_every_point():
    """They see only where there is mass, and a step on a polytope leaves most points none."""
    case = cases._of_maximum(5, np.arange(12.0), mean=5.5, std=3)
    options = {"gradient": "tilt", "starts": 1, "max_calls": 100_000, "workers": 1}
    results = (rsim.bounds(case.problem, seed=seed, **options) for seed in range(1, 6))
    assert np.median([case.missed(result) for result in results]) < 0.07


@quiet
def test_wide_swaps_do_not_mislead_where_draws_interact():
    """Only the largest of 400 draws counts, so swapping many at once is badly biased."""
    case = cases._of_maximum(
        400, np.linspace(0, 1, 30), baseline=stats.beta(2, 6), ks=rsim.KS(0.002)
    )
    for side, bound in rsim.bounds(case.problem, seed=1)._bounds().items():
        assert case.judged(bound, side)[0] == pytest.approx(case.bounds[side], rel=0.01)


def test_knots_close_in_on_a_jump():
    x = np.arange(100_000.0)
    layout, extra, truth = (
        Knots(Layout(x, np.full(len(x), 1e-5))),
        np.empty(0, int),
        1.0 * (x > 61_803),
    )
    for _ in range(25):
        knots = layout.for_batch(0, extra)
        added, _ = layout.refinements(knots, np.tile(truth[knots], (8, 1)), 0.01)
        extra = np.append(extra, added)
    assert len(knots) < 150
    assert np.abs(layout.everywhere(knots, truth[None, knots]) - truth).max() < 1e-9


def test_shares_and_the_worth_of_more_data():
    rng = np.random.default_rng(0)
    first, second = rng.normal(10, 1, 400), rng.normal(10, 1, 100)

    def found(first):
        inputs = {"a": rsim.Input(9, data=first), "b": rsim.Input(9, data=second)}
        model = lambda a, b: a.mean(axis=1) + b.mean(axis=1)  # noqa: E731
        return rsim.bounds(rsim.Problem(model, inputs, batch=True, confidence=0.95), seed=1)

    result, doubled = found(first), found(np.tile(first, 2))
    variances = np.array([first.var() / 400, second.var() / 100])
    assert result.inputs["a"].share == pytest.approx(variances[0] / variances.sum(), abs=0.01)
    widths = [own.upper.value - own.lower.value for own in (result, doubled)]
    assert result.inputs["a"].narrowing == pytest.approx(1 - widths[1] / widths[0], abs=0.005)
    influence = result.upper.inputs["b"]
    np.testing.assert_allclose(np.diff(influence.influence), np.diff(influence.support), atol=1e-9)


@quiet
def test_the_interval_is_widened_for_simulation_error():
    result = rsim.bounds(cases.case("two data sets").problem, seed=1)
    assert result.interval.low < result.lower.value < result.upper.value < result.interval.high


def test_the_joint_level_is_stated():
    data = exact.GRID[np.random.default_rng(0).permutation(100)]
    limits = [rsim.Moment("x", confidence=0.95), rsim.Moment("x**2", confidence=0.99)]
    inputs = {
        "a": rsim.Input(1, data=data, moments=limits),
        "b": rsim.Input(1, data=data, ks=rsim.KS(confidence=0.9)),
    }
    result = rsim.bounds(rsim.Problem(lambda a, b: a + b, inputs), seed=1)
    assert result.joint_level == pytest.approx(0.94 * 0.9)
    assert "nominal confidence 84.6%" in str(result)


@quiet
def test_an_input_that_the_model_ignores_does_not_hold_up_convergence():
    inputs = {
        "x": rsim.Input(50, baseline=stats.binom(4, 0.5), divergence=rsim.Divergence("chi2", 0.04)),
        "idle": rsim.Input(50, support=np.arange(20), mean=7),
    }
    problem = rsim.Problem(lambda x, idle: x.mean(axis=1), inputs, batch=True)
    result = rsim.bounds(problem, seed=1, max_replications=500_000)
    assert result.converged
    for bound, best in ((result.lower, 1.8), (result.upper, 2.2)):
        assert_value(bound, best, twin=best + 0.002)  # which is as far as the tolerance allows
    assert result.inputs["idle"].share < 0.01


@quiet
def test_a_scan_cut_short_by_the_budget_is_admitted():
    """The mean is all that the knots show, so the search converges on a handful of calls."""
    given = rsim.Input(6, baseline=stats.randint(0, 1000), divergence=rsim.KL(0.02))
    problem = rsim.Problem(lambda x: x.mean(axis=1), {"x": given}, batch=True)
    for calls, admitted in ((3000, True), (60_000, False)):
        result = rsim.bounds(problem, seed=1, max_calls=calls, tolerance=0.1, workers=1)
        assert result.converged
        assert any("missed a narrow feature" in note for note in result.warnings) == admitted


@quiet
@pytest.mark.parametrize("calls", [1500, 5000])
def test_a_narrow_feature_is_not_missed_in_silence(calls):
    case = cases.case("narrow window, KS")
    result = rsim.bounds(case.problem, seed=1, max_calls=calls, tolerance=0.1, workers=1)
    admitted = any("missed a narrow feature" in note for note in result.warnings)
    assert admitted or not result.converged or case.missed(result) < 0.1


@quiet
def test_a_first_batch_that_saw_nothing_does_not_mislead():
    """Its outputs are often all 0, which is below the true lower bound."""
    case, blind = cases.case("one draw, 5,000 points"), 0
    for seed in range(9):
        result = rsim.bounds(case.problem, seed=seed, side="lower", max_calls=2_000_000, workers=1)
        assert result.lower.converged
        blind += result.trace["value"][0] == 0
        value, _, scale = case.judged(result.lower, "lower")
        assert value - case.bounds["lower"] < 0.01 * scale
        assert_value(result.lower, value, twin=value + scale / 2)
    assert blind


@quiet
def test_a_start_that_saw_no_rare_event_has_not_converged():
    """The event has a chance of 0.002 at the first start, and of twice that at the optimum."""
    case = cases._of_total(10, 5, lambda total: total > 32.07, mean=2, std=2**0.5)
    for seed in range(4):
        upper = rsim.bounds(case.problem, seed=seed, side="upper", max_replications=100_000).upper
        _, gap, scale = case.judged(upper, "upper")
        assert gap <= 0.01 * scale or not upper.converged


@quiet
def test_steps_settle_on_a_face_of_a_polytope():
    """The optimum of a maximum spreads over many points, and full damped steps circle it."""
    case = cases._of_maximum(5, np.arange(60.0), mean=29.5, std=17.3)
    options = {"side": "upper", "tolerance": 0.15}  # of the move, which is 1% of the value
    upper = rsim.bounds(case.problem, seed=1, max_replications=1_000_000, **options).upper
    assert upper.converged
    assert case.judged(upper, "upper")[0] == pytest.approx(case.bounds["upper"], rel=0.002)


@quiet
def test_the_least_spread_member_is_tried():
    """Any mass above the mean shows in the largest of 300 draws, and leaves no slope to follow."""
    case = cases._of_maximum(300, np.arange(25.0), mean=7)
    assert rsim.bounds(
        case.problem, seed=1, side="lower", max_calls=100_000
    ).lower.value == pytest.approx(7)
