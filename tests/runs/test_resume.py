import json
import os
import resource
import shutil
import signal
import subprocess
import sys

import numpy as np
import psutil
import pytest

import rsim
from rsim.storage.checkpoint import read_checkpoint
from rsim.storage.folders import open_folder
from tests.helpers import alive, bits, calls_stored, command, finish, start, until

pytestmark = [
    pytest.mark.filterwarnings("ignore::rsim.RsimWarning"),
    pytest.mark.usefixtures("no_report"),
]
SLOW = {"PAUSE_IN_MODEL": "0.001", "RSIM_CHECKPOINT_SECONDS": "0.05"}


def fuse(calls):
    """A model that presses Ctrl-C after so many calls. The count lives outside its fingerprint."""
    os.environ["FUSE"] = str(calls)

    def model(x, y):
        left = int(os.environ["FUSE"])
        os.environ["FUSE"] = str(left - 1)
        if left == 0:
            raise KeyboardInterrupt
        return np.sin(x.sum() / 9) + y.max()

    return model


def problem(draws, calls=-1):
    inputs = {
        "x": rsim.Input(draws, support=np.arange(30), mean=[10, 12]),
        "y": rsim.Input(1, baseline=rsim.Discrete([0, 1, 2]), divergence=rsim.KL(0.1)),
    }
    return rsim.Problem(fuse(calls), inputs)


@pytest.mark.parametrize(("method", "draws"), [("adaptive", 200), ("adaptive", 2), ("fwsa", 5)])
def test_a_run_broken_again_and_again_equals_an_unbroken_one(tmp_path, method, draws):
    options = {"seed": 2, "method": method, "max_replications": 12_000, "starts": 3, "workers": 1}
    unbroken = rsim.bounds(problem(draws), **options)
    with pytest.raises(rsim.Interrupted) as caught:
        rsim.bounds(problem(draws, 700), out=tmp_path, **options)
    assert caught.value.result.upper.stop_reason == "interrupted"
    for calls in np.random.default_rng(0).integers(1500, 7000, 200):
        try:
            resumed = rsim.resume(tmp_path, problem(draws, calls), workers=1)
            break
        except rsim.Interrupted:
            assert not rsim.load(tmp_path).converged
    assert bits(resumed) == bits(unbroken) == bits(rsim.load(tmp_path))
    assert resumed.trace == unbroken.trace == rsim.load(tmp_path).trace


def test_kill_inside_one_long_iteration(project, tmp_path):
    flags = ["--method", "fwsa", "--b", 6000, "--starts", 1, "--json"]
    driver = start("run", project, *flags, "--workers", 2, "--out", tmp_path / "run", env=SLOW)
    folder = open_folder(tmp_path / "run")
    until(lambda: (saved := read_checkpoint(folder)) and saved.parts)
    assert "being written by another run" in command("resume", tmp_path / "run", status=2)[1]
    workers = psutil.Process(driver.pid).children(recursive=True)
    driver.kill()
    finish(driver, -signal.SIGKILL)
    until(lambda: not alive(workers), 20)
    command("report", tmp_path / "run")
    assert command("resume", tmp_path / "run", "--json")[0] == command("run", project, *flags)[0]


def test_ctrl_c_keeps_the_best_so_far(project, tmp_path):
    driver = start("run", project, "--json", "--workers", 2, "--out", tmp_path / "run", env=SLOW)
    until(lambda: calls_stored(tmp_path / "run") > 3000)
    workers = psutil.Process(driver.pid).children(recursive=True)
    os.killpg(driver.pid, signal.SIGINT)
    output, errors = finish(driver, 130)
    upper = json.loads(output)["upper"]
    assert (upper["stop_reason"], upper["converged"]) == ("interrupted", False)
    assert upper["value"] > 0
    assert "Traceback" not in errors
    assert "rsim resume" in errors
    until(lambda: not alive(workers), 20)


def test_a_write_that_fails_leaves_the_last_checkpoint_whole(project, tmp_path):
    """A limit on file size fails a write part-way, as a full disk does."""
    unbroken = bits(rsim.bounds(project, workers=1))
    ended = subprocess.run(
        [
            sys.executable,
            "-B",
            "-m",
            "rsim",
            "run",
            project,
            "--workers",
            "1",
            "--out",
            tmp_path / "run",
        ],
        env=os.environ | SLOW,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000)),
        capture_output=True,
        text=True,
    )
    assert ended.returncode == 1
    assert "checkpoint.npz could not be written" in ended.stderr
    assert read_checkpoint(open_folder(tmp_path / "run")) is not None
    assert bits(rsim.resume(tmp_path / "run", workers=1)) == unbroken


def test_more_budget_and_a_tighter_tolerance(project, tmp_path):
    options = {"tolerance": 0.1, "max_replications": 300, "side": "upper", "workers": 1}
    first = rsim.bounds(project, out=tmp_path / "run", **options)
    assert not first.converged
    second = rsim.resume(tmp_path / "run", max_replications=10**6, workers=1)
    assert second.converged
    assert bits(rsim.resume(tmp_path / "run")) == bits(second)
    third = rsim.resume(tmp_path / "run", tolerance=0.02, workers=1)
    assert third.converged
    assert third.upper.gap_limit < second.upper.gap_limit / 2
    assert third.upper.stderr < second.upper.stderr / 2
    assert third.trace["value"][: len(first.trace["value"])] == first.trace["value"]
    with pytest.raises(rsim.ProblemError, match="seed = 1 cannot be changed"):
        rsim.resume(tmp_path / "run", seed=1)


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("problem.toml", "0.05", "0.06", r"inputs.load.divergence.radius \(was 0.05, is 0.06\)"),
        ("parts/penalty.py", "**2", "**4", "penalty.py"),
        ("data/size; list.csv", "0.0", "0.1", "size; list.csv"),
    ],
)
def test_a_changed_problem_is_refused(project, tmp_path, name, old, new, message):
    first = rsim.bounds(project, out=tmp_path / "run", max_replications=500, workers=1)
    path = project.parent / name
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(rsim.ProblemError, match=message):
        rsim.resume(tmp_path / "run")
    assert bits(rsim.resume(tmp_path / "run", tmp_path / "run/problem/problem.toml")) == bits(first)
    shutil.rmtree(project.parent)
    assert bits(rsim.resume(tmp_path / "run")) == bits(first)


def test_a_changed_python_problem_is_refused(tmp_path):
    def made(power=2, mean=1):
        return rsim.Problem(
            lambda x: x[0] ** power, {"x": rsim.Input(1, support=[0, 1, 2], mean=mean)}
        )

    rsim.bounds(made(), out=tmp_path)
    assert rsim.resume(tmp_path, made()).upper.value == 2
    for changed, message in (
        (made(power=3), "began: model"),
        (made(mean=0.5), "inputs.x.mean"),
        (None, "Python"),
    ):
        with pytest.raises(rsim.ProblemError, match=message):
            rsim.resume(tmp_path, changed)
