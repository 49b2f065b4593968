import json
import math

import numpy as np
import pytest
from scipy import optimize, special, stats

import rsim
from rsim.cli.main import main
from rsim.runs.crossing import Rung, crossing
from rsim.runs.run import Run
from rsim.storage.results import outcome_json
from tests.agreement import assert_close
from tests.helpers import ROOT

pytestmark = pytest.mark.filterwarnings("ignore::rsim.RsimWarning")


def total(x):
    return x.sum(axis=1)


def binomials(**ball):
    """The nearest law in KL with another mean is a binomial too."""
    given = rsim.Input(30, baseline=stats.binom(10, 0.3), **(ball or {"divergence": rsim.KL(0.02)}))
    return rsim.Problem(total, {"x": given}, batch=True)


def find(problem, value, **options):
    return rsim.tipping_point(problem, value, **{"seed": 1, "workers": 1, **options})


@pytest.mark.parametrize(("value", "side"), [(110, "upper"), (86, "lower")])
def test_a_kl_radius_against_the_exact_one(value, side):
    found, p = find(binomials(), value), value / 300
    exact = 10 * stats.entropy([p, 1 - p], [0.3, 0.7]) / 0.02
    assert (found.side, found.converged) == (side, True)
    assert_close(found.factor, found.factor_stderr, exact, 1.2 * exact, slack=0.02 * exact)
    worst = getattr(found.result, side).inputs["x"]
    assert 30 * worst.probabilities @ worst.support == pytest.approx(
        value, abs=0.03 * abs(value - 90)
    )


def test_a_probability_that_is_rare_at_first_and_certain_further_out():
    given = rsim.Input(24, baseline=stats.bernoulli(0.3), divergence=rsim.KL(0.002))
    problem = rsim.Problem(total, {"x": given}, batch=True, objective="prob(y > 13)")
    p = optimize.brentq(lambda p: stats.binom(24, p).sf(13) - 0.2, 0.3, 1)
    found = find(problem, 0.2, side="upper", tolerance=0.05)
    assert found.converged
    assert found.factor == pytest.approx(stats.entropy([p, 1 - p], [0.3, 0.7]) / 0.002, rel=0.1)


def test_it_costs_about_one_run_and_counts_every_call():
    calls = []

    def longest(x):
        calls.append(len(x))
        return x.max(axis=1) + 3 * np.sin(x.sum(axis=1))

    given = rsim.Input(8, baseline=stats.binom(10, 0.3), divergence=rsim.KL(0.02))
    problem = rsim.Problem(longest, {"x": given}, batch=True)
    one = rsim.bounds(problem, seed=1, workers=1, tolerance=0.03)
    calls.clear()
    found = find(problem, one.upper.value, tolerance=0.03)
    assert found.calls == sum(calls) < 2.5 * one.calls
    assert abs(found.factor - 1) < 0.15
    calls.clear()
    brief = find(problem, one.upper.value, max_calls=300)
    assert brief.calls == sum(calls) <= 300
    assert not brief.converged
    assert "NOT settled" in str(brief)


def test_the_shared_budget_of_data_may_grow_past_any_level():
    data = np.random.default_rng(0).exponential(size=200)
    problem = rsim.Problem(total, {"x": rsim.Input(1, data=data)}, batch=True, confidence=0.95)
    apart = data - 2.5
    ends = (-1 / apart.max() + 1e-9, 0)
    multiplier = optimize.brentq(lambda own: np.sum(apart / (1 + own * apart)), *ends)
    exact = 2 * np.log1p(multiplier * apart).sum() / stats.chi2(1).ppf(0.95)
    assert exact > 25
    assert find(problem, 2.5).factor == pytest.approx(exact, rel=0.01)


@pytest.mark.parametrize(
    ("value", "side", "factor"),
    [(0.5, "both", 2.5), (1, "both", 7.5), (1.5, "both", math.inf), (0.2, "upper", 0)],
)
def test_the_least_factor_at_a_plateau_beyond_reach_and_at_once(value, side, factor):
    late = rsim.Input(1, data=[0, 0, 0, 1], ks=rsim.KS(0.1))
    found = find(rsim.Problem(total, {"x": late}, batch=True), value, side=side)
    assert found.factor == pytest.approx(factor, rel=0.01)
    assert json.loads(outcome_json(found))["reached"] == (factor < math.inf)


