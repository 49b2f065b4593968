"""A lock for stores that have none: a file that its holder renews, and that expires."""

import contextlib
import json
import os
import socket
import threading
import time
from collections.abc import Iterator
from typing import Any, Protocol

import psutil

from rsim.errors import RsimError
from rsim.storage.codec import to_json

LOCK = ".lock"
LEASE_SECONDS = 60
_RENEWALS = 12  # in a lease's time; a rival learns from the next one that the holder lives


class Files(Protocol):
    """What a lease needs of a folder."""

    def read(self, name: str) -> bytes | None: ...

    def write(self, name: str, content: bytes | str) -> None: ...

    def remove(self, name: str) -> None: ...

    def busy(self) -> Exception: ...


def _holder(folder: Files) -> dict[str, Any] | None:
    """None also for anything that is no lease, such as the marker that filelock leaves."""
    try:
        held = json.loads(folder.read(LOCK) or b"")
        return {key: held[key] for key in ("host", "process", "time")}
    except (ValueError, TypeError, KeyError):
        return None


def _is_held(folder: Files) -> bool:
    """Watches another machine's lease until it is renewed or runs out."""
    first = _holder(folder)
    if first is None:
        return False
    left = min(first["time"] + LEASE_SECONDS - time.time(), LEASE_SECONDS)
    if first["host"] == socket.gethostname():
        return left > 0 and psutil.pid_exists(first["process"])
    deadline = time.monotonic() + left
    while time.monotonic() < deadline:
        time.sleep(LEASE_SECONDS / _RENEWALS / 5)
        if (now := _holder(folder)) != first:
            return now is not None
    return False


@contextlib.contextmanager
def leased(folder: Files) -> Iterator[None]:
    if _is_held(folder):
        raise folder.busy()
    identity = {"host": socket.gethostname(), "process": os.getpid()}
    released = threading.Event()

    def renew() -> None:
        folder.write(LOCK, to_json({**identity, "time": time.time()}))

    def keep_renewing() -> None:
        while not released.wait(LEASE_SECONDS / _RENEWALS):
            with contextlib.suppress(RsimError):
                renew()

    renew()
    if not identity.items() <= (_holder(folder) or identity).items():  # a rival saw it run out too
        raise folder.busy()
    keeper = threading.Thread(target=keep_renewing, daemon=True)
    keeper.start()
    try:
        yield
    finally:
        released.set()
        keeper.join()
        with contextlib.suppress(OSError, RsimError):
            folder.remove(LOCK)
