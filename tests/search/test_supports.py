"""Bounds for the distributions that the user means, and what a support is said to cost."""

import itertools
import json
import math
import os

import numpy as np
import pytest
from scipy import optimize, stats

import rsim
from tests import continuous_cases as cases
from tests.agreement import assert_value
from tests.continuous_cases import first, one
from tests.helpers import bits, command

pytestmark = pytest.mark.filterwarnings("ignore::rsim.RsimWarning")
KNOWN = cases.known()
MEAN_AND_STD = {"mean": 100, "std": 30}


def run(problem, seed=1, **settings):
    return rsim.bounds(problem, seed=seed, workers=1, **settings)


def average(x):
    return x.mean(axis=1)


def said(result, words):
    return any(words in warning for warning in result.warnings)


@pytest.mark.parametrize("name", KNOWN)
def test_known_answers(name):
    problem, truths = KNOWN[name]
    result = run(problem, max_calls=30_000)
    for key, truth in truths.items():
        found = getattr(result, key)
        assert getattr(found, "unbounded", False) == (truth == math.inf)
        if truth < math.inf:
            # On a grid, one hump is a slightly weaker condition than on the line.
            close = 0.0025 if name == "Gauss" else 0.002
            slack = max(close * truth - 4 * found.stderr, 0)
            assert_value(found, truth, twin=1.3 * truth, slack=slack)
            short = {"lower": 1, "upper": -1}.get(key, 0) * (found.value - truth)
            assert short <= 4 * found.stderr + 2 * getattr(found, "support_error", 0) + 1e-6 * truth
            assert not getattr(found, "exact", False)


def test_an_event_too_rare_for_any_sample():
    chance = stats.norm.sf(8)
    result = run(one(lambda x: first(x) > 8, baseline=stats.norm(), divergence=rsim.KL(0.1)))
    assert result.upper.value == pytest.approx(cases.raised_probability(chance, 0.1), rel=0.002)
    assert abs(result.baseline.value - chance) <= 3 * result.baseline.stderr < 0.01 * chance


def test_a_sampled_search_goes_beyond_its_first_support():
    problem = one(
        lambda x: (x > 9).any(axis=1), 20, baseline=stats.expon(), divergence=rsim.KL(0.01)
    )
    upper = run(problem, side="upper", max_calls=300_000).upper
    truth = 1 - (1 - cases.raised_probability(math.exp(-9), 0.01)) ** 20
    assert_value(upper, truth, twin=truth / 2, slack=0.02 * truth)


@pytest.mark.parametrize(
    ("model", "draws", "baseline", "keys", "unbounded"),
    [
        (average, 30, stats.lognorm(1), {"divergence": rsim.KL(0.05)}, True),
        (average, 30, stats.expon(), {"divergence": rsim.KL(0.05)}, False),
        (first, 1, stats.weibull_min(0.8), {"divergence": rsim.KL(0.05)}, True),
        (first, 1, stats.pareto(1.8), {"divergence": rsim.Divergence("chi2", 0.01)}, True),
        (first, 1, stats.lognorm(1), {"divergence": rsim.Divergence("chi2", 0.05)}, False),
        (lambda x: np.exp(first(x) / 3), 1, stats.gamma(3), {"divergence": rsim.KL(0.05)}, True),
        (first, 1, stats.expon(), {"ks": rsim.KS(0.05)}, True),
        (first, 1, stats.poisson(3), {"divergence": rsim.Divergence("tv", 0.1)}, True),
        (first, 1, stats.expon(), {"wasserstein": rsim.Wasserstein(0.1)}, False),
        (lambda x: first(x) ** 2, 1, stats.expon(), {"wasserstein": rsim.Wasserstein(0.1)}, True),
        (lambda x: first(x) ** 2, 1, stats.norm(), {"divergence": rsim.KL(0.5)}, False),
        (lambda x: np.hypot(first(x), 100), 1, stats.expon(), {"divergence": rsim.KL(0.01)}, False),
        (lambda x: first(x).clip(0, 50), 1, stats.lognorm(1), {"divergence": rsim.KL(0.05)}, False),
        (lambda x: first(x) > 200, 1, stats.expon(), {"divergence": rsim.KL(0.05)}, False),
    ],
)
def test_only_a_bound_that_runs_away_is_flagged(model, draws, baseline, keys, unbounded):
    result = run(one(model, draws, baseline=baseline, **keys))
    assert (result.lower.unbounded, result.upper.unbounded) == (False, unbounded)
    assert (result.upper.support_error == math.inf) == unbounded != result.upper.converged
    headline = str(result).partition("\n\n")[0]
    assert ("NO upper bound" in headline and "chi2" in headline) == unbounded


