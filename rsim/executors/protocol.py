"""What passes between a search, the scheduler and an executor."""

import dataclasses
import time
from collections.abc import Callable, Sequence
from typing import Any, Protocol, runtime_checkable

from rsim.errors import RunError
from rsim.executors.tree import Node, node_sums
from rsim.sets.protocol import UncertaintySet
from rsim.simulation.batches import Batch
from rsim.simulation.simulator import Simulator
from rsim.simulation.sums import Sums
from rsim.simulation.watch import Limit

Piece = tuple[Batch, Node]


@dataclasses.dataclass(frozen=True, eq=False)
class Solve:
    """A subproblem: `function(members, *arguments)`, which depends on nothing else."""

    function: Callable[..., Any]
    members: UncertaintySet
    arguments: tuple[Any, ...]


Request = Batch | Solve


@dataclasses.dataclass(eq=False)
class Task:
    """Blocks for one of the executor's simulators, or a subproblem."""

    simulator: int
    work: list[Piece] | Solve
    expected_seconds: float = 0.0
    losses: int = 0
    limit: Limit = dataclasses.field(default_factory=Limit)  # on each of its calls


@dataclasses.dataclass(frozen=True)
class Done:
    answer: Any
    seconds: float


@dataclasses.dataclass(frozen=True)
class Lost:
    """The worker died or hung. The task may be run again."""

    cause: str


class Differs(RunError):
    """A worker did not repeat the driver's first path."""


Outcome = Done | Lost | Exception


class Executor(Protocol):
    solves: bool  # whether it takes subproblems as well as blocks

    @property
    def workers(self) -> int:
        """How many are ready now."""

    def has_room(self) -> bool: ...

    def submit(self, task: Task) -> None: ...

    def collect(self, seconds: float, backlog: float) -> list[tuple[Task, Outcome]]:
        """Wait up to `seconds` for outcomes, one per task. `backlog` is seconds of unsent work."""

    def close(self) -> None:
        """End every process and thread that the executor started."""


@runtime_checkable
class Restartable(Protocol):
    def restart(self) -> None:
        """A worker is stuck, so replace them all. The tasks that they held come back as lost."""


def run_pieces(simulator: Simulator, pieces: Sequence[Piece]) -> Done | Exception:
    started = time.perf_counter()
    sums: list[Sums] = []
    try:
        for batch, node in pieces:
            sums.append(node_sums(simulator.runner(batch), node, simulator.blocks(batch)))
    except Exception as error:
        return error
    return Done(sums, time.perf_counter() - started)


def run_solve(
    function: Callable[..., Any], members: UncertaintySet, arguments: tuple[Any, ...]
) -> Done | Exception:
    started = time.perf_counter()
    try:
        return Done(function(members, *arguments), time.perf_counter() - started)
    except Exception as error:
        return error
