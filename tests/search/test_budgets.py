"""What a budget of calls or seconds buys, and what is said when it buys little."""

import time

import numpy as np
import pytest
from scipy import special, stats

import rsim
from tests import slow_models
from tests.agreement import assert_value
from tests.helpers import bits

pytestmark = [
    pytest.mark.filterwarnings("ignore::rsim.RsimWarning"),
    pytest.mark.usefixtures("no_report"),
]
DICE = {"baseline": stats.randint(1, 7), "divergence": rsim.KL(0.05)}
KINDS = {
    "ball": {"x": rsim.Input(30, **DICE), "y": rsim.Input(5, known=stats.norm())},
    "moments": {"x": rsim.Input(60, support=range(40), mean=11), "y": rsim.Input(4, **DICE)},
    "listed": {"x": rsim.Input(1, support=range(9), mean=3), "y": rsim.Input(1, **DICE)},
    "streams": {name: rsim.Input(9, stream=True, **DICE) for name in "xy"},
    "continuous": {
        "x": rsim.Input(10, baseline=stats.expon(), divergence=rsim.KL(0.02)),
        "y": rsim.Input(1, support=rsim.Range(0, 9), mean=2),
    },
}


class Counter:
    """A model whose count of its calls is no part of a stored problem."""

    def __init__(self):
        self.calls = 0

    def __getstate__(self):
        return {}

    def __call__(self, x, y):
        self.calls += 1
        return np.sin(next(iter(x)) / 9) + next(iter(y)) ** 2 / 9


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("options", [{}, {"side": "upper"}, {"method": "fwsa"}])
def test_max_calls_is_every_call(kind, options):
    for most in (1, 5, 19, 23, 47, 300, 2500):
        problem = rsim.Problem(model := Counter(), KINDS[kind])
        result = rsim.bounds(problem, seed=most, max_calls=most, workers=1, **options)
        assert model.calls == result.calls <= most


def test_each_cell_of_a_sweep_has_its_own_total():
    problem, budgets = rsim.Problem(model := Counter(), KINDS["moments"]), [3, 60, 700]
    cells = rsim.sweep(problem, {"max_calls": budgets}, seed=1, tolerance=1e-6, workers=1).cells
    assert model.calls == sum(cell.result.calls for cell in cells)
    for cell, most in zip(cells, budgets, strict=True):
        assert 0.8 * most <= cell.result.calls <= most


@pytest.mark.parametrize("kind", KINDS)
def test_a_resume_counts_the_calls_already_made(kind, tmp_path):
    problem, options = rsim.Problem(model := Counter(), KINDS[kind]), {"workers": 1}
    result = rsim.bounds(problem, seed=1, max_calls=8, tolerance=1e-4, out=tmp_path, **options)
    for most in (100, 101, 1500):
        before, result = result, rsim.resume(tmp_path, problem, max_calls=most, **options)
        assert before.calls <= model.calls == result.calls <= most
        assert result.lower.value < result.upper.value
    assert result.calls > 1000 or result.converged
    assert bits(rsim.resume(tmp_path, problem, max_calls=50, **options)) == bits(result)
    assert model.calls == result.calls


def totals(count, draws=20, noise=0.0, **knowledge):
    """The sum of every draw of so many inputs."""

    def model(rng, **x):
        return sum(own.sum() for own in x.values()) + noise * rng.normal()

    inputs = {f"x{n}": rsim.Input(draws, **knowledge or DICE) for n in range(count)}
    return rsim.Problem(model, inputs, confidence=0.95 if "data" in knowledge else None)


def exact_total(bound, draws=20):
    return draws * sum(own.probabilities @ own.support for own in bound.inputs.values())


def exponential_range(radius):
    """Of the mean: a tilted exponential is another, and its divergence is m − 1 − log m."""
    return -special.lambertw(-np.exp(-1 - radius), np.array([0, -1])).real


@pytest.mark.parametrize(("pause", "seconds"), [(0.005, 60), (0.5, 100), (20, 3600)])
def test_max_seconds_is_planned_from_the_time_of_a_call(models_clock, pause, seconds):
    given = rsim.Input(20, baseline=stats.expon(), divergence=rsim.KL(0.02))
    inputs, started = dict.fromkeys("abc", given), models_clock()
    problem = rsim.Problem(lambda a, b, c: time.sleep(pause) or (a + b + c).sum(), inputs)
    result = rsim.bounds(problem, seed=1, max_seconds=seconds, tolerance=1e-5, workers=1)
    assert 0.6 * seconds < models_clock() - started - 4 * pause <= seconds
    for bound, best in zip((result.lower, result.upper), 60 * exponential_range(0.02), strict=True):
        assert bound.stop_reason == "max_seconds"
        assert exact_total(bound) == pytest.approx(best, abs=0.6)
        assert_value(bound, best, twin=120 - best, slack=0.6)


