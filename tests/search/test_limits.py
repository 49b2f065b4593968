"""A run that cannot converge says how much it may have missed, and calmly if that is little."""

import json
import math
import re
import time

import numpy as np
import pytest
from scipy import stats

import rsim
from rsim.report.page import page
from rsim.storage.results import result_json
from tests import cases, exact, lattice, slow_models
from tests.helpers import bits

pytestmark = pytest.mark.filterwarnings("ignore::rsim.RsimWarning")


def run(problem, calls, **options):
    return rsim.bounds(problem, **{"seed": 1, "workers": 1, "max_calls": calls, **options})


@pytest.mark.parametrize("name", ["line of seven stations", "line of seven stations, continuous"])
def test_the_limit_shrinks_with_the_calls(name):
    shares = []
    for calls in (400, 2000):
        result = run(slow_models.model(name).problem, calls)
        ends = (result.lower, result.upper)
        shares.append(sum(own.gap_limit for own in ends) / (ends[1].value - ends[0].value))
    assert shares[1] < min(shares[0], 0.15)


def test_on_a_polytope_many_calls_give_a_close_limit():
    """Chords alone leave a third of the range or more here, at any budget."""
    case = cases.case("queue, moments")
    lower = run(case.problem, 100_000, side="lower").lower
    short = case.judged(lower, "lower")[0] - case.bounds["lower"]
    assert short <= lower.gap_limit < 0.15 * (case.bounds["upper"] - case.bounds["lower"])


def test_limits_hold_the_true_bounds_and_are_told_in_a_sentence():
    case = cases.case("queue, KL")
    with pytest.warns(rsim.ConvergenceWarning):
        result = run(case.problem, 600)
    low, high = result.limits
    assert 0.3 < low < case.bounds["lower"] < case.bounds["upper"] < high < 0.85
    assert json.loads(result_json(result))["limits"] == [low, high]
    shown = re.search(r"unfinished search, it is from (\S+) to (\S+)\.\n", str(result))
    assert low - 0.02 < float(shown[1]) <= low < high <= float(shown[2]) < high + 0.02
    assert "NOT" not in str(result)
    assert 'class="answer"' in page(result)


def test_an_end_with_no_limit_is_infinite_and_raises_the_alarm():
    problem = cases.case("queue, KL").problem
    result = run(problem, 60)
    assert result.limits == (-math.inf, math.inf)
    assert json.loads(result_json(result))["limits"] == [None, None]
    assert "NOT converge" in str(result)
    assert 'class="answer open"' in page(result)
    assert sum("`influence` is that at the baseline" in note for note in result.warnings) == 2
    low, high = run(problem, 600, side="upper").limits
    assert low == -math.inf < high < math.inf


def test_the_influence_is_that_at_the_bound():
    """At the lower bound it is a fifth of the baseline's, and at the upper about three times."""
    payoff = lambda total: np.exp((total - 180) / 18)  # noqa: E731
    given = rsim.Input(60, baseline=stats.binom(10, 0.3), divergence=rsim.KL(0.03))
    problem, ratios = rsim.Problem(lambda x: payoff(x.sum(axis=1)), {"x": given}, batch=True), []
    for result in (run(problem, 400, seed=seed) for seed in range(1, 8)):
        assert not any("`influence`" in note for note in result.warnings)
        for law in (result.lower.inputs["x"], result.upper.inputs["x"]):
            true = exact.of_sum(60, payoff)(law.probabilities)[1]
            weights = law.probabilities * law.support
            ratios.append(weights @ law.influence / (weights @ true))
    assert np.median(np.reshape(ratios, (-1, 2)), axis=0) == pytest.approx([1, 1], abs=0.3)
    assert 0.5 < min(ratios) <= max(ratios) < 2


def test_every_objective_has_limits_that_hold():
    """Each end misses about one time in twenty, so they are counted."""
    held, bare = [], []
    for number in (0, 1, 2, 4, 8, 10, 12, 14, 15):
        case = lattice.cases(12)[number]
        result, (least, most) = run(case.problem(), 4000), case.truth
        held += [-math.inf < result.limits[0] <= least, most <= result.limits[1] < math.inf]
        bare += [result.lower.value <= least, most <= result.upper.value]
    fewest = stats.binom.ppf(0.02, len(held), 0.95)
    assert sum(held) >= fewest
    assert sum(bare) < fewest, "the bounds alone must fail this"


def test_the_papers_method_has_limits_too():
    case = cases.case("queue, KL")
    result = rsim.bounds(case.problem, method="fwsa", centre=True, max_replications=20_000, seed=1)
    assert -math.inf < result.limits[0] < case.bounds["lower"]
    assert case.bounds["upper"] < result.limits[1] < math.inf


