import importlib
import pkgutil
import subprocess
import sys
import zipfile

import numpy as np
import pytest

from rsim.sets.region import build_region
from scripts.benchmark.problems import random_case
from scripts.feature_benchmark.scores import score
from tests.agreement import assert_mean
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
    assert_mean(outputs, study.truth, twin=1.1 * study.truth)


def test_every_script_imports():
    modules = pkgutil.walk_packages([str(ROOT / "scripts")], "scripts.")
    names = [own.name for own in modules if not own.name.endswith("__main__")]
    assert len([*map(importlib.import_module, names)]) > 20


@pytest.mark.parametrize("seed", range(13))
def test_the_benchmarks_answers(seed):
    """Each family's exact influence is its value's slope, and its sets are rsim's."""
    case = random_case(seed)
    rng, (value, influence) = np.random.default_rng(0), case.exact(case.centre)
    way = case.minimise(rng.normal(size=len(influence))) - case.centre
    slope = (case.exact(case.centre + 1e-6 * way)[0] - value) / 1e-6
    assert slope == pytest.approx(influence @ way, rel=1e-3, abs=1e-6 * np.ptp(influence))
    region = build_region(case.problem, 0)
    if len(region.centre) == len(influence):  # a continuous baseline has points of its own
        least = influence @ case.minimise(influence)
        assert influence @ region.minimise(influence) == pytest.approx(least, rel=1e-4)


@pytest.mark.filterwarnings("ignore::rsim.RsimWarning")
@pytest.mark.parametrize("seed", range(17, 41))
def test_features_together_make_no_false_claim_and_miss_nothing_in_silence(seed):
    found = score(seed, calls=40_000)
    assert not found.false_claims, found
    assert found.short < 0.05 or found.warned, found
    assert not found.words.startswith("refused"), found


def test_the_benchmark_pairs_two_runs(tmp_path):
    words = [sys.executable, "-m", "scripts.benchmark", "--first", "0", "--problems", "3"]
    words += ["--calls", "400", "--against", ROOT, "--set", "FEWEST_VERIFYING=1000"]
    rows = subprocess.check_output(words, cwd=ROOT, text=True).splitlines()
    figures, differences = (row.split(" | ") for row in rows if "all balls" in row)
    assert figures[3] == "0%"  # with no calls kept for it, no bound has a limit
    assert float(differences[2].split()[0]) > 50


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
