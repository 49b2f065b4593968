"""The two promises: programs written for a release, and folders stored by it, keep working."""

import json
import math
import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import rsim
from tests import released_program, released_program_2
from tests.agreement import assert_value

pytestmark = pytest.mark.filterwarnings("ignore::rsim.RsimWarning")
STORED = Path(__file__).parent / "storage"
# The mean job moves by √(0.02 × 2); the squared pause has a mean from 1 to 2, and half the weight.
LOWER, UPPER = 4 - 0.2 + 0.5, 4 + 0.2 + 1


@pytest.mark.parametrize(
    "part", [*released_program.PARTS, *released_program_2.PARTS], ids=lambda part: part.__name__
)
def test_a_released_program(part, tmp_path):
    part(tmp_path)


def copied(name, tmp_path, number=1):
    """Users hold folders like these. They must never be made again to suit a change."""
    return shutil.copytree(STORED / f"format-{number}-{name}", tmp_path / "run")


def assert_near(bound, truth):
    assert_value(bound, truth, twin=truth + 0.2, slack=0.02)


def test_an_interrupted_run(tmp_path, no_report):
    folder = copied("interrupted", tmp_path)
    before = rsim.load(folder)
    assert before.upper.stop_reason == "interrupted"
    after = rsim.resume(folder, workers=1)
    assert after.converged
    assert_near(after.lower, LOWER)
    assert_near(after.upper, UPPER)
    assert after.upper.replications > before.upper.replications
    assert after.trace["value"][:3] == before.trace["value"][:3]


def test_an_interrupted_run_of_the_papers_method(tmp_path, no_report):
    folder = copied("fwsa", tmp_path)
    before, after = rsim.load(folder), rsim.resume(folder, workers=1)
    assert before.upper.iterations < after.upper.iterations
    assert after.upper.replications == 8000


def test_an_interrupted_run_with_a_continuous_baseline(tmp_path, no_report):
    upper = rsim.resume(copied("continuous", tmp_path), workers=1).upper
    assert upper.converged
    assert_near(upper, 4 + math.sqrt(0.02 * 64 / 12) + 0.5 / 3)


def test_an_unfinished_sweep(tmp_path, no_report):
    folder = copied("sweep", tmp_path)
    before = rsim.load(folder).cells
    assert [cell.status for cell in before][:2] == ["ok", "unfinished"]
    cells = rsim.resume(folder, workers=1).cells
    assert [cell.status for cell in cells] == ["ok", "ok", "infeasible", "infeasible"]
    assert cells[0].result.upper.value == before[0].result.upper.value
    assert_near(cells[1].result.upper, UPPER)


def test_a_finished_run_from_python(tmp_path, no_report):
    def made(radius):
        grid, law = rsim.Grid(0.01, 1, 20), stats.beta(2, 2)
        service = rsim.Input(20, support=grid, baseline=law, divergence=rsim.KL(radius))
        inputs = {"service": service, "gap": rsim.Input(20, known=stats.expon())}
        return rsim.Problem(rsim.builtin("mean_wait"), inputs)

    folder = copied("python", tmp_path)
    before = (folder / "result.json").read_bytes()
    assert rsim.resume(folder, made(0.05)).converged
    assert (folder / "result.json").read_bytes() == before
    with pytest.raises(rsim.ProblemError, match=r"inputs.service.divergence"):
        rsim.resume(folder, made(0.06))


def test_runs_of_format_2(tmp_path, no_report):
    """The mean job is 4 ± 0.2 in all the folders of this format."""
    brief, cut = (copied(name, tmp_path / name, 2) for name in ("brief", "interrupted"))
    stored = (brief / "result.json").read_bytes()
    assert rsim.load(brief).upper.value == json.loads(stored)["upper"]["value"]
    assert rsim.resume(brief, workers=1).limits == (-math.inf, math.inf)
    assert (brief / "result.json").read_bytes() == stored
    low, high = rsim.resume(brief, max_calls=2000, workers=1).limits
    assert 3.7 < low < 3.81 < 4.19 < high < 4.3
    assert rsim.load(cut).upper.stop_reason == "interrupted"
    after = rsim.resume(cut, workers=1)
    assert after.converged
    assert_near(after.upper, 4.2)


