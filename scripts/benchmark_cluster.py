"""The driver's costs on Ray, the speed-up reached, a projection, and a sweep's use of cores."""

import heapq
import itertools
import time
from typing import Any

import numpy as np
import psutil
from scipy import stats

import rsim
from rsim.executors.local import Inline
from rsim.executors.protocol import Done, Outcome, Task
from rsim.executors.ray_actors import RayActors
from rsim.search.context import Context
from rsim.simulation.batches import Paths, empty_sums
from scripts import common
from tests import cases

PAUSE = 0.01


def sleeping(service: np.ndarray, gap: np.ndarray) -> float:
    time.sleep(PAUSE)
    return float(service[0])


class Counting(RayActors):
    tasks = 0

    def submit(self, task: Task) -> None:
        self.tasks += 1
        super().submit(task)


class Imagined:
    """Workers on a virtual clock, served by the real scheduler through one driver."""

    solves = False

    def __init__(self, context: Context, workers: int, task_cost: float) -> None:
        self.workers, self._simulator, self._cost = workers, context.simulator, task_cost
        self.now = 0.0
        self._busy_until, self._load = [0.0] * workers, [0] * workers
        self._due: list[tuple[float, int, int, Task, float]] = []
        self._order = itertools.count()

    def has_room(self) -> bool:
        return len(self._due) < 2 * self.workers

    def submit(self, task: Task) -> None:
        self.now += self._cost / 2
        worker, calls = self._load.index(min(self._load)), 0
        for batch, (first, width) in task.work:
            size = self._simulator.block_paths(batch)
            calls += min((first + width) * size, batch.count) - first * size
        self._busy_until[worker] = max(self._busy_until[worker], self.now) + calls * PAUSE
        self._load[worker] += 1
        heapq.heappush(
            self._due, (self._busy_until[worker], next(self._order), worker, task, calls * PAUSE)
        )

    def collect(self, seconds: float, backlog: float) -> list[tuple[Task, Outcome]]:
        outcomes: list[Any] = []
        self.now = moment = max(self.now, self._due[0][0])
        while self._due and self._due[0][0] <= moment:
            *_, worker, task, taken = heapq.heappop(self._due)
            self._load[worker] -= 1
            self.now += self._cost / 2
            outcomes.append((task, Done([empty_sums(0)] * len(task.work), taken)))
        return outcomes

    def close(self) -> None:
        self._due.clear()


def on_ray(context: Context, actors: int) -> tuple[float, float, float]:
    """The speed-up over one worker, and the driver's processor time for a task and for a block."""
    alone = common.seconds(lambda: common.score(context, Inline([context.simulator]), 200)) / 200
    executor = Counting([context.simulator], "local", actors, print)
    try:
        while executor.workers < actors:
            executor.collect(0.2, 0)
        common.score(context, executor, 200 * actors, PAUSE)  # each actor loads the model
        calls, executor.tasks, before = 1024 * actors, 0, time.process_time()
        taken = common.seconds(lambda: common.score(context, executor, calls, PAUSE))
        used = time.process_time() - before
    finally:
        executor.close()
    blocks = 8 * context.simulator.blocks(Paths((0,), calls // 8, context.region.centre))
    return alone * calls / taken, used / executor.tasks, used / blocks


def iteration_cost() -> float:
    """All the time of a search that is not in the model's own blocks, for each iteration."""
    from rsim.executors import local

    spent, original = [0.0], local.run_pieces

    def timed(*arguments: Any) -> Any:
        done = original(*arguments)
        spent[0] += done.seconds
        return done

    rsim.bounds(cases.queue(), seed=1, workers=1)
    local.run_pieces = timed
    started = time.perf_counter()
    result = rsim.bounds(cases.queue(), seed=1, workers=1, tolerance=0.001)
    local.run_pieces = original
    return (time.perf_counter() - started - spent[0]) / len(result.trace["value"])


def sweep_use() -> tuple[float, float]:
    """The share of two cores that a whole sweep keeps busy, starting its workers included."""
    given = rsim.Input(
        500, support=rsim.Grid(0.01, 1, 100), baseline=cases.SERVICE, divergence=rsim.KL(1)
    )
    inputs = {"service": given, "gap": rsim.Input(500, known=stats.expon())}
    problem = rsim.Problem(cases.mean_wait.py_func, inputs)
    vary = {"inputs.service.divergence.radius": [0.01, 0.02, 0.03, 0.05], "seed": range(6)}
    before = sum(psutil.Process().cpu_times()[:4])
    taken = common.seconds(lambda: rsim.sweep(problem, vary, workers=2))
    return (sum(psutil.Process().cpu_times()[:4]) - before) / taken / 2, taken


def main() -> None:
    common.quiet()
    print(common.hardware())
    busy, taken = sweep_use()
    print(
        f"A sweep of 24 cells of a Python model kept two cores {busy:.0%} busy for {taken:.0f} s."
    )
    serial, context = iteration_cost(), common.prepared(cases.queue(sleeping))
    print(f"The driver's own work for an iteration: {1000 * serial:.1f} ms.\n")
    measured = {actors: on_ray(context, actors) for actors in (16, 32)}
    task_cost = max(cost for _, cost, _ in measured.values())

    def projected(cores: int, calls: int) -> float:
        executor = Imagined(context, cores, task_cost)
        common.score(context, executor, calls, PAUSE)
        return calls * PAUSE / cores / (executor.now + serial)

    rows = [
        (
            n,
            f"{gain:.1f}",
            f"{gain / n:.0%}",
            f"{projected(n, 1024 * n):.0%}",
            f"{1e3 * task:.2f} ms",
            f"{1e3 * block:.2f} ms",
        )
        for n, (gain, task, block) in measured.items()
    ]
    common.table(
        ["actors", "speed-up", "efficiency", "as projected", "driver, a task", "a block"], rows
    )
    sizes = (10**4, 10**5, 10**6, 10**7)
    rows = [(cores, *(f"{projected(cores, n):.0%}" for n in sizes)) for cores in (100, 1000)]
    common.table(["cores (projection)", *(f"{n:,} calls a round" for n in sizes)], rows)


if __name__ == "__main__":
    main()
