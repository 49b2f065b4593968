"""Run a Ray cluster of several nodes on this machine, on loopback only.

SIGUSR1 adds a node. SIGINT, SIGTERM or the end of the parent process stops the cluster.
"""

import argparse
import contextlib
import ctypes
import json
import os
import secrets
import shlex
import shutil
import signal
import socket
import sys
import tempfile
import time
from pathlib import Path
from types import FrameType
from typing import Any

import psutil

LOOPBACK = "127.0.0.1"
LINUX = sys.platform == "linux"
PR_SET_CHILD_SUBREAPER = 36
STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)

# Ray reads these on import, so they are set before it.
GUARDS = {
    # Otherwise Ray finds its address through a public one and listens on every interface.
    "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
    "RAY_USAGE_STATS_ENABLED": "0",
    # A head posts one report even with statistics off.
    "RAY_USAGE_STATS_REPORT_URL": f"http://{LOOPBACK}:9/",
    # Otherwise, under `uv run`, each worker rebuilds the environment.
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",
    "RAY_AUTH_MODE": "token",
}
# Each of these would override the address or the token of this cluster.
OVERRIDES = ("RAY_ADDRESS", "RAY_API_SERVER_ADDRESS", "RAY_AUTH_TOKEN")


class Requests:
    """What signals have asked for. Handlers only take note, so none interrupts a node's start."""

    def __init__(self, nodes: int) -> None:
        self.nodes = nodes
        self._stop = False
        self._parent = os.getppid()

    @property
    def stop(self) -> bool:
        return self._stop or os.getppid() != self._parent

    def listen(self) -> None:
        for number in (signal.SIGUSR1, *STOP_SIGNALS):
            signal.signal(number, self._note)

    def _note(self, number: int, frame: FrameType | None) -> None:
        if number == signal.SIGUSR1:
            self.nodes += 1
        else:
            self._stop = True


class LocalNodes:
    """The nodes in order of starting, head first, with their files under `folder`."""

    def __init__(self, folder: Path, cpus: int) -> None:
        self.folder = folder
        self.cpus = cpus
        self.token_path = folder / "token"
        self.nodes: list[Any] = []
        self._user_home = str(Path.home())

        self.token_path.touch(mode=0o600)
        self.token_path.write_text(secrets.token_hex(32))
        # Without this file in its home, a head asks cloud metadata addresses where it is.
        (folder / "ray_bootstrap_config.yaml").write_text("{}\n")
        for name in OVERRIDES:
            os.environ.pop(name, None)
        os.environ.update(
            GUARDS,
            HOME=str(folder),
            RAY_TMPDIR=str(folder),
            # Otherwise a process that solves subproblems ends after a second without one.
            RAY_idle_worker_killing_time_threshold_ms="600000",
            RAY_AUTH_TOKEN_PATH=str(self.token_path),
        )

        from ray.cluster_utils import Cluster

        # On Linux this has the kernel end the nodes if we are killed. Elsewhere Ray would do it
        # by signalling our whole process group, which may hold processes that are not ours.
        self._cluster = Cluster(shutdown_at_exit=LINUX)

    def add(self) -> None:
        options: dict[str, Any] = {}
        if not self.nodes:
            options = {
                "include_dashboard": True,
                "dashboard_host": LOOPBACK,
                "dashboard_port": free_port(),
            }
        node = self._cluster.add_node(
            num_cpus=self.cpus,
            node_ip_address=LOOPBACK,
            dashboard_agent_listen_port=0,
            env_vars={"HOME": self._user_home},
            **options,
        )
        self.nodes.append(node)

    def describe(self) -> dict[str, Any]:
        head = self.nodes[0]
        return {
            "address": head.gcs_address,
            "jobs_url": f"http://{head.webui_url}",
            "token_path": str(self.token_path),
            "nodes": [
                {"raylet": pid_of(node, "raylet"), "head": node is head} for node in self.nodes
            ],
            "gcs": pid_of(head, "gcs_server"),
        }