def test_huge_outputs_far_out_do_not_drown_the_other_bound():
    problem = one(lambda x: np.exp(first(x) / 2), baseline=stats.expon(), divergence=rsim.KL(0.05))
    edges = np.linspace(0, 30, 30_001)
    outputs, masses = np.exp(edges[1:] / 2 - 0.00025), -np.diff(np.exp(-edges))
    truth = max(
        -(np.log(masses @ np.exp(-tilt * outputs)) + 0.05) / tilt
        for tilt in np.geomspace(0.01, 3, 300)
    )
    assert run(problem).lower.value == pytest.approx(truth, rel=1e-3)


def test_a_heavy_tail_under_a_steep_output_does_not_drown_it_either():
    """The upper bound does not exist. The lower is that of a chi2 ball's dual."""
    law, ball = stats.t(6), rsim.Divergence("chi2", 0.05)
    result = run(one(lambda x: np.exp(first(x).clip(max=600) / 3), baseline=law, divergence=ball))
    outputs = np.exp(law.ppf((np.arange(100_000) + 0.5) / 100_000) / 3)
    capped = (np.minimum(outputs, cap) for cap in np.linspace(1, 6, 200))
    truth = max(values.mean() - math.sqrt(0.05 * values.var()) for values in capped)
    assert result.lower.value == pytest.approx(truth, rel=0.002)
    assert result.upper.unbounded


def no_negative_times(x):
    if (x < 0).any():
        raise ValueError("a negative time")
    return x.mean(axis=1)


@pytest.mark.parametrize(("draws", "mean"), [(1, 4), (30, 5), (5000, 3.5)])
def test_a_model_that_fails_far_out(draws, mean):
    problem = one(no_negative_times, draws, baseline=stats.norm(mean), divergence=rsim.KL(0.05))
    for seed in (1,) if draws < 100 else range(1, 6):  # a long path reaches into both tails
        result = run(problem, seed, max_calls=8_000 if draws < 100 else 300)
        [note] = [own for own in result.warnings if "failed far out" in own]
        assert ", at -" in note
        assert result.lower.inputs["x"].support.min() > 0
        assert result.upper.value == pytest.approx(mean + math.sqrt(0.1), abs=0.01)


def test_a_model_that_fails_in_the_bulk_is_at_fault():
    with pytest.raises(rsim.ModelError, match="a negative time"):
        run(one(no_negative_times, baseline=stats.norm(2.5), divergence=rsim.KL(0.05)))


def total(x):
    return first(x).sum(axis=1)


BOX = {"support": rsim.Range([[0, 10], [0, 10]])}
PAIRS = np.random.default_rng(0).uniform(3, 7, (10, 2))


@pytest.mark.parametrize(
    ("model", "draws", "keys", "truth"),
    [
        (
            lambda x: first(x) > 155.55,
            1,
            {"support": rsim.Range(0, 1e6), **MEAN_AND_STD},
            900 / (900 + 55.55**2),
        ),
        (
            lambda x: first(x) > 2.345,
            1,
            {"support": rsim.Range(0, 20), "baseline": stats.expon(), "ks": rsim.KS(0.05)},
            math.exp(-2.345) + 0.05,
        ),
        (
            lambda x: first(x) > 2.33,
            1,
            {"support": rsim.Range(0, 5), "data": [1, 2], "wasserstein": rsim.Wasserstein(0.1)},
            0.1 / 0.33,
        ),
        (
            lambda x: x.sum(axis=1) >= 7.77,  # Hoeffding and Shrikhande
            2,
            {"support": rsim.Range(0, 10), "mean": 1},
            2 / 7.77 - 1 / 7.77**2,
        ),
        (
            lambda x: total(x) >= 7.77,
            1,
            BOX | {"moments": [rsim.Moment(f"x[{axis}]", equals=1) for axis in (0, 1)]},
            2 / 7.77,
        ),
        (
            total,
            1,
            BOX | {"data": PAIRS, "wasserstein": rsim.Wasserstein(0.1)},
            PAIRS.sum(axis=1).mean() + 0.1 * math.sqrt(2),
        ),
        (first, 1, {"support": rsim.Range(0, 10), "mode": 3}, 6.5),
        (
            lambda x: first(x) > 7.3,  # half the mass is uniform from 3 to 10
            1,
            {"support": rsim.Range(0, 10), "mode": 3, "mean": 4},
            2.7 / 7 / 2,
        ),
    ],
)
def test_ranges(model, draws, keys, truth):
    seen = []
    upper = run(one(lambda x: seen.append(x.copy()) or model(x), draws, **keys), side="upper").upper
    assert upper.value == pytest.approx(truth, rel=0.001)
    assert upper.support_error < 0.005 * truth
    low, high = keys["support"]._ends
    assert all(((low <= own) & (own <= high)).all() for own in seen)


