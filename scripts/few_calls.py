"""The range missed with few calls, and the limit on it, on problems like those of slow models.

Each answer is judged by the distributions that it returns: exactly, or on fixed common paths. On
paths the best range is itself only found, so a figure can fall a little below zero.
"""

import argparse

import numpy as np

import rsim
from scripts import common
from tests import slow_models


def judged(name: str, calls: int, seed: int) -> tuple[float, float]:
    """The part of the range that is missed, and the two gap limits together."""
    case = slow_models.model(name)
    result = rsim.bounds(case.problem, seed=seed, max_calls=calls, workers=1)
    if result.calls_needed:
        return 1.0, np.inf
    limit = np.nan_to_num(result.lower.gap_limit + result.upper.gap_limit, nan=np.inf)
    return case.missed(result), limit / (case.bounds["upper"] - case.bounds["lower"])


def row(name: str, budgets: list[int], seeds: int) -> list[str]:
    cells = [name]
    for calls in budgets:
        missed, limits = np.array([judged(name, calls, seed) for seed in range(seeds)]).T
        limit = common.percent(np.median(limits)) if np.median(limits) < 1e6 else "none"
        cells.append(
            f"{common.percent(np.median(missed))} ({common.percent(max(missed))}), {limit}"
        )
    return cells


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--calls", type=int, nargs="+", default=[100, 400, 2000, 10_000])
    parser.add_argument("--only", choices=list(slow_models.MODELS), nargs="+", metavar="PROBLEM")
    asked = parser.parse_args()
    jobs = [(name, asked.calls, asked.seeds) for name in asked.only or slow_models.MODELS]
    print(
        f"{common.hardware()}\nMedian (worst) missed, and median limit, of {asked.seeds} seeds.\n"
    )
    head = ["problem", *(f"{calls:,} calls" for calls in asked.calls)]
    common.table(head, common.in_parallel(row, jobs))


if __name__ == "__main__":
    main()
