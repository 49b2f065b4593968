"""Real Ray processes on loopback, each test ending with the bits of an unbroken local run."""

import contextlib
import ipaddress
import itertools
import json
import os
import shutil
import signal
import subprocess
import sys

import psutil
import pytest

from rsim import examples
from tests.helpers import (
    ROOT,
    Nodes,
    alive,
    calls_stored,
    command,
    finish,
    python_path,
    start,
    until,
    with_files,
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
    env = SLOW | python_path(ROOT)
    with Nodes(tmp_path_factory.mktemp("nodes"), nodes=2, cpus=1, env=env) as started:
        yield started


def under_way(project, nodes, out, env=None):
    address, env = nodes.info["address"], nodes.env | SLOW | (env or {})
    driver = start("run", project, "--json", "--ray", address, "--out", out, env=env)
    at_work = set()

    def busy():
        at_work.update(nodes.actors("run"))
        return calls_stored(out) and len(at_work) >= 2

    until(lambda: driver.poll() is not None or busy())
    assert driver.poll() is None, driver.communicate()
    return driver


@pytest.mark.parametrize("name", ["shop", "office"])
def test_a_script_with_live_objects_at_its_top(name, nodes):
    words = ["run", ROOT / "tests" / "executors" / "scripts" / f"{name}.toml", "--json"]
    alone = command(*words, "--workers", 1)[0]
    assert json.loads(alone)["lower"]["move"] < 0 < json.loads(alone)["upper"]["move"]
    assert command(*words, "--workers", 2)[0] == alone
    assert command(*words, "--ray", nodes.info["address"], env=nodes.env)[0] == alone


def test_a_private_ray_stays_on_loopback_and_leaves_nothing(project, tmp_path):
    brief = ["--json", "--max-calls", "2500"]
    unbroken = json.loads(command("run", project, *brief, "--workers", 1)[0])
    bare = {name: "" for name in os.environ if name.startswith("RAY_")}
    script = f"import os, sys; [os.environ.pop(n) for n in {list(bare)}]; import rsim.__main__"
    flags = [
        *brief,
        "--ray",
        "local",
        "--workers",
        "2",
        "--subproblems",
        "workers",
        "--out",
        tmp_path / "run",
    ]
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


@pytest.mark.parametrize("model", ["function", "command"])
def test_nodes_that_cannot_see_the_drivers_files(model, project, nodes, tmp_path):
    """The driver's folder exists only in a mount namespace of its own."""
    private = ["unshare", "--mount", *["--map-root-user"] * (os.getuid() != 0)]
    (hidden := tmp_path / "hidden").mkdir()
    mount = [*private, "mount", "-t", "tmpfs", "none", hidden]
    if not shutil.which("unshare") or subprocess.run(mount, capture_output=True).returncode:
        pytest.skip("this machine allows no mount namespace")
    home, run = with_files(project).parent, ["run", "problem.toml", "--json"]
    run += ["--max-replications", "500"]
    if model == "command":
        examples.copy("command", home := tmp_path / "command")
        run[-2:] = ["--max-calls", "100", "--seed", "1"]
    local = json.loads(command(*run, cwd=home)[0])
    script = 'mount -t tmpfs none "$1" && cp -r "$2"/. "$1" && cd "$1" && shift 2 && exec "$@"'
    words = [*private, "sh", "-c", script, "sh", hidden, home, sys.executable, "-m", "rsim", *run]
    output = subprocess.check_output(
        [*words, "--ray", nodes.info["address"]], env=os.environ | nodes.env
    )
    assert json.loads(output) == local
    assert not list(hidden.iterdir())


DEMAND = """
import sys, time, ray
from ray.autoscaler.v2.sdk import get_cluster_status
from rsim.executors.ray_pool import Pool
from rsim.executors.sharing import Demand

ray.init(sys.argv[1])
pool, demand = Pool(ray, [], [], None, False, print), Demand()
demand.done_seconds = 1e6
for line in sys.stdin:
    hour, calls, *expected = map(int, line.split())
    demand.note(3600 * hour, calls - 1, [(1, 1.0)])
    seen, deadline = [], time.monotonic() + 120
    while seen[-4:] != [expected] * 4 and time.monotonic() < deadline:
        pool.resize(demand)
        for call in ray.wait(list(pool.starting), timeout=0)[0]:
            pool.welcome(call)
        waiting = get_cluster_status(sys.argv[1]).resource_demands.ray_task_actor_demand
        pending = sum(own.count for kind in waiting for own in kind.bundles_by_count)
        seen.append([len(pool.members), pending, int(ray.available_resources().get("CPU", 0))])
        time.sleep(0.25)
    print(*seen[-1], flush=True)
pool.close()
"""


def test_demand_follows_the_work_as_a_node_joins(nodes):
    """Each answer is the actors at work, those that Ray reports waiting, and the free CPUs."""
    words, pipe = [sys.executable, "-c", DEMAND, nodes.info["address"]], subprocess.PIPE
    env, hours, count = os.environ | nodes.env, itertools.count(), len(nodes.info["nodes"])
    with subprocess.Popen(words, env=env, stdin=pipe, stdout=pipe, text=True) as driver:

        def settles(calls, expected):
            print(next(hours), calls, expected, file=driver.stdin, flush=True)
            return driver.stdout.readline().strip() == expected

        assert settles(1, "1 0 1")
        assert settles(4, "2 2 0")
        nodes.process.send_signal(signal.SIGUSR1)
        assert settles(4, "3 1 0")
        assert settles(1, "1 0 2")
    until(lambda: len(nodes.info["nodes"]) > count)
    kill_newest_node(nodes)


def kill_newest_node(nodes):
    """Each test that does this also adds one, so there are two for the next, in any order."""
    living = {own.pid: own for own in alive(psutil.Process(nodes.process.pid).children())}
    raylet = [living[own["raylet"]] for own in nodes.info["nodes"] if own["raylet"] in living][-1]
    for process in [raylet, *raylet.children(recursive=True)]:
        with contextlib.suppress(psutil.NoSuchProcess):
            process.kill()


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
    kill_newest_node(nodes)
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
