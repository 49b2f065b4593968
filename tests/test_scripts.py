import importlib
import pkgutil
import subprocess
import sys
import zipfile

import numpy as np
import pytest
from scipy import stats

from rsim.search import tuning
from tests.helpers import ROOT


def test_the_papers_figures_come_from_one_command(tmp_path):
    words = [sys.executable, "-m", "scripts.reproduce_paper", "--quick", "--out", tmp_path]
    output = subprocess.check_output(words, cwd=ROOT, text=True)
    assert "Steady state 0.72907" in output
    assert "infeasible" in output
    assert len([path for path in tmp_path.glob("paper-*.png") if path.stat().st_size > 5000]) == 4


@pytest.mark.parametrize("name", ["finite", "mm1"])
def test_the_coverage_studys_truth(name):
    from scripts.coverage_study import STUDIES

    study, rng = STUDIES[name], np.random.default_rng(0)
    data = study.data(rng, 40_000 * max(study.draws.values()))
    outputs = study.outputs(
        {key: data[key].reshape(40_000, -1)[:, :n].copy() for key, n in study.draws.items()}
    )
    assert abs(outputs.mean() - study.truth) < 4 * stats.sem(outputs)


def test_every_script_imports_and_ablate_changes_real_constants():
    for module in pkgutil.walk_packages([str(ROOT / "scripts")], "scripts."):
        if "__main__" not in module.name and module.name != "scripts.readme_picture":
            importlib.import_module(module.name)
    for changes in sys.modules["scripts.ablate"].WITHOUT.values():
        assert all(getattr(tuning, name) != value for name, value in changes.items())


@pytest.mark.filterwarnings("ignore::rsim.RsimWarning")
def test_one_run_of_a_slow_model_can_keep_32_workers_busy():
    """The real search and scheduler, on a virtual clock."""
    from scripts.benchmark_cluster import projected

    assert 0.8 < projected(32, 2000, 1.0, 0.005, thinking=False) <= 1


def test_the_wheel_holds_the_whole_package(tmp_path):
    words = [sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path, ROOT]
    subprocess.run(words, check=True, capture_output=True)
    files = [
        path
        for path in (ROOT / "rsim").rglob("*")
        if path.is_file() and path.parent.name != "__pycache__"
    ]
    held = zipfile.ZipFile(next(tmp_path.glob("robust_sim-*.whl"))).namelist()
    assert {path.relative_to(ROOT).as_posix() for path in files} <= set(held)
