"""How busy one run keeps Ray's actors, a projection to many cores, and a sweep's use of cores."""

import argparse
import dataclasses
import heapq
import itertools
import time

import numpy as np
import psutil
from scipy import stats

import rsim
from rsim.executors.protocol import Done, Executor, Outcome, Task, run_pieces
from rsim.executors.scheduler import Scheduler
from rsim.problem.settings import Settings
from rsim.runs.run import prepared
from rsim.search.context import Context
from rsim.search.loop import Loop, first_state
from scripts import common
from tests import cases, slow_models


def line(pause: float, **draws: np.ndarray) -> float:
    """The mean time through seven stations in a row, after a sleep that stands for slow work."""
    if pause:
        time.sleep(pause)
    gaps, *stations = (draws[name] for name in sorted(draws))
    clock = arrivals = gaps.cumsum()
    for service in stations:
        done = service.cumsum()
        clock = done + np.maximum.accumulate(clock - done + service)
    return float((clock - arrivals).mean())


def line_context(pause: float, calls: int) -> Context:
    """The tolerance is out of reach, so the run spends all its calls."""
    problem = rsim.Problem(line, slow_models.line_inputs(), params={"pause": pause})
    return prepared(problem, Settings(seed=1, max_calls=calls, tolerance=1e-3))[0]


def whole_run(context: Context, executor: Executor) -> int:
    """The calls that the workers made, which are all but those of the first look."""
    loop = Loop(context, first_state(context))
    Scheduler(executor, [context.simulator], "driver").run([loop.client])
    if loop.client.error:
        raise loop.client.error
    return loop.state.calls - context.probe.calls


class Imagined:
    """Workers on a virtual clock, on which a call takes `pause` and the driver takes `task_cost`.

    With `thinking`, the real processor time of the scheduler and the search goes on that clock too.
    """

    solves = False

    def __init__(
        self, context: Context, workers: int, pause: float, task_cost: float, thinking: bool
    ) -> None:
        self.workers, self._simulator, self._pause = workers, context.simulator, pause
        self._cost, self._thinking = task_cost, thinking
        self.now, self._left_at = 0.0, time.process_time()
        self._due: list[tuple[float, int, Task, Outcome]] = []
        self._order = itertools.count()

    def has_room(self) -> bool:
        return len(self._due) < self.workers

    def submit(self, task: Task) -> None:
        assert isinstance(task.work, list)
        self.now += self._cost / 2 + self._thinking * (time.process_time() - self._left_at)
        spans = ((batch, range(first, first + width)) for batch, (first, width) in task.work)
        taken = self._pause * sum(self._simulator.calls(*span) for span in spans)
        done = run_pieces(self._simulator, task.work)
        outcome = Done(done.answer, taken) if isinstance(done, Done) else done
        heapq.heappush(self._due, (self.now + taken, next(self._order), task, outcome))
        self._left_at = time.process_time()

    def collect(self, seconds: float, backlog: float) -> list[tuple[Task, Outcome]]:
        outcomes = []
        self.now = moment = max(self.now, self._due[0][0])
        while self._due and self._due[0][0] <= moment:
            outcomes.append(heapq.heappop(self._due)[2:])
            self.now += self._cost / 2
        return outcomes

    def close(self) -> None:
        self._due.clear()


def projected(
    workers: int, calls: int, pause: float, task_cost: float, thinking: bool = True
) -> float:
    """The share of the workers' time that is spent in the model."""
    context = line_context(0, calls)
    context = dataclasses.replace(context, probe=dataclasses.replace(context.probe, seconds=pause))
    executor = Imagined(context, workers, pause, task_cost, thinking)
    return whole_run(context, executor) * pause / workers / executor.now


def on_ray(actors: int, calls: int, pause: float) -> float:
    """Returns the driver's processor time for a task."""
    from rsim.executors.ray_actors import RayActors

    class Counting(RayActors):
        tasks = 0

        def submit(self, task: Task) -> None:
            self.tasks += 1
            super().submit(task)

    context = line_context(pause, calls)
    executor = Counting([context.simulator], "local", actors, print)
    try:
        while executor.workers < actors:
            executor.collect(0.2, 0)
        common.score(context, executor, 2 * actors)  # each actor loads its compiled kernels
        executor.tasks, before, started = 0, time.process_time(), time.perf_counter()
        made = whole_run(context, executor)
        taken, used = time.perf_counter() - started, time.process_time() - before
    finally:
        executor.close()
    busy, look = made * pause / actors, context.probe.calls * pause
    print(
        f"{actors} actors, eight inputs, {pause:g} s a call, max_calls = {calls:,}: "
        f"{busy / taken:.0%} busy for {taken:.0f} s, once all had started; "
        f"{busy / (taken + look):.0%} with the {look:g} s of the driver's first look at the model. "
        f"The driver took {1e3 * used / executor.tasks:.1f} ms of processor time for each of "
        f"{executor.tasks:,} tasks, the search and its idle polling included."
    )
    return used / executor.tasks


def sweep_use(seeds: int) -> None:
    """The share of two cores that a whole sweep keeps busy, starting its workers included."""
    given = rsim.Input(
        500, support=rsim.Grid(0.01, 1, 100), baseline=cases.SERVICE, divergence=rsim.KL(1)
    )
    inputs = {"service": given, "gap": rsim.Input(500, known=stats.expon())}
    problem = rsim.Problem(cases.mean_wait.py_func, inputs)
    vary = {"inputs.service.divergence.radius": [0.01, 0.02, 0.03, 0.05], "seed": range(seeds)}
    before = sum(psutil.Process().cpu_times()[:4])
    taken = common.seconds(lambda: rsim.sweep(problem, vary, workers=2, max_calls=6000))
    busy = (sum(psutil.Process().cpu_times()[:4]) - before) / taken / 2
    print(f"A sweep of {4 * seeds} cells kept two cores {busy:.0%} busy for {taken:.0f} s.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=["sweep", "ray", "projection"])
    parser.add_argument("--actors", type=int, default=32)
    parser.add_argument("--calls", type=int, default=2000, help="max_calls on Ray")
    parser.add_argument("--pause", type=float, default=1.0, help="seconds for a call")
    parser.add_argument(
        "--task-ms", type=float, default=5.0, help="the driver's, if Ray is not run"
    )
    parser.add_argument("--budgets", type=int, nargs="+", default=[2000, 20_000, 100_000])
    parser.add_argument("--seeds", type=int, default=6, help="of the sweep")
    asked = parser.parse_args()
    common.quiet()
    print(common.hardware())
    task_cost = asked.task_ms / 1e3
    if asked.only in (None, "sweep"):
        sweep_use(asked.seeds)
    if asked.only in (None, "ray"):
        task_cost = on_ray(asked.actors, asked.calls, asked.pause)
    if asked.only in (None, "projection"):
        rows = [
            (cores, *(f"{projected(cores, n, asked.pause, task_cost):.0%}" for n in asked.budgets))
            for cores in (asked.actors, 100, 1000)
        ]
        print()
        common.table(["cores (projection)", *(f"{n:,} calls" for n in asked.budgets)], rows)


if __name__ == "__main__":
    main()