def test_atoms_move_onto_a_threshold_that_several_draws_share():
    """All five draws must be high. Two atoms, at 0 and a fifth of the threshold, do that best."""
    limits = {"support": rsim.Range(0, 29), "mean": 12, "std": [4, 6]}

    def reaches_it(seed):
        level = 70.3 + seed % 4 / 10
        upper = run(one(lambda x: x.sum(axis=1) >= level, 5, **limits), seed, side="upper").upper
        return upper.value > 0.98 * (60 / level) ** 5

    # There are many local optima, and about half of all runs end at another.
    assert len([*itertools.islice(filter(reaches_it, range(8)), 2)]) == 2


def test_a_hump_in_a_ball_that_has_one_anyway():
    result = run(one(first, baseline=stats.gamma(3), mode=2, divergence=rsim.KL(0.05)))
    truths = cases.gamma_means(3, 0.05)
    assert [result.lower.value, result.upper.value] == pytest.approx([*truths.values()], rel=1e-3)


def test_a_hump_on_a_list():
    result = run(one(first, support=[0, 1, 2, 3, 4], mode=1))
    assert (result.lower.value, result.upper.value) == pytest.approx((0.5, 2.5))
    assert result.upper.exact
    assert result.upper.support_error == 0


def test_a_quantile_on_a_range():
    inputs = {"x": rsim.Input(1, support=rsim.Range(-20, 20), mean=0, std=1)}
    result = run(rsim.Problem(first, inputs, batch=True, objective="quantile(y, 0.95)"))
    truths = [-math.sqrt(0.05 / 0.95), math.sqrt(0.95 / 0.05)]
    assert [result.lower.value, result.upper.value] == pytest.approx(truths, abs=0.002)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: rsim.Range(3, 1), "must go from low to high"),
        (lambda: rsim.Range(0, math.inf), "range"),
        (lambda: rsim.Range([0, 1]), "a low and a high end"),
        (lambda: rsim.Range([[0, 1]] * 7), "the limit is 6"),
        (lambda: run(one(first, support=rsim.Range(0, 1), mode=2)), "inputs.x.mode = 2 cannot"),
        (lambda: run(one(total, mode=2, **BOX)), "mode is for single numbers"),
        (lambda: run(one(first, support=rsim.Range(0, 10), mode=1, mean=8)), "met together"),
    ],
)
def test_bad_input(make, message):
    with pytest.raises(rsim.ProblemError, match=message):
        make()


def test_a_flood_by_alternating_programs():
    result = run(cases.flood(False, 4.0), side="upper")
    atoms = result.upper.inputs.values()
    chances = math.prod(np.ix_(*(own.probabilities for own in atoms)))
    attained = chances[cases.height(*np.ix_(*(own.support for own in atoms))) >= 4].sum()
    assert result.upper.value == pytest.approx(attained)
    assert attained >= 0.525
    means = [own.probabilities @ own.support for own in atoms]
    assert means == pytest.approx([own[2] for own in cases.FLOOD.values()])
    assert result.calls <= 200_000


@pytest.mark.parametrize("seed", [0, 3])
def test_an_atom_finds_its_threshold_among_close_jumps(seed):
    """With the other inputs held, a dense linear program in the flow can gain next to nothing."""
    upper = run(cases.flood(True, 4.0), side="upper", seed=seed, starts=16).upper
    _, *others = upper.inputs.values()
    low, high, mean, square = cases.FLOOD["flow"]
    flows = np.linspace(low, high, 2000)
    floods = cases.height(*np.ix_(flows, *(own.support for own in others))) >= 4
    chances = (floods * math.prod(np.ix_(*(own.probabilities for own in others)))).sum((1, 2, 3))
    powers = np.vander(flows / mean, 3, increasing=True).T
    best = optimize.linprog(-chances, A_eq=powers, b_eq=[1, 1, square / mean**2])
    assert upper.value > -0.998 * best.fun


