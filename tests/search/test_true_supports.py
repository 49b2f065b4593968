"""Problems whose answer lies between, inside or beyond the points that a search begins with."""

import math

import numpy as np
import pytest
from scipy import optimize, special, stats

import rsim
from scripts.feature_benchmark import problems
from tests.agreement import assert_close, assert_value

pytestmark = pytest.mark.filterwarnings("ignore::rsim.RsimWarning")


def run(model, draws=1, options=None, problem=None, **keys):
    made = rsim.Problem(model, {"x": rsim.Input(draws, **keys)}, batch=True, **problem or {})
    return rsim.bounds(made, **{"seed": 1, "workers": 1, **(options or {})})


def first(x):
    return x[:, 0]


class Sampler:
    def __init__(self, law):
        self.law, self.rng = law, np.random.default_rng(0)

    def sample(self, size=None):
        return self.law.rvs(size, random_state=self.rng)


def test_continuous_draws_never_tie():
    keys = {"baseline": stats.expon(), "divergence": rsim.KL(0.01)}
    result = run(lambda x: 1.0 * (abs(x[:, 0] - x[:, 1]) < 0.002), 2, **keys)
    assert_value(result.baseline, 1 - math.exp(-0.002), twin=0.01)


def test_final_values_draw_the_observations_themselves():
    rng = np.random.default_rng(0)
    data = rng.integers(1, 10**6, 30_000) * 2.0 * (rng.random(30_000) < 0.6)
    odd = run(
        lambda x: (x % 2 != 0).mean(axis=1) + (x == 0).mean(axis=1),
        3,
        {"max_calls": 20_000},
        data=data,
        divergence=rsim.KL(0.01),
    )
    assert_value(odd.baseline, (data == 0).mean(), twin=0.45)
    assert not odd.upper.exact
    assert math.isnan(odd.upper.support_error)


def test_one_draw_of_large_data_is_exact():
    data = np.random.default_rng(0).uniform(size=(9_000, 3))
    early = data.min(axis=1) < 0.02
    result = run(
        lambda x: 1.0 * (x[:, 0].min(axis=1) < 0.02), problem={"confidence": 0.95}, data=data
    )
    assert result.baseline.value == pytest.approx(early.mean())
    assert result.upper.value - result.lower.value == pytest.approx(
        3.92 * stats.sem(early), rel=0.01
    )


@pytest.mark.parametrize("draws", [1, 4])
def test_steps_at_every_round_number(draws):
    keys = {"support": rsim.Range(0, 50), "mean": 12}
    result = run(lambda x: np.ceil(2 * x).mean(axis=1) / 2, draws, {"side": "upper"}, **keys)
    assert_value(result.upper, 12.5, twin=12.4, slack=0.001 if draws == 1 else 0.03)


@pytest.mark.parametrize("end", [1e2, 1e5, 1e7])
def test_a_wider_range_does_not_narrow_the_bounds(end):
    moments = [rsim.Moment("x", equals=3), rsim.Moment("x**2", max=13)]
    upper = run(
        lambda x: 1.0 * (first(x) >= 7.3), support=rsim.Range(0, end), moments=moments
    ).upper
    assert upper.value == pytest.approx(4 / (4 + 4.3**2), rel=0.002)


def test_a_peak_at_a_tiny_part_of_a_free_range():
    upper = run(lambda x: first(x) * np.exp(-first(x)), support=rsim.Range(0, 1e4)).upper
    assert upper.value == pytest.approx(1 / math.e, rel=0.002)


@pytest.mark.parametrize("size", [2, 5])
def test_a_sum_under_any_dependence(size):
    """Cantelli's bound, for coordinates that rise together."""
    means, weights = 2.0 + np.arange(size), np.linspace(1, 2, size)
    moments = [
        rsim.Moment(f"x[{axis}]**{power}", equals=share * mean**power)
        for axis, mean in enumerate(means)
        for power, share in ((1, 1), (2, 1.04))
    ]
    box, level = rsim.Range([[0, 500]] * size), 1.4 * weights @ means
    upper = run(
        lambda x: 1.0 * (first(x) @ weights >= level),
        1,
        {"side": "upper"},
        support=box,
        moments=moments,
    ).upper
    assert upper.value == pytest.approx(0.2, rel=0.01)


