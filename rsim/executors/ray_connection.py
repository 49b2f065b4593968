"""Starting a private Ray that stays on this machine, or joining a cluster."""

import contextlib
import importlib
import logging
import os
import signal
import socket
import sys
import tempfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from rsim.errors import ProblemError, RunError

# Unless told otherwise, Ray reports usage and, under `uv run`, uploads the current folder.
_QUIET = {
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_USAGE_STATS_REPORT_URL": "http://127.0.0.1:9/",
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",
}
# Ray otherwise finds its address by way of a public one, and listens on every interface.
_LOOPBACK = {"RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0"}
# With every CPU held by an actor, Ray would end a subproblem's process after one idle second.
_KEEP_SOLVERS = {"RAY_idle_worker_killing_time_threshold_ms": "600000"}
_LOGGING: dict[str, Any] = {"logging_level": logging.ERROR}


@contextlib.contextmanager
def environment(changes: Mapping[str, str | None]) -> Iterator[None]:
    def apply(values: Mapping[str, str | None]) -> None:
        for name, value in values.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value

    before = {name: os.environ.get(name) for name in changes}
    apply(changes)
    try:
        yield
    finally:
        apply(before)


def require_ray() -> None:
    try:
        with environment(_QUIET):
            import ray  # noqa: F401
    except ImportError:
        raise ProblemError(
            'Ray is not installed. In a clone of rsim, run: pip install ".[ray]"'
        ) from None


@contextlib.contextmanager
def connected(address: str, workers: int | None) -> Iterator[None]:
    host = urlsplit(address if "//" in address else f"//{address}").hostname or ""
    loopback = address == "local" or host == "localhost" or host.startswith("127.")
    guards = _QUIET | _LOOPBACK if loopback else _QUIET
    with environment(guards), contextlib.ExitStack() as stack:
        require_ray()
        import ray
        from ray._private import ray_constants

        if ray.is_initialized():
            if address != "auto":
                raise ProblemError(
                    f'ray = {address!r}, but this program is already connected to Ray. Use "auto".'
                )
            yield
            return
        # Ray reads this setting once, on import, which may have been long ago.
        stack.callback(
            setattr, ray_constants, "ENABLE_RAY_CLUSTER", ray_constants.ENABLE_RAY_CLUSTER
        )
        ray_constants.ENABLE_RAY_CLUSTER &= not loopback
        handler = signal.getsignal(signal.SIGTERM)
        if address == "local":
            _start(stack, workers)
        else:
            stack.callback(ray.shutdown)
            _join(address)
        if callable(handler):  # Ray's own would end the driver before its checkpoint
            with contextlib.suppress(ValueError):
                signal.signal(signal.SIGTERM, handler)
        yield


def _start(stack: contextlib.ExitStack, workers: int | None) -> None:
    import ray

    tokens = importlib.import_module("ray._raylet").AuthenticationTokenLoader.instance()

    # Ray's socket paths may have at most 107 bytes.
    short = None if len(tempfile.gettempdir()) <= 20 or sys.platform == "win32" else "/tmp"
    private = tempfile.TemporaryDirectory(prefix="rsim", dir=short, ignore_cleanup_errors=True)
    home = Path(stack.enter_context(private))
    # A head that finds this file in its home does not ask cloud metadata addresses where it is.
    (home / "ray_bootstrap_config.yaml").write_text("{}")
    (home / "token").write_text(os.urandom(32).hex())
    token = {"RAY_AUTH_TOKEN": None, "RAY_AUTH_TOKEN_PATH": str(home / "token")}
    stack.callback(tokens.reset_cache)
    stack.enter_context(environment({"RAY_ADDRESS": None, **token}))
    tokens.reset_cache()
    stack.callback(ray.shutdown)
    own_home = {"env_vars": {"HOME": os.path.expanduser("~")}}
    with environment({"HOME": str(home), "USERPROFILE": str(home), **_KEEP_SOLVERS}):
        try:
            ray.init(
                address="local",
                num_cpus=workers,
                include_dashboard=False,
                object_store_memory=200 * 2**20,
                runtime_env=own_home,
                _temp_dir=str(home),
                **_LOGGING,
            )
        except Exception as error:
            raise RunError(
                f"Ray did not start: {error}. Run without ray to use this machine."
            ) from error


def session_folder() -> Path:
    """Ray's own folder on this node, which lasts as long as the cluster."""
    return Path(_node().get_session_dir_path())


def log_folder() -> Path:
    """The folder on this node whose files Ray's dashboard serves."""
    return Path(_node().get_logs_dir_path())


def _node() -> Any:
    from ray._private import worker

    return worker.global_worker.node


def _join(address: str) -> None:
    import ray

    if address.startswith("http"):
        raise ProblemError(
            f"ray = {address!r} is a Jobs API address. Use `rsim submit`, "
            "or give HOST:PORT of the head."
        )
    try:
        if address != "auto":  # Ray itself would go on trying for minutes
            where = urlsplit(address if "//" in address else f"//{address}")
            socket.create_connection((where.hostname, where.port or 6379), timeout=10).close()
        ray.init(address=address, **_LOGGING)
    except Exception as error:
        cause = " ".join(str(error).split()).rstrip(".")
        raise ProblemError(
            f"ray = {address!r} could not be joined: {cause}. Check the address, the token "
            "(RAY_AUTH_TOKEN) and that both ends have the same Ray and Python."
        ) from None
