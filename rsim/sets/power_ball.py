"""Balls of the Cressie-Read family: Proposition 4 for KL, Proposition 3 for the rest.

For these φ the multiplier of the total mass only rescales the solution, so the dual (20) comes
down to one monotone equation in one unknown, the tilt.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import brentq

from rsim.arrays import Floats, compiled
from rsim.sets.protocol import unit_cost

# For theta < 1, φ grows only linearly, so a point without baseline mass can still be given some.
_NO_MASS = 1e-200


@compiled
def _divergence(masses: Floats, baseline: Floats, theta: float) -> float:
    total = 0.0
    for index in range(len(masses)):
        mass, base = masses[index], baseline[index]
        if mass <= 0:
            total += base / theta if theta > 0 else math.inf
        elif theta == 2:
            total += (mass - base) ** 2 / (2 * base)
        elif theta == -1:
            total += (mass - base) ** 2 / (2 * mass)
        elif theta == 0.5:
            total += 2 * (math.sqrt(mass) - math.sqrt(base)) ** 2
        else:
            log_ratio = math.log(mass / base)
            if theta == 1:
                total += mass * log_ratio - mass + base
            elif theta == 0:
                total += mass - base - base * log_ratio
            else:
                power = base * math.expm1(min(theta * log_ratio, 700.0))
                total += (theta * (mass - base) - power) / (theta * (1 - theta))
    return total


@compiled
def _excess(
    tilt: float, cost: Floats, baseline: Floats, theta: float, radius: float, masses: Floats
) -> float:
    """Fill `masses` with the solution for this log tilt; return log(its divergence / radius)."""
    strength = math.exp(min(tilt, 700.0))
    exponent = 0.0 if theta == 1 else 1 / (theta - 1)
    total = 0.0
    for index in range(len(cost)):
        pull = strength * cost[index]
        if theta == 1:
            ratio = math.exp(-pull)
        elif theta == 2:
            ratio = max(1 - pull, 0.0)
        elif theta > 1:
            ratio = max(1 - (theta - 1) * pull, 0.0) ** exponent
        elif theta == 0:
            ratio = 1 / (1 + pull)
        elif theta == 0.5:
            ratio = 1 / (1 + pull / 2) ** 2
        elif tilt > 700 and pull > 0:
            ratio = math.exp(exponent * (tilt + math.log((1 - theta) * cost[index])))
        elif theta == -1:
            ratio = 1 / math.sqrt(1 + 2 * pull)
        else:
            ratio = (1 + (1 - theta) * pull) ** exponent
        masses[index] = baseline[index] * ratio
        total += masses[index]
    expected = 0.0
    for index in range(len(cost)):
        masses[index] /= total
        expected += masses[index] * cost[index]
    if theta == 1 and radius > 1e-6:  # equation (25), which cancels badly for a tiny radius
        divergence = -strength * expected - math.log(total)
    else:
        divergence = _divergence(masses, baseline, theta)
    return math.log(min(max(divergence, 1e-300), 1e300)) - math.log(radius)


class PowerBall:
    """The ball of φ(x) = (1 − θ + θx − x^θ) / (θ(1 − θ)), and its limits at θ = 0 and 1."""

    def __init__(self, baseline: Floats, radius: float, theta: float) -> None:
        self.baseline = np.maximum(baseline, _NO_MASS)
        self.radius = float(radius)
        self.theta = float(theta)

    def distance(self, probabilities: Floats) -> float:
        return _divergence(probabilities, self.baseline, self.theta)

    def violation(self, probabilities: Floats) -> float:
        return max(self.distance(probabilities) - self.radius, 0.0) / max(self.radius, 1e-6)

    def tangent(self, masses: Floats) -> tuple[Floats, float]:
        """Slopes, and a number that no member's expectation of them is above."""
        from scipy.special import boxcox

        touched = np.maximum(masses, 1e-300)
        slopes = boxcox(touched / self.baseline, self.theta - 1)
        return slopes, float(self.radius - self.distance(touched) + slopes @ touched)

    def minimise(self, cost: Floats) -> Floats:
        scaled = unit_cost(cost)
        if scaled is None or self.radius == 0:
            return self.baseline.copy()
        masses = np.where(scaled == 0, self.baseline, 0.0)
        masses /= masses.sum()
        if self.theta > 0 and self.distance(masses) <= self.radius:  # equations (22) and (23)
            return masses
        problem = (scaled, self.baseline, self.theta, self.radius, masses)
        variance = float(self.baseline @ (scaled - self.baseline @ scaled) ** 2)
        guess = 0.5 * math.log(2 * self.radius / max(variance, 1e-100))
        _excess(tilt_near(guess, lambda tilt: _excess(tilt, *problem)), *problem)
        return pulled_inside(self, masses)

    def cvxpy_distance(self, probabilities: Any) -> Any:
        import cvxpy

        theta = self.theta
        held = self.baseline > _NO_MASS if theta < 1 else np.ones(len(self.baseline), dtype=bool)
        base, masses = self.baseline[held], probabilities[np.flatnonzero(held)]
        if theta == 1:
            return -cvxpy.sum(cvxpy.entr(masses)) - np.log(base) @ masses
        if theta == 0:
            return float(base @ np.log(base)) - base @ cvxpy.log(masses)
        if theta == 2:
            return cvxpy.sum_squares(cvxpy.multiply(base**-0.5, masses - base)) / 2
        powers = base @ cvxpy.power(cvxpy.multiply(1 / base, masses), theta)
        if 0 < theta < 1:  # this form never divides by a tiny baseline mass
            powers = base ** (1 - theta) @ cvxpy.power(masses, theta)
        return (1 - powers) / (theta * (1 - theta))


def tilt_near(tilt: float, excess: Callable[[float], float]) -> float:
    """The root of a rising `excess`, or the furthest tilt tried if it has none."""
    first = excess(tilt)
    stride = math.copysign(0.1 + min(abs(first), 2.0), -first)
    for _ in range(18):
        if first * excess(tilt + stride) <= 0:
            return float(brentq(excess, tilt, tilt + stride, xtol=1e-11))
        tilt, stride = tilt + stride, 2 * stride
    return tilt


def pulled_inside(ball: Any, masses: Floats) -> Floats:
    """Undo a rounding error: by convexity, this much of the way to the baseline is inside."""
    distance = ball.distance(masses)
    if distance <= ball.radius:
        return masses
    pulled: Floats = ball.baseline + ball.radius / distance * (masses - ball.baseline)
    return pulled
