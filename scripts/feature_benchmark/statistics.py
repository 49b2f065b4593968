"""Each statistic's value under a law of one draw, and its extremes over a set of such laws.

A path has `draws` values of an output. The model returns their average and their largest, so that
every statistic here follows from the law of one.
"""

import contextlib
import dataclasses
import math
from collections.abc import Callable

import numpy as np
from scipy import optimize

from scripts.benchmark.sets import Minimiser
from scripts.feature_benchmark.laws import NoMemberError, limited

Output = Callable[[np.ndarray], np.ndarray]
_SCAN = 12  # thresholds, before the best is polished


def _least(function: Callable[[float], float], places: np.ndarray) -> float:
    """Over the span of `places`. Every value is attained, so an error narrows the range."""
    places = np.unique(places)
    values = [function(place) for place in places]
    best = int(np.argmin(values))
    low, high = places[max(best - 1, 0)], places[min(best + 1, len(places) - 1)]
    if low == high:
        return values[best]
    options = {"xatol": 1e-4 * (high - low), "maxiter": 20}
    with np.errstate(invalid="ignore"):  # it is infinite where no law meets a limit
        polished = optimize.minimize_scalar(function, bounds=(low, high), options=options).fun
    return min(values[best], polished)


def _thresholds(values: np.ndarray) -> np.ndarray:
    return np.quantile(np.unique(values), np.linspace(0, 1, _SCAN), method="nearest")


def _quantile(values: np.ndarray, masses: np.ndarray, level: float) -> float:
    order = np.argsort(values)
    return values[order][min(masses[order].cumsum().searchsorted(level - 1e-9), len(order) - 1)]


@dataclasses.dataclass(frozen=True)
class Mean:
    """Of `output`, whose average over a path the model calls `name`."""

    name: str
    output: Output
    draws: int

    @property
    def text(self) -> str:
        return f"mean({self.name})"

    def value(self, points: np.ndarray, masses: np.ndarray) -> float:
        return masses @ self.output(points)

    def least(self, points: np.ndarray, minimise: Minimiser, sign: int) -> float:
        """The least of `sign` times the statistic, over the set."""
        return sign * self.value(points, minimise(sign * self.output(points)))

    def least_within(
        self, points: np.ndarray, minimise: Minimiser, most: float, of: Callable[[Minimiser], float]
    ) -> float:
        """The least that `of` gives, over the part of the set where this is at most `most`."""
        return of(limited(minimise, self.output(points), most))


@dataclasses.dataclass(frozen=True)
class Chance(Mean):
    threshold: float

    @property
    def text(self) -> str:
        return f"prob(top_{self.name} > {self.threshold!r})"

    def _passes(self, points: np.ndarray) -> np.ndarray:
        return 1.0 * (self.output(points) > self.threshold)

    def value(self, points, masses):
        return 1 - (1 - masses @ self._passes(points)) ** self.draws

    def least(self, points, minimise, sign):
        return sign * self.value(points, minimise(sign * self._passes(points)))

    def least_within(self, points, minimise, most, of):
        return of(limited(minimise, self._passes(points), 1 - (1 - most) ** (1 / self.draws)))


@dataclasses.dataclass(frozen=True)
class Quantile(Mean):
    level: float

    @property
    def text(self) -> str:
        return f"quantile(top_{self.name}, {self.level})"

    def value(self, points, masses):
        return _quantile(self.output(points), masses, self.level ** (1 / self.draws))

    def least(self, points, minimise, sign):
        """By bisection, for the first value that some law, or every law, has enough mass up to."""
        values, level = self.output(points), self.level ** (1 / self.draws)
        distinct = np.unique(values)
        low, high = 0, len(distinct) - 1
        while low < high:
            below = 1.0 * (values <= distinct[middle := (low + high) // 2])
            enough = minimise(-sign * below) @ below >= level - 1e-9
            low, high = (low, middle) if enough else (middle + 1, high)
        return sign * distinct[low]

    def least_within(self, points, minimise, most, of):
        passes = 1.0 * (self.output(points) > most)
        return of(limited(minimise, passes, 1 - self.level ** (1 / self.draws)))


@dataclasses.dataclass(frozen=True)
class Variance(Mean):
    """The least over t of the mean of `_loss`."""

    @property
    def text(self) -> str:
        return f"var({self.name})"

    def _loss(self, values: np.ndarray, t: float) -> np.ndarray:
        return (values - t) ** 2 / self.draws

    def value(self, points, masses):
        return masses @ self._loss(values := self.output(points), masses @ values)

    def _places(self, values: np.ndarray, minimise: Minimiser) -> np.ndarray:
        return np.linspace(minimise(values) @ values, minimise(-values) @ values, _SCAN)

    def least(self, points, minimise, sign):
        """The statistic is concave in the law, so for its greatest, min and max change places."""
        values = self.output(points)

        def extreme(t: float) -> float:
            return minimise(sign * (loss := self._loss(values, t))) @ loss

        return sign * _least(extreme, self._places(values, minimise))


@dataclasses.dataclass(frozen=True)
class CVaR(Variance):
    """Of one draw, by Rockafellar and Uryasev's formula."""

    level: float

    @property
    def text(self) -> str:
        return f"cvar({self.name}, {self.level})"

    def _loss(self, values, t):
        return t + (values - t).clip(0) / (1 - self.level)

    def value(self, points, masses):
        values = self.output(points)
        return masses @ self._loss(values, _quantile(values, masses, self.level))

    def _places(self, values, minimise):
        quantile = Quantile(self.name, lambda _: values, 1, self.level)
        low, high = (sign * quantile.least(values, minimise, sign) for sign in (1, -1))
        return _thresholds(values[(low <= values) & (values <= high)])

    def least_within(self, points, minimise, most, of):
        values = self.output(points)

        def at(t: float) -> float:
            with contextlib.suppress(NoMemberError):
                return of(limited(minimise, self._loss(values, t), most))
            return math.inf

        low = self._places(values, minimise)[0]
        if (least := _least(at, _thresholds(values.clip(low, most)))) == math.inf:
            raise NoMemberError
        return least


@dataclasses.dataclass(frozen=True)
class Ratio(Mean):
    """One more than the mean, over the mean of `divisor` less `pole`."""

    divisor: Mean
    pole: float

    @property
    def text(self) -> str:
        return f"(mean({self.name}) + 1) / ({self.divisor.text} - {self.pole!r})"

    def value(self, points, masses):
        return (masses @ self.output(points) + 1) / (self.divisor.value(points, masses) - self.pole)

    def least(self, points, minimise, sign):
        """By Dinkelbach's iteration."""
        above, below = self.output(points) + 1, self.divisor.output(points) - self.pole
        masses = minimise(below)
        if masses @ below <= 0 <= minimise(-below) @ below:
            return -math.inf
        way = sign * np.sign(masses @ below)
        for _ in range(8):
            masses = minimise(way * (above - self.value(points, masses) * below))
        return sign * self.value(points, masses)