@pytest.mark.parametrize("size", [1, 3])
def test_the_corner_of_a_range_is_not_lost_to_a_point_beside_it(size):
    keys = {"support": rsim.Range([[0, 10]] * size), "data": [[1e-12] * size, [5] * size]}
    positive = lambda x: 1.0 * (x > 0).reshape(len(x), -1).any(axis=1)  # noqa: E731
    lower = run(positive, 1, {"side": "lower"}, wasserstein=rsim.Wasserstein(0.01), **keys).lower
    assert lower.value == pytest.approx(0.5, abs=0.01)


def test_a_feasible_set_on_a_box_is_not_refused():
    cuts = np.arange(1, 12) / 7
    tails = [rsim.Moment(f"x[{k}] >= {c}", equals=math.exp(-c)) for k in range(3) for c in cuts]
    box = rsim.Range([[0, 20]] * 3)
    upper = run(
        lambda x: 1.0 * (first(x).min(axis=1) >= 1),
        1,
        {"side": "upper"},
        support=box,
        moments=tails,
    ).upper
    assert upper.value == pytest.approx(math.exp(-1))


@pytest.mark.parametrize("draws", [1, 8])
def test_a_ball_reaches_beyond_the_listed_counts(draws):
    law, values = stats.poisson(2), np.arange(300)

    def cost(n):
        return n + 2000.0 * (n > 22)

    def dual(t):
        return t * (0.1 + special.logsumexp(law.logpmf(values) + cost(values) / t))

    truth = optimize.minimize_scalar(dual, bounds=(0.1, 1000)).fun
    keys = {"baseline": law, "divergence": rsim.KL(0.1)}
    upper = run(lambda x: cost(x).mean(axis=1), draws, {"side": "upper"}, **keys).upper
    assert_value(upper, truth, twin=2.7, slack=0.02 * truth)


def test_a_band_reaches_the_last_count():
    law = stats.binom(400, 0.5)
    upper = run(first, baseline=law, ks=rsim.KS(0.1)).upper
    assert upper.value == pytest.approx(np.minimum(law.sf(np.arange(400)) + 0.1, 1).sum())
    assert not upper.unbounded


@pytest.mark.parametrize(
    ("law", "keys", "objective", "unbounded"),
    [
        (stats.poisson(5), {"divergence": rsim.KL(0.02)}, "mean(y**2)", True),
        (stats.poisson(5), {"divergence": rsim.KL(0.02)}, "y", False),
        (stats.gamma(2), {"ks": rsim.KS(0.1)}, "quantile(y, 0.95)", True),
        (stats.gamma(2), {"ks": rsim.KS(0.02)}, "quantile(y, 0.95)", False),
        (stats.lognorm(1), {"divergence": rsim.KL(0.05)}, "quantile(y, 0.99)", False),
        (stats.gamma(2), {"divergence": rsim.Divergence("tv", 0.02)}, "cvar(y, 0.9)", True),
        (Sampler(stats.lognorm(1)), {"divergence": rsim.KL(0.02)}, "y", True),
        (Sampler(stats.gamma(2)), {"divergence": rsim.KL(0.02)}, "y", False),
        (Sampler(stats.gamma(2)), {"ks": rsim.KS(0.02)}, "y", True),
        (Sampler(stats.uniform()), {"ks": rsim.KS(0.02)}, "y", False),
    ],
)
def test_tails_are_judged_for_every_baseline_and_objective(law, keys, objective, unbounded):
    result = run(first, problem={"objective": objective}, baseline=law, **keys)
    assert (result.lower.unbounded, result.upper.unbounded) == (False, unbounded)


@pytest.mark.parametrize("law", [stats.norm(5), stats.bernoulli(0.5)])
def test_a_samplers_error_is_measured_and_needs_no_warning(law):
    """A chi2 ball moves a mean by the root of its radius times the variance."""
    result = run(first, baseline=Sampler(law), divergence=rsim.Divergence("chi2", 0.04))
    (low, high), move = result.limits, 0.2 * law.std()
    assert low < law.mean() - move < low + 0.05 * move
    assert high - 0.05 * move < law.mean() + move < high
    assert_value(result.baseline, law.mean(), twin=law.mean() + 0.05 * move)
    assert not result.warnings


