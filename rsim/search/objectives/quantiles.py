"""Quantiles and CVaR, which no fixed set of means determines.

Their values come from single paths. For a gradient, each is tied to the mean of one more feature,
by a linearisation that is moved as the search goes.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from rsim.arrays import Floats, Integers, Mask
from rsim.problem.objectives import Statistic
from rsim.search import tuning
from rsim.simulation.features import Column

_ROUNDING = 1e-12  # of the values' size, or of a probability: 0.1 + 0.2 is the same atom as 0.3
_Z = 1.959964  # so that the usual 95% interval reaches the order statistics, even on an atom


def _ends(ordered: Floats) -> Mask:
    """Which of these values are the last of their atom."""
    return np.append(np.diff(ordered) > _ROUNDING * np.abs(ordered[[0, -1]]).max(), True)


def atoms(values: Floats) -> tuple[Floats, Integers]:
    """The value of each atom, in order, and the atom of each value."""
    distinct, owners = np.unique(values, return_inverse=True)
    last = _ends(distinct)
    return distinct[last], (last.cumsum() - last)[owners]


@dataclass(frozen=True, eq=False)
class Law:
    """`below` is the mass at or below each of the `values`, which rise."""

    values: Floats
    below: Floats

    @classmethod
    def of(cls, sample: Floats) -> "Law":
        ordered = np.sort(sample)
        last = _ends(ordered)
        return cls(ordered[last], (np.flatnonzero(last) + 1) / len(ordered))

    def place(self, probability: float) -> int:
        return min(int(np.searchsorted(self.below, probability - _ROUNDING)), len(self.values) - 1)

    def quantile(self, probability: float) -> float:
        return float(self.values[self.place(probability)])

    def under(self, place: int) -> float:
        return float(self.below[place - 1]) if place else 0.0

    def mean(self, column: Column) -> float:
        return float(np.diff(self.below, prepend=0.0) @ column.shaped(self.values))

    def beyond(self, threshold: float, probability: float) -> float:
        """Rockafellar and Uryasev's function, whose least value, at the quantile, is the CVaR."""
        return threshold + self.mean(Column("", "excess", threshold)) / (1 - probability)

    def value(self, statistic: Statistic) -> float:
        quantile = self.quantile(statistic.probability)
        return (
            self.beyond(quantile, statistic.probability) if statistic.kind == "cvar" else quantile
        )


def measured(statistic: Statistic, sample: Floats) -> tuple[float, Floats]:
    """The value, and each path's influence on it."""
    law, probability = Law.of(sample), statistic.probability
    quantile = law.quantile(probability)
    if statistic.kind == "cvar":
        return law.value(statistic), np.maximum(sample - quantile, 0.0) / (1 - probability)
    # From the interval between order statistics, which holds for a discrete output too.
    half = _Z * math.sqrt(probability * (1 - probability) / len(sample))
    low, high = law.quantile(probability - half), law.quantile(probability + half)
    steps = Column("", "ramp", low, high).shaped(sample)
    if not (spread := steps.std()):
        return quantile, np.zeros(len(sample))
    stderr = max(quantile - low, high - quantile) / _Z
    return quantile, steps * stderr * math.sqrt(len(sample)) / spread


@dataclass(frozen=True)
class Linearisation:
    """Near here the statistic is `value`, plus `slope` times the feature's mean less `mean`."""

    low: float = 0.0
    high: float = 0.0
    value: float = 0.0
    mean: float = 0.0
    slope: float = 0.0
    on_atom: bool = False  # the quantile can only jump, across the whole ramp
    loss: float = 0.0  # the share of a move that may be lost by following a ramp, and not a step
    tied: bool = False  # it is of a quantile, and most paths share their output with another

    def column(self, statistic: Statistic) -> Column:
        form = "excess" if statistic.kind == "cvar" else "ramp"
        return Column(statistic.of, form, self.low, self.high)

    def misfit(self, statistic: Statistic, sample: Floats) -> float:
        """What following this linearisation may have missed, at a point with this `sample`."""
        law = Law.of(sample)
        if statistic.kind == "cvar":
            return max(law.beyond(self.low, statistic.probability) - law.value(statistic), 0.0)
        quantile = law.value(statistic)
        low, high = (self.value,) * 2 if self.on_atom else (self.low, self.high)
        slack = _ROUNDING * float(np.abs(law.values).max())
        if not low - slack <= quantile <= high + slack:
            return math.inf
        # Mass that has crossed since is part of the way to the next atom.
        return self.on_atom * self.slope * abs(law.mean(self.column(statistic)) - self.mean)


def linearisation(statistic: Statistic, sample: Floats, way: float) -> Linearisation:
    """For a search that pushes the statistic up, if `way` is positive, or else down."""
    law, count = Law.of(sample), len(sample)
    # A threshold with hardly a path beyond it gives no gradient, so a milder one steers.
    least = min(tuning.TAIL_PATHS / count, 0.5)
    probability = min(max(statistic.probability, least), 1 - least)
    if statistic.kind == "cvar":
        threshold = law.quantile(probability)
        found = Linearisation(threshold, threshold, slope=1 / (1 - probability))
    else:
        found = replace(_ramp(law, probability, count, way), tied=2 * len(law.values) < count)
    mean = law.mean(found.column(statistic))
    return replace(found, value=law.value(statistic), mean=mean)


def _ramp(law: Law, probability: float, count: int, way: float) -> Linearisation:
    """Across the nearby quantiles. On an atom, to the next one that the search could reach."""
    tail, place = min(probability, 1 - probability), law.place(probability)
    half = min(tuning.SURE * math.sqrt(tail * (1 - tail) / count), tail)
    low, high = law.place(probability - half), law.place(probability + half)
    mass = law.below[place] - law.under(place)
    if (high if way > 0 else low) != place or mass * count < tuning.TAIL_PATHS:
        low, high = min(low, max(place - 1, 0)), max(high, min(place + 1, len(law.values) - 1))
        ends = law.values[[low, high]].tolist()
        slope, loss = (ends[1] - ends[0]) / (2 * half), tuning.RAMP_LOSS * half / tail
        return Linearisation(ends[0], ends[1], slope=slope, loss=loss)
    if not 0 <= place + np.sign(way) < len(law.values):
        # No path went further, though one might: the ramp reaches as far beyond as before.
        jump = float(np.abs(np.diff(law.values[max(place - 1, 0) : place + 2])).sum())
        to_move, value = 1 - probability if way > 0 else probability, float(law.values[place])
        return Linearisation(value - jump, value + jump, slope=4 * jump / to_move, on_atom=True)
    upward = place == 0 or way > 0
    ends = law.values[place - (not upward) :][:2].tolist()
    to_move = law.below[place] - probability if upward else probability - law.under(place)
    slope = (ends[-1] - ends[0]) / max(float(to_move), 1 / count)
    return Linearisation(ends[0], ends[-1], slope=slope, on_atom=True)
