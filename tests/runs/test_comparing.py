import json
import random
import shlex

import numba
import numpy as np
import pytest
from scipy import optimize, stats

import rsim
from rsim.cli.main import main
from rsim.runs.run import Run
from rsim.storage.results import outcome_json

pytestmark = pytest.mark.filterwarnings("ignore::rsim.RsimWarning")
BALL = {"baseline": stats.binom(10, 0.3), "divergence": rsim.KL(0.02)}
# The means at which the nearest binomials leave that ball.
LOW, HIGH = (
    10 * optimize.brentq(lambda p: 10 * stats.entropy([p, 1 - p], [0.3, 0.7]) - 0.02, *ends)
    for ends in ((0.1, 0.3), (0.3, 0.5))
)
TARIFFS = {
    "flat": {"fee": 6.0, "rate": 1.0},
    "metered": {"fee": 0.0, "rate": 3.0},
    "middling": {"fee": 6.0, "rate": 2.0},
    "steep": {"fee": 6.0, "rate": 3.5},
    "dear": {"fee": 6.0, "rate": 4.0},
}


def bill(x, fee, rate, rng):
    return fee + rate * x.mean(axis=1) + 50 * rng.normal(size=len(x))


def tariffs(model=bill, batch=True, **more):
    inputs = {"x": rsim.Input(12, **BALL)}
    return rsim.Problem(model, inputs, params={"fee": 0.0, "rate": 1.0}, batch=batch, **more)


def compare(problem, designs=TARIFFS, **options):
    return rsim.compare(problem, designs, **{"seed": 1, "workers": 1, **options})


def assert_exact(found, a, b, precision=0.02):
    fee, rate = (TARIFFS[a][key] - TARIFFS[b][key] for key in ("fee", "rate"))
    low, high = sorted(fee + rate * mean for mean in (LOW, HIGH))
    result = found.differences[a, b]
    for bound, exact in ((result.lower, low), (result.upper, high)):
        assert abs(bound.value - exact) < precision * (high - low) + 4 * bound.stderr
        assert bound.stderr < 0.05 * (high - low)
    assert found.limits[a, b][0] < result.lower.value < result.upper.value < found.limits[a, b][1]


def test_differences_verdicts_and_dropping():
    found = compare(tariffs())
    for a, b in found.differences:
        assert_exact(found, a, b, 0.05 if "middling" in (a, b) else 0.02)
    assert (found.may_be_lowest, found.may_be_highest) == (["flat", "metered"], ["dear"])
    assert found.converged
    assert found.dropped == ["middling"]  # the dearest's nearest rival stays
    assert found.differences["flat", "middling"].settings["tolerance"] == 0.05
    assert found.differences["flat", "metered"].settings["tolerance"] == 0.01
    assert compare(tariffs(), side="lower").dropped == ["middling", "steep", "dear"]
    worst = found.differences["metered", "flat"].upper.inputs["x"]
    assert worst.probabilities @ worst.support == pytest.approx(HIGH, abs=0.01)


def by_rng(x, fee, rate, rng):
    x *= rate  # it overwrites its draws
    return fee + x.mean() + 50 * rng.normal()


def by_globals(x, fee, rate):
    return fee + rate * x.mean() + 50 * random.gauss() + 50 * np.random.normal()


LEAK = []


def leaking(x, fee, rate):
    LEAK.append(0)
    return fee + rate * x.mean() + len(LEAK)


@pytest.mark.parametrize("model", [by_rng, by_globals, leaking, numba.njit(by_rng)])
def test_every_kind_of_own_randomness_cancels(model):
    two = {name: TARIFFS[name] for name in ("flat", "metered")}
    assert_exact(compare(tariffs(model, batch=False), two, max_calls=2000), "flat", "metered", 0.04)


def test_streams_are_read_as_far_as_each_design_needs():
    def total(x, count):
        return sum(next(x) for _ in range(count))

    problem = rsim.Problem(total, {"x": rsim.Input(stream=True, **BALL)}, params={"count": 1})
    designs = {count: {"count": count} for count in (150, 140)}
    result = compare(problem, designs, max_calls=1500).differences[150, 140]
    for bound, mean in ((result.lower, LOW), (result.upper, HIGH)):
        assert abs(bound.value - 10 * mean) < 0.2 + 4 * bound.stderr < 3
        assert abs(bound.move - 10 * (mean - 3)) < 0.2 + 4 * bound.move_stderr < 1.2


