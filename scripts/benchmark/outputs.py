"""What a model makes of one input's draws, on the lattice 0, 1, ..., with its exact mean."""

import dataclasses
import functools
from collections.abc import Callable, Iterator

import numpy as np

from tests import exact

SMOOTH = ("excess", "miss", "growth", "wave")
JUMPING = ("exceeds", "largest", "rough")


@dataclasses.dataclass(frozen=True)
class Output:
    simulate: Callable  # draws, with a row for each path, to each path's number
    exact: Callable  # masses to the mean and the influence


def of_draws(rng: np.random.Generator, kind: str, draws: int, masses: np.ndarray) -> Output:
    x = np.arange(len(masses))
    mean = masses @ x
    spread = (masses @ (x - mean) ** 2) ** 0.5
    if kind == "largest":
        return Output(lambda own: own.max(axis=1) / spread, exact.of_maximum(draws, x / spread))
    if kind == "rough":
        table = rng.normal() * x / spread + rng.normal(0, 0.5, len(x))
        return Output(
            lambda own: table[own.astype(int)].mean(axis=1),
            lambda p: (table @ p, table - table @ p),
        )
    if kind in ("queue", "stock"):
        return _chain(draws, *_CHAINS[kind](rng, x, mean, spread))
    place = rng.uniform(-1, 2)
    shape = {
        "exceeds": lambda z: 1.0 * (z > place),
        "excess": lambda z: np.maximum(z - place, 0),
        "miss": lambda z: (z - place) ** 2,
        "growth": lambda z: np.exp(z / draws**0.5 / 2),
        "wave": lambda z: z + np.cos(2 * z + place),
    }[kind]

    def payoff(total: np.ndarray) -> np.ndarray:
        return shape((total - draws * mean) / (draws**0.5 * spread))

    return Output(lambda own: payoff(own.sum(axis=1)), exact.of_sum(draws, payoff))


def _queue(rng, x, mean, spread):
    """The work that waits, where each period brings a draw and clears a fixed amount."""
    cleared, work = int(np.ceil(mean + rng.uniform(0.1, 0.4) * spread)), np.arange(int(25 * spread))
    after = np.clip(work[:, None] + x - cleared, 0, work[-1])
    return after, after / spread


def _stock(rng, x, mean, spread):
    """Stock that is filled up at a fixed cost when it runs low. Near paths soon part ways."""
    full, low = int(rng.uniform(3, 6) * mean) + 2, rng.uniform(0.3, 1.2) * mean
    left = (full - np.arange(full + 1))[:, None] - x
    costs = (0.3 * np.maximum(left, 0) + 4 * np.maximum(-left, 0)) / mean + 3.0 * (left < low)
    return np.where(left < low, 0, full - left), costs


_CHAINS = {"queue": _queue, "stock": _stock}


def _chain(draws: int, after: np.ndarray, costs: np.ndarray) -> Output:
    """The mean cost of a Markov chain from state 0. Both tables are by state and draw."""

    def simulate(own: np.ndarray) -> np.ndarray:
        state, total = np.zeros(len(own), int), 0.0
        for column in own.astype(int).T:
            total, state = total + costs[state, column], after[state, column]
        return total / draws

    def value(masses: np.ndarray) -> tuple[float, np.ndarray]:
        laws = [np.eye(len(after))[0]]
        for _ in range(draws - 1):
            laws.append(np.bincount(after.ravel(), np.outer(laws[-1], masses).ravel(), len(after)))
        to_go, slopes = np.zeros(len(after)), 0.0
        for law in reversed(laws):
            table = costs / draws + to_go[after]
            to_go, slopes = table @ masses, slopes + law @ table
        return to_go[0], slopes - slopes @ masses

    return Output(simulate, value)


def renewals(horizon: int) -> Output:
    """How many events fit before the horizon, where each takes its draw and 1 more."""

    def simulate(stream: Iterator[float]) -> float:
        count, clock = 0, next(stream) + 1
        while clock <= horizon:
            count, clock = count + 1, clock + next(stream) + 1
        return count

    def value(masses: np.ndarray) -> tuple[float, np.ndarray]:
        from scipy.signal import lfilter

        renewed = functools.partial(lfilter, [1.0], np.append(1.0, -masses))
        chances = renewed(np.eye(horizon + 1)[0])  # of an event at each time
        slopes = np.append(renewed(chances).cumsum()[-2::-1], np.zeros(len(masses)))[: len(masses)]
        return chances[1:].sum(), slopes - slopes @ masses

    return Output(simulate, value)


def statistic(name: str, draws: int, level: float) -> tuple[str, Callable]:
    """An objective of `y`, the draws' sum plus a uniform, and its exact value and influence."""

    def mean(masses: np.ndarray, payoff: Callable) -> tuple[float, np.ndarray]:
        return exact.of_sum(draws, payoff)(masses)

    def value(masses: np.ndarray) -> tuple[float, np.ndarray]:
        first, slope = mean(masses, lambda total: total + 0.5)
        variance, bend = mean(masses, lambda total: (total + 0.5 - first) ** 2 + 1 / 12)
        if name == "var":
            return variance, bend
        if name == "ratio":
            ratio = variance**0.5 / first
            return ratio, ratio * (bend / (2 * variance) - slope / first)
        size = draws * (len(masses) - 1) + 1
        law = np.fft.irfft(np.fft.rfft(masses, 2 * size) ** draws)[:size].clip(1e-300)
        quantile = np.interp(level, np.append(0, law.cumsum()), np.arange(size + 1))
        if name == "quantile":
            above = mean(masses, lambda total: np.clip(total + 1 - quantile, 0, 1))[1]
            return quantile, above / law[int(quantile)]

        def excess(total: np.ndarray) -> np.ndarray:
            return (
                np.diff(np.maximum([total - quantile, total + 1 - quantile], 0) ** 2, axis=0)[0] / 2
            )

        beyond, pull = mean(masses, excess)
        return quantile + beyond / (1 - level), pull / (1 - level)

    texts = {"var": "var(y)", "ratio": "std(y) / mean(y)"}
    return texts.get(name, f"{name}(y, {level})"), value
