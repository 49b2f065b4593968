"""How often the 95% interval covers the truth on synthetic data, beside the bootstrap's."""

import argparse

import numpy as np
from scipy import special

import rsim
from scripts import common

CUSTOMERS, LOAD, RESAMPLES = 50, 0.8, 1000
MODEL = rsim.builtin("mean_wait")


def truth() -> float:
    """Spitzer's identity. Two gamma sums have a beta ratio, which gives each E[S_k⁺] exactly."""
    k, cut = np.arange(1, CUSTOMERS), 1 / (1 + LOAD)
    excess = LOAD * special.betaincc(k + 1, k, cut) - special.betaincc(k, k + 1, cut)
    return float((CUSTOMERS - k) @ excess / CUSTOMERS)


def intervals(observations: int, number: int, budget: int | None) -> list[float]:
    rng = np.random.default_rng([observations, number])
    data = {"service": rng.exponential(LOAD, observations), "gap": rng.exponential(1, observations)}
    inputs = {name: rsim.Input(CUSTOMERS, data=values) for name, values in data.items()}
    problem = rsim.Problem(MODEL, inputs, confidence=0.95)
    result = rsim.bounds(problem, seed=number, workers=1, max_replications=budget)
    both = (result.lower, result.upper)
    calls = sum(own.replications + own.evaluation_replications for own in both)
    calls += result.baseline.replications

    each, paths = round(calls / RESAMPLES), {}
    for name, values in data.items():
        resampled = rng.choice(values, (RESAMPLES, observations))
        picks = rng.integers(observations, size=(RESAMPLES, each * CUSTOMERS))
        paths[name] = np.take_along_axis(resampled, picks, 1).reshape(-1, CUSTOMERS)
    means = MODEL.many(**paths).reshape(RESAMPLES, each).mean(axis=1)
    return [result.interval.low, result.interval.high, *np.quantile(means, [0.025, 0.975]), calls]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sets", type=int, default=500)
    parser.add_argument("--budget", type=int, default=10_000, help="max_replications")
    asked, rows = parser.parse_args(), []
    for observations in (50, 200):
        jobs = [(observations, number, asked.budget) for number in range(asked.sets)]
        *ends, calls = np.array(common.in_parallel(intervals, jobs)).T
        for name, (low, high) in (("rsim", ends[:2]), ("bootstrap", ends[2:])):
            share = np.mean((low <= truth()) & (truth() <= high))
            coverage = f"{share:.1%} ± {100 * np.sqrt(share * (1 - share) / asked.sets):.1f}"
            rows.append(
                (observations, name, coverage, f"{np.mean(high - low):.3f}", f"{calls.mean():,.0f}")
            )
    print(f"The true mean wait is {truth():.4f}.")
    common.table(["observations", "interval", "coverage", "mean width", "model calls"], rows)


if __name__ == "__main__":
    main()