@pytest.mark.parametrize("most", [700, 60_000])
def test_max_calls_is_the_total_over_all_designs(most):
    calls = []

    def counted(x, fee, rate, rng):
        calls.append(len(x))
        return bill(x, fee, rate, rng) + rate * np.sin(x.sum(axis=1))

    found = compare(tariffs(counted), max_calls=most)
    assert most / 2 < found.calls == sum(calls) <= most
    assert found.converged or "an unfinished search" in str(found)


def test_other_objectives_and_limits_on_the_present_design():
    """With a mean of 1, the demand is 0 or 2 with probability q each, and q ≤ 0.25 is observed."""

    def shop(demand, stock):
        return {"sold": np.minimum(demand[:, 0], stock), "lost": demand[:, 0] > stock}

    problem = rsim.Problem(
        shop,
        {"demand": rsim.Input(1, support=[0, 1, 2], mean=1)},
        params={"stock": 1},
        batch=True,
        objective=["var(sold)", "prob(lost)"],
        unit=["kg²", "days"],
        given=[rsim.Moment("prob(lost)", max=0.25)],
    )
    result = compare(problem, {"two": {"stock": 2}, "none": {"stock": 0}}).differences[
        "two", "none"
    ]
    spans = {name: [own.lower.value, own.upper.value] for name, own in result.outputs.items()}
    assert spans["var(sold)"] == pytest.approx([0, 0.5], abs=0.01)
    assert spans["prob(lost)"] == pytest.approx([-1, -0.75], abs=0.01)
    assert (result.upper.given[0].of, result.outputs["prob(lost)"].unit) == ("prob(lost)", "days")


def test_a_level_holds_for_all_pairs_together():
    data = np.random.default_rng(0).exponential(size=100)
    inputs, params = {"x": rsim.Input(1, data=data)}, {"rate": 1}
    problem = rsim.Problem(
        lambda x, rate: rate * x[:, 0], inputs, params=params, batch=True, confidence=0.95
    )
    interval = compare(problem, {n: {"rate": n} for n in (1, 2, 3)}).differences[2, 1].interval
    assert interval.level == 0.95
    for end in (interval.low, interval.high):
        apart = data - end
        ends = (-1 / apart.max() + 1e-9, -1 / apart.min() - 1e-9)
        multiplier = optimize.brentq(lambda own, x=apart: np.sum(x / (1 + own * x)), *ends)
        statistic = 2 * np.log1p(multiplier * apart).sum()
        assert stats.chi2(1).sf(statistic) == pytest.approx(0.05 / 3, rel=0.01)


def test_equal_designs_and_a_constant_difference():
    designs = {"one": {}, "same": {}, "dearer": {"fee": 2.1}}
    found = compare(tariffs(), designs, max_calls=20_000)
    assert (found.may_be_lowest, found.may_be_highest) == (["one", "same"], ["dearer"])
    assert found.differences["dearer", "one"].upper.value == pytest.approx(2.1)


@pytest.mark.parametrize("stop", [3, 12, 45, 70])
def test_a_resume_has_the_same_bits(stop, tmp_path, monkeypatch):
    three, stored, checkpoint = dict([*TARIFFS.items()][:3]), [], Run.checkpoint
    whole = outcome_json(compare(tariffs(), three, max_calls=40_000))

    def killed(run):
        stored.append(checkpoint(run))
        if len(stored) >= stop:
            raise SystemError
        return 0.0

    monkeypatch.setattr("rsim.report.page.page", lambda result: "")  # only to save time
    with monkeypatch.context() as patch, pytest.raises(SystemError):
        patch.setenv("RSIM_CHECKPOINT_SECONDS", "0")
        patch.setattr(Run, "checkpoint", killed)
        compare(tariffs(), three, max_calls=40_000, out=tmp_path)
    assert outcome_json(rsim.resume(tmp_path, tariffs(), workers=1)) == whole
    assert outcome_json(rsim.load(tmp_path)) == whole
    assert outcome_json(rsim.resume(tmp_path, tariffs(), workers=1)) == whole


def test_more_budget_finishes_it(tmp_path, monkeypatch):
    monkeypatch.setattr("rsim.report.page.page", lambda result: "")  # only to save time
    assert not compare(tariffs(), out=tmp_path, max_calls=700).converged
    found = rsim.resume(tmp_path, tariffs(), max_calls=400_000, workers=1)
    assert found.converged
    assert_exact(found, "flat", "metered")


