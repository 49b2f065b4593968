"""Objectives, several outputs and `given`, against exact answers."""

import dataclasses
import json

import numba
import numpy as np
import pytest
from scipy import optimize

import rsim
from scripts.feature_benchmark import problems
from tests import lattice
from tests.agreement import assert_value
from tests.helpers import bits, command

pytestmark = pytest.mark.filterwarnings("ignore::rsim.RsimWarning")
POINTS = np.arange(11.0)
ONE = {"x": rsim.Input(1, support=POINTS, mean=4)}


def run(problem, **options):
    return rsim.bounds(problem, **{"seed": 1, "workers": 1} | options)


def name(case):
    return f"{case.objective}, {'ball' if case.ball else 'moments'}{', given' * bool(case.given)}"


def pair(x):
    return {"cost": (x[0] - 3) ** 2, "served": 1 + np.sqrt(x[0])}


@pytest.mark.parametrize("case", lattice.cases(3)[2:], ids=name)
def test_listed_objectives(case):
    result = run(case.problem())
    assert case.missed(result) < 1e-3
    for bound in (result.lower, result.upper):
        assert bound.value == pytest.approx(case.value(bound), abs=1e-9)
        assert all(limit.met for limit in bound.given)


@pytest.mark.parametrize("case", [case for case in lattice.cases(12) if case.ball], ids=name)
def test_sampled_objectives(case):
    result = run(case.problem(), max_calls=400_000)
    assert case.missed(result) < 0.02
    for bound, other in ((result.lower, result.upper), (result.upper, result.lower)):
        assert_value(bound, case.value(bound), twin=case.value(other))
        for limit in bound.given:
            truth = lattice.exact(limit.of, bound.inputs["x"].probabilities, case.draws)
            assert_value(limit, truth, twin=1.2 * truth)


@pytest.mark.parametrize("statistic", ["cvar", "quantile"])
def test_the_worst_tail_with_two_moments(statistic):
    given = rsim.Input(1, support=rsim.Range(-20, 20), mean=0, std=1)
    result = run(rsim.Problem(lambda x: x[0], {"x": given}, objective=f"{statistic}(y, 0.95)"))
    assert result.upper.value == pytest.approx(19**0.5, rel=0.005)
    assert result.upper.value <= 19**0.5 + 1e-9


def test_a_ratio_under_a_limit_is_a_linear_fractional_program():
    cost, served = (POINTS - 3) ** 2, 1 + np.sqrt(POINTS)
    limit = rsim.Moment("prob(cost > 10)", max=0.2)
    result = run(rsim.Problem(pair, ONE, objective="mean(cost) / mean(served)", given=[limit]))
    for sign, bound in ((1, result.lower), (-1, result.upper)):
        # Charnes and Cooper's change of variables.
        truth = optimize.linprog(
            sign * cost, [(cost > 10) - 0.2], [0], [served, POINTS - 4], [1, 0]
        ).fun
        assert bound.value == pytest.approx(sign * truth, rel=1e-3)
        assert bound.converged and bound.given[0].met and bound.given[0].value <= 0.2 + 1e-7


def reaches_the_least_cvar(seed):
    """That is the least of one linear program for each threshold, and each is a local optimum."""
    cost, level = np.random.default_rng(seed).exponential(size=11), 0.7
    problem = rsim.Problem(
        lambda x: {"cost": cost[int(x[0])], "square": x[0] ** 2},
        {"x": rsim.Input(1, support=POINTS, mean=5)},
        objective=f"cvar(cost, {level})",
        given=[rsim.Moment("mean(square)", equals=30)],
    )
    known = {"A_eq": POINTS ** np.arange(3)[:, None], "b_eq": [1, 5, 30]}
    truth = min(t + optimize.linprog((cost - t).clip(0) / (1 - level), **known).fun for t in cost)
    return run(problem, side="lower", starts=1).lower.value == pytest.approx(truth, rel=1e-3)


def test_one_start_leaps_between_the_local_optima_of_a_cvar():
    assert sum(map(reaches_the_least_cvar, range(20))) >= 19


def test_a_limit_on_a_quantile():
    limit = rsim.Moment("quantile(y, 0.5)", min=6)
    result = run(rsim.Problem(lambda x: x[0], ONE, objective="var(y)", given=[limit]))
    assert result.lower.value == pytest.approx(4, rel=1e-3)  # half at 2, and just over half at 6
    assert [own.given[0].value >= 6 for own in (result.lower, result.upper)] == [True, True]


@pytest.mark.parametrize("draws", [3, 12])
def test_limits_that_cannot_be_met(draws):
    case = lattice.Lattice("mean(large)", draws, True, ("mean(total)", 4 * draws, 5 * draws))
    result = run(case.problem(), max_calls=200_000)
    [limit], nearest = result.upper.given, lattice.Lattice("mean(total)", draws, True).truth[1]
    assert not limit.met and not result.converged and result.upper.stop_reason == "limits_unmet"
    assert limit.value == pytest.approx(nearest, rel=0.01)
    assert repr(result).startswith("NO distributions were found")


def test_a_level_far_from_zero_costs_a_variance_nothing():
    near, far = (
        run(rsim.Problem(lambda x, by: x[0] + by, ONE, params={"by": by}, objective="var(y)"))
        for by in (0.0, 1e9)
    )
    assert [near.upper.value, far.upper.value] == pytest.approx([24, 24], rel=1e-6)


@numba.njit
def compiled(x):
    return {"sum": x.sum(), "large": 1.0 * (x >= 4).sum()}


