import csv
import json
import signal

import pandas as pd
import pytest
from scipy import stats

import rsim
from tests.helpers import bits, command, finish, start, until

pytestmark = pytest.mark.filterwarnings("ignore::rsim.RsimWarning")
RADIUS = "inputs.load.divergence.radius"


def test_a_cell_equals_the_same_problem_run_alone(project, tmp_path):
    vary = {RADIUS: [0.05, 0.2], "seed": [5, 6], "inputs.size.mean": [[0.9, 1.1], 50]}
    found = rsim.sweep(project, vary, out=tmp_path / "out", workers=2)
    assert [cell.status for cell in found.cells] == ["ok", "infeasible"] * 4
    project.write_text(project.read_text().replace("0.05", "0.2"))
    assert bits(found.cells[6].result) == bits(rsim.bounds(project, seed=6, workers=1))
    table = pd.read_parquet(tmp_path / "out" / "sweep.parquet")
    assert len(table) == 12
    assert (
        table.query("cell == 6 and side == 'upper'").value.item()
        == found.cells[6].result.upper.value
    )
    assert "cannot be met" in table.query("cell == 1").error.item()
    assert rsim.load(tmp_path / "out").table == found.table


def test_a_failing_cell_is_recorded_and_text_stays_text(tmp_path):
    def model(x, label):
        return x[0] / (len(label) - 1 or x[0] - 2) if x[0] < 2 or len(label) > 1 else [][0]

    problem = rsim.Problem(model, {"x": rsim.Input(1, support=[0, 1, 2])}, params={"label": ""})
    found = rsim.sweep(problem, {"model.params.label": ["=1", "a"]}, out=tmp_path, seed=1)
    assert [cell.status for cell in found.cells] == ["ok", "failed"]
    assert "IndexError" in found.cells[1].error
    with (tmp_path / "sweep.csv").open() as file:
        assert next(csv.DictReader(file))["model.params.label"] == "'=1"


def test_keys_reach_into_a_python_problem():
    given = rsim.Input(1, baseline=stats.randint(0, 3), divergence=rsim.KL(0.1))
    problem = rsim.Problem(lambda x: x[0], {"x": given})
    vary = {"inputs.*.divergence.radius": [0], "inputs.x.baseline.high": [3, 7]}
    assert rsim.sweep(problem, vary, side="upper").table["value"] == pytest.approx([1, 3])
    with pytest.raises(rsim.ProblemError, match="Did you mean 'radius'"):
        rsim.sweep(problem, {"inputs.x.divergence.radios": [1]})


def test_a_function_can_make_each_cell():
    def made(top):
        return rsim.Problem(lambda x: x[0], {"x": rsim.Input(1, support=[0, top])})

    assert rsim.sweep(made, {"top": [2, 5], "side": ["upper"]}).table["value"] == [2, 5]


def test_a_misspelt_key_is_refused_before_any_work(project):
    assert (
        f"Did you mean '{RADIUS}'" in command("sweep", project, "--vary", "radius=1,2", status=2)[1]
    )
    assert "'radius'" in command("sweep", project, "--vary", f"{RADIUS}s=1,2", status=2)[1]


def test_a_killed_sweep_resumes(project, tmp_path):
    flags = ["--vary", f"{RADIUS}=0.01,.1", "--vary", "method=fwsa,adaptive", "--json"]
    slow = {"PAUSE_IN_MODEL": "0.001", "RSIM_CHECKPOINT_SECONDS": "0.1"}
    driver = start("sweep", project, *flags, "--out", tmp_path / "out", env=slow)
    until((tmp_path / "out" / "cells" / "0003" / "checkpoint.npz").exists)
    driver.kill()
    finish(driver, -signal.SIGKILL)
    assert "unfinished" in rsim.load(tmp_path / "out").table["status"]
    resumed = json.loads(command("resume", tmp_path / "out", "--json")[0])
    assert resumed == json.loads(command("sweep", project, *flags)[0])
    assert [row[RADIUS] for row in resumed["rows"]] == [0.01] * 4 + [0.1] * 4
