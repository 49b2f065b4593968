"""How often the 95% interval covers the truth on synthetic data, beside the bootstrap's.

`finite` is the M/G/1/10 queue of Song, Lam and Barton (INFORMS Journal on Computing, section 6.2).
`mm1` is an M/M/1 queue at load 0.8. The percentile bootstrap gets as many calls as rsim made.
"""

import argparse
import dataclasses
from collections.abc import Callable

import numba
import numpy as np
from scipy import special

import rsim
from scripts import common

RESAMPLES = 199  # so that the 5th and the 195th are the ends of a 95% interval
CUSTOMERS, LOAD = 50, 0.8
JOBS, ROOM = 20, 10
Draws = dict[str, np.ndarray]


@numba.njit
def time_in_system(service: np.ndarray, gap: np.ndarray) -> float:
    """The mean for the first jobs admitted. There are gaps to spare for those turned away."""
    leaves, admitted, clock, total = np.zeros(JOBS), 0, 0.0, 0.0
    for wait in gap:
        clock += wait
        if admitted < ROOM or leaves[admitted - ROOM] <= clock:
            leaves[admitted] = max(clock, leaves[admitted - 1]) + service[admitted]
            total += leaves[admitted] - clock
            admitted += 1
            if admitted == JOBS:
                break
    return total / admitted


def _finite_data(rng: np.random.Generator, size: int) -> Draws:
    service = np.where(rng.random(size) < 0.3, rng.beta(2, 6, size), rng.beta(6, 2, size))
    return {"service": service, "gap": rng.exponential(6 / 7, size)}


def _mm1_data(rng: np.random.Generator, size: int) -> Draws:
    return {"service": rng.exponential(LOAD, size), "gap": rng.exponential(1, size)}


def _mm1_truth() -> float:
    """Spitzer's identity. Two gamma sums have a beta ratio, which gives each E[S_k⁺] exactly."""
    k, cut = np.arange(1, CUSTOMERS), 1 / (1 + LOAD)
    excess = LOAD * special.betaincc(k + 1, k, cut) - special.betaincc(k, k + 1, cut)
    return float((CUSTOMERS - k) @ excess / CUSTOMERS)


@dataclasses.dataclass(frozen=True)
class Study:
    model: Callable[..., float]
    draws: dict[str, int]
    data: Callable[[np.random.Generator, int], Draws]
    truth: float
    observations: tuple[int, ...]
    calls: int

    def outputs(self, paths: Draws) -> np.ndarray:
        pairs = zip(paths["service"], paths["gap"], strict=True)
        return np.array([self.model(service=service, gap=gap) for service, gap in pairs])


STUDIES = {
    "finite": Study(
        time_in_system, {"service": JOBS, "gap": 3 * JOBS}, _finite_data, 1.17043, (100,), 1000
    ),
    "mm1": Study(
        rsim.builtin("mean_wait"),
        {"service": CUSTOMERS, "gap": CUSTOMERS},
        _mm1_data,
        _mm1_truth(),
        (50, 200),
        10_000,
    ),
}


def bootstrap(study: Study, data: Draws, calls: int, rng: np.random.Generator) -> np.ndarray:
    each, paths = max(round(calls / RESAMPLES), 1), {}
    for name, values in data.items():
        resampled = rng.choice(values, (RESAMPLES, len(values)))
        picks = rng.integers(len(values), size=(RESAMPLES, each * study.draws[name]))
        paths[name] = np.take_along_axis(resampled, picks, 1).reshape(-1, study.draws[name])
    means = study.outputs(paths).reshape(RESAMPLES, each).mean(axis=1)
    return np.quantile(means, [0.025, 0.975], method="weibull")


def intervals(name: str, observations: int, sets: range, calls: int) -> list[list[float]]:
    study, rows = STUDIES[name], []
    for number in sets:
        rng = np.random.default_rng([observations, number])
        data = study.data(rng, observations)
        inputs = {key: rsim.Input(study.draws[key], data=values) for key, values in data.items()}
        problem = rsim.Problem(study.model, inputs, confidence=0.95)
        result = rsim.bounds(problem, seed=number, workers=1, max_calls=calls)
        ours = [result.interval.low, result.interval.high]
        rows.append([*ours, *bootstrap(study, data, result.calls, rng), result.calls])
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=list(STUDIES), nargs="?", default="finite")
    parser.add_argument("--sets", type=int, default=500)
    parser.add_argument("--calls", type=int, help="max_calls; 1,000 for finite, 10,000 for mm1")
    asked, rows = parser.parse_args(), []
    study, sets = STUDIES[asked.study], range(asked.sets)
    for observations in study.observations:
        # In long runs, since a worker compiles the model again for each job.
        parts = [sets[first : first + 125] for first in sets[::125]]
        jobs = [(asked.study, observations, own, asked.calls or study.calls) for own in parts]
        *ends, calls = np.vstack(common.in_parallel(intervals, jobs)).T
        for name, (low, high) in (("rsim", ends[:2]), ("bootstrap", ends[2:])):
            share = np.mean((low <= study.truth) & (study.truth <= high))
            coverage = f"{share:.1%} ± {100 * np.sqrt(share * (1 - share) / asked.sets):.1f}"
            rows.append(
                (observations, name, coverage, f"{np.mean(high - low):.3f}", f"{calls.mean():,.0f}")
            )
    print(f"{asked.sets} data sets. The truth is {study.truth:.4f}.\n")
    common.table(["observations", "interval", "coverage", "mean width", "model calls"], rows)


if __name__ == "__main__":
    main()
