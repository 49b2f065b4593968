"""Sets of laws on a dense lattice, each as a function from a cost to its cheapest member."""

import dataclasses

import numpy as np
from scipy import optimize, sparse

from scripts.benchmark.sets import Minimiser

_MOST_CUTS = 60


class NoMemberError(Exception):
    """No law of the set meets the limit."""


@dataclasses.dataclass(frozen=True)
class Moments:
    """Each of `rows` has a mean from its entry in `lows` to that in `highs`."""

    rows: list[np.ndarray]
    lows: list[float]
    highs: list[float]

    def __call__(self, cost: np.ndarray) -> np.ndarray:
        rows = np.array([np.ones(len(cost)), *self.rows])
        size = np.abs(rows).max(axis=0)  # a far point's tiny mass would be lost in the tolerance
        limits = optimize.LinearConstraint(rows / size, [1, *self.lows], [1, *self.highs])
        cost = cost / size
        found = optimize.milp(
            cost / (np.abs(cost).max() or 1.0), constraints=limits, options={"presolve": False}
        )
        if found.x is None:
            raise NoMemberError
        return found.x.clip(0) / size


def variation(baseline: np.ndarray, radius: float) -> Minimiser:
    """Half the radius of mass goes from the dearest points to the cheapest."""

    def minimise(cost: np.ndarray) -> np.ndarray:
        order, masses = np.argsort(-cost), baseline.copy()
        masses[order] = np.diff((baseline[order].cumsum() - radius / 2).clip(0), prepend=0)
        masses[order[-1]] += 1 - masses.sum()
        return masses

    return minimise


def band(baseline: np.ndarray, radius: float) -> Minimiser:
    """Kolmogorov and Smirnov's, with the distribution function as the variables."""
    below, count = baseline.cumsum(), len(baseline)
    masses = sparse.eye(count) - sparse.eye(count, k=-1)
    ends = optimize.Bounds(
        np.append((below[:-1] - radius).clip(0), 1), np.append((below[:-1] + radius).clip(0, 1), 1)
    )

    def minimise(cost: np.ndarray) -> np.ndarray:
        cost = masses.T @ cost / (np.ptp(cost) or 1.0)
        found = optimize.milp(cost, constraints=optimize.LinearConstraint(masses, 0), bounds=ends)
        return (masses @ found.x).clip(0)

    return minimise


def limited(minimise: Minimiser, row: np.ndarray, most: float) -> Minimiser:
    """The members under which `row` has a mean of at most `most`, by that limit's multiplier."""
    if (safest := minimise(row)) @ row > most + 1e-9 * abs(most) + 1e-12:
        raise NoMemberError
    most = max(most, safest @ row)
    if isinstance(minimise, Moments):
        return Moments([*minimise.rows, row], [*minimise.lows, -np.inf], [*minimise.highs, most])

    def within(cost: np.ndarray) -> np.ndarray:
        inside, outside = safest, minimise(cost)
        if outside @ row <= most:
            return outside
        precision = 1e-7 * abs(cost @ (inside - outside))
        for _ in range(_MOST_CUTS):
            if (apart := row @ (outside - inside)) <= 1e-10 * np.abs(row).max():
                return inside  # the limit leaves no room, and its multiplier has no end
            priced = cost + row * (cost @ (inside - outside)) / apart
            if priced @ (inside - (found := minimise(priced))) <= precision:
                break
            inside, outside = (found, outside) if found @ row <= most else (inside, found)
        share = (most - inside @ row) / (row @ (outside - inside))
        return inside + (outside - inside) * np.clip(share, 0, 1)

    return within
