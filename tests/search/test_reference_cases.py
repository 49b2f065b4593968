"""Whole searches, judged by the exact value of the distributions they return."""

import itertools
import math

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import rsim
from tests import cases, exact
from tests.agreement import assert_close, assert_value
from tests.cases import SIGNS

pytestmark = pytest.mark.filterwarnings("ignore::rsim.RsimWarning")


def ends(model, seed=1, options=None, **knowledge):
    problem = rsim.Problem(model, {"x": rsim.Input(**{"draws": 1, **knowledge})})
    result = rsim.bounds(problem, seed=seed, workers=1, **(options or {}))
    assert result.converged
    return result.lower.value, result.upper.value


def optimum(side):
    def minimise(cost):
        return exact.kl_tilt(exact.BASELINE, cost, 0.025)

    return exact.fixed_point(cases.exact_queue(), minimise, exact.BASELINE, SIGNS[side], 5)


@pytest.mark.parametrize(("side", "published"), [("lower", 0.397080), ("upper", 0.720548)])
def test_queue_with_a_kl_ball(side, published):
    case, best = cases.case("queue, KL"), optimum(side)
    assert best == pytest.approx(published, abs=1e-6)
    shortfalls = []
    for seed in range(9):
        bound = getattr(
            rsim.bounds(case.problem, seed=seed, side=side, max_replications=20_000), side
        )
        value = case.judged(bound, side)[0]
        assert bound.converged
        assert bound.replications <= 20_000
        assert abs(bound.value - value) < 4 * bound.stderr < 0.02 * value
        shortfalls.append(SIGNS[side] * (value / best - 1))
    assert 0 <= np.median(shortfalls) < 0.001


def test_queue_with_moments():
    case = cases.case("queue, moments")
    low, high = np.zeros((2, 100))
    low[[39, 79]] = 0.5
    high[[0, 59, 99]] = 0.1 / 0.59, 0.75 - 0.1 / 0.59, 0.25
    best = {"lower": case.exact(low)[0], "upper": case.exact(high)[0]}
    assert list(best.values()) == pytest.approx([0.495650, 0.568453], abs=1e-6)
    for side, bound in rsim.bounds(case.problem, seed=1, max_calls=200_000)._bounds().items():
        assert abs(case.judged(bound, side)[0] - best[side]) < 0.01 * (
            best["upper"] - best["lower"]
        )


def test_three_classes(shared):
    """Feasibility and value are both checked from outside rsim."""
    problem = rsim.read_problem(shared / "cases" / "multiclass" / "problem.toml")
    result, rng = rsim.bounds(problem, seed=1, max_replications=250_000), np.random.default_rng(0)
    assert result.lower.value < 1.5
    assert result.upper.value > 26
    for bound in (result.lower, result.upper):
        for name, found in bound.inputs.items():
            powers = [found.support[:, axis] ** power for axis in (0, 1) for power in (1, 2)]
            for values, limit in zip(powers, problem.inputs[name].moments, strict=True):
                assert limit.min - 1e-7 <= found.probabilities @ values <= limit.max + 1e-7
        outputs = [
            problem.model(**{name: own.sample(500, rng) for name, own in bound.inputs.items()})
            for _ in range(3000)
        ]
        error = np.hypot(stats.sem(outputs), bound.stderr)
        assert_close(np.mean(outputs), error, bound.value, twin=1.2 * bound.value)


@pytest.mark.parametrize("gradient", ["auto", "swap"])
def test_scarf_and_cantelli(gradient):
    known = {"support": np.arange(401), "mean": 100, "std": 30, "options": {"gradient": gradient}}
    slack = 1e-9 if gradient == "auto" else 0.015
    scarf, cantelli = (math.hypot(30, 40) - 40) / 2, 30**2 / (30**2 + 60**2)
    assert ends(lambda x: max(x[0] - 140, 0), **known) == pytest.approx((0, scarf), abs=5 * slack)
    assert ends(lambda x: x[0] >= 160, **known) == pytest.approx((0, cantelli), abs=slack / 5)


