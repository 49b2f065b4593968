"""A program written against the names that the release with format 2 added.

Users have programs like this one. Add to it, but never change it to suit a later release.
"""

import json
import math

import pandas as pd
import pytest
from scipy import stats

import rsim
from rsim.cli.main import main
from tests.released_program import has

PROBLEM = """\
model = { function = "model.py:cost", params = { rate = 1 }, timeout = 60 }
inputs.job = { draws = 1, data = { values = [0, 1] }, ks = { radius = 0.1 } }
objective = { of = "mean(y)", label = "the cost", unit = "kg" }
"""


def _shop(demand, stock):
    return {"sold": min(demand[0], stock), "lost": demand[0] > stock}


def objectives(folder):
    problem = rsim.Problem(
        _shop,
        {"demand": rsim.Input(1, support=[0, 1, 2], mean=1)},
        params={"stock": 1},
        objective=["sold", "var(sold)", "quantile(sold, 0.1)", "cvar(sold, 0.1)", "prob(lost)"],
        given=[rsim.Moment("prob(lost)", max=0.25)],
    )
    result = rsim.bounds(problem, seed=1, max_calls=50_000, workers=1, out=folder / "run")
    has(result, "calls calls_needed joint_level_nominal objective label unit outputs")
    has(result.lower, "move move_stderr support_error unbounded outer given")
    has(result.lower.given[0], "of min max value stderr met")
    assert result.outputs["sold"].lower.value == pytest.approx(0.75, abs=0.01)
    assert json.loads((folder / "run" / "result.json").read_text())["outputs"]["prob(lost)"]


def supports(folder):
    inputs = {"x": rsim.Input(1, support=rsim.Range(0, 400), mean=100, std=30)}
    upper = rsim.bounds(rsim.Problem(lambda x: max(x[0] - 140, 0), inputs), seed=1, workers=1).upper
    assert upper.value == pytest.approx(5, rel=0.01)
    count = rsim.Input(
        stream=True, integer=True, baseline=stats.poisson(3), divergence=rsim.KL(0.02)
    )
    problem = rsim.Problem(lambda n: n.sample(20).mean(), {"n": count})
    result = rsim.bounds(problem, seed=1, max_calls=400, gradient="tilt", workers=1)
    assert result.calls <= 400
    assert result.inputs["n"].mean_limits == pytest.approx([2.66, 3.35], abs=0.02)


def decisions(folder):
    (folder / "model.py").write_text("def cost(job, rate):\n    return rate * job[0]\n")
    (path := folder / "problem.toml").write_text(PROBLEM)
    found = rsim.compare(path, {"slow": {"rate": 2}, 1: {}}, seed=1, workers=1, side="lower")
    has(found, "designs may_be_highest dropped level calls seed converged")
    assert found.may_be_lowest == [1]
    assert found.limits["slow", 1] == pytest.approx((0.4, 0.6))
    assert found.differences[1, "slow"].upper.value == pytest.approx(-0.4)
    assert pd.DataFrame(found.table).lower.tolist() == pytest.approx([0.4])
    assert "differences" in rsim.plots(found)
    point = rsim.tipping_point(path, 0.8, seed=1, workers=1)
    has(point, "value side factor_stderr result result_factor calls converged")
    assert point.factor == pytest.approx(3, rel=0.01)
    assert {"factor", "upper", "tolerance"} <= set(pd.DataFrame(point.curve))
    assert rsim.tipping_point(path, 2, workers=1).factor == math.inf
    for words in (
        ["compare", path, "--vary", "model.params.rate=1,2"],
        ["tipping-point", path, 0.8],
    ):
        assert main([*map(str, words), "--max-calls", "20000", "--workers", "1", "--json"]) == 0


PARTS = (objectives, supports, decisions)