def test_a_large_gain_on_a_point_of_tiny_mass_is_found_or_allowed_for():
    baseline = rsim.Discrete([0, 1, 2, 3], [0.3, 0.4, 0.3 - 1e-6, 1e-6])
    costs = np.array([0.0, 1.0, 2.0, 60.0])
    given = rsim.Input(20, baseline=baseline, divergence=rsim.KL(0.02))
    problem = rsim.Problem(
        lambda x, rng: costs[x.astype(int)].mean(axis=1), {"x": given}, batch=True
    )
    best = costs @ exact.kl_tilt(baseline.probabilities, -costs, 0.02)
    assert best > 1.2  # without that point it is 1.155
    assert run(problem, 1000, side="upper").limits[1] >= best - 1e-3


def test_a_warning_quotes_the_limit_that_failed():
    result = run(slow_models.model("reorder policy").problem, 400)
    notes = [note for note in result.warnings if "did not converge" in note]
    quoted = [float(re.search(r"up to (\S+) short", note)[1].replace(",", "")) for note in notes]
    assert quoted == pytest.approx([result.lower.gap_limit, result.upper.gap_limit], rel=0.05)


def test_each_end_is_rounded_by_its_own_error():
    inputs = {"x": rsim.Input(200, baseline=stats.uniform(), divergence=rsim.KL(0.05))}
    problem = rsim.Problem(lambda x: np.exp(40 * (x.mean(axis=1) - 0.5)), inputs, batch=True)
    result = run(problem, 400)
    assert result.upper.stderr > 10 * result.lower.value
    shown = float(re.search(r"as low as ([\d.]*\d)", str(result))[1])
    assert abs(shown - result.lower.value) < 3 * result.lower.stderr


@pytest.mark.usefixtures("models_clock")
def test_a_budget_that_the_clock_chose_is_named_and_repeats_the_run():
    def total(x, rng, pause):
        time.sleep(pause)
        return x.sum() + rng.normal()

    inputs = {"x": rsim.Input(5, baseline=stats.binom(4, 0.5), divergence=rsim.KL(0.02))}
    slow, quick = (rsim.Problem(total, inputs, params={"pause": own}) for own in (0.0035, 0.0))
    first = run(slow, None, side="upper", tolerance=0.2)
    [(key, most)] = first.default_budget.items()
    assert f"to repeat this, give {key} = {most}" in str(first)
    again = run(quick, most, side="upper", tolerance=0.2)
    assert (key, again.default_budget) == ("max_calls", None)
    assert bits(again)["upper"] == bits(first)["upper"]


@pytest.mark.usefixtures("no_report")
@pytest.mark.parametrize("calls", [2000, 8000])  # too few for coordinate programs; for all starts
def test_a_run_resumed_from_a_small_budget_places_its_atoms_like_a_whole_one(calls, tmp_path):
    inputs = {name: rsim.Input(1, support=rsim.Range(0, 1), mean=0.4, std=0.2) for name in "abc"}
    problem = rsim.Problem(lambda a, b, c: 1.0 * (a + b * c > 1.1)[:, 0], inputs, batch=True)
    run(problem, calls, side="upper", out=tmp_path)
    resumed = rsim.resume(tmp_path, problem, max_calls=200_000, workers=1)
    assert resumed.converged
    assert resumed.upper.value == pytest.approx(
        run(problem, 200_000, side="upper").upper.value, 0.02
    )


@pytest.mark.usefixtures("no_report")
def test_a_few_more_calls_do_not_replace_a_limit_by_a_worse_one(tmp_path):
    problem = cases.case("queue, KL").problem
    first = run(problem, 1000, out=tmp_path, tolerance=0.001)
    more = rsim.resume(tmp_path, problem, max_calls=1150, workers=1)
    assert more.upper.gap_limit == first.upper.gap_limit
    assert more.upper.stderr <= first.upper.stderr * 1.2


@pytest.mark.parametrize("seed", range(3))
def test_an_influence_that_is_rough_between_the_knots_is_found_or_allowed_for(seed):
    points, masses = np.arange(100.0), stats.binom(99, 0.5).pmf(np.arange(100)) ** 0.05
    table, masses = (
        points / 30 + np.random.default_rng(seed).normal(0, 0.5, 100),
        masses / masses.sum(),
    )
    given = rsim.Input(30, baseline=rsim.Discrete(points, masses), divergence=rsim.KL(0.02))
    problem = rsim.Problem(lambda x: table[x.astype(int)].mean(axis=1), {"x": given}, batch=True)
    result = rsim.bounds(problem, seed=seed, max_calls=20_000, workers=1)
    for bound, sign in ((result.lower, 1), (result.upper, -1)):
        best = exact.kl_tilt(masses, sign * table, 0.02) @ table
        short = sign * (bound.inputs["x"].probabilities @ table - best)
        assert short <= bound.gap_limit + 1e-9 < 0.1 * abs(best - masses @ table)
