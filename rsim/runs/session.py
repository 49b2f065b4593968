"""Several runs on one executor, with checkpoints and progress on the side."""

import contextlib
import dataclasses
import os
import time
from collections.abc import Mapping, Sequence
from typing import Any, Protocol

from threadpoolctl import threadpool_limits

from rsim.errors import ModelError, ProblemError, RunError
from rsim.executors.local import local_executor
from rsim.executors.model_files import program_files
from rsim.executors.protocol import Executor
from rsim.executors.scheduler import Scheduler
from rsim.files.problem_file import file_of
from rsim.problem import checks
from rsim.problem.settings import Solver
from rsim.runs.progress import Progress
from rsim.runs.run import Run, with_replay
from rsim.simulation import generators


class Options(Solver, total=False):
    """The solver's settings, and those of how to execute, which never change the answer."""

    workers: int | None
    ray: str | None
    subproblems: str
    progress: bool


@dataclasses.dataclass(frozen=True)
class Execution:
    workers: int | None = None
    ray: str | None = None
    subproblems: str = "auto"
    progress: bool = False

    def __post_init__(self) -> None:
        if self.workers is not None:
            checks.whole("workers", self.workers, 1, 100_000 if self.ray else 1024)
        checks.choice("subproblems", self.subproblems, ("auto", "driver", "workers"))
        if self.ray is not None and not (isinstance(self.ray, str) and self.ray):
            raise ProblemError(f'ray = {self.ray!r} must be "local", "auto" or an address.')


class Stages(Protocol):
    """Runs that are chosen by the results of earlier ones."""

    @property
    def title(self) -> str:
        """Of the stage under way, for the progress line."""

    def following(self) -> list[Run]:
        """The next stage's runs, once those of the last are closed. None are left at the end."""


def split_options(options: Mapping[str, Any]) -> tuple[Execution, dict[str, Any]]:
    execution_keys = {field.name for field in dataclasses.fields(Execution)}
    execution = Execution(
        **{k: v for k, v in options.items() if k in execution_keys and v is not None}
    )
    return execution, {key: value for key, value in options.items() if key not in execution_keys}


def _executor(runs: Sequence[Run], execution: Execution, progress: Progress) -> Executor:
    simulators = [run.context.simulator for run in runs]
    if execution.ray is None:
        seconds = max(run.context.probe.seconds for run in runs)
        timed = any(run.problem.timeout or run.context.settings.max_seconds for run in runs)
        return local_executor(simulators, execution.workers, seconds, timed)
    from rsim.executors.ray_actors import RayActors

    files = {path for run in runs if (file := file_of(run.problem)) for path in file.listed}
    files |= program_files(run.problem.model for run in runs)
    return RayActors(simulators, execution.ray, execution.workers, progress.say, files)


def execute(runs: Sequence[Run], execution: Execution, stages: Stages | None = None) -> bool:
    """Take every run to its result or its error. False if Ctrl-C came first.

    With `stages`, more runs follow on the same workers and models, and any error ends them all.
    """
    pool = _Pool(list(runs) if stages else [run for run in runs if not run.closed], execution)
    try:
        # The bits of a product can depend on the number of threads.
        with threadpool_limits(1), generators.kept(), contextlib.closing(pool):
            while runs:
                _schedule([run for run in runs if not run.closed], pool, stages)
                runs = stages.following() if stages else []
    except KeyboardInterrupt:
        for run in runs:
            run.close()
        return False
    return True


class _Pool:
    """Workers for these runs' models, started when first needed."""

    def __init__(self, runs: list[Run], execution: Execution) -> None:
        self._runs, self.execution = runs, execution
        self.simulators = [run.context.simulator for run in runs]
        self._executor: Executor | None = None

    def scheduler(self, progress: Progress) -> Scheduler:
        self._executor = self._executor or _executor(self._runs, self.execution, progress)
        return Scheduler(self._executor, self.simulators, self.execution.subproblems)

    def close(self) -> None:
        if self._executor:
            self._executor.close()


def _schedule(runs: Sequence[Run], pool: _Pool, stages: Stages | None) -> None:
    places = {id(simulator): index for index, simulator in enumerate(pool.simulators)}
    for run in runs:
        run.loop.client.simulator = places[id(run.context.simulator)]
    clients = [run.loop.client for run in runs if not run.finished]
    period = float(os.environ.get("RSIM_CHECKPOINT_SECONDS", 5))
    due = time.monotonic() + period
    open_runs = list(runs)

    def tick() -> None:
        nonlocal due
        for run in list(open_runs):
            run.error = run.loop.client.error
            if isinstance(run.error, ModelError):
                with_replay(run.error, run.problem)
            if run.error or run.finished:
                run.close()
                open_runs.remove(run)
            if run.error and stages:
                raise run.error
        if time.monotonic() >= due:
            taken = sum(run.checkpoint() for run in open_runs)
            due = time.monotonic() + max(period, 20 * taken)
        progress.update()

    title = stages.title if stages else None
    with Progress(runs, pool.execution.progress, title) as progress:
        if clients:
            scheduler = pool.scheduler(progress)
            try:
                scheduler.run(clients, tick)
            except BaseException:
                # Before the workers are stopped: a job that is told to stop has three seconds.
                with contextlib.suppress(RunError):
                    for run in open_runs:
                        run.checkpoint()
                raise
        tick()