@pytest.mark.parametrize("inputs", [1, 3, 12])
@pytest.mark.parametrize("side", ["both", "lower"])
def test_too_few_calls_give_no_bound_and_say_how_many_would(inputs, side):
    problem = totals(inputs, data=np.random.default_rng(0).exponential(size=40))

    def run(most):
        return rsim.bounds(problem, seed=1, side=side, max_calls=most, workers=1)

    result = run(6)
    assert (result.interval, result.converged) == (None, False)
    assert "no bound yet" in str(result)
    assert f"{result.calls_needed} calls" in str(result)
    assert "interval" not in str(result) + result._repr_html_()
    enough = run(result.calls_needed)
    assert enough.calls_needed is None
    assert "no bound yet" not in str(enough)
    assert exact_total(enough.lower) < exact_total(result.lower)


def test_an_interval_from_few_calls_is_about_right_and_says_that_it_is_unproved():
    data = np.random.default_rng(1).exponential(size=100)
    result = rsim.bounds(totals(2, data=data), seed=1, max_calls=150, workers=1)
    half = 1.96 * 20 * np.sqrt(2 * data.var() / 100)
    assert result.interval.high - result.interval.low == pytest.approx(2 * half, rel=0.15)
    [line] = [line for line in str(result).splitlines() if "confidence interval" in line]
    assert "NOT converge" in line


def test_a_move_is_sharp_long_before_the_level_and_its_error_is_true():
    problem, errors, sharper = totals(2, noise=100), [], []
    for seed in range(25):
        result = rsim.bounds(problem, seed=seed, max_calls=400, workers=1)
        for bound in (result.lower, result.upper):
            assert bound.move == pytest.approx(bound.value - result.baseline.value)
            sharper.append(bound.stderr / bound.move_stderr)
            errors.append((bound.move - (exact_total(bound) - 140)) / bound.move_stderr)
    assert min(sharper) > 4
    assert np.median(sharper) > 8
    assert abs(np.mean(errors)) < 4 / np.sqrt(25)
    assert 0.6 < np.std(errors) < 1.5
    assert np.std(np.divide(errors, sharper)) < 0.6, "the level's error, in place of the move's"


def test_with_no_baseline_there_is_no_move():
    result = rsim.bounds(totals(1, support=range(5), mean=[1, 2]), seed=1, max_calls=200, workers=1)
    assert (result.baseline, result.upper.move, result.upper.move_stderr) == (None, None, None)


@pytest.mark.parametrize("options", [{}, {"method": "fwsa", "b": 3}, {"gradient": "score"}])
@pytest.mark.parametrize("knowledge", [DICE, {"support": range(7), "mean": [2, 3]}])
def test_a_range_of_pure_noise_is_never_upside_down_nor_converged(options, knowledge):
    """Any change of a draw scrambles the output, so common paths are no help."""
    given = {"x": rsim.Input(40, **knowledge)}
    problem = rsim.Problem(lambda x: np.sin(1e4 * x @ np.sqrt(np.arange(2, 42))), given)
    blurred = []
    for seed in range(10):
        result = rsim.bounds(problem, seed=seed, max_calls=150, workers=1, **options)
        values = [own.value for own in (result.lower, result.baseline, result.upper) if own]
        assert values == sorted(values)
        assert not result.converged
        blurred.append(any("Noise cannot tell" in note for note in result.warnings))
        assert blurred[-1] or np.ptp(values) >= max(result.lower.stderr, result.upper.stderr)
    assert sum(blurred) >= 8


@pytest.mark.parametrize(
    ("name", "calls", "most"),
    [
        ("line of seven stations", 400, 0.02),
        ("queue, KL", 100, 0.005),
        ("indicator of a sum of 30", 400, 0.05),
        ("reorder policy", 400, 0.05),
    ],
)
def test_few_calls_find_nearly_the_whole_range(name, calls, most):
    case = slow_models.model(name)
    results = (rsim.bounds(case.problem, seed=n, max_calls=calls, workers=1) for n in range(9))
    assert np.median([case.missed(result) for result in results]) <= most


def test_noise_of_the_models_own_does_not_hide_five_inputs():
    problem = totals(5, noise=30, baseline=stats.expon(), divergence=rsim.KL(0.02))
    result = rsim.bounds(problem, seed=1, max_replications=200, workers=1)
    found = [exact_total(result.lower), exact_total(result.upper)]
    assert found == pytest.approx(100 * exponential_range(0.02), abs=1)
