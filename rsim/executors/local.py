"""Executors on this machine: the calling thread, threads, and processes."""

import concurrent.futures as futures
import os
import signal
import threading
import time
import warnings
from collections.abc import Sequence
from typing import Any

import loky
import psutil

from rsim.errors import ProblemError, RsimWarning
from rsim.executors.inquest import STUCK
from rsim.executors.protocol import Done, Executor, Lost, Outcome, Piece, Task, run_pieces
from rsim.executors.shipping import packed
from rsim.executors.worker import Worker
from rsim.simulation import APART, watch
from rsim.simulation.simulator import Simulator

_MAX_THREADS = 16  # past this, the Python between chunks would queue for the GIL
_WORTH_PROCESSES = 1.0  # seconds of work, about what starting them costs
_FEWEST_CALLS = 100  # that a run can be counted on to make


class Inline:
    """Runs each task in the calling thread, where a debugger can follow."""

    solves = False
    workers = 1

    def __init__(self, simulators: Sequence[Simulator]) -> None:
        self._simulators = simulators
        self._waiting: list[Task] = []

    def has_room(self) -> bool:
        return not self._waiting

    def submit(self, task: Task) -> None:
        self._waiting.append(task)

    def collect(self, seconds: float, backlog: float) -> list[tuple[Task, Outcome]]:
        tasks, self._waiting = self._waiting, []
        return [(task, self._run(task)) for task in tasks]

    def _run(self, task: Task) -> Outcome:
        with watch.alarmed(task.limit.extended(STUCK * task.expected_seconds)):
            return run_pieces(self._simulators[task.simulator], _pieces(task))

    def close(self) -> None:
        self._waiting = []


def _pieces(task: Task) -> list[Piece]:
    assert isinstance(task.work, list)
    return task.work


class _Pool:
    solves = False

    def __init__(self, workers: int) -> None:
        self.workers = workers
        self._running: dict[futures.Future[Any], Task] = {}

    def has_room(self) -> bool:
        # More than one task each, so that no worker idles while the driver takes a step.
        return len(self._running) < 3 * self.workers

    def collect(self, seconds: float, backlog: float) -> list[tuple[Task, Outcome]]:
        outcomes: list[tuple[Task, Outcome]] = []
        for future in futures.wait(self._running, seconds, futures.FIRST_COMPLETED).done:
            try:
                outcome: Outcome = future.result()
            except futures.BrokenExecutor as error:
                codes = [line for line in str(error).splitlines() if "exit codes" in line]
                outcome = Lost(" ".join(["its process died.", *codes]))
            outcomes.append((self._running.pop(future), outcome))
        return outcomes


class Threads(_Pool):
    """For compiled models, which hold no GIL."""

    def __init__(self, simulators: Sequence[Simulator], workers: int) -> None:
        super().__init__(workers)
        self._simulators = simulators
        self._pool = futures.ThreadPoolExecutor(workers, "rsim")

    def submit(self, task: Task) -> None:
        simulator = self._simulators[task.simulator]
        self._running[self._pool.submit(run_pieces, simulator, _pieces(task))] = task

    def close(self) -> None:
        self._pool.shutdown(cancel_futures=True)


_worker: Worker | None = None


def _start_worker(packages: Sequence[bytes], driver: int) -> None:
    global _worker
    _worker = Worker(packages)
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the driver's to handle
    watch.end_with_parent()
    threading.Thread(target=_follow, args=(driver,), daemon=True).start()


def _follow(driver: int) -> None:
    """End with the driver, even if that is killed outright."""
    try:
        process = psutil.Process(driver)
        while process.status() != psutil.STATUS_ZOMBIE:
            time.sleep(0.3)
    finally:
        os._exit(1)


def _run_in_worker(index: int, pieces: Sequence[Piece]) -> Done | Exception:
    assert _worker is not None
    return _worker.run(index, pieces)


class Processes(_Pool):
    """For Python models. Scripts need no `if __name__` guard, since no worker runs them."""

    def __init__(self, simulators: Sequence[Simulator], workers: int) -> None:
        super().__init__(workers)
        self._packages = packed(simulators)
        self._pool = self._new_pool()
        self._abandoned: list[Task] = []

    def await_start(self) -> None:
        """So that a run's clock does not count it."""
        try:
            futures.wait([self._pool.submit(int)])
        except BaseException:
            self.close()
            raise

    def restart(self) -> None:
        self._abandoned += self._running.values()
        self._running = {}
        self.close()
        self._pool = self._new_pool()

    def collect(self, seconds: float, backlog: float) -> list[tuple[Task, Outcome]]:
        tasks, self._abandoned = self._abandoned, []
        lost: Outcome = Lost("its process was ended, since another was stuck.")
        return [(task, lost) for task in tasks] or super().collect(seconds, backlog)

    def _new_pool(self) -> Any:
        arguments = (self._packages, os.getpid())
        single = {f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL")}
        return loky.ProcessPoolExecutor(
            self.workers, initializer=_start_worker, initargs=arguments, env=single
        )

    def submit(self, task: Task) -> None:
        try:
            future = self._pool.submit(_run_in_worker, task.simulator, _pieces(task))
        except futures.BrokenExecutor:
            self.close()
            self._pool = self._new_pool()
            future = self._pool.submit(_run_in_worker, task.simulator, _pieces(task))
        self._running[future] = task

    def close(self) -> None:
        self._pool.shutdown(kill_workers=True)


class ProcessesIfWorthIt:
    """Inline until the work has shown that it will repay starting processes."""

    solves = False

    def __init__(self, simulators: Sequence[Simulator], workers: int) -> None:
        self._simulators, self._wanted = simulators, workers
        self._current: Executor = Inline(simulators)
        self._spent = 0.0

    @property
    def workers(self) -> int:
        return self._current.workers

    def has_room(self) -> bool:
        return self._current.has_room()

    def submit(self, task: Task) -> None:
        self._current.submit(task)

    def collect(self, seconds: float, backlog: float) -> list[tuple[Task, Outcome]]:
        outcomes = self._current.collect(seconds, backlog)
        self._spent += sum(done.seconds for _, done in outcomes if isinstance(done, Done))
        if self._wanted > self.workers and self._spent + backlog > _WORTH_PROCESSES:
            try:
                self._current = Processes(self._simulators, self._wanted)
            except ProblemError as error:
                self._wanted = 1
                warnings.warn(f"Running on one core: {error}", RsimWarning, stacklevel=2)
        return outcomes

    def close(self) -> None:
        self._current.close()


def local_executor(
    simulators: Sequence[Simulator], workers: int | None, seconds: float = 0.0, timed: bool = False
) -> Executor:
    """`seconds` is the time of the slowest model's call, and `timed` whether calls have a limit."""
    count, models = workers or loky.cpu_count(), [simulator.model for simulator in simulators]
    custom = [model for model in models if not model.builtin]
    # Only a process can be stopped in native code, or crash alone.
    if workers == 1:
        apart = timed and any(model.compiled for model in custom)
    else:
        apart = bool(custom) and (timed or APART.get())
    if not apart and count == 1:
        return Inline(simulators)
    if not apart and count <= _MAX_THREADS and all(model.compiled for model in models):
        return Threads(simulators, count)
    if not (apart or workers or seconds * _FEWEST_CALLS > _WORTH_PROCESSES):
        return ProcessesIfWorthIt(simulators, count)
    try:
        processes = Processes(simulators, count)
    except ProblemError as error:
        if workers and workers > 1:
            raise
        warnings.warn(f"Running on one core: {error}", RsimWarning, stacklevel=2)
        return Inline(simulators)
    if timed:
        processes.await_start()
    return processes
