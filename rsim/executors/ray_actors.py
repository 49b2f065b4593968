"""The Ray executor: stateless actors run blocks, and tasks solve subproblems."""

import contextlib
import dataclasses
import math
import os
import signal
import sys
import time
from collections.abc import Callable, Sequence
from typing import Any

from rsim.errors import RunError
from rsim.executors.protocol import Done, Lost, Outcome, Solve, Task, run_solve
from rsim.executors.ray_connection import connected
from rsim.executors.shipping import Worker, packed, unpacked
from rsim.simulation.simulator import Simulator

_DEPTH = 2  # tasks sent to an actor at once, so that it never waits for the driver
_FAILED_STARTS = 5
_WORK_PER_ACTOR = 5.0  # seconds of waiting work that justify asking for one more


class _Actor(Worker):
    def ready(self) -> None:
        sys.stdout = sys.stderr  # Ray forwards a model's prints, and the driver's output is results


def _solve(function: Callable[..., Any], package: bytes, arguments: Any) -> Done | Exception:
    from threadpoolctl import threadpool_limits

    members = unpacked(package)
    with threadpool_limits(1):
        return run_solve(function, members, arguments)


@dataclasses.dataclass(eq=False)
class _Member:
    handle: Any
    calls: list[Any] = dataclasses.field(default_factory=list)
    heard: float = 0.0  # when it last began a task


