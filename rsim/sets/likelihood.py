"""One empirical-likelihood budget shared by several inputs."""

import math

import numpy as np

from rsim.arrays import Floats, compiled
from rsim.sets.power_ball import PowerBall, tilt_near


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


class LikelihoodRegion:
    """−2 Σ_i Σ_j count_ij · log(p_ij / baseline_ij) ≤ budget, over the inputs laid end to end."""

    def __init__(self, counts: list[Floats], budget: float) -> None:
        self._counts = counts
        self._cuts = np.cumsum([len(part) for part in counts])[:-1]
        self._all_counts = np.concatenate(counts)
        self.baseline = np.concatenate([part / part.sum() for part in counts])
        self.budget = budget

    def as_ball(self) -> PowerBall:
        """The same set, if there is only one input: Burg's ball."""
        return PowerBall(self.baseline, self.budget / (2 * self._all_counts.sum()), 0.0)

    def _statistic(self, probabilities: Floats) -> float:
        with np.errstate(divide="ignore"):
            return -2 * float(self._all_counts @ np.log(probabilities / self.baseline))

    def violation(self, probabilities: Floats) -> float:
        return max(self._statistic(probabilities) / self.budget - 1, 0.0)

    def minimise(self, cost: Floats) -> Floats:
        parts = [part - part.min() for part in np.split(cost, self._cuts)]
        span = max(part.max() for part in parts)
        if span == 0:
            return self.baseline.copy()

        def solution(tilt: float) -> Floats:
            pairs = zip(parts, self._counts, strict=True)
            strength = math.exp(tilt)
            return np.concatenate([_weighted(part / span * strength, n) for part, n in pairs])

        def excess(tilt: float) -> float:
            return math.log(max(self._statistic(solution(tilt)), 1e-300) / self.budget)

        variance = sum(  # of the total cost's estimate
            np.cov(part / span, aweights=counts, ddof=0) / counts.sum()
            for part, counts in zip(parts, self._counts, strict=True)
        )
        return solution(tilt_near(0.5 * math.log(self.budget / variance), excess) - 1e-10)
