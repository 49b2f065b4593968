"""What the studies share."""

import platform
import time
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import loky

import rsim
from rsim.executors.protocol import Executor
from rsim.executors.scheduler import Client, Scheduler
from rsim.problem.settings import Settings
from rsim.search.context import Context, prepare
from rsim.simulation.batches import Paths
from rsim.simulation.sums import GROUPS

ROOT = Path(__file__).parents[1]
IMAGES = ROOT / "docs" / "images"
COLOURS = {"adaptive": "#0b6fb8", "fwsa": "#d1560f"}


def quiet() -> None:
    """The studies run searches that are meant to stop short, and count those themselves."""
    warnings.simplefilter("ignore", rsim.RsimWarning)


def in_parallel(function: Callable[..., Any], jobs: Iterable[tuple[Any, ...]]) -> list[Any]:
    with loky.ProcessPoolExecutor(initializer=quiet) as pool:
        return [future.result() for future in [pool.submit(function, *job) for job in jobs]]


def table(head: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    for row in (head, ["---"] * len(head), *rows):
        print("| " + " | ".join(map(str, row)) + " |")
    print(flush=True)


def hardware() -> str:
    info = Path("/proc/cpuinfo")
    names = (
        [line for line in info.read_text().splitlines() if "model name" in line]
        if info.exists()
        else []
    )
    name = names[0].partition(": ")[2] if names else platform.processor()
    return f"{name}, {loky.cpu_count()} cores, Python {platform.python_version()}"


def percent(share: float) -> str:
    return f"{100 * share:.2f}%" if abs(share) < 0.01 else f"{100 * share:.1f}%"


def seconds(work: Callable[[], object]) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def prepared(problem: rsim.Problem) -> Context:
    return prepare(problem, Settings(seed=0))


def score(context: Context, executor: Executor, calls: int, each: float | None = None) -> None:
    """One iteration's worth of sampling, simulating and scoring, through the real scheduler."""

    def steps() -> Iterator[Any]:
        point, sizes = context.space.point(context.space.centre), [calls // GROUPS] * GROUPS
        yield [Paths((0, n), size or 1, point, context.features) for n, size in enumerate(sizes)]

    client = Client(0, steps(), seconds_per_call=each or context.probe.seconds)
    Scheduler(executor, [context.simulator]).run([client])
    if client.error:
        raise client.error
