"""Intervals from data that is dependent, censored, or known only through a fit."""

import sys

import numba
import numpy as np
import pytest
from scipy import optimize, stats

import rsim
from rsim.report.page import page
from scripts.log_coverage import correlated_normals
from tests import helpers
from tests.agreement import assert_value

pytestmark = pytest.mark.filterwarnings("ignore::rsim.RsimWarning")
BUDGET = stats.chi2.ppf(0.95, 1)


def bounds(model, given, calls=None, **more):
    inputs = given if isinstance(given, dict) else {"x": given}
    problem = rsim.Problem(model, inputs, **{"confidence": 0.95, **more})
    return rsim.bounds(problem, seed=1, workers=1, max_calls=calls)


def ends(result):
    return result.lower.value, result.upper.value


def said(result, words):
    return any(words in warning for warning in result.warnings)


def owens_interval(values):
    """For a mean, from the dual of the empirical likelihood."""

    def excess(mean):
        apart = values - mean
        limits = np.array([-1 / apart.max(), -1 / apart.min()]) * (1 - 1e-9)
        tilt = optimize.brentq(lambda tilt: (apart / (1 + tilt * apart)).sum(), *limits)
        return 2 * np.log1p(tilt * apart).sum() - BUDGET

    reach = 4 * stats.sem(values)
    return [optimize.brentq(excess, values.mean(), values.mean() + way * reach) for way in (-1, 1)]


def test_a_day_is_the_observation():
    rng = np.random.default_rng(0)
    days = rng.normal(size=(40, 1)) + 3 * rng.normal(size=(40, 25))
    dates = np.datetime64("2024-06-03T08:00") + np.arange(40) * np.timedelta64(1, "D")
    # Rows of one day need not be neighbours, and its stamps differ.
    stamps = dates + np.arange(25)[:, None] * np.timedelta64(5, "m")
    result = bounds(lambda x: x.mean(), rsim.Input(25, data=days.T.ravel(), by=stamps.ravel()))
    assert ends(result) == pytest.approx(owens_interval(days.mean(axis=1)), abs=1e-5)
    assert result.inputs["x"].observations == 40 and result.warnings == []
    highest = str(dates[days.mean(axis=1).argmax()])[:10]
    assert f"the upper bound leans most on {highest} (" in str(result)
    assert f"It leans most on {highest} (" in page(result)


def test_runs_keep_the_dependence_within_them():
    count, correlation = 20, 0.5
    data = correlated_normals(np.random.default_rng(0), 20_000, correlation)
    truth = (1 + correlation) / (1 - correlation)
    truth -= 2 * correlation * (1 - correlation**count) / (count * (1 - correlation) ** 2)
    result = bounds(lambda x: x.sum() ** 2 / count, rsim.Input(count, data=data, runs=count))
    squares = data.reshape(-1, count).sum(axis=1) ** 2 / count
    assert ends(result) == pytest.approx(owens_interval(squares), abs=1e-5)
    assert result.lower.value < truth < result.upper.value and result.lower.value > 2


LENGTHS = np.tile([3, 7, 12, 5], 10)
DAYS = np.repeat(np.arange(40), LENGTHS)
CODED = 100.0 * DAYS + np.concatenate([np.arange(length) for length in LENGTHS])


def is_whole_days(path):
    day, place = np.divmod(path, 100)
    goes_on = (day[1:] == day[:-1]) & (place[1:] == place[:-1] + 1)
    starts = (place[1:] == 0) & (place[:-1] == LENGTHS[day[:-1].astype(np.int64)] - 1)
    return place[0] == 0 and (goes_on | starts).all()


@pytest.mark.parametrize(
    ("keys", "read"),
    [
        ({"draws": 30}, lambda x: x),
        ({"draws": 30, "integer": True}, lambda x: x),
        ({"draws": 30, "stream": True}, lambda x: x.sample(30)),
        ({"stream": True}, lambda x: np.array([next(x) for _ in range(1500)])),
        ({"draws": 30, "data": np.column_stack([0 * CODED, CODED])}, lambda x: x[:, 1]),
    ],
)
def test_a_path_is_whole_days_of_any_length(keys, read):
    def model(x):
        path = read(x)
        assert is_whole_days(path)
        return path.mean()

    result = bounds(model, rsim.Input(**{"data": CODED, "by": DAYS, **keys}), 300)
    assert result.lower.value < result.baseline.value < result.upper.value