def pid_of(node: Any, kind: str) -> int:
    return int(node.all_processes[kind][0].process.pid)


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind((LOOPBACK, 0))
        return int(probe.getsockname()[1])


def adopt_orphans() -> None:
    """Keep the workers of a killed node among our descendants, so that they can be ended."""
    if LINUX:
        ctypes.CDLL(None).prctl(PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0)


def reap() -> None:
    with contextlib.suppress(ChildProcessError):
        while os.waitpid(-1, os.WNOHANG)[0]:
            pass


def end_descendants() -> None:
    # Repeated, because a process may start another between the listing and the kill.
    while descendants := psutil.Process().children(recursive=True):
        for process in descendants:
            with contextlib.suppress(psutil.NoSuchProcess):
                process.kill()
        time.sleep(0.05)
        reap()


def write_atomically(path: Path, info: dict[str, Any]) -> None:
    partial = path.with_name(f".{path.name}.{os.getpid()}")
    partial.write_text(json.dumps(info, indent=2) + "\n")
    partial.replace(path)


def instructions(info: dict[str, Any]) -> str:
    return f"""\
Ray is ready. In another shell:

  unset RAY_AUTH_TOKEN RAY_API_SERVER_ADDRESS
  export RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER=0 RAY_AUTH_MODE=token
  export RAY_AUTH_TOKEN_PATH={shlex.quote(info["token_path"])}
  rsim run problem.toml --ray {info["address"]} --out runs/direct
  rsim submit problem.toml --address {info["jobs_url"]} --wait --out runs/job

Add a node with `kill -USR1 {os.getpid()}`. Stop with Ctrl-C."""


def serve(cluster: LocalNodes, requests: Requests, info_path: Path | None) -> None:
    announced = 0
    while not requests.stop:
        if len(cluster.nodes) < requests.nodes:
            cluster.add()
            requests.listen()  # Ray replaces the SIGTERM handler with each node.
        elif announced < len(cluster.nodes):
            info = cluster.describe()
            if info_path:
                write_atomically(info_path, info)
            added = f"Node {len(cluster.nodes)} is ready."
            print(added if announced else instructions(info), flush=True)
            announced = len(cluster.nodes)
        else:
            reap()
            time.sleep(0.1)


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--nodes", type=int, default=2, help="nodes, head included (default 2)")
    parser.add_argument("--cpus", type=int, default=1, help="CPUs of each node (default 1)")
    parser.add_argument(
        "--info",
        type=Path,
        metavar="FILE",
        help="write addresses and process ids here as JSON when ready; removed on exit",
    )
    arguments = parser.parse_args()
    if arguments.nodes < 1:
        parser.error(f"--nodes {arguments.nodes} leaves no head: give 1 or more")
    if arguments.cpus < 0:
        parser.error(f"--cpus {arguments.cpus} is negative: give 0 or more")
    if arguments.info and (arguments.info.is_dir() or not arguments.info.parent.is_dir()):
        parser.error(
            f"--info {arguments.info} cannot be written: name a file in an existing folder"
        )
    return arguments


def main() -> None:
    arguments = parse_arguments()
    requests = Requests(arguments.nodes)
    requests.listen()
    adopt_orphans()
    # Not TMPDIR, which can be too long for the 107 bytes of a socket's path.
    folder = Path(tempfile.mkdtemp(prefix="rsim-", dir="/tmp"))
    failed = False
    try:
        serve(LocalNodes(folder, arguments.cpus), requests, arguments.info)
    except Exception:
        failed = True
        print(f"The cluster failed. Ray's logs are kept in {folder}.", file=sys.stderr)
        raise
    finally:
        requests.listen()
        end_descendants()
        if not failed:
            shutil.rmtree(folder, ignore_errors=True)
        if arguments.info:
            arguments.info.unlink(missing_ok=True)


if __name__ == "__main__":
    main()
