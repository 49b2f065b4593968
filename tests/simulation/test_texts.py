"""Inputs whose values are texts, such as the names of routes."""

import numba
import numpy as np
import pandas as pd
import pytest

import rsim
from rsim.report.page import page
from tests.agreement import assert_value

pytestmark = pytest.mark.filterwarnings("ignore::rsim.RsimWarning")
COSTS = {"home": 1.0, "ward": 4.0, "theatre, urgent": 9.0}
LAW = rsim.Discrete([*COSTS], [5, 3, 2])
DOUBT = {"divergence": rsim.Divergence("tv", 0.2)}  # a tenth of the mass may move
ROUTES = ["home"] * 5 + ["ward"] * 3 + ["theatre, urgent"] * 2


@pytest.mark.parametrize(
    ("model", "keys", "batch"),
    [
        (lambda route: COSTS[route[0]], {"baseline": LAW}, False),
        (lambda route: COSTS[next(route)], {"data": pd.Series(ROUTES), "stream": True}, False),
        (lambda route: np.vectorize(COSTS.get)(route[:, 0]), {"data": ROUTES}, True),
        (lambda route: COSTS[route[0]], {"baseline": LAW, "support": [*COSTS][::-1]}, False),
    ],
)
def test_the_model_gets_the_texts(model, keys, batch):
    problem = rsim.Problem(model, {"route": rsim.Input(1, **keys, **DOUBT)}, batch=batch)
    result = rsim.bounds(problem, seed=1, workers=1)
    assert (result.lower.value, result.upper.value) == pytest.approx((2.7, 4.3))
    case, texts = result.upper.inputs["route"], result.inputs["route"].texts
    chances = {texts[int(x)]: p for x, p in zip(case.support, case.probabilities, strict=True)}
    assert chances == pytest.approx({"home": 0.4, "ward": 0.3, "theatre, urgent": 0.3})


def test_an_interval_from_texts_is_that_from_their_costs():
    def ends(model, **keys):
        problem = rsim.Problem(model, {"route": rsim.Input(1, **keys)}, confidence=0.9)
        result = rsim.bounds(problem, seed=1, workers=1)
        return result.lower.value, result.upper.value

    texts = ends(lambda route: COSTS[route[0]], data=ROUTES, support=["unseen", *COSTS])
    assert texts == pytest.approx(ends(lambda route: route[0], data=[*map(COSTS.get, ROUTES)]))


def test_growing_streams_known_texts_and_the_report():
    def model(route, shift):
        return np.mean([COSTS[next(route)] for _ in range(300)]) + (shift[0] == "night")

    inputs = {
        "route": rsim.Input(stream=True, baseline=LAW, **DOUBT),
        "shift": rsim.Input(1, known=rsim.Discrete(["day", "night"], [0, 1])),
    }
    result = rsim.bounds(rsim.Problem(model, inputs), seed=1, workers=2, max_calls=1000)
    assert_value(result.upper, 5.3, twin=4.5)
    assert "home&#39; 40% of the time (against 50%)" in page(result)


def test_a_log_of_routes_for_a_program(tmp_path, no_report):
    pd.DataFrame({"stay": range(11), "Route": [*ROUTES, ""]}).to_csv(tmp_path / "log.csv")
    (tmp_path / "p.toml").write_text(
        """model.command = ["awk", 'NR == 2 { print $0 == "\\"theatre, urgent\\"" }', "{route}"]
        [inputs.route]
        draws = 1
        support.values = ["home", "ward", "theatre, urgent"]
        data = { file = "log.csv", column = "Route" }
        divergence = { kind = "tv", radius = 0.2 }
        """
    )
    rsim.bounds(tmp_path / "p.toml", workers=1, max_calls=60, out=tmp_path / "run")
    result = rsim.load(tmp_path / "run")
    assert (result.lower.value, result.upper.value) == pytest.approx((0.1, 0.3))
    assert result.inputs["route"].texts == [*COSTS] and "skipped 1 of 11" in result.warnings[0]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"baseline": LAW, "mean": 1}, "route.mean is for numbers, and baseline holds text"),
        ({"support": [*COSTS], "data": ["home", "wrad"]}, "holds 'wrad'.* Did you mean 'ward'"),
        ({"support": [*COSTS], "data": [0, 1]}, "data is for numbers"),
        ({"data": ["1.5", "n/a"], **DOUBT}, "must be numbers"),
    ],
)
def test_bad_keys(keys, message):
    with pytest.raises(rsim.ProblemError, match=message):
        rsim.bounds(rsim.Problem(lambda route: 0, {"route": rsim.Input(1, **keys)}))


def test_texts_are_refused_where_they_would_become_numbers():
    with pytest.raises(rsim.ProblemError, match="values are text"):
        rsim.Mixture([(1, LAW)])
    problem = rsim.Problem(numba.njit(lambda route: 0), {"route": rsim.Input(1, support=[*COSTS])})
    with pytest.raises(rsim.ProblemError, match="compiled model cannot take"):
        rsim.bounds(problem)
