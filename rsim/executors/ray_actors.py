"""The Ray executor: stateless actors run blocks, and tasks solve subproblems."""

import contextlib
import os
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import cloudpickle

from rsim.errors import RunError
from rsim.executors import ray_node
from rsim.executors.model_files import model_files
from rsim.executors.pickling import References
from rsim.executors.protocol import Done, Lost, Outcome, Solve, Task
from rsim.executors.ray_connection import connected
from rsim.executors.ray_pool import Member, Pool, cause_of
from rsim.executors.sharing import Demand
from rsim.executors.shipping import packed
from rsim.simulation.simulator import Simulator

_DEPTH = 2  # short tasks sent to an actor at once, so that it never waits for the driver
# A task is long if the driver could serve every actor several times while it runs. It is not
# queued behind another, where it would wait though some other actor had come free.
_LONG_SECONDS, _LONG_SECONDS_PER_ACTOR = 0.2, 0.005
_REVIEW_SECONDS = 0.5  # between looks at the pool's size, each of which asks Ray's head


class RayActors:
    """`files` are those that the problem lists. Others that the model names are found here."""

    solves = True

    def __init__(
        self,
        simulators: Sequence[Simulator],
        address: str,
        workers: int | None,
        say: Callable[[str], None],
        files: Iterable[Path] = (),
    ) -> None:
        packages = packed(simulators, references := References())
        with contextlib.ExitStack() as stack:
            stack.enter_context(connected(address, workers))
            import ray

            needed = {*files, *model_files(references)}
            self._pool = Pool(ray, packages, needed, workers, address == "local", say)
            stack.callback(self._pool.close)
            self._stack = stack.pop_all()
        self._ray: Any = ray
        self._say = say
        # These ask for no CPU, or they would wait for ever once the actors hold them all.
        self._solver = self._ray.remote(num_cpus=0, max_retries=0, scheduling_strategy="SPREAD")(
            ray_node.solve
        )
        self._sets: dict[int, tuple[Any, Any]] = {}
        self._by_load: list[dict[Member, None]] = [{} for _ in range(_DEPTH)]
        self._depth = 1
        self._calls: dict[Any, tuple[Task, Member | None]] = {}
        self._sizes: dict[Any, tuple[int, float]] = {}  # blocks and seconds of each actor's call
        self._demand = Demand()
        self._patience = float(os.environ.get("RSIM_PATIENCE_SECONDS", 60))
        self._review_at = 0.0

    @property
    def workers(self) -> int:
        return len(self._pool.members)

    def has_room(self) -> bool:
        return any(self._by_load[: self._depth])

    def _file(self, member: Member) -> None:
        for load, members in enumerate(self._by_load):
            members.pop(member, None)
            if load == len(member.calls) and member in self._pool.members and not member.leaving:
                members[member] = None

    def submit(self, task: Task) -> None:
        work = task.work
        if isinstance(work, Solve):
            if id(work.members) not in self._sets:  # kept, so that its id is not used again
                package = self._ray.put(packed([work.members])[0])
                self._sets[id(work.members)] = (work.members, package)
            rest = cloudpickle.dumps((work.function, work.arguments))
            call = self._solver.remote(self._pool.library, self._sets[id(work.members)][1], rest)
            self._calls[call] = (task, None)
            return
        member = next(iter(next(members for members in self._by_load if members)))
        call = member.handle.run.remote(task.simulator, work)
        if not member.calls:
            member.heard = time.monotonic()
        member.calls.append(call)
        self._calls[call] = (task, member)
        self._sizes[call] = (sum(width for _, (_, width) in work), task.expected_seconds)
        self._file(member)
        long = task.expected_seconds > _LONG_SECONDS + _LONG_SECONDS_PER_ACTOR * self.workers
        self._depth = 1 if long else _DEPTH

    def collect(self, seconds: float, backlog: float) -> list[tuple[Task, Outcome]]:
        outcomes: list[tuple[Task, Outcome]] = []
        self._demand.note(time.monotonic(), backlog, list(self._sizes.values()))
        if time.monotonic() > self._review_at:
            self._review_at = time.monotonic() + _REVIEW_SECONDS
            before = list(self._pool.members)
            self._pool.end_hung_starts(self._patience)
            self._pool.resize(self._demand)
            for member in before:
                self._file(member)
            outcomes += self._end_hung()
        calls = [*self._pool.starting, *self._calls]
        if not calls:
            time.sleep(0 if outcomes else seconds)
            return outcomes
        done, rest = self._ray.wait(calls, timeout=0 if outcomes else seconds)
        if done and rest:
            done += self._ray.wait(rest, num_returns=len(rest), timeout=0)[0]
        for call in done:
            if call in self._calls:
                outcomes += self._answer(call)
            elif call in self._pool.starting and (ready := self._pool.welcome(call)):
                self._file(ready)
        return outcomes

    def _answer(self, call: Any) -> list[tuple[Task, Outcome]]:
        task, member = self._calls[call]
        outcome: Outcome
        try:
            outcome = self._ray.get(call)
        except self._ray.exceptions.RayTaskError as error:
            outcome = RunError(f"A worker failed:\n{cause_of(error)}")
        except self._ray.exceptions.RayError as error:  # a dead actor or node, no memory, ...
            outcome = Lost(f"Ray reported {type(error).__name__}.")
            if member is not None:
                return self._dismiss(member, outcome)
        self._forget(call)
        if member is not None:
            member.calls.remove(call)
            member.heard = time.monotonic()
            self._file(member)
            if isinstance(outcome, Done):
                self._demand.done_seconds += outcome.seconds
        return [(task, outcome)]

    def _forget(self, call: Any) -> Task:
        self._sizes.pop(call, None)
        return self._calls.pop(call)[0]

    def _dismiss(self, member: Member, why: Lost) -> list[tuple[Task, Outcome]]:
        """Its answers are no longer awaited, so a late one can never be counted."""
        self._pool.dismiss(member)
        self._file(member)
        return [(self._forget(call), why) for call in member.calls]

    def _end_hung(self) -> list[tuple[Task, Outcome]]:
        outcomes = []
        for member in [member for member in self._pool.members if member.calls]:
            task = self._calls[member.calls[0]][0]
            limit = max(self._patience, 20 * task.expected_seconds) * 2**task.losses
            silent = time.monotonic() - member.heard > limit
            if silent and not self._ray.wait(member.calls[:1], timeout=0)[0]:
                self._say(
                    f"A worker gave no answer for {limit:.0f} s. Its blocks will run elsewhere."
                )
                outcomes += self._dismiss(member, Lost(f"it gave no answer for {limit:.0f} s."))
        return outcomes

    def close(self) -> None:
        self._stack.close()
