import subprocess
import sys
import zipfile

import numpy as np
from scipy import stats

from tests.helpers import ROOT


def test_the_papers_figures_come_from_one_command(tmp_path):
    words = [sys.executable, "-m", "scripts.reproduce_paper", "--quick", "--out", tmp_path]
    output = subprocess.check_output(words, cwd=ROOT, text=True)
    assert "Steady state 0.72907" in output
    assert "infeasible" in output
    assert len([path for path in tmp_path.glob("paper-*.png") if path.stat().st_size > 5000]) == 4


def test_the_coverage_studys_truth():
    from scripts import coverage_study as study

    draws = np.random.default_rng(0).exponential(size=(2, 100_000, study.CUSTOMERS))
    outputs = study.MODEL.many(study.LOAD * draws[0], draws[1])
    assert abs(outputs.mean() - study.truth()) < 4 * stats.sem(outputs)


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
