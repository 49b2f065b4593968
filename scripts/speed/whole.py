"""Whole runs and whole processes."""

import contextlib
import functools
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil
from scipy import stats

import rsim
from rsim import examples
from scripts import call_centre, common
from scripts.speed import rivals
from tests import cases

RSIM = [sys.executable, "-m", "rsim"]
QUEUE = common.ROOT / "rsim/examples/queue/problem.toml"


def process(*words: object, env: dict[str, str] | None = None) -> tuple[float, str]:
    """Seconds and output."""
    started = time.perf_counter()
    output = subprocess.check_output(
        list(map(str, words)), env=os.environ | (env or {}), stderr=subprocess.DEVNULL, text=True
    )
    return time.perf_counter() - started, output


def footprint(*words: object) -> tuple[float, float]:
    """Seconds, and the peak megabytes of the process and its workers together.

    Sampled, since the kernel's own peak for a child starts from that of its parent.
    """
    started, peak = time.perf_counter(), 0
    silent = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with psutil.Popen(list(map(str, words)), **silent) as child:
        while child.poll() is None:
            time.sleep(0.01)
            with contextlib.suppress(psutil.NoSuchProcess):
                family = [child, *child.children(recursive=True)]
                peak = max(peak, sum(own.memory_info().rss for own in family))
    if child.returncode:
        raise SystemExit(f"{words} failed")
    return time.perf_counter() - started, peak / 2**20


def _shortfalls(output: str) -> list[float]:
    found, best = json.loads(output), cases.case("queue, KL").bounds
    masses = {side: np.array(found[side]["inputs"]["service"]["probabilities"]) for side in best}
    return [abs(cases.exact_queue()(masses[side])[0] / best[side] - 1) for side in best]


def scaling(quick: bool) -> None:
    def each(
        method: str, draws: int = 1000, points: int = 100, inputs: int = 2, batch: int = 1000
    ) -> float:
        keys = {
            "support": rsim.Grid(0, 1, points),
            "baseline": stats.beta(2, 2),
            "divergence": rsim.KL(0.1),
        }
        given = {f"x{index}": rsim.Input(draws, **keys) for index in range(inputs)}
        problem = rsim.Problem(
            lambda **x: sum(own.mean(axis=1) for own in x.values()) ** 2, given, batch=True
        )
        options = (
            {"b": batch, "beta": 0, "max_replications": 8 * batch}
            if method == "fwsa"
            else {"max_calls": 500 * inputs, "tolerance": 1e-6}
        )
        started = time.perf_counter()
        result = rsim.bounds(
            problem, seed=1, side="upper", workers=1, method=method, starts=1, **options
        )
        return (time.perf_counter() - started) / (
            len(result.trace["value"]) if method == "fwsa" else 1
        )

    each("adaptive")
    rows = []
    for key, sizes in (
        ("draws", (1000, 10_000, 100_000)),
        ("points", (1000, 10_000, 100_000)),
        ("inputs", (2, 20)),
        ("batch", (1000, 10_000, 100_000)),
    ):
        cells, sizes = [], sizes[:2] if quick else sizes
        for method in ("fwsa", "adaptive")[: 1 if key == "batch" else 2]:
            rounds = [
                [each(method, **{key: size}) for size in sizes] for _ in range(1 if quick else 3)
            ]
            times = np.median(rounds, axis=0)
            cells.append(", ".join(f"{ratio:.1f}×" for ratio in times[1:] / times[:-1]))
        rows.append(
            (key, " → ".join(f"{size:,}" for size in sizes), *cells, *["-"] * (key == "batch"))
        )
    common.table(
        ["ten times the", "sizes", "fwsa, time an iteration", "adaptive, 500 calls an input"], rows
    )


def memory(quick: bool) -> None:
    fwsa = [*RSIM, "run", QUEUE, "--method", "fwsa", "--side", "upper", "--max-replications"]
    budgets, days = ([10**4], 43) if quick else ([10**5, 10**6, 10**7], 4300)
    rows = [(f"queue, {n:,} replications", *footprint(*fwsa, n)) for n in budgets]
    with tempfile.TemporaryDirectory() as scratch:
        examples.copy("call-centre", folder := Path(scratch))
        call_centre.write_log(folder / "calls.csv", 0, days=days)
        words = ["run", folder / "problem.toml", "--out", folder / "run", "--seed", 1]
        rows.append((f"call centre, a log of {days:,} days", *footprint(*RSIM, *words)))
    common.table(
        ["process", "seconds", "peak MB"], [(name, f"{t:.1f}", f"{mb:.0f}") for name, t, mb in rows]
    )