def test_a_quantile_of_cells_is_that_of_its_distribution_and_its_baseline_is_sharp():
    keys = {"baseline": stats.expon(), "ks": rsim.KS(0.005)}
    result = run(first, problem={"objective": "quantile(y, 0.7)"}, **keys)
    worst, truth = result.upper.inputs["x"], -math.log(0.295)
    assert result.upper.value == pytest.approx(truth, abs=3e-4)
    assert worst.probabilities[worst.support < result.upper.value].sum() < 0.7 - 1e-8
    assert abs(result.baseline.value + math.log(0.3)) <= result.baseline.stderr < 3e-4


def test_a_sampled_quantile_that_jumps_between_corners_is_found_but_not_claimed():
    """By Markov's inequality a draw reaches t with a chance of 1/t, and one of six must."""
    options, problem = {"side": "upper", "max_calls": 10**6}, {"objective": "quantile(y, 0.9)"}
    keys = {"support": np.arange(101), "mean": 1}
    result = run(lambda x: x.max(axis=1), 6, options, problem, **keys)
    truth = math.floor(1 / (1 - 0.9 ** (1 / 6)))
    assert 0.85 * truth <= result.upper.value <= truth
    assert (result.upper.converged, result.limits[1]) == (False, math.inf)
    assert any("moves in jumps" in warning for warning in result.warnings)


@pytest.mark.parametrize("place", [0.3006, 0.3009])
def test_a_band_about_a_sampler_loses_nothing_to_a_group_across_a_step(place):
    keys = {"baseline": Sampler(stats.uniform()), "ks": rsim.KS(0.1)}
    result = run(lambda x: 1.0 * (first(x) > place), **keys)
    error = result.upper.support_error
    assert 3e-4 < error < 3e-3
    assert_value(result.upper, 1.1 - place, twin=1.08 - place, slack=2 * error)
    assert_value(result.lower, 0.9 - place, twin=0.92 - place, slack=2 * error)


def test_a_step_just_below_a_groups_point_loses_no_piled_mass():
    keys = {"baseline": Sampler(stats.uniform()), "ks": rsim.KS(0.1)}
    for place in run(first, **keys).upper.inputs["x"].support[700:702] - 1e-12:
        upper = run(lambda x, place=place: 1.0 * (first(x) > place), **keys).upper
        assert_value(upper, 1.1 - place, twin=1 - place, slack=0.005)


def test_a_sampled_quantile_reaches_a_cap_beyond_the_listed_counts():
    keys = {"baseline": stats.poisson(4), "ks": rsim.KS(0.1)}
    problem, options = {"objective": "quantile(y, 0.9)"}, {"side": "upper", "max_calls": 200_000}
    upper = run(lambda x: x.max(axis=1).clip(0, 45), 4, options, problem, **keys).upper
    assert (upper.value, upper.unbounded) == (45, False)


def test_a_converged_quantile_of_a_maximum_has_lost_little_to_its_ramp():
    """A chi2 ball raises a draw's chance p by the root of its radius times p(1 - p)."""
    data, most = (np.arange(2000) + 0.5) / 2000, 1 - 0.9 ** (1 / 4)
    chance = optimize.brentq(lambda p: p + math.sqrt(0.02 * p * (1 - p)) - most, 0, most)
    keys = {"data": data, "divergence": rsim.Divergence("chi2", 0.02)}
    for seed in range(2):
        options, problem = {"side": "upper", "seed": seed}, {"objective": "quantile(y, 0.9)"}
        upper = run(lambda x: x.max(axis=1), 4, options, problem, **keys).upper
        reached = np.interp(1 - most, upper.inputs["x"].probabilities.cumsum(), data + 1 / 4000)
        assert upper.converged
        assert 1 - chance - reached < 0.01 * (most - chance)


