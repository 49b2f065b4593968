"""The part of the range that is missed with few calls, on problems like those of slow models.

Each answer is judged by the distributions that it returns: exactly, or on fixed common paths. On
paths the best range is itself only found, so a figure can fall a little below zero.
"""

import argparse

import numpy as np

import rsim
from scripts import common
from tests import slow_models


def missed(name: str, calls: int, seed: int) -> float:
    """All of it, if there is no bound yet."""
    case = slow_models.model(name)
    result = rsim.bounds(case.problem, seed=seed, max_calls=calls, workers=1)
    return 1.0 if result.calls_needed else case.missed(result)


def row(name: str, budgets: list[int], seeds: int) -> list[str]:
    curve = [[missed(name, calls, seed) for seed in range(seeds)] for calls in budgets]
    return [name, *(f"{common.percent(np.median(m))} ({common.percent(max(m))})" for m in curve)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--calls", type=int, nargs="+", default=[50, 100, 400, 2000])
    parser.add_argument("--only", choices=list(slow_models.MODELS), nargs="+", metavar="PROBLEM")
    asked = parser.parse_args()
    jobs = [(name, asked.calls, asked.seeds) for name in asked.only or slow_models.MODELS]
    print(f"{common.hardware()}\nRange missed: median (worst) of {asked.seeds} seeds.\n")
    head = ["problem", *(f"{calls:,} calls" for calls in asked.calls)]
    common.table(head, common.in_parallel(row, jobs))


if __name__ == "__main__":
    main()
