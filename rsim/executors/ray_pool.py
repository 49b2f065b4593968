"""Starting Ray actors, bringing them the model, and giving them back."""

import contextlib
import dataclasses
import functools
import math
import pickle
import re
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

from rsim.errors import RunError
from rsim.executors import ray_node
from rsim.executors.ray_claims import Claims
from rsim.executors.sharing import Demand
from rsim.executors.workspace import Workspace

_FAILED_STARTS = 5  # in a row, after which the cause is taken to be no accident
_QUIET_SECONDS, _REMINDER_SECONDS = 10.0, 60.0  # before saying that no CPU is free, and again


@dataclasses.dataclass(eq=False)
class Member:
    handle: Any
    placed: bool = False  # it holds a CPU
    leaving: bool = False  # it gets no more tasks
    calls: list[Any] = dataclasses.field(default_factory=list)
    heard: float = 0.0  # when it last began a task, or a stage of its start


class Pool:
    """On a `private` Ray there is nobody to share with, so the pool takes every CPU."""

    def __init__(
        self,
        ray: Any,
        packages: Sequence[bytes],
        files: Iterable[Path],
        most: int | None,
        private: bool,
        say: Callable[[str], None],
    ) -> None:
        self._ray, self._most, self._say = ray, most or math.inf, say
        ray.cloudpickle.register_pickle_by_value(ray_node)
        self.library = ray.put(ray_node.library(Path(__file__).parents[1]))
        uploaded = "working_dir" in ray.get_runtime_context().runtime_env
        self._workspace = Workspace(() if private else files, keep_start=uploaded)
        self._model = ray.put(pickle.dumps((packages, self._workspace)))
        self._actor_class = ray.remote(num_cpus=1)(ray_node._Actor)
        self._claims = None if private else Claims()
        self.starting: dict[Any, Member] = {}  # by the call that each must answer next
        self.members: set[Member] = set()
        self._failures = self._hung_starts = 0
        self._complain_at = time.monotonic() + _QUIET_SECONDS

    @functools.cached_property
    def _contents(self) -> Any:
        return self._ray.put(self._workspace.contents())

    def welcome(self, call: Any) -> Member | None:
        """Take a starting actor to its next stage. Returns it once it is ready."""
        member = self.starting.pop(call)
        try:
            loaded = self._ray.get(call)
        except self._ray.exceptions.RayError as error:
            self.dismiss(member)
            self._failures += 1
            text = (
                f"Ray could not start a worker. Every node needs the packages that rsim and the "
                f"model depend on.\n{cause_of(error)}"
            )
            if self._failures >= _FAILED_STARTS and not self.members:
                raise RunError(text) from None
            if self._failures == _FAILED_STARTS:
                self._say(text)
            return None
        if loaded:
            self._failures = 0
            self.members.add(member)
            return member
        contents = self._contents if member.placed else None
        member.placed, member.heard = True, time.monotonic()
        self.starting[member.handle.load.remote(self.library, self._model, contents)] = member
        return None

    def dismiss(self, member: Member) -> None:
        self._ray.kill(member.handle)
        self.members.discard(member)

    def end_hung_starts(self, patience: float) -> None:
        """Each that is ended doubles the wait, since a start may simply be slow."""
        limit = patience * 2**self._hung_starts
        for call, member in list(self.starting.items()):
            silent = member.placed and time.monotonic() - member.heard > limit
            if silent and not self._ray.wait([call], timeout=0)[0]:
                self._say(f"A new worker gave no answer for {limit:.0f} s. Another will start.")
                self.dismiss(self.starting.pop(call))
                self._hung_starts += 1

    def resize(self, demand: Demand) -> None:
        size = self._size(demand)
        # The last in this order go first: those that have no CPU yet, then the least busy.
        working = sorted(self.members, key=lambda member: (member.leaving, -len(member.calls)))
        starting = sorted(self.starting.values(), key=lambda member: not member.placed)
        for rank, member in enumerate(working + starting):
            member.leaving = rank >= size
            if member.leaving and not member.calls:
                self.dismiss(member)
        self.starting = {call: actor for call, actor in self.starting.items() if not actor.leaving}
        for _ in range(size - len(working) - len(starting)):
            member = Member(self._actor_class.remote())
            self.starting[member.handle.placed.remote()] = member

    def _size(self, demand: Demand) -> int:
        total = int(self._ray.cluster_resources().get("CPU", 0))
        if self._claims is None:
            return int(min(max(total, 1), self._most))
        free = int(self._ray.available_resources().get("CPU", 0))
        held = len(self.members) + sum(member.placed for member in self.starting.values())
        wanted = int(min(demand.usable, self._most))
        share, owed = self._claims.share(wanted, held, free, total)
        if held or share:
            self._complain_at = time.monotonic() + _QUIET_SECONDS
        elif time.monotonic() > self._complain_at:
            self._complain_at = time.monotonic() + _REMINDER_SECONDS
            self._say(
                f"Waiting for a free CPU: the Ray cluster has {total} and has given this run none. "
                "Add a node or end other work; the run then goes on by itself."
            )
        if owed:  # no actor may wait in line, or it would take the CPU that is being handed over
            return share
        # A waiting actor takes a CPU on any node that joins, and the autoscaler sees it. Growing
        # by steps shows whether the work lasts.
        return min(wanted, max(share, held, min(demand.lasting, 2 * total + 4)))

    def close(self) -> None:
        with contextlib.suppress(Exception):  # the cluster may be gone
            for member in (*self.members, *self.starting.values()):
                self._ray.kill(member.handle)
            if self._claims:
                self._claims.withdraw()


def cause_of(error: Exception) -> str:
    """All of Ray's text, without its colours."""
    return re.sub(r"\x1b\[[\d;]*m", "", str(error)).strip()