def test_jumps_in_neighbouring_gaps_are_not_taken_for_a_slope():
    """Off the grid, five sixths of the mass could lie just above 6, where the output is 7."""
    problem = one(lambda x: np.ceil(first(x)).clip(4, 7), support=rsim.Grid(0, 12, 13), mean=5)
    upper = run(problem, side="upper").upper
    assert upper.value + upper.support_error == pytest.approx(4 + 3 * 5 / 6, abs=0.02)


@pytest.mark.parametrize("points", [11, 101])
def test_a_grid_says_what_it_cost_and_is_never_left(points):
    seen, grid = [], rsim.Grid(0, 400, points)
    problem = one(lambda x: seen.append(x.copy()) or first(x) >= 155, support=grid, **MEAN_AND_STD)
    result = run(problem)
    assert result.upper.support_error >= 900 / (900 + 55**2) - result.upper.value > 0
    assert said(result, "A finer or longer support might move the upper bound")
    assert not result.upper.exact
    assert np.isin(np.concatenate(seen), np.linspace(0, 400, points)).all()


def test_a_fine_enough_grid_is_not_blamed():
    result = run(one(lambda x: np.sin(first(x)), support=rsim.Grid(0, 3, 201), mean=1, std=0.5))
    assert result.warnings == []


def test_no_member_passes_the_outer_limit():
    found = np.array([cases.proof_trial(seed) for seed in range(9)]).reshape(-1, 2)
    assert (found[:, 1] >= 0).all()
    assert (found[:, 0] <= 1e-4).any()


def test_a_proof_replaces_the_caution_about_local_optima():
    def trap(x):
        return (x < 2).all(axis=1) + 1.5 * (x == 2).all(axis=1)

    result = run(one(trap, 2, support=[0, 1, 2]))
    assert result.upper.outer == pytest.approx(1.5)
    assert "proved on this support" in str(result)
    assert not said(result, "upper bound disagree")
    assert result.lower.outer < result.lower.value == pytest.approx(0.6)


@pytest.mark.parametrize("kind", ["chi2", lambda ratio: (ratio - 1) ** 2])
def test_one_draw_has_a_limit_on_a_curved_set(kind):
    ball = {"baseline": stats.randint(0, 10), "divergence": rsim.Divergence(kind, 0.01)}
    truth = 4.5 + math.sqrt(0.01 * 8.25)
    assert truth <= run(one(first, **ball), side="upper").upper.outer < truth + 0.02
    assert run(one(average, 2, **ball), side="upper").upper.outer is None


def fused(calls, count):
    """Ctrl-C comes after so many calls. The count lives outside the model's fingerprint."""
    os.environ["FUSE"] = str(calls)

    def model(**draws):
        left = int(os.environ["FUSE"])
        os.environ["FUSE"] = str(left - 1)
        if left == 0:
            raise KeyboardInterrupt
        return float(sum(own[0] for own in draws.values()) >= 7.77)

    given = rsim.Input(1, support=rsim.Range(0, 10), mean=1)
    return rsim.Problem(model, {f"x{index}": given for index in range(count)})


@pytest.mark.parametrize(("count", "calls"), [(1, 108), (3, 2500)])
def test_a_run_broken_while_points_move_equals_an_unbroken_one(tmp_path, monkeypatch, count, calls):
    monkeypatch.setattr("rsim.report.page.page", lambda result: "")  # only to save time
    options = {"side": "upper", "starts": 3}
    unbroken = run(fused(-1, count), **options)
    with pytest.raises(rsim.Interrupted):
        run(fused(calls, count), out=tmp_path, **options)
    assert bits(rsim.resume(tmp_path, fused(-1, count), workers=1)) == bits(unbroken)


PROBLEM = """\
[model]
function = "model.py:late"

[inputs.job]
draws = 3
support = { range = [0, 10] }
mean = 3
mode = 2

[inputs.travel]
draws = 3
baseline = { dist = "norm", loc = 5 }
divergence = { kind = "kl", radius = 0.05 }

[solver]
seed = 1
starts = 1
tolerance = 0.05
max_calls = 20_000
"""
MODEL = """\
import math


def late(job, travel):
    return job.max() + math.sqrt(travel.min())
"""


@pytest.mark.xdist_group("ray")
def test_ray_gives_the_same_bits_though_the_model_fails_far_out(tmp_path):
    (tmp_path / "problem.toml").write_text(PROBLEM)
    (tmp_path / "model.py").write_text(MODEL)
    here = run(tmp_path / "problem.toml")
    assert said(here, "failed far out in the tail of inputs.travel")
    flags = ["--json", "--ray", "local"]
    assert json.loads(command("run", "problem.toml", *flags, cwd=tmp_path)[0]) == bits(here)