def test_sets_with_no_radius_stay_as_they_are():
    inputs = {
        "x": rsim.Input(1, data=[0, 1], support=[0, 1, 2, 3], wasserstein=rsim.Wasserstein(0.1)),
        "y": rsim.Input(1, support=[0, 1, 2], mean=[0.5, 1]),
    }
    problem = rsim.Problem(lambda x, y: x[:, 0] + y[:, 0], inputs, batch=True)
    assert find(problem, 2).factor == pytest.approx(5, rel=0.01)
    assert find(problem, 1.4, side="upper").factor == 0
    with pytest.raises(rsim.ProblemError, match="no radius to multiply"):
        find(rsim.Problem(lambda y: y[0], {"y": inputs["y"]}), 2)
    with pytest.raises(rsim.ProblemError, match="value = nan"):
        find(problem, math.nan)


@pytest.mark.parametrize("stop", [1, 4, 9, 14])
def test_a_resume_has_the_same_bits(stop, tmp_path, monkeypatch):
    whole, stored, checkpoint = outcome_json(find(binomials(), 110)), [], Run.checkpoint

    def killed(run):
        stored.append(checkpoint(run))
        if len(stored) == stop:
            raise SystemError
        return 0.0

    monkeypatch.setattr("rsim.report.page.page", lambda result: "")  # only to save time
    with monkeypatch.context() as patch, pytest.raises(SystemError):
        patch.setenv("RSIM_CHECKPOINT_SECONDS", "0")
        patch.setattr(Run, "checkpoint", killed)
        find(binomials(), 110, out=tmp_path)
    assert outcome_json(rsim.resume(tmp_path, binomials(), workers=1)) == whole
    assert outcome_json(rsim.load(tmp_path)) == whole
    assert outcome_json(rsim.resume(tmp_path, binomials(), workers=1)) == whole


def test_more_budget_finishes_it(tmp_path, monkeypatch):
    monkeypatch.setattr("rsim.report.page.page", lambda result: "")  # only to save time
    assert not find(binomials(), 110, out=tmp_path, max_calls=100).converged
    found = rsim.resume(tmp_path, binomials(), max_calls=100_000, workers=1)
    assert found.converged
    assert found.factor == pytest.approx(5.0965, rel=0.03)


def test_the_command(tmp_path, capsys):
    (tmp_path / "model.py").write_text("def loss(x):\n    return -x[0]\n")
    (tmp_path / "problem.toml").write_text(
        'model.function = "model.py:loss"\nobjective = { label = "<i>loss", unit = "kg" }\n'
        "inputs.x = { draws = 1, data = { values = [0, 1] }, ks = { radius = 0.1 } }\n"
    )
    words = [str(tmp_path / "problem.toml"), "-0.8", "--out", str(tmp_path / "out")]
    assert main(["tipping-point", *words, "--workers", "1"]) == 0
    assert "<i>loss stays above -0.8 kg unless" in capsys.readouterr().out
    stored = json.loads((tmp_path / "out" / "tipping-point.json").read_text())
    assert stored["factor"] == pytest.approx(3, rel=0.01)
    page = (tmp_path / "out" / "report.html").read_text()
    assert "&lt;i&gt;loss stays above" in page
    assert "<i>" not in page


def assert_brackets(found, exact, within):
    safe, unsafe = found.limits
    assert exact / within < safe <= exact <= unsafe < exact * within
    assert json.loads(outcome_json(found))["limits"] == [safe, unsafe]


@pytest.mark.parametrize(("calls", "within"), [(2000, 2.0), (None, 1.25)])
def test_a_safe_factor_and_an_unsafe_one(calls, within):
    found = find(binomials(), 110, side="upper", max_calls=calls)
    assert_brackets(found, 10 * stats.entropy([11, 19], [0.3, 0.7]) / 0.02, within)
    assert "stays below 110 unless" in str(found)
    assert "the target holds with errors up to" in str(found)


def test_a_second_try_for_a_safe_factor_does_not_step_over_what_was_assumed():
    """At the stated radii the bound is about 18.5, and a run at 1.16 cannot rule out 20."""
    staffing = rsim.read_problem(ROOT / "rsim" / "examples" / "staffing" / "problem.toml")
    assert find(staffing, 20, side="upper").limits[0] >= 1