class RayActors:
    solves = True

    def __init__(
        self,
        simulators: Sequence[Simulator],
        address: str,
        workers: int | None,
        say: Callable[[str], None],
    ) -> None:
        packages = packed(simulators)
        self._stack = contextlib.ExitStack()
        # Ray's own handler would end the driver on SIGTERM before its checkpoint.
        handler = signal.getsignal(signal.SIGTERM)
        self._stack.enter_context(connected(address, workers))
        if callable(handler):
            with contextlib.suppress(ValueError):
                signal.signal(signal.SIGTERM, handler)
        import ray

        self._ray: Any = ray
        self._most, self._say, self._elastic = workers or math.inf, say, address != "local"
        self._packages = ray.put(packages)
        self._actor_class = self._ray.remote(num_cpus=1)(_Actor)
        # These ask for no CPU, or they would wait for ever once the actors hold them all.
        self._solver = self._ray.remote(num_cpus=0, max_retries=0, scheduling_strategy="SPREAD")(
            _solve
        )
        self._sets: dict[int, Any] = {}
        self._starting: dict[Any, _Member] = {}
        self._members: set[_Member] = set()
        self._by_load: list[dict[_Member, None]] = [{} for _ in range(_DEPTH + 1)]
        self._calls: dict[Any, tuple[Task, _Member | None]] = {}
        self._failures = 0
        self._patience = float(os.environ.get("RSIM_PATIENCE_SECONDS", 60))
        self._review_at, self._complain_at = 0.0, time.monotonic() + 10

    @property
    def workers(self) -> int:
        return len(self._members)

    def has_room(self) -> bool:
        return any(self._by_load[:_DEPTH])

    def _file(self, member: _Member) -> None:
        for load, members in enumerate(self._by_load):
            members.pop(member, None)
            if load == len(member.calls) and member in self._members:
                members[member] = None

    def submit(self, task: Task) -> None:
        work = task.work
        if isinstance(work, Solve):
            if id(work.members) not in self._sets:
                self._sets[id(work.members)] = self._ray.put(packed([work.members])[0])
            call = self._solver.remote(work.function, self._sets[id(work.members)], work.arguments)
            self._calls[call] = (task, None)
            return
        member = next(iter(next(members for members in self._by_load if members)))
        call = member.handle.run.remote(task.simulator, work)
        if not member.calls:
            member.heard = time.monotonic()
        member.calls.append(call)
        self._calls[call] = (task, member)
        self._file(member)

    def collect(self, seconds: float, backlog: float) -> list[tuple[Task, Outcome]]:
        outcomes: list[tuple[Task, Outcome]] = []
        if time.monotonic() > self._review_at:
            self._review_at = time.monotonic() + 0.5
            self._resize(backlog)
            outcomes += self._end_hung()
        calls = [*self._starting, *self._calls]
        if not calls:
            time.sleep(seconds)
            return outcomes
        done, rest = self._ray.wait(calls, timeout=0 if outcomes else seconds)
        if done and rest:
            done += self._ray.wait(rest, num_returns=len(rest), timeout=0)[0]
        for call in done:
            if call in self._starting:
                self._welcome(call)
            elif call in self._calls:
                outcomes += self._answer(call)
        return outcomes

    def _welcome(self, call: Any) -> None:
        member = self._starting.pop(call)
        try:
            self._ray.get(call)
        except self._ray.exceptions.RayError as error:
            self._failures += 1
            if self._failures >= _FAILED_STARTS and not self._members:
                raise RunError(
                    f"Ray could not start a worker: {_last_line(error)} "
                    "Every node needs the packages that rsim and the model depend on."
                ) from None
        else:
            self._failures = 0
            self._members.add(member)
            self._file(member)

    def _answer(self, call: Any) -> list[tuple[Task, Outcome]]:
        task, member = self._calls[call]
        outcome: Outcome
        try:
            outcome = self._ray.get(call)
        except self._ray.exceptions.RayTaskError as error:
            outcome = RunError(f"A worker failed: {_last_line(error)}")
        except self._ray.exceptions.RayError as error:  # a dead actor or node, no memory, ...
            outcome = Lost(f"Ray reported {type(error).__name__}.")
            if member is not None:
                return self._dismiss(member, outcome)
        del self._calls[call]
        if member is not None:
            member.calls.remove(call)
            member.heard = time.monotonic()
            self._file(member)
        return [(task, outcome)]

    def _dismiss(self, member: _Member, why: Lost) -> list[tuple[Task, Outcome]]:
        """Its answers are no longer awaited, so a late one can never be counted."""
        self._ray.kill(member.handle)
        self._members.discard(member)
        self._file(member)
        return [(self._calls.pop(call)[0], why) for call in member.calls]

    def _end_hung(self) -> list[tuple[Task, Outcome]]:
        outcomes = []
        for member in [member for member in self._members if member.calls]:
            task = self._calls[member.calls[0]][0]
            limit = max(self._patience, 20 * task.expected_seconds) * 2**task.losses
            silent = time.monotonic() - member.heard > limit
            if silent and not self._ray.wait(member.calls[:1], timeout=0)[0]:
                self._say(
                    f"A worker gave no answer for {limit:.0f} s. Its blocks will run elsewhere."
                )
                outcomes += self._dismiss(member, Lost(f"it gave no answer for {limit:.0f} s."))
        return outcomes

    def _resize(self, backlog: float) -> None:
        """A waiting actor takes a CPU on any node that joins, and the autoscaler sees it."""
        present = int(self._ray.cluster_resources().get("CPU", 0))
        usable = min(backlog / _WORK_PER_ACTOR, 2 * present + 4) if self._elastic else 0
        wanted = int(min(max(present, usable, 1), self._most))
        for _ in range(wanted - len(self._members) - len(self._starting)):
            member = _Member(self._actor_class.remote(self._packages))
            self._starting[member.handle.ready.remote()] = member
        if self._members:
            self._complain_at = time.monotonic() + 10
        elif time.monotonic() > self._complain_at:
            self._complain_at = time.monotonic() + 60
            self._say(
                f"Waiting for a free CPU: the Ray cluster has {present} and has given rsim none. "
                "Add a node or end other work; the run then goes on by itself."
            )

    def close(self) -> None:
        with self._stack, contextlib.suppress(Exception):
            for member in (*self._members, *self._starting.values()):
                self._ray.kill(member.handle)


def _last_line(error: Exception) -> str:
    return str(error).strip().splitlines()[-1].rstrip(".") + "."
