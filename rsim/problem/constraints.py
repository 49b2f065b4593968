"""What may be known of one input: its support, its moments, and balls around its baseline."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from rsim.arrays import Floats
from rsim.errors import ProblemError
from rsim.problem import checks, expressions
from rsim.problem.distributions import as_distribution

# Every named φ but total variation is a multiple of a Cressie-Read one: (theta, multiple).
POWERS = {
    "kl": (1.0, 1.0),
    "chi2": (2.0, 2.0),
    "neyman": (-1.0, 2.0),
    "burg": (0.0, 1.0),
    "hellinger": (0.5, 0.5),
}
KINDS = (*POWERS, "tv", "cressie-read")


@dataclasses.dataclass(frozen=True)
class Grid:
    """`points` evenly spaced values from `first` to `last`, both included."""

    first: float
    last: float
    points: int

    def __post_init__(self) -> None:
        checks.whole("points", self.points, 2, checks.MAX_POINTS)
        if checks.number("grid", self.first) >= checks.number("grid", self.last):
            raise ProblemError(f"grid = [{self.first}, {self.last}] must go from low to high.")


@dataclasses.dataclass(frozen=True)
class Sample:
    """`points` independent draws. Without a `seed` of their own they follow the run's."""

    distribution: Any
    points: int
    seed: int | None = None

    def __post_init__(self) -> None:
        as_distribution("sample", self.distribution)
        checks.whole("points", self.points, 1, checks.MAX_POINTS)
        if self.seed is not None:
            checks.whole("seed", self.seed, 0, 2**63 - 1)


@dataclasses.dataclass(frozen=True)
class Moment:
    """Limits on the expectation of `of`: an expression in x, or a function of one point."""

    of: str | Callable[[Any], Any]
    _: dataclasses.KW_ONLY
    equals: float | None = None
    min: float | None = None
    max: float | None = None
    confidence: float | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.of, str) and not callable(self.of):
            raise ProblemError(f'of = {checks.show.repr(self.of)} must be text such as "x**2".')
        for key in ("equals", "min", "max"):
            if getattr(self, key) is not None:
                checks.number(key, getattr(self, key))
        if self.confidence is not None:
            checks.level("confidence", self.confidence)
        ranged = self.min is not None or self.max is not None
        if (self.equals is not None) + ranged + (self.confidence is not None) != 1:
            raise ProblemError(
                f"of = {self.of!r} needs exactly one of: equals; min, max or both; confidence."
            )
        if self.min is not None and self.max is not None and self.min > self.max:
            raise ProblemError(f"min = {self.min} is above max = {self.max}. Swap them.")

    def _at(self, points: Floats) -> Floats:
        if isinstance(self.of, str):
            values = expressions.evaluate(self.of, points)
        else:
            values = np.array([float(self.of(point)) for point in points])
        if not np.isfinite(values).all():
            position = int(np.argmin(np.isfinite(values)))
            raise ProblemError(
                f"of = {self.of!r} is {values[position]} at x = {points[position]}. "
                "Change the expression, or leave that point out of the support."
            )
        return values


def _check_size(radius: float | None, confidence: float | None) -> None:
    if (radius is None) == (confidence is None):
        raise ProblemError("radius or confidence is needed, and not both.")
    if radius is None:
        checks.level("confidence", confidence)
    else:
        checks.number("radius", radius, 0)


@dataclasses.dataclass(frozen=True)
class Divergence:
    """A φ-divergence ball. `kind` is a name, or your own convex φ with φ(1) = 0."""

    kind: str | Callable[[Any], Any]
    radius: float | None = None
    _: dataclasses.KW_ONLY
    confidence: float | None = None
    theta: float | None = None

    def __post_init__(self) -> None:
        if not callable(self.kind):
            checks.choice("kind", self.kind, KINDS)
        _check_size(self.radius, self.confidence)
        if (self.kind == "cressie-read") != (self.theta is not None):
            raise ProblemError('theta goes with kind = "cressie-read": give both or neither.')
        if self.theta is not None and abs(checks.number("theta", self.theta)) > 20:
            raise ProblemError(f"theta = {self.theta} is out of range. Use -20 to 20.")


class KL(Divergence):
    """A Kullback-Leibler ball."""

    def __init__(self, radius: float | None = None, *, confidence: float | None = None) -> None:
        super().__init__("kl", radius, confidence=confidence)


@dataclasses.dataclass(frozen=True)
class KS:
    """A Kolmogorov-Smirnov band: the distribution function stays within `radius`."""

    radius: float | None = None
    _: dataclasses.KW_ONLY
    confidence: float | None = None

    def __post_init__(self) -> None:
        _check_size(self.radius, self.confidence)


@dataclasses.dataclass(frozen=True)
class Wasserstein:
    """A Wasserstein ball of order 1, in the input's own units."""

    radius: float

    def __post_init__(self) -> None:
        checks.number("radius", self.radius, 0)


def interval(key: str, given: float | Sequence[float]) -> tuple[float, float]:
    """A number, or [low, high], as its two ends."""
    ends = list(given) if isinstance(given, list | tuple | np.ndarray) else [given, given]
    if len(ends) != 2:
        raise ProblemError(f"{key} = {checks.show.repr(given)} must be a number or [low, high].")
    low, high = (checks.number(key, end) for end in ends)
    if low > high:
        raise ProblemError(f"{key} = {given} must go from low to high.")
    return low, high
