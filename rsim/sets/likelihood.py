"""One likelihood budget, shared by several inputs.

Each input has a statistic that is 0 at its baseline, and about χ² at the truth. Their total is
limited. A least cost then comes from one tilt: each input minimises tilt × cost + statistic / 2.
"""

import math
from collections.abc import Sequence
from typing import Protocol

import numpy as np

from rsim.arrays import Floats, compiled
from rsim.sets.power_ball import tilt_near

_MOST_TILT = 300.0  # its logarithm, for a budget so large that it never binds


class Likelihood(Protocol):
    """What was observed of one input: `count` observations, which favour the `baseline`."""

    baseline: Floats
    count: float

    def statistic(self, masses: Floats) -> float: ...

    def slopes(self, masses: Floats) -> Floats:
        """The statistic's gradient."""

    def tilted(self, pull: Floats) -> Floats:
        """The masses that minimise pull · masses + statistic / 2. The least pull is 0."""


@compiled
def _weighted(pull: Floats, counts: Floats) -> Floats:
    """counts / (pull + λ), with the λ at which they add up to 1. The least pull is 0."""
    shift = counts[np.argmin(pull)]
    for _ in range(200):
        total = slope = 0.0
        for index in range(len(pull)):
            mass = counts[index] / (pull[index] + shift)
            total += mass
            slope += mass / (pull[index] + shift)
        # Newton on 1/total, which is concave in the shift, rises to the root without passing it.
        step = (total - 1) * total / slope
        shift += step
        if step <= 1e-14 * shift:
            break
    masses = counts / (pull + shift)
    normalised: Floats = masses / masses.sum()
    return normalised


class Empirical:
    """Owen's −2 Σ count · log(mass / baseline), from the observations on each point."""

    def __init__(self, counts: Floats) -> None:
        self._counts, self.count, self.baseline = counts, counts.sum(), counts / counts.sum()

    def statistic(self, masses: Floats) -> float:
        with np.errstate(divide="ignore"):
            return -2 * float(self._counts @ np.log(masses / self.baseline))

    def slopes(self, masses: Floats) -> Floats:
        return -2 * self._counts / masses

    def tilted(self, pull: Floats) -> Floats:
        return _weighted(pull, self._counts)


class Fitted:
    """Pearson's count × Σ (mass − baseline)² / baseline.

    Owen's statistic would let mass go any distance into an endless tail at a fixed price.
    """

    def __init__(self, baseline: Floats, count: float) -> None:
        self.baseline, self.count = baseline, count

    def statistic(self, masses: Floats) -> float:
        return self.count * float(((masses - self.baseline) ** 2 / self.baseline).sum())

    def slopes(self, masses: Floats) -> Floats:
        return 2 * self.count * (masses / self.baseline - 1)

    def tilted(self, pull: Floats) -> Floats:
        """baseline × (λ − pull / count), where that is positive."""
        order = np.argsort(pull, kind="stable")
        masses, costs = self.baseline[order], pull[order] / self.count
        shifts = (1 + (masses * costs).cumsum()) / masses.cumsum()  # if so many have mass
        found: Floats = self.baseline * np.maximum(shifts.min() - pull / self.count, 0.0)
        return found / float(found.sum())


class LikelihoodRegion:
    """The members whose statistics add up to at most the `budget`, with inputs laid end to end."""

    def __init__(self, parts: Sequence[Likelihood], budget: float) -> None:
        self.parts, self.budget = parts, budget
        self._cuts = np.cumsum([len(part.baseline) for part in parts])[:-1]
        self.baseline = np.concatenate([part.baseline for part in parts])

    def _each(self, vector: Floats) -> list[tuple[Likelihood, Floats]]:
        return list(zip(self.parts, np.split(vector, self._cuts), strict=True))

    def _statistic(self, probabilities: Floats) -> float:
        return sum(part.statistic(masses) for part, masses in self._each(probabilities))

    def violation(self, probabilities: Floats) -> float:
        return max(self._statistic(probabilities) / self.budget - 1, 0.0)

    def tangent(self, masses: Floats) -> tuple[Floats, float]:
        """Slopes, and a number that no member's expectation of them is above."""
        slopes = np.concatenate([part.slopes(own) for part, own in self._each(masses)])
        return slopes, float(self.budget - self._statistic(masses) + slopes @ masses)

    def minimise(self, cost: Floats) -> Floats:
        costs = [(part, own - own.min()) for part, own in self._each(cost)]
        span = max(own.max() for _, own in costs)
        if span == 0:
            return self.baseline.copy()
        scaled = [(part, own / span) for part, own in costs]

        def solution(tilt: float) -> Floats:
            strength = math.exp(min(tilt, _MOST_TILT))
            return np.concatenate([part.tilted(own * strength) for part, own in scaled])

        def excess(tilt: float) -> float:
            return math.log(max(self._statistic(solution(tilt)), 1e-300) / self.budget)

        variance = sum(  # of the total cost's estimate
            np.cov(own, aweights=part.baseline, ddof=0) / part.count for part, own in scaled
        )
        return solution(tilt_near(0.5 * math.log(self.budget / variance), excess) - 1e-10)