@pytest.mark.parametrize("gradient", ["auto", "swap", "score"])
def test_uneven_days_reach_the_exact_bound(gradient):
    """Paths of 6 values from days of 1, 2 and 3, whose mean total follows from a recursion."""
    days, radius = [[4.0], [0.0, 1.0], [3.0, 0.0, 2.0]], 0.05

    def total(masses, left=6):
        each = (sum(day[:left]) + total(masses, left - len(day)) for day in days)
        return masses @ [*each] if left > 0 else 0.0

    ball = {"type": "ineq", "fun": lambda p: radius - stats.entropy(p, [1, 1, 1])}
    best = optimize.minimize(lambda p: -total(p / p.sum()), [0.4, 0.3, 0.3], constraints=ball)
    given = rsim.Input(6, data=np.concatenate(days), by=[*"abbccc"], divergence=rsim.KL(radius))
    problem = rsim.Problem(numba.njit(lambda x, rng: x.sum()), {"x": given})
    result = rsim.bounds(problem, seed=1, side="upper", gradient=gradient, max_calls=100_000)
    order = np.argsort(np.argsort([np.mean(day) for day in days]))
    reached, usual = total(result.upper.inputs["x"].probabilities[order]), total(np.ones(3) / 3)
    assert reached == pytest.approx(-best.fun, abs=0.01 * (-best.fun - usual))
    assert_value(result.upper, reached, twin=usual)
    assert said(result, "only 3 groups")


def test_batches_programs_and_workers_get_the_same_days(tmp_path):
    given = rsim.Input(9, data=CODED, by=DAYS)
    (script := tmp_path / "last.py").write_text("print(open('x.csv').read().split()[-1])")
    program = rsim.command([sys.executable, "-S", str(script)])
    problem = rsim.Problem(lambda x: x[-1], {"x": given}, confidence=0.95)
    plain = rsim.bounds(problem, seed=1, workers=1, max_calls=60)
    assert helpers.bits(rsim.bounds(problem, seed=1, workers=2, max_calls=60)) == helpers.bits(
        plain
    )
    assert ends(bounds(program, given, 60)) == pytest.approx(ends(plain))
    assert ends(bounds(lambda x: x[:, -1], given, 60, batch=True)) == pytest.approx(ends(plain))


def test_a_failed_path_shows_and_replays_its_own_values():
    seen = []

    def model(x):
        seen.append(x.sample(400))
        raise ValueError

    with pytest.raises(rsim.ModelError, match="Its draws") as failure:
        bounds(model, rsim.Input(stream=True, data=CODED, by=DAYS))
    assert f"{seen[0][1]:.0f}." in str(failure.value)
    with pytest.raises(ValueError):
        failure.value.replay()
    assert seen[0].tolist() == seen[-1].tolist() and len(seen) == 2


def test_days_with_equal_means_stay_apart():
    spreads = np.arange(1.0, 41)
    data = np.column_stack([spreads, -spreads]).ravel()
    result = bounds(lambda x: x[0], rsim.Input(2, data=data, runs=2))
    assert ends(result) == pytest.approx(owens_interval(spreads), abs=1e-4)
    assert said(bounds(lambda x: x[0], rsim.Input(1, data=data, runs=2)), "50% of the data never")


