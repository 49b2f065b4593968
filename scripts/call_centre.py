"""How often the call-centre example's 95% interval covers the truth, over synthetic raw logs.

Each log is written as text and read by the example's own problem file. `--write` makes the
example's log again.
"""

import argparse
import datetime
import heapq
import runpy
import tempfile
from pathlib import Path

import numpy as np
from scipy import stats

import rsim
from rsim import examples
from scripts import common

EXAMPLE = common.ROOT / "rsim" / "examples" / "call-centre"
OPENS, HOURLY = 8, np.array([18, 30, 42, 38, 26, 32, 28, 20])
AGENTS, PATIENCE, DAYS = 4, 5.0, 30
SPREAD = 0.15  # of a day's level
MONDAY = datetime.datetime(2024, 6, 3)


def true_day(rng: np.random.Generator) -> list[np.ndarray]:
    """Poisson arrivals, made without rsim's time change, and their talk and patience in minutes."""
    hours = np.repeat(
        OPENS + np.arange(len(HOURLY)), rng.poisson(HOURLY * rng.gamma(SPREAD**-2, SPREAD**2))
    )
    calls = np.sort(60 * (hours + rng.random(len(hours))))
    return [calls, rng.lognormal(1.3, 0.6, len(calls)), rng.exponential(PATIENCE, len(calls))]


def write_log(path: Path, seed: int, days: int = DAYS) -> None:
    rng, lines = np.random.default_rng(seed), ["Date,Arrived,Left queue,Ended,Outcome"]
    for day in range(days):
        midnight, free_at = MONDAY + datetime.timedelta(day // 5 * 7 + day % 5), [0.0] * AGENTS
        for arrived, talk, patience in zip(*true_day(rng), strict=True):
            answered = max(arrived, free_at[0])
            if served := answered - arrived <= patience:
                heapq.heapreplace(free_at, answered + talk)
            left = answered if served else arrived + patience
            minutes = (arrived, left, left + talk * served)
            times = [f"{midnight + datetime.timedelta(minutes=float(at)):%T}" for at in minutes]
            lines.append(",".join([f"{midnight:%F}", *times, "served" if served else "abandoned"]))
    path.write_text("\n".join(lines) + "\n")


def truth(days: int) -> np.ndarray:
    model, rng = runpy.run_path(str(EXAMPLE / "model.py"))["mean_wait"], np.random.default_rng(0)
    drawn = (true_day(rng) for _ in range(days))
    return np.array(
        [model(calls, *(own.tolist() for own in rest), AGENTS) for calls, *rest in drawn]
    )


def interval(seed: int, calls: int | None) -> tuple[float, ...]:
    with tempfile.TemporaryDirectory() as name:
        examples.copy("call-centre", folder := Path(name))
        write_log(folder / "calls.csv", seed)
        found = rsim.bounds(folder / "problem.toml", seed=seed, max_calls=calls, workers=1)
    return found.interval.low, found.interval.high, found.converged, found.calls


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--logs", type=int, default=300)
    parser.add_argument("--calls", type=int, default=1500, help="for each log; 0 for no limit")
    parser.add_argument("--days", type=int, default=50_000, help="simulated for the truth")
    parser.add_argument("--write", action="store_true")
    asked = parser.parse_args()
    if asked.write:
        write_log(EXAMPLE / "calls.csv", 0)
        return
    waits = truth(asked.days)
    jobs = [(seed, asked.calls or None) for seed in range(1, asked.logs + 1)]
    low, high, converged, calls = np.transpose(common.in_parallel(interval, jobs))
    row = {
        "logs": asked.logs,
        "truth": f"{waits.mean():.4f} ± {stats.sem(waits):.4f}",
        "covered": f"{np.mean((low <= waits.mean()) & (waits.mean() <= high)):.1%}",
        "too low, too high": f"{np.sum(high < waits.mean())}, {np.sum(low > waits.mean())}",
        "mean width": f"{np.mean(high - low):.3f}",
        "3.92 sd of the midpoints": f"{1.96 * np.std(high + low, ddof=1):.3f}",
        "converged": f"{converged.mean():.0%}",
        "median calls": f"{np.median(calls):,.0f}",
    }
    common.table(list(row), [list(row.values())])


if __name__ == "__main__":
    main()
