"""Pages and summaries, as a manager reads them."""

import re
import warnings

import ciw
import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import to_hex
from scipy import stats

import rsim
from rsim.report import canvas
from rsim.report.page import page
from rsim.results import names, verdicts
from rsim.results.rounding import with_unit
from tests.agreement import assert_value
from tests.helpers import ROOT

pytestmark = pytest.mark.filterwarnings("ignore::rsim.RsimWarning")
QUICK = {"seed": 1, "workers": 1}


def text_of(html):
    return re.sub(r"\s+", " ", re.sub(r"(?s)<style.*</style>|<[^>]*>", " ", html))


@pytest.fixture(scope="module")
def ten():
    """Eight inputs have the same fault: their data is a slow wave."""
    doubt, waves = {"divergence": rsim.KL(0.02), "unit": "hours"}, np.arange(200)
    inputs = {
        f"x{n}": rsim.Input(5, data=9 + np.sin(waves / (9 + n)), label=f"Step {n}", **doubt)
        for n in range(8)
    }
    inputs["x8"] = rsim.Input(5, baseline=stats.uniform(10, 10), **doubt)
    inputs["x9"] = rsim.Input(5, baseline=ciw.dists.Lognormal(0, 0.2), **doubt)
    problem = rsim.Problem(lambda **x: 18 * sum(x.values()).mean(), inputs, label="cost", unit="$")
    with warnings.catch_warnings(record=True) as given:
        warnings.simplefilter("always")
        result = rsim.bounds(problem, max_calls=400, **QUICK)
    return result, page(result), [str(warning.message) for warning in given]


def test_the_answer_comes_first_and_advice_last(ten):
    _, html, _ = ten
    parts = ["can be as low as $1,5", "<img", "Allowing for noise", "autocorrelated", "<h2>"]
    places = [html.index(part) for part in [*parts, "<h2>The search", "Raise max_calls"]]
    assert places == sorted(places)
    assert "<details" not in html[: html.index("<h2>")]


def test_a_warning_of_many_inputs_is_given_once_and_none_is_lost(ten):
    result, html, given = ten
    assert html.count("autocorrelated") == "".join(given).count("autocorrelated") == 1
    assert "Step 0 (inputs.x0.data) is autocorrelated" in html
    assert "The same goes for Step 1, Step 2," in html
    assert "".join(result.warnings).count("autocorrelated") == 8


def test_many_inputs_go_in_tables_and_no_code_shows(ten):
    result, html, _ = ten
    assert html.count("<td>Step 3</td>") >= 1 and "<b>Step 3</b>" not in html
    assert "a uniform distribution from 10 to 20" in html and "a lognormal distribution" in html
    assert not re.search(r"uniform\(|\.sample\(|Model ", text_of(html))
    assert (result.inputs["x3"].label, result.inputs["x3"].unit) == ("Step 3", "hours")


def test_a_notebook_shows_the_answer_and_its_picture(ten):
    shown = ten[0]._repr_html_()
    assert shown.count("<img") == 1 and "can be as low as $1,5" in shown
    assert "<style" not in shown and "<h2" not in shown


@pytest.mark.parametrize(
    ("text", "unit", "shown"),
    [
        ("1,596", "$", "$1,596"),
        ("-5.5 to 1,200", "€", "-€5.5 to €1,200"),
        ("at most 3", "US$/day", "at most US$3 per day"),
        ("4 and 7", "£ a week", "£4 and £7 a week"),
        ("4 to 7", "%", "4% to 7%"),
        ("4 to 7", "kWh", "4 to 7 kWh"),
    ],
)
def test_units(text, unit, shown):
    assert with_unit(text, unit) == shown


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("quantile(wait, 0.92)", "the 92nd percentile of wait"),
        ("prob(wait > 5)", "the chance that wait > 5"),
        ("cvar(y, 0.95)", "the mean of the highest 5% of the output"),
        ("cost / served", "the mean of cost divided by the mean of served"),
        ("cost ** 2", "(the mean of cost) to the power 2"),
        ("wait (min)", "the mean of wait (min)"),
    ],
)
def test_objectives_in_words(text, words):
    assert names.formula(text) == words


def test_a_label_wraps_only_between_words():
    label = "Intercontinental long-distance transportation"
    assert canvas.inert(label, 12).split("\n") == label.split()


def test_labels_are_text_and_no_part_of_the_problem(tmp_path, no_report):
    def made(**words):
        return rsim.Problem(lambda x: x[0], {"x": rsim.Input(1, support=[0, 1], **words)})

    with pytest.raises(rsim.ProblemError, match="unit = 3 must be text"):
        made(unit=3)
    rsim.bounds(made(label="Size"), out=tmp_path, **QUICK)
    assert rsim.resume(tmp_path, made(label="Weight", unit="kg")).upper.value == 1
    assert rsim.load(tmp_path).inputs["x"].label == "Size"


def test_a_results_table_and_title():
    given = {"x": rsim.Input(1, support=[0, 1, 2], mean=1)}
    result = rsim.bounds(rsim.Problem(lambda x: {"a": x[0] ** 2, "b": x[0] == 2}, given), **QUICK)
    table = pd.DataFrame(result.table).set_index(["objective", "side"])
    assert table["value"].tolist() == pytest.approx([1, 2, 0, 0.5], abs=1e-6)
    assert table.loc["b", "limit"].tolist() == [*result.outputs["b"].limits]
    assert "<h1>Mean of a and mean of b</h1>" in page(result)


