"""Calls that may never return, or may bring their process down: which one it was, and ending it."""

import contextlib
import ctypes
import dataclasses
import faulthandler
import gc
import math
import mmap
import multiprocessing.connection
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from rsim.arrays import Integers
from rsim.errors import RunError

ROW, CHUNK = 0, 1  # a place: the row being run, or IDLE; and a count of chunks
IDLE = -1
_LOOK_SECONDS = 0.05
_SET_PARENT_DEATH_SIGNAL = 1  # in Linux's prctl


class _Thread(threading.local):
    def __init__(self) -> None:
        self.place: Integers = np.array([IDLE, 0], np.int64)
        # Is told of each chunk before it runs, with True, and of what is added to it, with False.
        self.announce: Callable[[Any, bool], None] | None = None


HERE = _Thread()


class Overdue(BaseException):
    """Raised inside a model, whose `except Exception` must not catch it."""


@dataclasses.dataclass(frozen=True)
class Limit:
    """A call may take `timeout`; and once `deadline` has passed, no more than `patience`."""

    timeout: float | None = None
    deadline: float | None = None
    patience: float = 0.0

    def __bool__(self) -> bool:
        return self.timeout is not None or self.deadline is not None

    def extended(self, seconds: float) -> "Limit":
        return dataclasses.replace(self, patience=self.patience + seconds)

    def broken(self, seconds: float) -> str | None:
        """What to say of a call that has run for so long, if that is too long."""
        if self.timeout is not None and seconds > self.timeout:
            return (
                f"did not return within model.timeout = {self.timeout:g} s. "
                "If it needs longer, raise that"
            )
        if self.deadline and time.monotonic() > self.deadline and seconds > self.patience:
            return (
                f"had not returned from one call after {seconds:.1f} s, when max_seconds ran out. "
                "If it needs longer, raise that"
            )
        return None


class _Clock:
    def __init__(self, place: Integers, limit: Limit) -> None:
        self._place, self._limit = place, limit
        self._seen, self._since = place.tolist(), time.monotonic()

    def broken(self) -> str | None:
        if (now := self._place.tolist()) != self._seen:
            self._seen, self._since = now, time.monotonic()
        return None if now[ROW] == IDLE else self._limit.broken(time.monotonic() - self._since)


@contextlib.contextmanager
def alarmed(limit: Limit) -> Iterator[None]:
    """Interrupt Python code that overruns. Only the main thread can, with the timer free."""
    main = threading.current_thread() is threading.main_thread()
    if not (limit and main and hasattr(signal, "setitimer")) or signal.getitimer(0)[0]:
        yield
        return
    clock = _Clock(HERE.place, limit)

    def look(*_: object) -> None:
        if what := clock.broken():
            raise Overdue(what)

    before = signal.signal(signal.SIGALRM, look)
    signal.setitimer(signal.ITIMER_REAL, _LOOK_SECONDS, _LOOK_SECONDS)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, before)


class Stopped(Exception):
    """The child died or was ended: on which row of the chunk last announced, and why."""

    def __init__(self, announced: list[Any], row: int, what: str) -> None:
        self.announced, self.row, self.what = announced, row, what


def can_fork() -> bool:
    """Elsewhere a fork is missing or unsafe, as it is once numba has started OpenMP's threads."""
    layer = getattr(sys.modules.get("numba.np.ufunc.parallel"), "_threading_layer", None)
    return sys.platform == "linux" and layer != "omp"


def end_with_parent() -> None:
    """Even if that is killed outright, while this process is stuck in native code."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_SET_PARENT_DEATH_SIGNAL, signal.SIGKILL)


def in_child(work: Callable[[], Any], limit: Limit, until: float = math.inf) -> Any:
    """What `work` returns or raises in a fork of this process, or None if `until` comes first."""
    place = np.frombuffer(mmap.mmap(-1, 16), np.int64)
    place[ROW] = IDLE
    ours, theirs = multiprocessing.Pipe(duplex=False)
    _flush()
    if (child := _fork()) == 0:
        _be_child(work, place, theirs)
    theirs.close()
    clock, announced, what = _Clock(place, limit), list[Any](), None
    try:
        while not (what := clock.broken()):
            if time.monotonic() > until:
                return None
            if not ours.poll(_LOOK_SECONDS):
                ended = os.waitid(os.P_PID, child, os.WEXITED | os.WNOHANG | os.WNOWAIT)
                if ended and not ours.poll():
                    break
                continue
            try:
                kind, content = ours.recv()
            except (EOFError, OSError):
                break
            if kind == "raised":
                raise content
            if kind == "returned":
                return content
            announced = [content] if kind == "chunk" else [*announced, content]
    finally:
        ours.close()
        for end in (os.killpg, os.kill):  # the group holds whatever the model started
            with contextlib.suppress(ProcessLookupError):
                end(child, signal.SIGKILL)
        code = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    how = signal.strsignal(-code) if code < 0 else f"exit status {code}"
    if not announced or place[ROW] == IDLE:
        raise RunError(f"A process that ran the model ended between two calls: {how}.")
    raise Stopped(announced, int(place[ROW]), what or f"crashed its process ({how})")


def _fork() -> int:
    """The child never collects its parent's garbage.

    A finaliser may write to a socket that the two share, as Ray's do, and that hangs the parent.
    """
    collecting = gc.isenabled()
    gc.disable()
    try:
        if (child := os.fork()) == 0:
            gc.freeze()
    finally:
        if collecting:
            gc.enable()
    return child


def _flush() -> None:
    for stream in (sys.stdout, sys.stderr):
        with contextlib.suppress(Exception):
            stream.flush()


def _be_child(work: Callable[[], Any], place: Integers, pipe: Any) -> None:
    try:
        os.setpgid(0, 0)
        end_with_parent()
        faulthandler.disable()
        signal.signal(signal.SIGTTOU, signal.SIG_IGN)  # it may print, though not in the foreground
        HERE.place = place
        HERE.announce = lambda what, fresh: pipe.send(("chunk" if fresh else "more", what))
        try:
            with threadpool_limits(1):  # a fork has none of its parent's threads
                message = ("returned", work())
        except BaseException as error:
            message = ("raised", error)
        _flush()
        pipe.send(message)
    finally:
        os._exit(1)