def start_up(quick: bool) -> None:
    commands = ([*RSIM, "--help"], [sys.executable, "-c", "import numpy"])
    ours, numpy = np.median(
        [[process(*words)[0] for words in commands] for _ in range(3 if quick else 11)], axis=0
    )
    print(f"rsim --help takes {ours:.3f} s, {ours / numpy:.2f} times `import numpy`.")
    with tempfile.TemporaryDirectory() as scratch:
        env = {"NUMBA_CACHE_DIR": f"{scratch}/numba", "RSIM_CACHE_DIR": f"{scratch}/rsim"}
        times = [
            process(*RSIM, "run", QUEUE, "--out", f"{scratch}/{n}", env=env)[0]
            for n in range(2 if quick else 4)
        ]
    print(f"The demo with its report: {times[0]:.1f} s, then {np.median(times[1:]):.1f} s.\n")


def simpy_queue(quick: bool) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        examples.copy("simpy", Path(scratch))
        path = Path(scratch) / "problem.toml"
        path.write_text(path.read_text().replace("customers = 100", "customers = 500"))
        taken, output = process(
            *RSIM,
            "run",
            path,
            "--json",
            "--seed",
            1,
            "--max-calls",
            100 if quick else 400,
            "--workers",
            2,
        )
    lower, upper = _shortfalls(output)
    print(
        f"The queue in SimPy, {json.loads(output)['calls']} calls on two cores: {taken:.0f} s; "
        f"short by {lower:.3%} and {upper:.3%}.\n"
    )


def beside_mystic(quick: bool) -> None:
    rows = []
    for name, payoff, best in (
        ("Scarf", lambda x: max(x - 140, 0), 5),
        ("Cantelli", lambda x: x >= 160, 0.2),
    ):
        given = rsim.Input(1, support=np.arange(401), mean=100, std=30)
        problem = rsim.Problem(lambda x, payoff=payoff: payoff(x[0]), {"x": given})
        tools = {
            "rsim": lambda seed, problem=problem: (
                rsim.bounds(problem, seed=seed, side="upper").upper.value
            ),
            "mystic": functools.partial(rivals.mystic_upper, payoff),
        }
        for tool, solve in tools.items():
            runs = []
            for seed in range(1 if quick else 3):
                started = time.perf_counter()
                runs.append((abs(solve(seed) / best - 1), time.perf_counter() - started))
            error, taken = np.median(runs, axis=0)
            rows.append((name, tool, f"{taken:.2g}", f"{error:.1g}"))
    common.table(["upper bound", "tool", "seconds", "relative error"], rows)


def beside_algorithm_one(quick: bool) -> None:
    runs = [
        process(*RSIM, "run", QUEUE, "--json", "--seed", seed) for seed in range(1 if quick else 5)
    ]
    ours = np.median([taken for taken, _ in runs])
    worst = max(max(_shortfalls(output)) for _, output in runs)
    print(f"rsim, whole process: {ours:.2f} s, and at worst {worst:.3%} short.")
    spent, best = 0.0, cases.case("queue, KL").bounds
    for side in ("upper", "lower"):
        iterates, short = rivals.algorithm_one(cases.SIGNS[side]), 1.0
        while short > 0.01:
            if spent > (1 if quick else 100) * ours:
                print(f"NumPy was cut off at {spent:.0f} s, {short:.1%} short of the {side}")
                print(f"bound, so {spent / ours:.0f} times is a floor.\n")
                return
            started = time.perf_counter()
            masses = next(iterates)
            spent += time.perf_counter() - started
            short = abs(cases.exact_queue()(masses)[0] / best[side] - 1)
    print(f"Algorithm 1 in NumPy: {spent:.0f} s, {spent / ours:.0f} times as long.\n")
