"""What is bounded: a function of the means of a path's features."""

import dataclasses
import math

import numpy as np

from rsim.arrays import Floats
from rsim.simulation.sums import Seen, Totals


@dataclasses.dataclass(frozen=True)
class Objective:
    """The mean of one feature."""

    name: str
    column: int

    @property
    def is_linear(self) -> bool:
        """Whether it is one mean, with no limits on outputs: linear in the law of a path."""
        return True

    def value(self, means: Floats) -> float:
        return float(means[self.column])

    def gradient(self, means: Floats) -> Floats:
        return np.asarray(np.arange(len(means)) == self.column, dtype=np.float64)


def means_of(sums: Totals) -> Floats:
    """The features' means over all the variants."""
    return np.asarray(sums.totals.mean(axis=1).sum(axis=0) / sums.paths.sum())


def output_range(seen: Seen | None, gradient: Floats) -> float:
    """How far apart, in the objective's units, two paths have been."""
    return 0.0 if seen is None else float(np.abs(gradient) @ (seen.highest - seen.lowest))


@dataclasses.dataclass(frozen=True)
class Value:
    mean: float = math.nan
    stderr: float = math.nan


@dataclasses.dataclass(frozen=True, eq=False)
class GroupValues:
    """An objective in each group of paths. Two on common paths can be subtracted."""

    values: Floats
    paths: Floats

    @classmethod
    def of(cls, objective: Objective, sums: Totals) -> "GroupValues":
        means, used = means_of(sums), sums.paths > 0
        apart = sums.totals[used, 0] / sums.paths[used, None] - means
        return cls(objective.value(means) + apart @ objective.gradient(means), sums.paths[used])

    def __sub__(self, other: "GroupValues") -> "GroupValues":
        return GroupValues(self.values - other.values, self.paths)

    def summary(self, rare: float) -> Value:
        """If all the groups agree, a path that differs by `rare` may just not have come up."""
        paths, free = float(self.paths.sum()), len(self.paths) - 1
        mean = float(self.paths @ self.values) / paths
        if not free or not np.ptp(self.values):
            return Value(mean, rare / paths if free else math.inf)
        from scipy.special import ndtr, stdtrit

        # Stretched so that two of them mean what they would with many groups.
        stretch = stdtrit(free, ndtr(2)) / 2
        return Value(
            mean, stretch * math.sqrt(self.paths @ (self.values - mean) ** 2 / free / paths)
        )