@pytest.mark.parametrize(
    ("designs", "options", "words"),
    [
        ({"a": {}}, {}, "designs has 1 entries"),
        ([{}, {}], {}, "must map each name"),
        ({"a": {}, "b": 5}, {}, r"designs\['b'\] = 5"),
        ({"a": {}, "b": {"rte": 2}}, {}, r"designs\['b'\]: model.params.rte is not"),
        (TARIFFS, {"max_calls": 50}, "max_calls = 50 is too few for 10 pair"),
    ],
)
def test_refusals(designs, options, words):
    with pytest.raises(rsim.ProblemError, match=words):
        compare(tariffs(), designs, **options)


def test_the_command_and_the_replay_of_a_design(tmp_path, capsys):
    (tmp_path / "model.py").write_text("def cost(x, cap):\n    return 1 / float(cap - int(x[0]))\n")
    (problem := tmp_path / "problem.toml").write_text(
        'model = { function = "model.py:cost", params = { cap = 9 } }\n'
        "inputs.x = { draws = 1, support = { values = [0, 1, 2] }, mean = 1 }\n"
    )
    words = ["compare", str(problem), "--workers", "1", "--vary"]
    assert main([*words, "model.params.cap=3,4", "--json", "--out", str(tmp_path / "out")]) == 0
    found = json.loads(capsys.readouterr().out)
    assert found["may_be_lowest"] == ["cap=4"]
    assert found["differences"][0]["upper"]["value"] == pytest.approx((1 / 12 + 1 / 2) / 2)
    assert "cap=4 has the lowest expected output" in (tmp_path / "out" / "report.html").read_text()
    assert main([*words, "inputs.x.mean=1,2"]) == 2
    assert main([*words, "model.params.cap=3,2"]) == 1
    errors = capsys.readouterr().err
    assert "The model of design 'cap=2' raised ZeroDivisionError" in errors
    with pytest.raises(ZeroDivisionError):
        main(shlex.split(errors.rpartition("again: rsim ")[2]))


def wait(gap, job, speed):
    walk = np.cumsum(job / speed - gap, axis=1)
    return (walk - np.minimum.accumulate(np.minimum(walk, 0), axis=1)).mean(axis=1)


def test_a_design_that_is_better_on_every_path_is_named():
    doubt = {"draws": 150, "divergence": rsim.KL(0.02)}
    laws = {"gap": stats.expon(), "job": stats.expon(scale=0.7)}
    inputs = {name: rsim.Input(baseline=law, **doubt) for name, law in laws.items()}
    problem = rsim.Problem(wait, inputs, params={"speed": 1.0}, batch=True)
    found = compare(problem, {"old": {}, "fast": {"speed": 2.0}}, max_calls=2000)
    assert found.may_be_lowest == ["fast"]
    assert 0.2 < found.limits["old", "fast"][0] < 0.4
    assert "NOT" not in str(found)


def noisy_bill(x, fee, rate, rng):
    return fee + rate * (x.mean(axis=1) + 0.3 * (rng.normal(size=len(x)) + np.sin(x.sum(axis=1))))


@pytest.mark.usefixtures("no_report")
def test_calls_go_to_the_end_and_the_pair_that_are_open(tmp_path):
    """The lower end of metered − near is 0. Every other difference is far from it."""
    designs = {"metered": {"rate": 1.0}, "near": {"fee": LOW, "rate": 0.0}, "dear": {"fee": 50.0}}
    found = compare(tariffs(noisy_bill), designs, max_calls=6000, side="lower", out=tmp_path)
    assert outcome_json(rsim.resume(tmp_path, tariffs(noisy_bill), workers=1)) == outcome_json(
        found
    )
    open_, closed = found.differences["metered", "near"], found.differences["metered", "dear"]
    assert open_.calls > 3 * closed.calls
    assert open_.lower.replications > 3 * open_.upper.replications
    assert found.may_be_lowest == ["metered", "near"]
    assert "more calls may" in str(found)


def test_inputs_that_allow_either_design_are_told_from_too_few_calls():
    two = {name: TARIFFS[name] for name in ("flat", "metered")}
    found = compare(tariffs(), two, max_calls=400)
    assert not found.converged
    assert "more calls would not help" in str(found)


def test_a_gap_that_was_not_measured_is_not_guessed():
    found = compare(tariffs(), {name: TARIFFS[name] for name in ("flat", "dear")}, max_calls=100)
    assert found.differences["dear", "flat"].lower.value > 5
    assert found.limits["dear", "flat"] == (-np.inf, np.inf)
    assert found.may_be_lowest == ["flat", "dear"]
