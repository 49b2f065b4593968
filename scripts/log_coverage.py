"""How often a 95% interval for a queue's mean wait covers the truth, on awkward synthetic logs.

Each kind of log is run with the key that allows for it, and without. `--warnings` counts instead
how often rsim warns of dependence.
"""

import argparse
import dataclasses
import math
from collections.abc import Callable
from unittest import mock

import numba
import numpy as np
from scipy import signal, stats

import rsim
from rsim.problem import days, dependence
from scripts import common

Rng = np.random.Generator
CUSTOMERS, LOAD = 100, 0.7  # of a path, which starts empty
SERVICE = stats.gamma(2, scale=LOAD / 2)
GAPS = rsim.Input(CUSTOMERS, known=stats.expon())
RATES = np.array([12, 23, 15])  # arrivals in each period of a usual day
PERIOD = RATES.mean()  # so that the usual gap is 1
SPREAD = 0.15  # of a day's level
DAYS = 60


@numba.njit
def mean_wait(service: np.ndarray, gaps: np.ndarray) -> float:
    wait = total = 0.0
    for customer in range(len(gaps)):
        total += wait
        wait = max(wait + service[customer] - gaps[customer], 0.0)
    return total / max(len(gaps), 1)


def mean_wait_of_a_day(calls: np.ndarray, service: np.ndarray) -> float:
    return mean_wait(service, np.diff(calls))


def level(rng: Rng, size: int | tuple[int, ...] | None = None) -> np.ndarray:
    return rng.gamma(SPREAD**-2, SPREAD**2, size)


def service(rng: Rng, size: int | tuple[int, ...]) -> np.ndarray:
    return rng.gamma(2, LOAD / 2, size)


def correlated_normals(rng: Rng, count: int, correlation: float) -> np.ndarray:
    noise = rng.normal(size=count) * np.append(1, np.full(count - 1, (1 - correlation**2) ** 0.5))
    return signal.lfilter([1], [1, -correlation], noise)


def correlated(rng: Rng, count: int) -> np.ndarray:
    return SERVICE.ppf(stats.norm.cdf(correlated_normals(rng, count, 0.3)))


def day_of_calls(rng: Rng) -> np.ndarray:
    periods = np.repeat(np.arange(len(RATES)), rng.poisson(RATES * level(rng)))
    return np.sort(PERIOD * (periods + rng.random(len(periods))))


def interval(problem: rsim.Problem, seed: int, calls: int) -> tuple[float, float]:
    found = rsim.bounds(problem, seed=seed, max_calls=calls, workers=1).interval
    return found.low, found.high


def queue(**keys: object) -> rsim.Problem:
    inputs = {"service": rsim.Input(CUSTOMERS, **keys), "gaps": GAPS}
    return rsim.Problem(mean_wait, inputs, confidence=0.95)


def in_runs(rng: Rng, keyed: bool, seed: int, calls: int) -> tuple[float, float]:
    runs = 50 if keyed else None
    return interval(queue(data=correlated(rng, 3000).round(2), runs=runs), seed, calls)


def by_day(rng: Rng, keyed: bool, seed: int, calls: int) -> tuple[float, float]:
    data = service(rng, (DAYS, CUSTOMERS)) * level(rng, (DAYS, 1))
    labels = np.repeat(np.arange(DAYS), CUSTOMERS) if keyed else None
    return interval(queue(data=data.ravel().round(2), by=labels), seed, calls)


def arrivals(rng: Rng, keyed: bool, seed: int, calls: int) -> tuple[float, float]:
    """There is no key to leave out, so the days are made alike by force."""
    log = np.array([(day, time) for day in range(DAYS) for time in day_of_calls(rng)])
    inputs = {
        "calls": rsim.Input(period=PERIOD, data=log),
        "service": rsim.Input(2 * CUSTOMERS, known=SERVICE),
    }
    levels = days.levels if keyed else lambda *_: None
    with mock.patch("rsim.problem.days.levels", levels):
        return interval(rsim.Problem(mean_wait_of_a_day, inputs, confidence=0.95), seed, calls)


def censored(rng: Rng, keyed: bool, seed: int, calls: int) -> tuple[float, float]:
    """Without the key, the censored times are dropped."""
    times, ends = service(rng, 300), rng.exponential(LOAD / 2 / (1.5**0.5 - 1), 300)
    keys = {"data": np.minimum(times, ends), "censored": ends < times}
    return interval(queue(**keys) if keyed else queue(data=times[times <= ends]), seed, calls)


