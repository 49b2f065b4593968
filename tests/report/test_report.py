import base64
import re
from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats

import rsim
from rsim.report.page import page
from rsim.results import plain
from rsim.results.rounding import rounded
from tests.agreement import assert_mean

NAME = r"<script>alert(1)</script> $\frac$ & 待"
pytestmark = pytest.mark.filterwarnings("ignore:Glyph")


@pytest.fixture(scope="module")
def result():
    inputs = {
        NAME: rsim.Input(1, baseline=stats.binom(4, 0.5), divergence=rsim.Divergence("chi2", 0.04)),
        "pair": rsim.Input(1, support=[[0, 0], [1, 2], [2, 1]]),
    }
    return rsim.bounds(rsim.Problem(lambda **x: x[NAME][0] + x["pair"].prod(), inputs), seed=7)


def test_the_page_opens_with_the_answer_and_stands_alone(result):
    text = page(result)
    assert text.index("lies between 1.8 and 4.2.") < text.index("The search converged.")
    assert "--seed 7" in text
    assert not re.search(r"""(src|href)=["'](?!data:)|url\(|<script|<link""", text)


def test_names_stay_text_in_pages_and_pictures(result):
    for text in (page(result), result._repr_html_()):
        assert "<script>" not in text
    pictures = [base64.b64decode(own) for own in re.findall(r"base64,([^\"]+)", page(result))]
    assert any(NAME in "".join(ElementTree.fromstring(svg).itertext()) for svg in pictures)


def test_figures_show_the_results_numbers(result):
    figures = rsim.plots(result)
    assert all(isinstance(figure, Figure) for figure in figures.values())
    assert {
        "range",
        "worst/pair",
        "cdf/pair/1",
        "shares",
        "value",
        "gap",
        "starts",
    } <= figures.keys()
    drawn = {line.get_label(): line.get_ydata() for line in figures[f"cdf/{NAME}"].axes[0].lines}
    np.testing.assert_allclose(drawn["upper"][1:], result.upper.inputs[NAME].probabilities.cumsum())


def test_a_worst_case_can_be_sampled_and_used_as_an_input(result):
    worst = result.upper.inputs[NAME]
    draws = worst.sample(40_000, seed=1)
    assert_mean(draws, 2.2, twin=2.1)
    inputs = {"x": rsim.Input(1, known=worst), "y": rsim.Input(1, support=[0])}
    assert rsim.bounds(rsim.Problem(lambda x, y: x + y, inputs)).upper.value == pytest.approx(2.2)


def test_the_page_says_in_plain_words_what_was_assumed_and_what_it_takes():
    """A band of 0.1 moves a tenth of the mass from one end to the other."""
    talk = rsim.Input(1, data=np.random.default_rng(0).permutation(100) + 1, ks=rsim.KS(0.1))
    problem = rsim.Problem(lambda talk: talk[0], {"talk": talk}, label="wait", unit="minutes")
    result = rsim.bounds(problem, seed=1, workers=1)
    text = page(result)
    parts = [
        "<h1>Wait</h1>",
        "wait lies between 41.05 and 59.95 minutes",
        "It is as high as 59.95 minutes if",
        "is 19% higher on average (",
        " against 50.5), and the highest tenth of its values is 5% higher",
        "is close to its 100 observations. Its mean may be from 41 to 60, which is 19% either side",
        "The search</h2>",
    ]
    places = [text.index(part) for part in parts]
    assert places == sorted(places)
    upper = rsim.plots(result)["change/talk"].axes[0].containers[1]
    assert [bar.get_height() for bar in upper] == pytest.approx([-1, *[0] * 8, 1], abs=1e-6)


@pytest.mark.parametrize(
    ("value", "error", "width", "text"),
    [
        (986.1, 2.3, 194, "986"),
        (1180.34, 2.3, 194, "1,180"),
        (1180.34, 60, 194, "1,180"),
        (1e6 + 0.1234, 0.002, 0.5, "1,000,000.123"),
        (-0.004, 0.3, 5, "0.0"),
        (4.2, 0, 2.4, "4.2"),
        (1.23456e-12, 1e-14, 1e-12, "1.23e-12"),
    ],
)
def test_rounding(value, error, width, text):
    assert rounded(value, error, width) == text


def test_several_outputs_in_a_page_and_a_sweep():
    given = rsim.Input(1, support=[0, 1, 2], mean=1)
    problem = rsim.Problem(lambda x: {"top": x[0] == 2, NAME: x[0] ** 2}, {"x": given})
    sweep = rsim.sweep(problem, {"inputs.x.mean": [1, 1.5]}, seed=1, workers=1)
    assert sweep.table["objective"] == ["top", "top", NAME, NAME] * 2
    assert sweep.table["value"] == pytest.approx([0, 0.5, 1, 2, 0.5, 0.75, 2.5, 3], abs=1e-6)
    assert len(rsim.plots(sweep)) == 2
    text = page(sweep.cells[0].result)
    assert "is 0 (50% of the time) or 2 (50%)" in text
    assert "<td>1</td><td>2</td>" in text
    assert "<script>" not in text


@pytest.mark.filterwarnings("ignore::rsim.RsimWarning")
def test_shorter_gaps_are_called_faster_arrivals():
    calls = rsim.Input(period=60, arrivals=[20], divergence=rsim.KL(0.01))
    problem = rsim.Problem(lambda calls: len(calls), {"calls": calls})
    result = rsim.bounds(problem, seed=1, workers=1, max_calls=200)
    [(name, text)] = plain.worst_case(result, "upper")
    assert name == "a gap in calls from 0 to 60"
    assert re.fullmatch(r"is 1\d% lower on average .*: arrivals come 1\d% faster", text)


def test_a_sweeps_page():
    problem = rsim.Problem(lambda x: x[0] ** 2, {"x": rsim.Input(1, support=[0, 1, 2], mean=1)})
    with pytest.warns(rsim.RsimWarning, match="cannot be met"):
        sweep = rsim.sweep(problem, {"inputs.x.mean": [1.5, 0.5, 3]})
    assert re.search(
        r"(?s)from 0.5 to 3\..*Every search converged.*Case 2 has no result", page(sweep)
    )
    lines = [
        line.get_xydata().tolist()
        for line in rsim.plots(sweep)["sweep/inputs.x.mean"].axes[0].lines
    ]
    assert [[0.5, 1.0], [1.5, 3.0]] in lines
