import dataclasses

import numba
import numpy as np
import pytest
from scipy import stats

import rsim
from rsim.cli.main import main
from rsim.executors.protocol import run_pieces
from rsim.problem import arrivals
from rsim.problem.settings import Settings
from rsim.runs import describe
from rsim.search.context import prepare
from rsim.simulation.batches import Paths
from tests.agreement import assert_mean, assert_value

pytestmark = pytest.mark.filterwarnings("ignore::rsim.RsimWarning")
OTHER = rsim.Input(1, support=[0, 1])


def days_of(given, count):
    seen = []

    def model(calls, other):
        seen.append(calls)
        return 0

    context = prepare(rsim.Problem(model, {"calls": given, "other": OTHER}), Settings(seed=0))
    seen.clear()
    point = context.space.point(context.space.centre)
    batch = Paths((0,), count, point, context.features, grain=count)
    run_pieces(context.simulator, [(batch, (0, 1))])
    return seen


def poisson_log(rates, days, seed=0):
    """Periods of 60, from time 480."""
    rng = np.random.default_rng(seed)
    counts = rng.poisson(rates, (days, len(rates)))
    day, period = np.divmod(np.repeat(np.arange(counts.size), counts.ravel()), len(rates))
    return np.column_stack([day, 480 + 60 * (period + rng.random(len(day)))])


def bounds(model, given, calls=1500, **more):
    problem = rsim.Problem(model, {"calls": given}, **more)
    return rsim.bounds(problem, seed=1, workers=1, max_calls=calls)


def test_a_table_alone_gives_poisson_arrivals():
    edges, expected = np.array([5, 6, 16, 20, 21, 30.0]), np.array([0.5, 200, 0, 8, 0])
    days = days_of(rsim.Input(period=edges, arrivals=expected), 2000)
    counts = np.array([np.histogram(own, edges)[0] for own in days])
    assert all((np.diff(own) >= 0).all() for own in days)
    assert counts.sum() == sum(map(len, days))
    assert (np.abs(counts.mean(0) - expected) <= 4 * np.sqrt(expected / 2000)).all()
    assert (
        np.abs(counts.var(0) - expected) <= 4 * np.sqrt((2 * expected + 1) * expected / 2000)
    ).all()
    clock = np.interp(np.concatenate(days[:100]), edges, np.append(0, expected.cumsum()))
    assert stats.kstest(clock / expected.sum(), "uniform").pvalue > 0.001
    assert stats.kstest((clock / expected.sum()) ** 1.1, "uniform").pvalue < 0.001


def test_each_period_has_a_level_of_its_own():
    """With steady gaps of 0.8 or 1.25, a period of 100 holds 125 or 80, give or take one."""
    given = rsim.Input(period=10, arrivals=[100, 50], support=[0.8, 1, 1.25])
    result = bounds(lambda calls: np.sum(calls < 10) - np.sum(calls >= 10), given)
    assert result.upper.value == pytest.approx(125 - 40, abs=2)
    assert result.lower.value == pytest.approx(80 - 62.5, abs=2)
    assert list(result.upper.inputs) == ["calls[0:10]", "calls[10:20]"]


def test_variability_can_be_doubted_at_a_fixed_level():
    """Gaps of 0 or 2 give 19 twos, and the zeros before the 20th: mean 39 and variance 40."""
    given = rsim.Input(period=1, arrivals=[39.5], support=[0, 1, 2], mean=1)
    result = bounds(lambda calls: (len(calls) - 39) ** 2, given)
    lower, upper = (own.inputs["calls[0:1]"].probabilities for own in (result.lower, result.upper))
    assert lower[0] == pytest.approx(lower[2]) and upper[0] == pytest.approx(upper[2])
    assert lower[1] > 1 / 3 > upper[1]
    days = days_of(rsim.Input(period=1, arrivals=[39.5], known=rsim.Discrete([0, 2])), 2000)
    squares = (np.array([*map(len, days)]) - 39) ** 2
    assert_mean(squares, 40, twin=30)


def test_a_log_gives_the_interval_of_a_poisson_count():
    log = poisson_log([150, 400], 8)
    result = bounds(
        lambda calls: np.sum(calls < 540), rsim.Input(period=60, data=log), confidence=0.95
    )
    count = np.sum(log[:, 1] < 540)
    assert_value(result.baseline, count / 8, twin=count / 7, slack=0.2)
    # The gaps' spread is estimated, with a relative error of 1 / sqrt(count) or so.
    width = result.upper.value - result.lower.value
    assert width == pytest.approx(2 * 1.96 * count**0.5 / 8, rel=4 / count**0.5)