def fitted(rng: Rng, keyed: bool, seed: int, calls: int) -> tuple[float, float]:
    """Without the key, the fit is taken as known, and only the simulation's error is left."""
    shape, _, scale = stats.gamma.fit(service(rng, 200), floc=0)
    if keyed:
        problem = queue(baseline=stats.gamma(shape, scale=scale), observations=200)
        return interval(problem, seed, calls)
    waits = [
        mean_wait(rng.gamma(shape, scale, CUSTOMERS), rng.exponential(size=CUSTOMERS))
        for _ in range(calls)
    ]
    return stats.norm.interval(0.95, np.mean(waits), stats.sem(waits))


def usual(services: Callable[[Rng], np.ndarray]) -> Callable[[Rng], float]:
    return lambda rng: mean_wait(services(rng), rng.exponential(size=CUSTOMERS))


@dataclasses.dataclass(frozen=True)
class Kind:
    interval: Callable[[Rng, bool, int, int], tuple[float, float]]
    true_wait: Callable[[Rng], float]


KINDS = {
    "runs": Kind(in_runs, usual(lambda rng: correlated(rng, CUSTOMERS))),
    "by": Kind(by_day, usual(lambda rng: service(rng, CUSTOMERS) * level(rng))),
    "level": Kind(
        arrivals, lambda rng: mean_wait_of_a_day(day_of_calls(rng), service(rng, 2 * CUSTOMERS))
    ),
    "censored": Kind(censored, usual(lambda rng: service(rng, CUSTOMERS))),
    "observations": Kind(fitted, usual(lambda rng: service(rng, CUSTOMERS))),
}


def one(name: str, keyed: bool, seed: int, calls: int) -> tuple[float, float]:
    return KINDS[name].interval(np.random.default_rng(seed), keyed, seed, calls)


def coverage(name: str, seeds: range, calls: int, paths: int) -> list[str]:
    rng = np.random.default_rng(0)
    waits = [KINDS[name].true_wait(rng) for _ in range(paths)]
    truth, row = np.mean(waits), [name, f"{np.mean(waits):.3f} ± {stats.sem(waits):.3f}"]
    jobs = [(name, keyed, seed, calls) for keyed in (True, False) for seed in seeds]
    for low, high in np.reshape(common.in_parallel(one, jobs), (2, -1, 2)).swapaxes(1, 2):
        covered = np.mean((low <= truth) & (truth <= high))
        error = math.sqrt(covered * (1 - covered) / len(seeds))
        row += [f"{covered:.1%} ± {100 * error:.1f}", f"{np.median(high - low):.3f}"]
    return row


SAMPLES: dict[str, Callable[[Rng, int], np.ndarray]] = {
    "normal": lambda rng, count: rng.normal(size=count),
    "lognormal, σ = 2": lambda rng, count: rng.lognormal(0, 2, count),
    "Poisson, mean 1": lambda rng, count: rng.poisson(1, count),
    "70% zeros": lambda rng, count: rng.exponential(size=count) * (rng.random(count) < 0.3),
    "99% zeros": lambda rng, count: rng.random(count) < 0.01,
    "normal, correlation 0.2": lambda rng, count: correlated_normals(rng, count, 0.2),
    "days of 50 whose level varies by 15%": lambda rng, count: (
        service(rng, count) * np.repeat(level(rng, count // 50), 50)
    ),
}


def warned(name: str, count: int, sets: int) -> str:
    rng = np.random.default_rng(count)
    samples = (SAMPLES[name](rng, count).astype(float) for _ in range(sets))
    return f"{np.mean([bool(dependence.evidence(sample)) for sample in samples]):.2%}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kinds", nargs="+", choices=KINDS, default=list(KINDS))
    parser.add_argument("--logs", type=int, default=300)
    parser.add_argument("--first", type=int, default=1000, help="the first log's seed")
    parser.add_argument("--calls", type=int, default=2000, help="for each log")
    parser.add_argument("--paths", type=int, default=100_000, help="simulated for the truth")
    parser.add_argument("--warnings", type=int, metavar="SETS")
    asked, counts = parser.parse_args(), (50, 200, 1000, 10_000)
    if asked.warnings:
        rows = ([name, *(warned(name, n, asked.warnings) for n in counts)] for name in SAMPLES)
        common.table(["data", *(f"{count:,} values" for count in counts)], rows)
        return
    seeds = range(asked.first, asked.first + asked.logs)
    print(common.hardware(), flush=True)
    common.table(
        ["key", "truth", "covered", "median width", "covered without it", "median width"],
        (coverage(name, seeds, asked.calls, asked.paths) for name in asked.kinds),
    )


if __name__ == "__main__":
    main()