def plain(x):
    return {"sum": x.sum(), "large": (x >= 4).sum(), "note": "text"}


def batched(x):
    return {"sum": x.sum(axis=1), "large": (x >= 4).sum(axis=1)}


@pytest.mark.parametrize("model", [plain, batched, compiled])
def test_every_output_is_bounded_within_one_budget(model):
    cases = {"sum": "mean(total)", "large": "mean(large) - 1"}
    given = lattice.Lattice("", 12, True).problem().inputs["x"]
    result = run(rsim.Problem(model, {"x": given}, batch=model is batched), max_calls=20_000)
    assert list(result.outputs) == ["sum", "large"] and result.calls <= 20_000
    assert result.upper.value == result.outputs["sum"].upper.value
    for output, text in cases.items():
        assert lattice.Lattice(text, 12, True).missed(result.outputs[output]) < 0.02
    assert any("note" in warning for warning in result.warnings) == (model is plain)
    assert repr(result).count("\nmean of sum ") == repr(result).count("\nmean of large ") == 1


def test_objectives_survive_storage_workers_and_a_resume(tmp_path):
    problem = dataclasses.replace(
        lattice.cases(12)[14].problem(),
        objective=["cvar(total, 0.9)", "var(total)"],
        label=["a bad day", "spread"],
        unit={"var(total)": "days²"},
    )
    result = run(problem, max_calls=30_000, out=tmp_path)
    again, loaded = run(problem, max_calls=30_000, workers=2), rsim.load(tmp_path)
    assert bits(result) == bits(again) == bits(loaded)
    assert repr(loaded) == repr(result) and "days²" in repr(loaded)
    assert loaded.outputs["var(total)"].trace == result.outputs["var(total)"].trace
    stored = json.loads((tmp_path / "result.json").read_text())["outputs"]["var(total)"]
    assert stored["label"] == "spread" and stored["upper"]["given"][0]["of"] == "mean(large)"
    longer = rsim.resume(tmp_path, problem, max_calls=60_000, workers=1)
    assert 30_000 < longer.calls <= 60_000 and list(longer.outputs) == list(result.outputs)
    with pytest.raises(rsim.ProblemError, match="changed since it began: given"):
        rsim.resume(tmp_path, dataclasses.replace(problem, given=()))


def test_an_interval_for_a_ratio():
    """With one draw, the bounds are the empirical-likelihood interval."""
    data = np.random.default_rng(1).gamma(3, size=60)
    inputs = {"x": rsim.Input(1, data=data)}
    result = run(rsim.Problem(pair, inputs, confidence=0.95, objective="mean(cost) / mean(served)"))
    for end, side in ((result.interval.low, "lower"), (result.interval.high, "upper")):

        def apart(x, end=end):
            return pair(x)["cost"] - end * pair(x)["served"]

        nought = getattr(run(rsim.Problem(apart, inputs, confidence=0.95)), side)
        assert nought.value == pytest.approx(0, abs=0.01)


def test_the_problem_file(tmp_path):
    (tmp_path / "model.py").write_text("def f(x): return {'1st wait': x[0], 'b': x[0] ** 2}")
    (tmp_path / "p.toml").write_text(
        """model.function = "model.py:f"
        inputs.x = { draws = 1, support = { values = [0, 1, 2, 3, 4] } }
        [objective]
        of = 'mean("1st wait")'
        label = "the first wait"
        unit = "minutes"
        given = [{ of = "mean(b)", equals = 4 }]"""
    )
    printed = command("run", tmp_path / "p.toml", "--seed", "1", cwd=tmp_path)
    assert "the first wait lies between 1 and 2 minutes" in str(printed)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"objective": "mean(cots)"}, "reads 'cots', .* Did you mean 'cost'"),
        ({"objective": "quantile(cost, 95)"}, "has the level 95"),
        ({"objective": "cvar(cost)"}, r"as cvar\(e, level\)"),
        ({"objective": "cost / servd"}, "reads 'servd', .* Did you mean 'served'"),
        ({"objective": "mean(var(cost))"}, "inside another statistic"),
        ({"objective": "mean(cost) > 3"}, "more than arithmetic"),
        ({"objective": "median(cost)"}, "may not contain 'median"),
        ({"objective": "mean(__import__('os'))"}, "may not contain"),
        ({"objective": "mean(1 / cost)"}, "is inf on a path with cost = 0"),
        ({"objective": 3}, "must be text"),
        ({"label": ["one"]}, "1 entries for 2 objectives"),
        ({"given": [rsim.Moment("mean(c)", min=1)]}, r"given\[0\].of = 'mean\(c\)' reads 'c'"),
        ({"given": [rsim.Moment("mean(cost)", confidence=0.9)]}, "equals, min or max"),
        ({"objective": "var(cost)", "solver": {"method": "fwsa"}}, 'Use method "adaptive"'),
    ],
)
def test_bad_objectives(keys, message):
    with pytest.raises(rsim.ProblemError, match=message):
        run(rsim.Problem(pair, ONE, **keys))


def test_fwsa_takes_a_probability():
    case = lattice.cases(3)[0]
    assert case.missed(run(case.problem(), method="fwsa", max_calls=2_000_000)) < 0.1


def test_a_sampled_quantile_goes_on_to_a_jump_that_is_nearly_reached():
    """The median of the most of five counts reaches each of its bounds near the ball's edge."""
    case = problems.random_case(300_839)
    result = rsim.bounds(case.problem, seed=300_839, workers=1)
    assert (result.lower.value, result.upper.value) == pytest.approx((11 / 9, 14 / 9))
