"""A problem with its exact objective and sets, and a result judged against them."""

import dataclasses
import functools
from collections.abc import Callable

import numpy as np
from scipy import optimize

import rsim
from scripts.benchmark.sets import Minimiser

SIGNS = {"lower": 1, "upper": -1}


@dataclasses.dataclass
class Case:
    """`exact` takes the masses on all `lattices`, end to end. The output is its value plus `shift`.

    `sets` has each set's number of points and its minimiser, in the same order.
    """

    problem: rsim.Problem
    words: str
    exact: Callable
    lattices: dict[str, np.ndarray]
    sets: list[tuple[int, Minimiser]]
    centre: np.ndarray
    starts: int
    shift: float

    def minimise(self, cost: np.ndarray) -> np.ndarray:
        parts = np.split(cost, np.cumsum([size for size, _ in self.sets])[:-1])
        return np.concatenate([own(part) for (_, own), part in zip(self.sets, parts, strict=True)])

    def masses(self, bound) -> np.ndarray:
        """A value between two points of a lattice is split between them, and keeps its mean."""
        parts = []
        for name, lattice in self.lattices.items():
            law, size = bound.inputs[name], len(lattice)
            places = np.interp(law.support, lattice, np.arange(size))
            below = places.astype(int).clip(max=size - 2)
            above = law.probabilities * (places - below)
            rest = law.probabilities - above
            parts.append(np.bincount(below, rest, size) + np.bincount(below + 1, above, size))
        return np.concatenate(parts)

    def descended(self, start: np.ndarray, sign: int) -> float:
        """The value that fully corrective Frank-Wolfe reaches on the exact gradient."""
        corners, shares, (first, slope) = start[None], np.ones(1), self.exact(start)
        unit, best = np.ptp(slope) or 1.0, sign * first

        def cost(shares: np.ndarray) -> tuple[float, np.ndarray]:
            value, influence = self.exact(shares @ corners / shares.sum())
            return sign * (value - first) / unit, sign * corners @ influence / shares.sum() / unit

        total = {"type": "eq", "fun": lambda shares: shares.sum() - 1, "jac": np.ones_like}
        for _ in range(25):
            value, influence = self.exact(masses := shares @ corners)
            best, vertex = min(best, sign * value), self.minimise(sign * influence)
            if sign * influence @ (masses - vertex) <= 2e-4 * abs(value - first) + 1e-12 * unit:
                break
            corners, shares = np.vstack([corners, vertex]), np.append(shares, 0)
            limits = [(0, 1)] * len(shares)
            shares = optimize.minimize(
                cost, shares, jac=True, bounds=limits, constraints=total, tol=1e-11
            ).x
            corners, shares = corners[shares > 1e-12], shares[shares > 1e-12]
            shares /= shares.sum()
        return sign * best

    @functools.cached_property
    def bounds(self) -> dict[str, float]:
        """The best of the optima from the centre and from some random corners."""
        places, waves = np.linspace(0, 1, len(self.centre)), np.random.default_rng(0)
        speeds = waves.uniform(0, 12 * len(self.lattices), (self.starts, 2))
        starts = [self.centre, *(self.minimise(np.cos(a * places + b)) for a, b in speeds)]
        return {
            side: sign * min(sign * self.descended(start, sign) for start in starts)
            for side, sign in SIGNS.items()
        }

    def missed(self, result: rsim.Result) -> float:
        """The part of the true range that the returned distributions leave out."""
        lower, upper = (self.exact(self.masses(own))[0] for own in (result.lower, result.upper))
        return 1 - (upper - lower) / (self.bounds["upper"] - self.bounds["lower"])

    def judged(self, result: rsim.Result, side: str) -> dict[str, float]:
        """What was said of a bound, and the exact facts of the distributions that it returned."""
        bound, sign = getattr(result, side), SIGNS[side]
        value, influence = self.exact(masses := self.masses(bound))
        short = sign * (value - self.bounds[side]) > bound.gap_limit
        return {
            "exact": value,
            "gap": sign * influence @ (masses - self.minimise(sign * influence)),
            # Only a limit that failed needs to know whose fault that was.
            "basin": self.descended(masses, sign) if short else self.bounds[side],
            "moved": abs(value - self.exact(self.centre)[0]),
            "value": bound.value - self.shift,
            "stderr": bound.stderr,
            "gap_limit": bound.gap_limit,
            "limit": getattr(result, "limits", [np.nan] * 2)[side == "upper"] - self.shift,
            "converged": bound.converged,
            "calls": bound.replications,
        }
