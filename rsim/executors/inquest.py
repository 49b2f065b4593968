"""What goes wrong on a worker is run again under watch, to learn on which draws and why."""

import functools
import math
import time

from rsim.errors import ModelError, RunError
from rsim.executors.protocol import Differs, Done, Task, run_pieces
from rsim.simulation import probe, watch
from rsim.simulation.drawing import watched
from rsim.simulation.reproducibility import UNREPEATABLE, NewSideEffect
from rsim.simulation.simulator import Simulator

_LATE = 4  # times its expected length: a task may wait behind two others
STUCK = 10  # times its expected length, which no mere slowness explains


def is_overdue(task: Task, seconds: float) -> bool:
    """Whether a task that was sent so long ago may hold a call that broke its limit."""
    limit = task.limit
    if limit.timeout is not None and seconds > limit.timeout + _LATE * task.expected_seconds:
        return True
    late = limit.deadline is not None and time.monotonic() > limit.deadline
    return late and seconds > limit.patience + STUCK * task.expected_seconds


def confirmed(simulator: Simulator, differs: Differs) -> Exception:
    """The worker is at fault only if the driver's own process still repeats that path."""
    assert simulator.first_path is not None
    work = functools.partial(probe.again, simulator)
    try:
        with simulator.model.memory.restored():
            limit = watch.Limit(simulator.model.timeout)
            found = watched(simulator.model, work, limit) if watch.can_fork() else work()
    except ModelError as error:
        return error
    if probe.same(found, simulator.first_path[1]):
        return RunError(str(differs))
    return NewSideEffect(UNREPEATABLE)


def inquest(simulator: Simulator, task: Task) -> Done | Exception | None:
    """The task's outcome in a fork of this process. None if that settles nothing."""
    if not (isinstance(task.work, list) and watch.can_fork()):
        return None
    limit = task.limit.extended(_LATE * task.expected_seconds)
    work = functools.partial(run_pieces, simulator, task.work)
    until = max(limit.deadline or math.inf, time.monotonic() + 2 * limit.patience)
    try:
        outcome: Done | Exception | None = watched(simulator.model, work, limit, until)
    except ModelError as error:
        return error
    except RunError:
        return None
    return outcome