def colours(figure):
    return [to_hex(bar.get_facecolor()) for bar in figure.axes[0].patches]


def test_a_comparison_shows_each_level_and_only_a_sure_winner_stands_out(tmp_path):
    job = {"job": rsim.Input(20, baseline=stats.gamma(4), divergence=rsim.KL(0.01))}
    problem = rsim.Problem(lambda job, pace: pace * job.mean(), job, params={"pace": 1})
    designs = {"slow": {"pace": 3}, "as now": {}, "middling": {"pace": 2}}
    rsim.compare(problem, designs, side="lower", max_calls=3000, out=tmp_path, **QUICK)
    found = rsim.load(tmp_path)
    for level, truth in zip(found._levels.values(), (4, 8, 12), strict=True):
        assert level.baseline == pytest.approx(truth, abs=4 * level.stderr)
        assert level.stderr < 0.1
    assert str(found).startswith('Design "as now" has the lowest')
    assert re.search(r"\nslow +1[12].* \+7\S+ to \+8\S+ .* not the lowest", str(found))
    assert colours(rsim.plots(found)["designs"]) == [canvas.WINNER, *[canvas.BEATEN] * 2]
    assert found._repr_html_().count("<img") == 2

    brief = rsim.compare(problem, {"slow": {"pace": 3}, "as now": {}}, max_calls=100, **QUICK)
    assert len(brief.may_be_lowest) == 2
    assert re.match(r'Design "as now" seems to have the lowest .* NOT yet sure', str(brief))
    assert colours(rsim.plots(brief)["designs"]) == [canvas.OPEN] * 2


def test_with_no_baseline_a_level_is_only_what_was_seen():
    job = {"job": rsim.Input(1, support=[0, 1, 2], mean=1)}
    problem = rsim.Problem(lambda job, k: k * job[0] ** 2, job, params={"k": 1})
    found = rsim.compare(problem, {"a": {}, "b": {"k": 3}}, **QUICK)
    head, a, b = verdicts.design_rows(found)
    assert "few cases tried" in head[1] and (a[1], b[1]) == ("1 to 2", "3 to 6")


def test_levels_that_vary_do_not_hide_that_a_difference_is_rare():
    job = {"job": rsim.Input(1, baseline=rsim.Discrete([0, 1]), divergence=rsim.KL(0.01))}

    def model(job, rng, risk):
        return job[0] + rng.normal() + 100 * risk * (rng.random() < 0.002)

    problem = rsim.Problem(model, job, params={"risk": 0})
    found = rsim.compare(problem, {"safe": {}, "risky": {"risk": 1}}, max_calls=60_000, **QUICK)
    assert_value(found.differences["risky", "safe"].baseline, 0.2, twin=0.6)


@pytest.mark.parametrize(("ball", "errors"), [("chi2", 0.5), ("tv", 0.25)])
def test_a_tipping_point_speaks_of_errors_and_is_green_only_where_it_holds(ball, errors):
    """The mean moves by half the root of a chi2 radius, and by half a tv radius."""
    radius, law = {"chi2": 0.04, "tv": 0.4}[ball], rsim.Discrete([0, 1])
    late = {"late": rsim.Input(1, baseline=law, divergence=rsim.Divergence(ball, radius))}
    found = rsim.tipping_point(rsim.Problem(lambda late: late[0], late), 0.55, **QUICK)
    assert found.factor == pytest.approx(0.25, rel=0.02)
    assert re.search(rf"errors in the inputs {errors}0* times those assumed", str(found))
    assert "radi" not in str(found) + text_of(found._repr_html_())
    holds, missed = (figure := rsim.plots(found)["curve"]).axes[0].patches
    assert colours(figure) == [canvas.HOLDS, canvas.MISSED]
    assert holds.get_x() + holds.get_width() <= errors <= missed.get_x() < 1


def test_a_logs_periods_are_named_by_the_clock():
    problem = rsim.read_problem(ROOT / "rsim" / "examples" / "call-centre" / "problem.toml")
    result = rsim.bounds(problem, max_calls=150, **QUICK)
    assert result.inputs["calls[600:660]"].label == "calls from 10:00 to 11:00"


def test_a_file_as_data_in_python_is_pointed_to_a_problem_file():
    with pytest.raises(rsim.ProblemError, match=r"rsim\.read_problem"):
        rsim.Input(1, data={"file": "log.csv"})


def test_what_a_sweep_promises_allows_for_the_errors():
    given = rsim.Input(20, baseline=stats.uniform(), divergence=rsim.KL(0.05))
    problem = rsim.Problem(
        lambda x, k, rng: k * x.sum() + rng.normal(), {"x": given}, params={"k": 1}
    )
    sweep = rsim.sweep(problem, {"model.params.k": [1, 2]}, max_calls=400, **QUICK)
    small, large = (cell.result for cell in sweep.cells)
    pattern = r"With k = 1, it is at most (\S+)\. With k = 2, it is at least (\S+)\. "
    most, least = map(float, re.search(pattern, text_of(page(sweep))).groups())
    assert small.upper.value < small.limits[1] <= most < small.limits[1] + 1
    assert large.lower.value > large.limits[0] >= least > large.limits[0] - 1