def test_a_log_keeps_its_rates_and_its_regularity():
    times = np.append(np.arange(481, 540, 2.0), np.arange(660.25, 720, 0.5))
    log = np.array([(day, time) for time in times for day in (7, 3, 4)])
    for day in days_of(rsim.Input(period=60, data=log, divergence=rsim.KL(0.1)), 3):
        assert np.histogram(day, [480, 540, 660, 720])[0] == pytest.approx([30, 0, 120], abs=1)


def test_thin_periods_share_their_gaps():
    log = np.vstack([poisson_log([1, 40, 40, 1], 5), [[2, 100.0]]])
    problem = rsim.Problem(lambda calls: 0, {"calls": rsim.Input(period=60, data=log)})
    assert list(problem.inputs) == ["calls[60:600]", "calls[600:720]"]
    assert list(dataclasses.replace(problem, timeout=1).inputs) == list(problem.inputs)


@pytest.mark.parametrize(
    ("log", "period", "expected"),
    [
        (poisson_log([30, 60], 20), 60, None),
        (poisson_log([30, 60], 20), [500, 600], "period leaves out"),
        (poisson_log([30, 60], 20), 1, "period is so short"),
        (poisson_log([90, 30], 5)[80:], 60, "more than chance explains"),
    ],
)
def test_a_log_that_does_not_fit_is_warned_of(log, period, expected):
    given = rsim.Input(period=period, data=log)
    problem = rsim.Problem(lambda calls: len(calls), {"calls": given}, confidence=0.9)
    notes = describe.early_warnings(prepare(problem, Settings(seed=0)))
    notes = [note for note in notes if note.startswith("inputs.calls.")]
    assert [expected in note for note in notes] == [True] * bool(expected)


def days_of_levels(counts, booked=False):
    rng = np.random.default_rng(0)
    places = [(np.arange(n) + 0.5) / n if booked else rng.random(n) for n in counts]
    return np.array([(day, 180 * at) for day, each in enumerate(places) for at in each])


@pytest.mark.parametrize("booked", [False, True])
def test_days_that_differ_carry_their_spread_into_paths_and_interval(booked):
    rng = np.random.default_rng(1)
    counts = rng.integers(40, 61, 60) if booked else rng.poisson(rng.gamma(25, 4, 60))
    given = rsim.Input(period=60, data=days_of_levels(counts, booked), divergence=rsim.KL(0.1))
    totals = np.array([*map(len, days_of(given, 2000))])
    assert totals.mean() == pytest.approx(counts.mean(), abs=4 * stats.sem(totals) + 0.5)
    assert totals.std() == pytest.approx(counts.std(ddof=1), rel=0.08)
    given = dataclasses.replace(given, divergence=None)
    result = bounds(lambda calls: len(calls), given, confidence=0.95)
    width = result.upper.value - result.lower.value
    assert width == pytest.approx(2 * 1.96 * stats.sem(counts), rel=0.12)
    assert result.inputs["calls[level]"].share > 0.6


def logged(log):
    problem = rsim.Problem(lambda calls: 0, {"calls": rsim.Input(period=180, data=log)})
    period = next(iter(problem.inputs.values()))
    return sum(period.span.expected), arrivals.log_warnings(period._log)


def test_days_without_events_count_unless_they_are_closures():
    rng = np.random.default_rng(2)
    counts = rng.poisson(0.8, 365)
    counts[[0, -1]] = 1
    assert logged(days_of_levels(counts))[0] == pytest.approx(counts.mean())
    is_open = np.arange(365) % 7 < 5
    assert logged(days_of_levels(counts * is_open))[0] == pytest.approx(counts[is_open].mean())
    busy = np.array([50, 55, 0, 45, 50])
    assert logged(days_of_levels(busy)) == (50, [])
    counts = rng.poisson(3, 100) * (np.abs(np.arange(100) - 50) > 20)
    assert "were left out as closed" in logged(days_of_levels(counts))[1][0]