def test_frechet_bounds():
    limits = [rsim.Moment(f"x[{a}] == {k}", equals=0.1) for a in (0, 1) for k in range(1, 11)]
    pairs, days = list(itertools.product(range(1, 11), repeat=2)), np.arange(1, 11)
    expected = days.mean(), np.maximum(days, days[::-1]).mean()
    assert ends(lambda x: x.max(), support=pairs, moments=limits) == pytest.approx(expected)


def test_means_over_balls():
    law, reach = stats.randint(10, 21), math.sqrt(0.01 * 10)
    chi2 = ends(lambda x: x, baseline=law, divergence=rsim.Divergence("chi2", 0.01))
    assert chi2 == pytest.approx((15 - reach, 15 + reach))
    moved = ends(lambda x: x, baseline=law, support=np.arange(31), wasserstein=rsim.Wasserstein(2))
    assert moved == pytest.approx((13, 17))


def trap(x):
    return 1.0 * (x < 2).all() + 1.5 * (x == 2).all()


def test_the_trap_for_a_single_start():
    assert ends(trap, draws=2, support=[0, 1, 2]) == pytest.approx((0.6, 1.5))
    assert ends(trap, draws=2, support=[0, 1, 2], options={"starts": 1})[1] == pytest.approx(1)


def test_the_trap_when_it_cannot_be_enumerated():
    def model(x, rng):
        return 1.0 * (x < 2).all(axis=1) + 1.5 * (x == 2).all(axis=1)

    problem = rsim.Problem(model, {"x": rsim.Input(2, support=[0, 1, 2])}, batch=True)
    with pytest.warns(rsim.RsimWarning, match="starts for the upper bound disagree"):
        result = rsim.bounds(problem, seed=1)
    for bound, best in ((result.lower, 0.6), (result.upper, 1.5)):
        mass = bound.inputs["x"].probabilities[2]
        assert bound.gap_limit < 0.015
        assert (1 - mass) ** 2 + 1.5 * mass**2 == pytest.approx(best, abs=0.009)
    assert result.upper.converged


def owen(data):
    def statistic(mean):
        ends = (-1 + 1e-9) / (data.max() - mean), (-1 + 1e-9) / (data.min() - mean)
        tilt = optimize.brentq(lambda t: np.sum((data - mean) / (1 + t * (data - mean))), *ends)
        return 2 * np.log1p(tilt * (data - mean)).sum() - stats.chi2.ppf(0.95, 1)

    mean = data.mean()
    return [
        optimize.brentq(statistic, mean, (mean + 9 * end) / 10) for end in (data.min(), data.max())
    ]


@pytest.mark.parametrize(
    ("name", "column"), [("aircondit", "hours"), ("los", "dat"), ("danish", "dat")]
)
def test_empirical_likelihood(shared, tmp_path, name, column):
    path = shared / "data" / f"{name}.csv"
    (tmp_path / "model.py").write_text("def h(x):\n    return x[0]\n")
    (tmp_path / "problem.toml").write_text(
        '[model]\nfunction = "model.py:h"\n[confidence]\nlevel = 0.95\n'
        f"[inputs.x]\ndraws = 1\ndata = {{ file = '{path}', column = '{column}' }}\n"
    )
    interval = rsim.bounds(tmp_path / "problem.toml", seed=1).interval
    expected = owen(pd.read_csv(path)[column].to_numpy(float))
    assert [interval.low, interval.high] == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("name", [name for name in cases.CASES if not name.startswith("queue, m")])
def test_a_claim_of_convergence_is_true(name):
    case = cases.case(name)
    result = rsim.bounds(
        case.problem, seed=2, tolerance=0.02, max_replications=1_000_000, workers=1
    )
    assert result.lower.converged or result.upper.converged
    for side, bound in result._bounds().items():
        masses = np.concatenate([own.probabilities for own in bound.inputs.values()])
        assert all(f.members.violation(masses[f.cells]) < 1e-6 for f in case.region.factors)
        value, gap, scale = case.judged(bound, side)
        assert_value(bound, value, twin=value + 0.5 * scale, slack=1e-9)
        assert not bound.converged or gap <= 0.02 * scale
