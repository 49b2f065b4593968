import json
import math

import numpy as np
import pytest
from scipy import optimize, stats

import rsim
from rsim.cli.main import main
from rsim.runs.run import Run
from rsim.storage.results import outcome_json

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
    assert abs(found.factor - exact) < 4 * found.factor_stderr + 0.02 * exact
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
    assert "NOT converge" in str(brief)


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
