"""Real Ray processes on loopback, each test ending with the bits of an unbroken local run."""

import ipaddress
import json
import os
import signal
import subprocess
import sys

import psutil
import pytest

from tests.helpers import (
    ROOT,
    Nodes,
    alive,
    calls_stored,
    command,
    finish,
    start,
    until,
    write_project,
)

pytestmark = pytest.mark.xdist_group("ray")
SLOW = {"PAUSE_IN_MODEL": "0.001", "RSIM_CHECKPOINT_SECONDS": "0.1"}


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    project = write_project(tmp_path_factory.mktemp("unbroken"))
    return json.loads(command("run", project, "--json", "--workers", 1)[0])


@pytest.fixture(scope="module")
def nodes(tmp_path_factory):
    env = SLOW | {"PYTHONPATH": str(ROOT)}
    with Nodes(tmp_path_factory.mktemp("nodes"), nodes=2, cpus=1, env=env) as started:
        yield started


def under_way(project, nodes, out, env=None):
    address, env = nodes.info["address"], nodes.env | SLOW | (env or {})
    driver = start("run", project, "--json", "--ray", address, "--out", out, env=env)
    until(lambda: driver.poll() is not None or (calls_stored(out) and len(nodes.actors()) >= 2))
    assert driver.poll() is None, driver.communicate()
    return driver


def test_a_private_ray_stays_on_loopback_and_leaves_nothing(project, unbroken, tmp_path):
    bare = {name: "" for name in os.environ if name.startswith("RAY_")}
    script = f"import os, sys; [os.environ.pop(n) for n in {list(bare)}]; import rsim.__main__"
    flags = ["--json", "--ray", "local", "--subproblems", "workers", "--out", tmp_path / "run"]
    driver = subprocess.Popen(
        [sys.executable, "-c", script, "run", project, *flags],
        env=os.environ | SLOW,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    )
    until(lambda: calls_stored(tmp_path / "run") or driver.poll() is not None)
    family = [psutil.Process(driver.pid), *psutil.Process(driver.pid).children(recursive=True)]
    ids = {process.pid for process in family}
    sockets = [own for own in psutil.net_connections() if own.pid in ids]
    hosts = {
        end.ip.removeprefix("::ffff:") for own in sockets for end in (own.laddr, own.raddr) if end
    }
    assert json.loads(finish(driver)[0]) == unbroken
    assert hosts
    assert all(ipaddress.ip_address(host).is_loopback for host in hosts), hosts
    until(lambda: not alive(family), 20)


def test_compiled_and_library_models_from_python(nodes, tmp_path):
    (tmp_path / "helper.py").write_text("import numba\nsquare = numba.njit(lambda y: y * y)\n")
    (tmp_path / "script.py").write_text(
        "import sys, numba, rsim, helper\n"
        "from scipy import stats\n"
        "model = numba.njit(lambda x, rng: helper.square(x.mean()) + rng.random())\n"
        "given = rsim.Input(20, support=rsim.Grid(0, 1, 30), baseline=stats.beta(2, 2),\n"
        "                   divergence=rsim.KL(0.1), mean=[0.48, 0.52])\n"
        "problem = rsim.Problem(model, {'x': given})\n"
        "for options in {}, {'ray': sys.argv[1], 'subproblems': 'workers'}:\n"
        "    upper = rsim.bounds(problem, seed=1, side='upper', **options).upper\n"
        "    print(upper.value.hex(), upper.inputs['x'].probabilities.tobytes().hex())\n"
    )
    script = [sys.executable, tmp_path / "script.py", nodes.info["address"]]
    local, remote = subprocess.check_output(
        script, env=os.environ | nodes.env, text=True
    ).splitlines()
    assert local == remote


def test_a_killed_actor(project, unbroken, nodes, tmp_path):
    driver = under_way(project, nodes, tmp_path / "run")
    nodes.actors()[0].kill()
    assert json.loads(finish(driver)[0]) == unbroken


def test_a_hung_actor(project, unbroken, nodes, tmp_path):
    driver = under_way(project, nodes, tmp_path / "run", {"RSIM_PATIENCE_SECONDS": "4"})
    hung = nodes.actors()[0]
    hung.suspend()
    try:
        output, errors = finish(driver)
    finally:
        for process in alive([hung]):
            process.kill()
    assert "gave no answer" in errors
    assert json.loads(output) == unbroken


def test_a_killed_driver(project, unbroken, nodes, tmp_path):
    driver = under_way(project, nodes, tmp_path / "run")
    driver.kill()
    finish(driver, -signal.SIGKILL)
    resumed = command(
        "resume", tmp_path / "run", "--json", "--ray", nodes.info["address"], env=nodes.env
    )
    assert json.loads(resumed[0]) == unbroken


def test_a_block_that_kills_every_actor(project, nodes):
    model = project.parent / "model.py"
    model.write_text(model.read_text().replace("time.sleep(float(pause))", "os._exit(1)"))
    _, errors = command("run", project, "--ray", nodes.info["address"], env=nodes.env, status=1)
    assert "brought down each of the 4 workers" in errors


def test_a_killed_node_and_one_that_joins(project, unbroken, nodes, tmp_path):
    driver = under_way(project, nodes, tmp_path / "run")
    [worker] = [node for node in nodes.info["nodes"] if not node["head"]]
    raylet = psutil.Process(worker["raylet"])
    for process in [raylet, *raylet.children(recursive=True)]:
        process.kill()
    assert json.loads(finish(driver)[0]) == unbroken

    # Another program now holds the only CPU left, so only a new node can do the work.
    hog = "import ray, sys, time\nray.init(sys.argv[1])\n"
    hog += "A = ray.remote(num_cpus=1)(type('A', (), {'f': lambda s: 1}))\n"
    hog += "a = A.remote()\nprint(ray.get(a.f.remote()), flush=True)\ntime.sleep(300)"
    address, env = nodes.info["address"], os.environ | nodes.env
    with subprocess.Popen(
        [sys.executable, "-c", hog, address], env=env, stdout=subprocess.PIPE
    ) as other:
        try:
            other.stdout.readline()
            driver = start("run", project, "--json", "--ray", address, env=nodes.env)
            assert any("Waiting for a free CPU" in line for line in driver.stderr)
            nodes.process.send_signal(signal.SIGUSR1)
            assert json.loads(finish(driver)[0]) == unbroken
        finally:
            other.kill()


def test_a_wrong_address_is_refused_quickly(project):
    _, errors = command("run", project, "--ray", "127.0.0.1:9", status=2)
    assert "could not be joined" in errors
