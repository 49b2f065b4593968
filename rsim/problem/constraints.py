"""What may be known of one input: its support, its moments, and balls around its baseline."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from rsim.arrays import Floats
from rsim.errors import ProblemError
from rsim.problem import checks, expressions
from rsim.problem.distributions import Distribution, as_distribution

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
    """A support of evenly spaced values. Each takes the baseline's mass that is nearest to it.

    Args:
        first: The lowest value.
        last: The highest value.
        points: How many there are, both ends included: 2 to 1,000,000.

    >>> import rsim
    >>> rsim.Input(1, support=rsim.Grid(0, 10, 101), mean=4).support
    Grid(first=0, last=10, points=101)
    """

    first: float
    last: float
    points: int

    def __post_init__(self) -> None:
        checks.whole("points", self.points, 2, checks.MAX_POINTS)
        if checks.number("grid", self.first) >= checks.number("grid", self.last):
            raise ProblemError(f"grid = [{self.first}, {self.last}] must go from low to high.")


@dataclasses.dataclass(frozen=True)
class Range:
    """A support of every value between two ends. rsim places the points, and moves them as it goes.

    Args:
        low: The lowest value. For vectors of up to 6 coordinates, a list with a [low, high] pair
            for each, and then no `high`.
        high: The highest value.

    >>> import rsim
    >>> rsim.Input(1, support=rsim.Range(0, 400), mean=100, std=30).support
    Range(low=0, high=400)
    >>> box = rsim.Range([[0, 1], [10, 20]])
    """

    low: float | Sequence[Sequence[float]]
    high: float | None = None

    def __post_init__(self) -> None:
        low, high = self._ends
        if (low >= high).any():
            raise ProblemError(f"range = {self._shown} must go from low to high.")
        if low.size > checks.MAX_RANGE_COORDINATES:
            raise ProblemError(
                f"range has {low.size} coordinates, and the limit is "
                f"{checks.MAX_RANGE_COORDINATES}. Use a sampled support, or separate inputs."
            )

    @property
    def _shown(self) -> str:
        return checks.show.repr(self.low if self.high is None else [self.low, self.high])

    @property
    def _ends(self) -> tuple[Floats, Floats]:
        """Each of shape (), or (d,) for vectors."""
        if self.high is not None and np.isscalar(self.low):
            low, high = (np.array(checks.number("range", end)) for end in (self.low, self.high))
            return low, high
        pairs = None if self.high is not None or np.isscalar(self.low) else self.low
        table = np.empty(0) if pairs is None else checks.array("range", pairs)
        if table.shape[1:] != (2,):
            raise ProblemError(
                f"range = {self._shown} must be a low and a high end, or for a vector, one list "
                "with a [low, high] pair for each coordinate."
            )
        return table[:, 0], table[:, 1]


@dataclasses.dataclass(frozen=True)
class Sample:
    """A support of independent draws. A baseline is carried to them by likelihood ratios.

    Args:
        distribution: What to draw from: anything that may be a baseline. It should reach
            wherever the true distribution may.
        points: How many draws: 1 to 1,000,000.
        seed: Fixes the draws. Without it they follow the run's seed.

    >>> import rsim
    >>> from scipy import stats
    >>> wide = rsim.Sample(stats.expon(scale=2), points=500, seed=1)
    >>> rsim.Input(1, support=wide, baseline=stats.expon(), divergence=rsim.KL(0.05)).support.points
    500
    """

    distribution: Any
    points: int
    seed: int | None = None
    if TYPE_CHECKING:
        _law: Distribution = dataclasses.field(init=False)  # `distribution`, parsed

    def __post_init__(self) -> None:
        object.__setattr__(self, "_law", as_distribution("sample", self.distribution))
        checks.whole("points", self.points, 1, checks.MAX_POINTS)
        if self.seed is not None:
            checks.whole("seed", self.seed, 0, 2**63 - 1)


@dataclasses.dataclass(frozen=True)
class Moment:
    """Limits on an expectation. Give `equals`, or `min` and/or `max`, or `confidence`.

    Args:
        of: An expression in x, such as "x**2", "x > 3" or "x[0] * x[1]". Or a function from one
            point, a number or an array of shape (d,), to a number.
        equals: Its exact expectation.
        min: The least that it may be.
        max: The most that it may be.
        confidence: Takes the limits from the input's data, as a Student-t interval at this
            nominal level.

    >>> import rsim
    >>> late = rsim.Moment("x > 8", max=0.1)  # a probability is the expectation of a comparison
    >>> rsim.Input(1, support=range(11), moments=[late]).moments[0].max
    0.1
    """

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
    """A φ-divergence ball around the baseline. Give `radius` or `confidence`.

    Args:
        kind: "kl", "chi2", "neyman", "burg", "hellinger", "tv" or "cressie-read". Or your own
            convex φ with φ(1) = 0, as a function of the likelihood ratio.
        radius: The most that the divergence may be.
        confidence: Takes the radius from the input's data, at this nominal level.
        theta: The power of "cressie-read", from -20 to 20.

    >>> import rsim
    >>> rsim.Divergence("cressie-read", 0.05, theta=1.5)
    Divergence(kind='cressie-read', radius=0.05, confidence=None, theta=1.5)
    """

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
    """A Kullback-Leibler ball around the baseline. Give `radius` or `confidence`.

    Args:
        radius: In nats. It lets the mean move by about √(2·radius) standard deviations.
        confidence: Takes the radius from the input's data, at this nominal level.

    >>> import rsim
    >>> rsim.KL(0.05).kind
    'kl'
    """

    def __init__(self, radius: float | None = None, *, confidence: float | None = None) -> None:
        super().__init__("kl", radius, confidence=confidence)


@dataclasses.dataclass(frozen=True)
class KS:
    """A Kolmogorov-Smirnov band, for an input of single numbers. Give `radius` or `confidence`.

    Args:
        radius: How far the distribution function may be from the baseline's: a probability.
        confidence: Takes the radius from the input's data, as this quantile of the statistic.

    >>> import rsim
    >>> rsim.Input(1, data=[2, 3, 5, 8], ks=rsim.KS(confidence=0.9)).ks
    KS(radius=None, confidence=0.9)
    """

    radius: float | None = None
    _: dataclasses.KW_ONLY
    confidence: float | None = None

    def __post_init__(self) -> None:
        _check_size(self.radius, self.confidence)


@dataclasses.dataclass(frozen=True)
class Wasserstein:
    """A Wasserstein ball of order 1 around the baseline.

    Args:
        radius: The mean distance that mass may move, in the input's units; Euclidean for vectors.

    >>> import rsim
    >>> near = rsim.Wasserstein(0.5)
    >>> rsim.Input(1, data=[2, 3, 5], support=rsim.Grid(0, 9, 10), wasserstein=near).wasserstein
    Wasserstein(radius=0.5)
    """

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
