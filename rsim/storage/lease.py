"""A lock for stores that have none: a file that its holder renews, and that expires.

No two clocks are compared. A lease is alive if its bytes change while a rival watches it.
"""

import contextlib
import json
import os
import secrets
import socket
import threading
import time
from collections.abc import Iterator
from typing import Any, Protocol

import psutil

from rsim.errors import RsimError, RunError
from rsim.storage.codec import to_json

LOCK = ".lock"
LEASE_SECONDS = 60
_RENEWALS = 12  # in a lease's time; a rival learns from the next one that the holder lives


class Files(Protocol):
    """What a lease needs of a folder."""

    shown: str

    def read(self, name: str) -> bytes | None: ...

    def write(self, name: str, content: bytes | str) -> None: ...

    def remove(self, name: str) -> None: ...

    def busy(self) -> Exception: ...


def _holder(folder: Files) -> dict[str, Any] | None:
    """None also for anything that is no lease, such as the marker that filelock leaves."""
    try:
        held = json.loads(folder.read(LOCK) or b"")
        return held if held.keys() >= {"host", "process"} else None
    except (ValueError, AttributeError):
        return None


def _is_held(folder: Files) -> bool:
    """Watches a lease until it is renewed or runs out, unless its process is known to be gone."""
    first = _holder(folder)
    if first is None:
        return False
    if first["host"] == socket.gethostname() and not psutil.pid_exists(first["process"]):
        return False
    deadline = time.monotonic() + LEASE_SECONDS
    while time.monotonic() < deadline:
        time.sleep(LEASE_SECONDS / _RENEWALS / 5)
        if (now := _holder(folder)) != first:
            return now is not None
    return False


class Lease:
    def __init__(self, folder: Files) -> None:
        self._folder, self._token = folder, secrets.token_hex(8)
        self._confirmed, self._lost = time.time(), False
        self._turn = threading.Lock()  # on some stores, a file is absent while it is replaced

    def _renew(self) -> None:
        holder = {"host": socket.gethostname(), "process": os.getpid(), "token": self._token}
        with self._turn:
            self._folder.write(LOCK, to_json({**holder, "time": time.time()}))

    def _is_ours(self) -> bool:
        asked = time.time()  # the wall clock, since no other counts a laptop's sleep
        with self._turn:
            self._lost |= (_holder(self._folder) or {}).get("token") != self._token
        self._confirmed = asked
        return not self._lost

    def check(self) -> None:
        """Before each write. A holder that stood still for long may have been taken for dead."""
        stale = abs(time.time() - self._confirmed) > 2 * LEASE_SECONDS / _RENEWALS
        if self._lost or (stale and not self._is_ours()):
            raise RunError(
                f"{self._folder.shown} was taken over by another run while this one stood still, "
                "so this one has stopped and stores nothing more. Let the other finish."
            )

    @contextlib.contextmanager
    def held(self) -> Iterator[None]:
        if _is_held(self._folder):
            raise self._folder.busy()
        self._renew()
        if not self._is_ours():  # a rival saw it run out too
            raise self._folder.busy()
        released = threading.Event()

        def keep_renewing() -> None:
            while not released.wait(LEASE_SECONDS / _RENEWALS):
                with contextlib.suppress(RsimError):
                    if self._is_ours():
                        self._renew()

        keeper = threading.Thread(target=keep_renewing, daemon=True)
        keeper.start()
        try:
            yield
        finally:
            released.set()
            keeper.join()
            with contextlib.suppress(OSError, RsimError):
                if self._is_ours():
                    self._folder.remove(LOCK)
