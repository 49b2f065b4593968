"""Divergence balls outside the Cressie-Read family: total variation, and the user's own φ."""

from collections.abc import Callable
from typing import Any

import numpy as np

from rsim.arrays import Floats, compiled
from rsim.errors import ProblemError
from rsim.sets.power_ball import pulled_inside
from rsim.sets.protocol import unit_cost


class VariationBall:
    """Σ|p − baseline| ≤ radius: half the radius moves from the costliest points to the cheapest."""

    def __init__(self, baseline: Floats, radius: float) -> None:
        self.baseline = baseline
        self.radius = radius

    def violation(self, probabilities: Floats) -> float:
        return max(float(np.abs(probabilities - self.baseline).sum()) - self.radius, 0.0)

    def minimise(self, cost: Floats) -> Floats:
        costliest = np.argsort(-cost)
        held = np.where(cost > cost[costliest[-1]], self.baseline, 0.0)[costliest]
        taken = np.minimum(np.maximum(self.radius / 2 - (np.cumsum(held) - held), 0.0), held)
        masses = self.baseline.copy()
        masses[costliest] -= taken
        masses[costliest[-1]] += taken.sum()
        return masses


def _ratios(top: float, count: int) -> Floats:
    """Values of p/baseline from 0 to `top`, dense near 0 and near 1, where a φ bends most."""
    small = np.geomspace(1e-12, 0.02, count // 2)
    near = np.linspace(0.002, 0.99, count) ** 2
    large = np.geomspace(2, max(top, 4.0), count)
    return np.unique(np.concatenate([[0.0, 1.0], small, 1 - near, 1 + near, large]))


class Phi:
    """The user's φ as chords. They lie above a convex function, so the ball only shrinks."""

    def __init__(self, function: Callable[[Any], Any], top: float, count: int) -> None:
        ratios = _ratios(top, count)
        values = np.array([_value(function, ratio) for ratio in ratios])
        at_one = _value(function, np.float64(1.0))
        if not abs(at_one) < 1e-12:
            raise ProblemError(f"kind: your φ(1) = {at_one}, but it must be 0.")
        if np.isnan(values[0]):  # 0·log(0) and its like: take the limit
            values[0] = values[1] + (values[1] - values[2]) * ratios[1] / (ratios[2] - ratios[1])
        finite = np.isfinite(values) & (np.abs(values) < 1e100)
        self.ratios, self.values = ratios[finite], values[finite]
        widths = np.diff(self.ratios)
        slopes = np.diff(self.values) / widths
        rounding = (1e-14 * (1 + np.abs(self.values[1:])) / widths)[:-1]
        bent = np.diff(slopes) < -1e-9 * np.abs(slopes[1:]) - 4 * rounding
        if bent.any() or len(slopes) < 2:
            where = f" near x = {self.ratios[1:-1][bent][0]:.3g}" if bent.any() else ""
            raise ProblemError(f"kind: your φ is not convex{where}. It must be, for x ≥ 0.")
        self.slopes = np.maximum.accumulate(slopes)


def _value(function: Callable[[Any], Any], ratio: np.float64) -> float:
    try:
        with np.errstate(all="ignore"):
            return float(function(ratio))
    except (ValueError, ArithmeticError):
        return np.nan


@compiled
def _unit_mass(pull: Floats, baseline: Floats, ratios: Floats, slopes: Floats) -> Floats:
    """Equation (21), with the multiplier at which the masses add up to 1."""
    low, high = slopes[0] - 1.0, slopes[-1] + pull.max() + 1.0
    under, over = baseline * ratios[0], baseline * ratios[-1]
    while high - low > 1e-13 * (1 + abs(high)):
        middle = np.sinh((np.arcsinh(low) + np.arcsinh(high)) / 2)
        masses = baseline * ratios[np.searchsorted(slopes, middle - pull)]
        if masses.sum() < 1:
            low, under = middle, masses
        else:
            high, over = middle, masses
    share = (1 - under.sum()) / (over.sum() - under.sum())
    blend: Floats = under + share * (over - under)
    return blend


class CustomBall:
    """Proposition 3 for any convex φ, by bisection on both multipliers."""

    def __init__(self, baseline: Floats, radius: float, function: Callable[[Any], Any]) -> None:
        self.baseline = np.maximum(baseline, 1e-30)
        self.radius = radius
        self._phi = Phi(function, 1 / self.baseline.min(), 2000)
        self._coarse = Phi(function, min(1 / self.baseline.min(), 1e4), 40)

    def distance(self, probabilities: Floats) -> float:
        ratios = probabilities / self.baseline
        return float(self.baseline @ np.interp(ratios, self._phi.ratios, self._phi.values))

    def violation(self, probabilities: Floats) -> float:
        return max(self.distance(probabilities) - self.radius, 0.0) / max(self.radius, 1e-6)

    def tangent(self, masses: Floats) -> tuple[Floats, float]:
        """Slopes, and a number that their expectation is not above, in the ball of φ itself.

        A chord's line is under φ outside its own stretch, and inside is at most `sag` over it.
        """
        ratios, values, slopes = self._phi.ratios, self._phi.values, self._phi.slopes
        turns = np.diff(slopes, prepend=-np.inf, append=np.inf)
        sag = np.diff(ratios) * np.minimum(turns[:-1], turns[1:])
        chords = (np.searchsorted(ratios, masses / self.baseline) - 1).clip(0, len(slopes) - 1)
        at_zero = (values[:-1] - slopes * ratios[:-1] - sag)[chords]
        return slopes[chords], float(self.radius - self.baseline @ at_zero)

    def minimise(self, cost: Floats) -> Floats:
        scaled = unit_cost(cost)
        inside = self.baseline.copy()
        if scaled is None or self.radius == 0:
            return inside
        low, high, outside = -30.0, 60.0, None
        for _ in range(36):
            tilt = (low + high) / 2
            pull = np.exp(tilt) * scaled
            masses = _unit_mass(pull, self.baseline, self._phi.ratios, self._phi.slopes)
            if self.distance(masses) <= self.radius:
                low, inside = tilt, masses
            else:
                high, outside = tilt, masses
        if outside is not None:
            near, far = self.distance(inside), self.distance(outside)
            inside = inside + (self.radius - near) / (far - near) * (outside - inside)
        return pulled_inside(self, inside)

    def cvxpy_distance(self, probabilities: Any) -> Any:
        import cvxpy

        phi = self._coarse
        steep = np.abs(phi.slopes) < 1e6
        intercepts = (phi.values[:-1] - phi.slopes * phi.ratios[:-1])[steep]
        chords = cvxpy.outer(probabilities, phi.slopes[steep]) + np.outer(self.baseline, intercepts)
        return cvxpy.sum(cvxpy.max(chords, axis=1))