def test_a_stored_run_notices_other_labels(tmp_path, no_report):
    def made(labels):
        given = rsim.Input(9, data=CODED, by=labels)
        return rsim.Problem(lambda x: x.sum(), {"x": given}, confidence=0.9)

    first = rsim.bounds(made(DAYS), seed=1, workers=1, max_calls=100, out=tmp_path / "run")
    assert str(rsim.load(tmp_path / "run")) == str(first)
    assert rsim.resume(tmp_path / "run", made(list(DAYS)), workers=1, max_calls=200).calls > 100
    with pytest.raises(rsim.ProblemError, match=r"inputs\.x\.by"):
        rsim.resume(tmp_path / "run", made(DAYS // 2), workers=1)


def censored(text, **keys):
    words = text.split()
    times, flags = [float(word.rstrip("+")) for word in words], [w[-1] == "+" for w in words]
    return rsim.Input(1, data=times, censored=flags, **keys)


GEHAN = "6 6 6 6+ 7 9+ 10 10+ 11+ 13 16 17+ 19+ 20+ 22 23 25+ 32+ 32+ 34+ 35+"


def test_censored_intervals_are_those_of_emplik():
    result = bounds(lambda x: x[0], censored("1 1+ 1.5 2+ 2+ 3 4+ 4 4.5 5 5 6"))
    assert ends(result) == pytest.approx([3.049728, 4.929954], abs=1e-5)
    assert result.baseline.value == pytest.approx(4.066, abs=5e-4)
    assert result.upper.outer == pytest.approx(result.upper.value) and result.warnings == []
    result = bounds(lambda x: x[0] > 20, censored(GEHAN))
    assert ends(result) == pytest.approx([0.395020, 0.821403], abs=1e-5)
    assert result.baseline.value == pytest.approx(0.6275, abs=5e-5)
    assert result.converged and said(result, "leaves its tail open")


def test_an_open_tail_gives_no_bound_until_a_support_ends_it():
    result = bounds(lambda x: x[0], censored(GEHAN))
    assert result.upper.unbounded and result.limits[1] == np.inf and not result.converged
    assert "NO upper bound" in str(result) and not result.lower.unbounded
    high = bounds(
        lambda x: x[0], censored(GEHAN), objective=["quantile(y, 0.9)", "quantile(y, 0.1)"]
    )
    assert [output.upper.unbounded for output in high.outputs.values()] == [True, False]
    ended = bounds(lambda x: x[0], censored(GEHAN, support=rsim.Range(0, 70)))
    assert ends(ended) == pytest.approx([result.lower.value, ended.upper.value])
    assert ended.upper.inputs["x"].probabilities[-1] > 0.45 and ended.warnings == []
    assert ended.upper.inputs["x"].support[-1] == 70 and not ended.upper.exact


def test_noise_in_an_open_tails_slope_never_hides_that_a_bound_runs_away():
    times = np.append(np.random.default_rng(0).exponential(5, 200), 900)
    given = {"x": rsim.Input(20, data=times, censored=times == 900)}
    problem = rsim.Problem(lambda x, rng: x.sum() ** 2 * rng.exponential(), given, confidence=0.95)
    results = [rsim.bounds(problem, seed=seed, workers=1, max_calls=400) for seed in range(8)]
    assert all(result.upper.unbounded for result in results)
    for result in results:  # only a search that is still undecided leaves both in doubt
        assert not result.lower.unbounded or result.upper.inputs["x"].probabilities[-1] < 1e-3


def test_a_longest_time_that_holds_much_of_the_mass_stands_for_the_tail():
    text = "1 2+ 2+ 2+ 2+ 2+ " * 10 + "3"
    assert said(
        bounds(lambda x: x[0], censored(text)), "84% of the baseline lies on the longest, 3"
    )
    result = bounds(lambda x: x[0] > 5, censored(text, support=rsim.Range(0, 9)))
    assert result.lower.value == 0 and result.upper.value > 0.84 and result.warnings == []


def test_much_censored_data_is_condensed_around_kaplan_meier():
    rng = np.random.default_rng(0)
    times, cuts = rng.exponential(size=9000), rng.uniform(0, 4, 9000)
    data = stats.CensoredData.right_censored(np.minimum(times, cuts), cuts < times)
    given = rsim.Input(
        2, data=np.minimum(times, cuts), censored=cuts < times, divergence=rsim.KL(0.01)
    )
    summary = (result := bounds(lambda x: x.min(), given, 60, confidence=None)).inputs["x"]
    points = result.upper.inputs["x"].support
    assert len(points) < 2100
    survival = stats.ecdf(data).sf.evaluate(1.0)
    assert summary.baseline[points > 1].sum() == pytest.approx(survival, abs=2e-3)


def test_a_fitted_baseline_shares_the_budget_with_data():
    fit, data = stats.gamma(2), np.random.default_rng(0).normal(size=400)
    fitted = rsim.Input(1, baseline=fit, observations=200)
    reach = (BUDGET * fit.var() / 200) ** 0.5
    result = bounds(lambda x: x[0], fitted)
    assert ends(result) == pytest.approx([2 - reach, 2 + reach], abs=0.01 * reach)
    assert result.interval and result.inputs["x"].observations == 200 and result.warnings == []
    inputs = {"z": rsim.Input(1, support=[0, 1]), "x": fitted, "y": rsim.Input(1, data=data)}
    both = bounds(lambda x, y, z: x[:, 0] + 2 * y[:, 0], inputs, 300_000, batch=True)
    reach = (BUDGET * (fit.var() / 200 + 4 * data.var() / 400)) ** 0.5
    cases = both.upper.inputs
    moved = sum(n * cases[k].probabilities @ cases[k].support for k, n in (("x", 1), ("y", 2)))
    assert moved - 2 - 2 * data.mean() == pytest.approx(reach, rel=0.02)


def test_a_fitted_baseline_has_a_tipping_point():
    given = rsim.Input(1, baseline=stats.norm(), observations=100)
    problem = rsim.Problem(lambda x: x[0], {"x": given}, confidence=0.95)
    found = rsim.tipping_point(problem, 0.3, seed=1, workers=1)
    assert found.factor == pytest.approx(100 * 0.3**2 / BUDGET, rel=0.03)


@pytest.mark.parametrize(
    ("objective", "warned"),
    [
        ("quantile(y, 0.99)", True),
        ("quantile(y, 0.999)", True),
        ("cvar(y, 0.99)", True),
        ("prob(y > 4.6)", True),
        ("prob(y > 20)", True),
        ("prob(y < 0.02)", True),
        ("quantile(y, 0.9)", False),
        ("prob(y > 2)", False),
        ("mean(y)", False),
    ],
)
def test_a_question_that_the_data_cannot_support(objective, warned):
    given = rsim.Input(1, data=np.random.default_rng(2).exponential(size=100))
    result = bounds(lambda x: x[0], given, objective=objective)
    assert said(result, "too little for this question") == warned
    noisy = bounds(lambda x, rng: x[0] + rng.random() / 100, given, 600, objective=objective)
    assert said(noisy, "too little for this question") == warned or objective.startswith("prob")


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"runs": 0}, "runs = 0 is out of range"),
        ({"runs": 3}, "into 1 runs"),
        ({"by": [1, 2]}, "one label for each of the 4 rows"),
        ({"by": [1, None, 2, 2]}, r"by\[1\] is missing"),
        ({"runs": 2, "by": [1, 1, 2, 2]}, "runs cannot go with by"),
        ({"runs": 2, "ks": rsim.KS(0.1)}, "ks cannot go with runs"),
        ({"by": [1, 1, 2, 2], "mean": 2}, "mean cannot go with by"),
        ({"runs": 2, "censored": [0] * 4}, "runs cannot go with censored"),
        ({"censored": [0, 1, 2, 0]}, r"censored\[2\] = 2 must be true or false"),
        ({"censored": ["no"] * 4}, r"censored\[0\] = 'no'"),
        ({"censored": [1] * 4}, "marks all 4 times"),
        ({"censored": [0, 0, 0, 1], "support": rsim.Range(0, 4)}, "longer than 4"),
        ({"censored": [0] * 4, "ks": rsim.KS(confidence=0.9)}, "cannot take a confidence"),
        ({"observations": 10}, "observations needs baseline"),
    ],
)
def test_bad_keys(keys, message):
    with pytest.raises(rsim.ProblemError, match=message):
        bounds(lambda x: 0, rsim.Input(2, data=[1, 2, 3, 4], **keys))


def test_observations_need_a_level():
    with pytest.raises(rsim.ProblemError, match=r"inputs\.x\.observations needs confidence"):
        bounds(lambda x: 0, rsim.Input(1, baseline=stats.expon(), observations=9), confidence=None)
