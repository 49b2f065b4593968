import base64
import re
from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats

import rsim
from rsim.report.page import page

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
    assert "lies between 1.8 and 4.2. The search converged." in text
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
    assert abs(draws.mean() - 2.2) < 4 * stats.sem(draws)
    inputs = {"x": rsim.Input(1, known=worst), "y": rsim.Input(1, support=[0])}
    assert rsim.bounds(rsim.Problem(lambda x, y: x + y, inputs)).upper.value == pytest.approx(2.2)


def test_a_sweeps_page():
    problem = rsim.Problem(lambda x: x[0] ** 2, {"x": rsim.Input(1, support=[0, 1, 2], mean=1)})
    with pytest.warns(rsim.RsimWarning, match="cannot be met"):
        sweep = rsim.sweep(problem, {"inputs.x.mean": [1.5, 0.5, 3]})
    assert "run from 0.5 to 3. Every search converged. 1 had no result." in page(sweep)
    lines = [
        line.get_xydata().tolist()
        for line in rsim.plots(sweep)["sweep/inputs.x.mean"].axes[0].lines
    ]
    assert [[0.5, 1.0], [1.5, 3.0]] in lines
