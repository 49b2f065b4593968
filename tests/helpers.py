"""A user's project, and rsim and Ray as real processes."""

import contextlib
import json
import os
import socket
import subprocess
import sys
import threading
import time
import venv
from pathlib import Path

import psutil

from rsim.storage.results import result_json

ROOT = Path(__file__).parents[1]
STARTUP = ROOT / "tests" / "startup"

PROBLEM = """\
[model]
function = "model.py:cost"
params = { target = 1.2 }

[inputs.size]
draws = 12
support = { file = "data/size; list.csv", column = "size" }
mean = [0.9, 1.1]

[inputs.load]
draws = 6
support = { grid = [0, 2], points = 15 }
baseline = { dist = "uniform", scale = 2 }
divergence = { kind = "kl", radius = 0.05 }

[solver]
seed = 5
starts = 2
tolerance = 0.001
max_replications = 2500
"""
MODEL = """\
import os
import time

from parts.penalty import penalty


def cost(size, load, target, rng):
    if pause := os.environ.get("PAUSE_IN_MODEL"):
        time.sleep(float(pause))
    return penalty(size.mean() + load.max() - target) + 0.1 * rng.normal()
"""


def write_project(folder):
    """A model of several files, with synthetic data that git would ignore."""
    files = {
        "problem.toml": PROBLEM,
        "model.py": MODEL,
        "parts/__init__.py": "",
        "parts/penalty.py": "def penalty(miss):\n    return miss**2\n",
        "data/size; list.csv": "size\n" + "".join(f"{k * 7 % 20 / 9}\n" for k in range(20)),
        ".gitignore": "*.csv\n",
    }
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)
    return folder / "problem.toml"


def with_files(project):
    """Make the model open a file by each kind of path, and import a module, as it runs."""
    (project.parent / "table-2.txt").write_text("1")
    project.write_text(project.read_text().replace("[model]", '[model]\nfiles = ["table-2.txt"]'))
    (project.parent / "scale.txt").write_text("2")
    (project.parent / "data" / "shift.txt").write_text("3")
    (project.parent / "late.py").write_text(
        "def read(name):\n    return float(open(name).read())\n"
    )
    (project.parent / "model.py").write_text(
        MODEL.replace("import time\n", "import time\nfrom pathlib import Path\n")
        .replace("\n\ndef cost", '\nDATA = Path(__file__).parent / "data/shift.txt"\n\n\ndef cost')
        .replace(
            "    return ",
            "    from late import read\n\n"
            '    return read(DATA) + read("table-%d.txt" % read("scale.txt")) * ',
        )
    )
    return project


def python_path(*folders):
    return {"PYTHONPATH": os.pathsep.join(map(str, [*folders, STARTUP]))}


def bits(result):
    return json.loads(result_json(result))


def start(*arguments, env=None, cwd=None):
    return subprocess.Popen(
        [sys.executable, "-m", "rsim", *map(str, arguments)],
        env={**os.environ, **(env or {})},
        cwd=cwd,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    )


def finish(process, status=0):
    """Its standard output and error, once it has ended with `status`."""
    try:
        output, errors = process.communicate(timeout=300)
    finally:
        process.kill()
    assert process.returncode == status, errors
    return output, errors


def command(*arguments, status=0, **options):
    return finish(start(*arguments, **options), status)


def until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.05)
    return found


def calls_stored(folder):
    """How many calls of finished steps the folder's checkpoint holds."""
    import rsim

    try:
        return sum(bound.replications for bound in rsim.load(folder)._bounds().values())
    except rsim.ProblemError:
        return 0


def alive(processes):
    def running(process):
        with contextlib.suppress(psutil.NoSuchProcess):
            return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
        return False

    return list(filter(running, processes))


class Relay:
    """A way to a port on loopback, which counts the bytes that come back.

    `fault(request)` may give bytes to answer with in the server's place; none drops the connection.
    """

    def __init__(self, port, fault=lambda request: None):
        self._target, self.fault, self.received = port, fault, 0
        self._server = socket.create_server(("127.0.0.1", 0))
        self.port = self._server.getsockname()[1]
        threading.Thread(target=self._accept, daemon=True).start()

    def _accept(self):
        with contextlib.suppress(OSError):
            while near := self._server.accept()[0]:
                far = socket.create_connection(("127.0.0.1", self._target))
                for ends in ((near, far, True), (far, near, False)):
                    threading.Thread(target=self._pass, args=ends, daemon=True).start()

    def _pass(self, source, target, outward):
        with source, contextlib.suppress(OSError):
            while data := source.recv(2**16):
                if outward and (answer := self.fault(data)) is not None:
                    source.sendall(answer)
                    break
                self.received += 0 if outward else len(data)
                target.sendall(data)
            target.shutdown(socket.SHUT_RDWR)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._server.shutdown(socket.SHUT_RDWR)
        self._server.close()


def _inactive(folder):
    """A PATH whose first python3 has no packages."""
    venv.create(folder / "bare", symlinks=True)
    return os.pathsep.join([str(folder / "bare" / "bin"), *os.get_exec_path()])


class Nodes:
    """Ray nodes on loopback, with token authentication."""

    def __init__(self, folder, nodes, cpus, env=None, python=sys.executable):
        self._file = folder / "nodes.json"
        script = [python, ROOT / "cluster" / "local_nodes.py", "--info", self._file]
        self.process = subprocess.Popen(
            [*script, "--nodes", str(nodes), "--cpus", str(cpus)],
            # As where Ray was started with no environment active.
            env={**os.environ, **python_path(), "PATH": _inactive(folder), **(env or {})},
            cwd=folder,
            stdout=subprocess.DEVNULL,
        )
        until(lambda: self._file.exists() or self.process.poll() is not None)
        self.env = {"RAY_AUTH_MODE": "token", "RAY_AUTH_TOKEN_PATH": self.info["token_path"]}

    @property
    def info(self):
        return json.loads(self._file.read_text())

    def _processes(self, fits):
        found = []
        for process in psutil.Process(self.process.pid).children(recursive=True):
            with contextlib.suppress(psutil.Error):
                if fits(process.cmdline()):
                    found.append(process)
        return found

    def actors(self, doing=None):
        title = f"ray::_Actor.{doing}" if doing else "ray::_Actor"
        return self._processes(lambda words: "".join(words).startswith(title))

    def drivers(self):
        """The processes of submitted jobs."""
        return self._processes(lambda words: "".join(words[1:2]).endswith("launch.py"))

    def kept(self, job):
        """Where the head keeps a job's run folder."""
        session = next(Path(self.info["token_path"]).parent.glob("ray/session_2*"))
        return session / "logs" / "rsim" / job / "run"

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.process.terminate()
        self.process.wait(120)