@pytest.mark.parametrize(("shape", "word"), [(5, "fewer"), (0.3, "more"), (1, None)])
def test_a_sparse_log_that_a_fresh_start_each_day_distorts(shape, word):
    times = np.random.default_rng(0).gamma(shape, 90 / shape, 2000).cumsum()
    warnings = logged(np.column_stack([times // 180, times % 180]))[1]
    assert [f" {word}, " in text for text in warnings if "afresh" in text] == [True] * bool(word)


def test_days_cut_by_the_export_are_left_out():
    log = days_of_levels([100, 98, 102, 100])
    rate, [warning] = logged(log[((log[:, 0] > 0) | (log[:, 1] > 90)) & (log @ [180, 1] < 600)])
    assert rate == 100 and "part of its first and last days" in warning


def test_numba_gets_the_same_days():
    def model(calls, rng):
        return calls.sum() + rng.random()

    given = rsim.Input(period=1, arrivals=[5, 9], divergence=rsim.KL(0.01))
    plain, compiled = (bounds(own, given, 100) for own in (model, numba.njit(model)))
    assert compiled.upper.value == pytest.approx(plain.upper.value)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"arrivals": [1]}, "period is missing"),
        ({"period": 1}, "period needs arrivals"),
        ({"period": 0, "arrivals": [1]}, "period = 0 must be greater"),
        ({"period": [0, 1], "arrivals": [1, 2]}, "2 times for 2 periods"),
        ({"period": [1, 0], "arrivals": [1]}, "rising times"),
        ({"period": 1, "arrivals": [1, -1]}, "none negative"),
        ({"period": 1, "arrivals": [1] * 201}, "201 periods"),
        ({"period": 1, "arrivals": [1], "stream": True}, "stream cannot go with period"),
        ({"period": 1, "arrivals": [1], "known": stats.gamma(2)}, "known has mean 2"),
        ({"period": 1, "data": [1, 2, 3]}, "a row for each arrival"),
        ({"period": [8, 9], "data": poisson_log([30], 2)}, "same unit"),
        ({"period": 1e-9, "data": poisson_log([30], 2)}, "the limit is 10,000"),
    ],
)
def test_bad_keys(keys, message):
    with pytest.raises(rsim.ProblemError, match=message):
        rsim.Input(**keys)


def test_negative_gaps_and_batches_are_refused():
    given = rsim.Input(period=1, arrivals=[5], support=[-1, 3], mean=1)
    with pytest.raises(rsim.ModelError, match=r"inputs.calls\[0:1\] drew -1"):
        bounds(lambda calls: 0, given)
    with pytest.raises(rsim.ProblemError, match=r"inputs.calls.period needs a model of one"):
        bounds(lambda calls: 0, given, batch=True)


def test_files_of_rates_and_of_events(tmp_path, capsys):
    (tmp_path / "model.py").write_text("def f(planned, logged):\n    return len(logged)\n")
    (tmp_path / "rates.csv").write_text("hour,calls\n8,12\n9,30\n")
    rows = [f"2024-06-0{day} 09:{minute:02}:00" for day in (3, 4) for minute in range(0, 60, 2)]
    (tmp_path / "log.csv").write_text("\n".join(["at", *rows]))
    (path := tmp_path / "p.toml").write_text(
        'model.function = "model.py:f"\nconfidence.level = 0.9\n'
        "[inputs.planned]\nperiod = [8, 9, 10]\n"
        'arrivals = { file = "rates.csv", column = "calls" }\n'
        '[inputs.logged]\nperiod = 1\ndata = { file = "log.csv", unit = "hours" }\n'
    )
    assert main(["check", str(path)]) == 0
    shown = capsys.readouterr().out
    assert "planned: 42 arrivals a day, from 8 to 10" in shown
    assert "logged: 30 arrivals a day, from 9 to 10" in shown


def test_a_stored_run_notices_other_rates(tmp_path):
    def made(arrivals):
        given = rsim.Input(period=1, arrivals=arrivals, support=[0.5, 1.5])
        return rsim.Problem(lambda calls: len(calls), {"calls": given})

    rsim.bounds(made([5, 9]), seed=1, workers=1, max_calls=100, out=tmp_path / "run")
    assert rsim.resume(tmp_path / "run", made([5, 9]), workers=1, max_calls=200).calls > 100
    with pytest.raises(rsim.ProblemError, match=r"calls\[1:2\]"):
        rsim.resume(tmp_path / "run", made([5, 10]), workers=1)