def test_comparisons_of_format_2(tmp_path, no_report):
    folder = copied("comparison", tmp_path, 2)
    stored = json.loads((folder / "comparison.json").read_text())
    for found in (rsim.load(folder), rsim.resume(folder, workers=1)):
        assert found.may_be_lowest == stored["may_be_lowest"] == ["usual"]
        assert found.limits["slow", "usual"] == pytest.approx(stored["differences"][0]["limits"])
        assert "guessed these limits" in str(found)
    more = rsim.resume(folder, max_calls=4000, workers=1)
    cut = rsim.resume(copied("comparison-interrupted", tmp_path / "cut", 2), workers=1)
    for found in (more, cut):
        assert "guessed" not in str(found)
        assert found.limits["slow", "usual"] == pytest.approx((3.8, 4.2), abs=0.08)


def test_tipping_points_of_format_2(tmp_path, no_report):
    folder = copied("tipping", tmp_path, 2)
    stored = json.loads((folder / "tipping-point.json").read_text())
    for found in (rsim.load(folder), rsim.resume(folder, workers=1)):
        assert (found.factor, found.calls) == (stored["factor"], stored["calls"])
    found = rsim.resume(copied("tipping-interrupted", tmp_path / "cut", 2), workers=1)
    assert found.converged
    assert 1 < found.limits[0] < 2.25 < found.limits[1]


def test_a_run_of_format_2_whose_range_now_has_other_points(tmp_path, no_report):
    """It goes on from its distributions. Of two jobs, one is long with a chance of at most 7/16."""
    folder = copied("range", tmp_path / "run", 2)
    before = rsim.load(folder)
    after = rsim.resume(folder, max_calls=60_000, workers=1)
    assert before.calls < after.calls <= 60_000
    assert_value(after.upper, 7 / 16, twin=0.25, slack=0.01)
    assert after.outputs["quantile(longest, 0.9)"].upper.value > 5


def test_an_interval_of_format_2_beside_a_limit_widens_when_it_goes_on(tmp_path, no_report):
    """Its budget had one degree of freedom too few. tests/search/test_given.py has the answer."""
    folder = copied("given", tmp_path, 2)
    assert rsim.load(folder).upper.value == rsim.resume(folder, workers=1).upper.value < 1.8
    assert rsim.resume(folder, max_calls=4000, workers=1).upper.value == pytest.approx(
        1.83, abs=0.005
    )


def test_a_log_of_format_2_whose_days_differ_gains_their_level(tmp_path, no_report):
    """Its six days have 35 arrivals on average, with a standard error of 4.8."""
    folder = copied("days", tmp_path, 2)
    before = rsim.load(folder)
    after = rsim.resume(folder, max_calls=1500, workers=1)
    assert before.upper.value - before.lower.value < 8
    assert after.upper.value - after.lower.value == pytest.approx(2 * 1.96 * 4.8, rel=0.15)
    assert "calls[level]" in after.inputs and not any("repeat" in note for note in after.warnings)


def sparse_log(moved=0.0):
    """Eighty events in a hundred days, so that many days have none."""
    times = np.cumsum([0.05 + (7 * n % 13) / 5 for n in range(80)]) + moved
    calls = rsim.Input(period=24, data=np.column_stack([times // 1, times % 1 * 24]))
    return rsim.Problem(np.size, {"a": calls}, confidence=0.95)


def test_a_log_of_format_2_from_python_whose_empty_days_now_count(tmp_path, no_report):
    folder = copied("sparse", tmp_path, 2)
    before = rsim.load(folder)
    with pytest.raises(rsim.ProblemError, match=r"inputs.a\[0:24\].span"):
        rsim.resume(folder, sparse_log(moved=0.5))
    for calls in (1000, 2000):
        after = rsim.resume(folder, sparse_log(), max_calls=calls, workers=1)
        assert after.calls > before.calls and "for 0.8 arrivals a day" in after.problem
        assert not any("repeat" in note for note in after.warnings)