def test_a_raised_cvar_leaves_a_kink_at_which_several_thresholds_tie():
    """The truth is the least over thresholds of a linear program, by Rockafellar and Uryasev."""
    points = np.linspace(0, 40, 161)
    outputs, rows = np.ceil(points / 0.55), [points**0, points, points**2]

    def most(t):
        cost = t + (outputs - t).clip(0) / 0.2
        return -optimize.linprog(-cost, A_eq=rows, b_eq=[1, 1, 1.5]).fun

    truth = optimize.minimize_scalar(most, bounds=(0, 9)).fun
    keys = {"support": points, "mean": 1, "std": 0.5**0.5}
    problem = {"objective": "cvar(y, 0.8)"}
    upper = run(lambda x: np.ceil(first(x) / 0.55), problem=problem, **keys).upper
    assert (upper.value, upper.converged) == (pytest.approx(truth, rel=1e-4), True)


def test_two_cvars_move_their_thresholds_together():
    """A CVaR of a staircase, under a limit on another. Moving either alone ends at 2."""
    lower = rsim.bounds(problems.random_case(621).problem, side="lower", seed=621, workers=1).lower
    assert lower.value == pytest.approx(1.0449, abs=1e-4)  # the benchmark's dense linear programs


def test_what_fresh_points_gained_is_not_lost_in_the_noise_of_the_values():
    """The paths of a round show a level to ±0.3, and the whole range is 0.5 wide."""
    keys, errors = {"support": rsim.Range(0, 50), "mean": 12}, []
    for seed in range(3):
        options = {"side": "upper", "seed": seed, "max_calls": 300_000}
        upper = run(lambda x: np.ceil(2 * x).mean(axis=1) / 2, 4, options, **keys).upper
        errors.append((upper.support_error, 12.5 - upper.value))
    assert all(error > 0 or short < 0.005 for error, short in errors)


def test_a_quantile_does_not_creep_toward_a_jump_that_it_could_only_touch():
    """With a mean of 1, exactly a fifth of the mass can be at 5, which is not enough."""
    upper = rsim.bounds(problems.random_case(200_519).problem, seed=200_519, workers=1).upper
    assert upper.inputs["x"].probabilities[-2:].sum() > 0.2 + 1e-6


def test_a_box_is_not_refused_for_the_last_digits_of_a_linear_program():
    result = rsim.bounds(problems.random_case(200_038).problem, seed=200_038, workers=1)
    assert result.upper.value == pytest.approx(0.286677, rel=1e-3)  # the benchmark's dense program


def test_a_cvar_goes_beyond_the_first_cells():
    """Exponential tails have no memory, so the worst case tilts only what is past a threshold."""

    def dual(pair):
        threshold, price = pair[0], 20 + math.exp(pair[1])
        growth = 1 - math.exp(-threshold) + math.exp(-threshold) / (1 - 20 / price)
        return threshold + price * (0.3 + math.log(growth))

    truth = optimize.minimize(dual, [4, 2], method="Nelder-Mead").fun
    keys = {"baseline": stats.expon(), "divergence": rsim.KL(0.3)}
    upper = run(first, problem={"objective": "cvar(y, 0.95)"}, **keys).upper
    assert_close(upper.value, 0.0, truth, twin=8.6, slack=0.01 * truth)


@pytest.mark.parametrize("end", [5, 3000])
def test_the_moments_of_closely_tied_coordinates_are_not_refused(end):
    rng = np.random.default_rng(3)
    common, own = rng.normal(size=(500, 1)) * [3, -2, 1], rng.normal(size=(500, 3))
    sample = [1.2, 1.9, 1.4] + 0.07 * common + 0.002 * own
    pairs = [(i, j) for i in range(3) for j in range(i + 1)]
    moments = [rsim.Moment(f"x[{i}]", equals=sample[:, i].mean()) for i in range(3)]
    moments += [
        rsim.Moment(f"x[{i}] * x[{j}]", equals=(sample[:, i] * sample[:, j]).mean())
        for i, j in pairs
    ]
    box = rsim.Range([(0, end)] * 3)
    result = run(lambda x: x[:, 0, 0] * x[:, 0, 2], support=box, moments=moments)
    truth = (sample[:, 0] * sample[:, 2]).mean()
    assert (result.lower.value, result.upper.value) == pytest.approx((truth, truth))
