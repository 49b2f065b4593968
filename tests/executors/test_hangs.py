import gc
import os
import shlex
import subprocess
import sys
import time

import numba
import psutil
import pytest

import rsim
from rsim.simulation import watch

pytestmark = pytest.mark.filterwarnings("ignore::rsim.RsimWarning")
RARE_ZERO = rsim.Discrete([0, 3, 4], [0.001, 0.5, 0.499])
INPUTS = {"x": rsim.Input(1, baseline=RARE_ZERO, divergence=rsim.KL(0.01))}
FILE = """\
[model]
function = "model.py:crashes"
[inputs.x]
draws = 1
baseline = { values = [0, 3, 4], weights = [0.001, 0.5, 0.499] }
divergence = { kind = "kl", radius = 0.01 }
"""


def overshoot(x):
    left = 10.0
    while left > 0:
        left -= x[0]
    return -left


def running():
    children = psutil.Process().children(recursive=True)
    return [own for own in children if "resource_tracker" not in " ".join(own.cmdline())]


@pytest.mark.parametrize(
    ("model", "batch", "timeout", "options"),
    [
        (overshoot, False, None, {"max_seconds": 1, "workers": 1}),
        (overshoot, False, None, {"max_seconds": 3}),
        (lambda x: [*map(overshoot, x)], True, 0.3, {"workers": 1}),
        (numba.njit(overshoot), False, 0.3, {"workers": 1}),
    ],
)
def test_a_call_that_never_returns_is_named(model, batch, timeout, options):
    problem, before = rsim.Problem(model, INPUTS, batch=batch, timeout=timeout), running()
    with pytest.raises(rsim.ModelError, match=r"(?s)not return.*Its draws: x = \[+0\.\]"):
        rsim.bounds(problem, seed=1, **options)
    assert set(running()) <= set(before)


@pytest.mark.parametrize(("timeout", "seconds"), [(0.2, None), (None, 0.2)])
def test_the_first_look_ends_too(timeout, seconds):
    problem = rsim.Problem(lambda x: time.sleep(1000), INPUTS, timeout=timeout)
    with pytest.raises(rsim.ModelError, match=r"(?s)not return.*batch check.*Its draws"):
        rsim.bounds(problem, seed=1, max_seconds=seconds)


@pytest.mark.parametrize(
    ("body", "how"),
    [("x[0] or ctypes.string_at(0)", "Segmentation fault"), ("os._exit(7)", "exit status 7")],
)
def test_a_crash_ends_the_command_with_a_way_to_replay(tmp_path, body, how):
    (tmp_path / "model.py").write_text(f"import ctypes, os\ndef crashes(x):\n    return {body}\n")
    (tmp_path / "p.toml").write_text(FILE)

    def command(*words):
        line = [sys.executable, "-m", *words]
        environment = os.environ | {"TMPDIR": str(tmp_path)}
        return subprocess.run(line, cwd=tmp_path, env=environment, capture_output=True, text=True)

    ended = command("rsim", "run", "p.toml", "--seed", "1", "--out", "out")
    assert ended.returncode == 1
    assert f"crashed its process ({how})" in ended.stderr
    replayed = command(*shlex.split(ended.stderr.rpartition("again: ")[2]))
    assert replayed.returncode == (7 if "exit" in how else -11)
    if "exit" not in how:
        assert "Its draws: x = [0.]" in ended.stderr
        assert rsim.load(tmp_path / "out").seed == 1


def test_a_slow_model_goes_to_workers_at_once(tmp_path):
    def model(x):
        time.sleep(0.02)
        with (tmp_path / "pids").open("a") as file:
            print(os.getpid(), file=file)
        return x[0]

    if len(psutil.Process().cpu_affinity()) < 2:
        pytest.skip("one core has no workers")
    rsim.bounds(rsim.Problem(model, INPUTS), seed=1, max_calls=50)
    pids = (tmp_path / "pids").read_text().split()
    assert pids.count(str(os.getpid())) == 4 < len(pids)


@pytest.mark.skipif(not watch.can_fork(), reason="there is no fork to watch")
def test_a_fork_leaves_its_parents_garbage_alone():
    """Ray's finalisers write to the driver's own connection, which then never answers again."""
    finalised = []

    class Handle:
        def __del__(self):
            finalised.append(True)

    def collected():
        gc.collect()
        return bool(finalised)

    handle = Handle()
    handle.cycle = handle
    gc.collect()  # it is now old, so only a full collection finds it
    del handle
    assert not watch.in_child(collected, watch.Limit())
    assert collected() and gc.isenabled()