def test_a_rare_event_that_a_cheap_run_does_not_reach():
    repair = rsim.Input(1, baseline=stats.expon(scale=10), divergence=rsim.KL(0.05))
    problem = rsim.Problem(lambda x: 1.0 * (x[:, 0] > 100), {"x": repair}, batch=True)
    exact = stats.entropy([0.005, 0.995], [math.exp(-10), 1 - math.exp(-10)]) / 0.05
    found = find(problem, 0.005, side="upper")
    assert found.factor == pytest.approx(exact, rel=0.01)
    assert "can reach 0.005 within what was assumed" in str(found)


def test_a_wasserstein_radius_may_grow_past_the_first_points():
    given = rsim.Input(1, baseline=stats.norm(100, 1), wasserstein=rsim.Wasserstein(1))
    assert_brackets(
        find(rsim.Problem(total, {"x": given}, batch=True), 110, side="upper"), 10, 1.02
    )


def test_a_whole_number_quantile_is_not_placed_anywhere_on_its_plateau():
    given = rsim.Input(30, baseline=stats.bernoulli(0.2), divergence=rsim.KL(0.002))
    problem = rsim.Problem(total, {"x": given}, batch=True, objective="quantile(y, 0.9)")
    p = optimize.brentq(lambda p: stats.binom(30, p).sf(9) - 0.1, 0.01, 0.9)
    found = find(problem, 10, side="upper", max_calls=200_000, seed=3)
    assert_brackets(found, exact := stats.entropy([p, 1 - p], [0.2, 0.8]) / 0.002, 1.9)
    assert_close(found.factor, found.factor_stderr, exact, twin=3 * exact, errors=3)


def test_no_factor_lies_below_the_least_with_any_distribution():
    values = np.arange(5.0)
    given = rsim.Input(1, baseline=rsim.Discrete(values), divergence=rsim.KL(0.2), mean=[2.4, 4])
    tilted = lambda t: special.softmax(t * values)  # noqa: E731
    nearest = tilted(optimize.brentq(lambda t: tilted(t) @ values - 2.4, 0, 5))
    found = find(rsim.Problem(total, {"x": given}, batch=True), 2.2, side="upper")
    assert_brackets(found, stats.entropy(nearest, np.full(5, 0.2)) / 0.2, 1.02)


def test_too_few_calls_do_not_say_that_the_target_holds():
    """Its range is ±1.4 and its noise 50, so nothing can be shown either way."""
    given = rsim.Input(30, baseline=stats.binom(10, 0.3), divergence=rsim.KL(0.0005))
    problem = rsim.Problem(
        lambda x, rng: total(x) + 50 * rng.normal(size=len(x)), {"x": given}, batch=True
    )
    for seed in range(3):
        found = find(problem, 91, side="upper", max_calls=400, seed=seed)
        assert found.limits[0] < 1
        assert "stays below" not in str(found)


def test_streams_that_repeat_are_not_said_to_differ():
    given = rsim.Input(stream=True, baseline=stats.expon(), divergence=rsim.KL(0.02))
    problem = rsim.Problem(lambda x: x.sample(200).mean(), {"x": given})
    found = find(problem, 1.3, side="upper", max_calls=1000)
    assert not any("repeat" in note for note in found.result.warnings)


@pytest.mark.usefixtures("no_report")
def test_more_budget_finishes_one_that_had_tried_both_sides(tmp_path):
    problem = rsim.Problem(lambda x: x.max(axis=1) + 0.1 * total(x), binomials().inputs, batch=True)
    first = find(problem, 17, side="upper", max_calls=1000, out=tmp_path, tolerance=0.03)
    found = rsim.resume(tmp_path, problem, max_calls=200_000, workers=1)
    assert (first.converged, found.converged) == (False, True)
    assert first.limits[0] <= found.limits[0] < found.factor < found.limits[1] <= first.limits[1]


def test_a_far_run_of_a_bound_that_bends_upward_does_not_set_the_slope():
    """The bound is root⁴, and the target 5. A rough run at the root 4 has overshot by far."""
    rungs = [Rung(root, root**4 - 5, 0.01, root**4, 0.01) for root in (1, 4, 1.2, 1.3)]
    assert crossing(rungs, rungs[-1]).root == pytest.approx(5**0.25, rel=0.06)
