"""What is bounded: arithmetic on statistics, each a function of the means of a path's features."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from rsim.arrays import Floats
from rsim.problem.objectives import Statistic
from rsim.search.objectives import arithmetic, quantiles
from rsim.search.objectives.quantiles import Linearisation
from rsim.simulation.sums import GROUPS, Seen, Totals


@dataclass(frozen=True)
class Term:
    """One statistic. Column `second` has its square about `shift`, or its linearisation."""

    statistic: Statistic
    column: int
    second: int = 0
    shift: float = 0.0
    linearisation: Linearisation = field(default_factory=Linearisation)

    @property
    def is_tail(self) -> bool:
        return self.statistic.kind in ("quantile", "cvar")

    def at(self, means: Floats) -> tuple[float, Floats]:
        """Its value, and its gradient in the means."""
        gradient, linearisation = np.zeros(len(means)), self.linearisation
        if self.is_tail:
            gradient[self.second] = linearisation.slope
            return linearisation.value + linearisation.slope * float(
                means[self.second] - linearisation.mean
            ), gradient
        if self.statistic.kind == "mean":
            gradient[self.column] = 1.0
            return float(means[self.column]), gradient
        offset = float(means[self.column]) - self.shift
        gradient[[self.column, self.second]] = -2 * offset, 1.0
        variance = max(float(means[self.second]) - offset**2, 0.0)
        if self.statistic.kind == "var":
            return variance, gradient
        assert self.statistic.kind == "std"
        return math.sqrt(variance), gradient / (2 * math.sqrt(variance) or 1.0)

    def of_paths(self, rows: Floats) -> tuple[float, Floats]:
        """Its value, and each path's influence on it."""
        values = rows[:, self.column]
        if self.is_tail:
            return quantiles.measured(self.statistic, values)
        if self.statistic.kind == "mean":
            return float(values.mean()), values
        squares = (values - values.mean()) ** 2
        if self.statistic.kind == "var":
            return float(squares.mean()), squares
        assert self.statistic.kind == "std"
        return float(values.std()), squares / (2 * values.std() or 1.0)


@dataclass(frozen=True)
class Objective:
    name: str
    terms: tuple[Term, ...]
    arithmetic: str = "x[0]"

    @property
    def is_mean(self) -> bool:
        return self.arithmetic == "x[0]" and self.terms[0].statistic.kind == "mean"

    @property
    def needs_paths(self) -> bool:
        return any(term.is_tail for term in self.terms)

    @property
    def arguments(self) -> list["Objective"]:
        """Those of its divisions, logarithms and roots."""
        parts = arithmetic.arguments(self.arithmetic)
        return [replace(self, arithmetic=f"+({part})") for part in parts]

    def combined(self, statistics: list[float]) -> tuple[float, Floats]:
        """Its value, and its slope in each statistic."""
        return arithmetic.value_and_slopes(self.arithmetic, np.array(statistics))

    def _chained(self, parts: list[tuple[float, Floats]]) -> tuple[float, Floats]:
        if self.arithmetic == "x[0]":
            return parts[0]
        value, slopes = self.combined([value for value, _ in parts])
        return value, slopes @ np.array([gradient for _, gradient in parts])

    def value(self, means: Floats) -> float:
        return self._chained([term.at(means) for term in self.terms])[0]

    def gradient(self, means: Floats) -> Floats:
        return self._chained([term.at(means) for term in self.terms])[1]

    def of_paths(self, rows: Floats) -> tuple[float, Floats]:
        """Its value on a sample of the kept columns, and each path's influence about it."""
        value, influences = self._chained([term.of_paths(rows) for term in self.terms])
        apart = influences - influences[0]  # so that equal ones leave exactly nothing
        return value, apart - apart.mean()

    def reach(self, seen: Seen | None, means: Floats) -> float:
        """How much one path could move it, were that path the only one."""
        if not self.needs_paths or seen is None:
            return output_range(seen, self.gradient(means))
        columns = [term.column for term in self.terms]
        slopes = self.combined([term.at(means)[0] for term in self.terms])[1]
        return float(np.abs(slopes) @ (seen.highest - seen.lowest)[columns])

    def slopes(self, rows: Floats) -> Floats:
        return self.combined([term.of_paths(rows)[0] for term in self.terms])[1]


def means_of(sums: Totals) -> Floats:
    """The features' means over all the variants."""
    return np.asarray(sums.totals.mean(axis=1).sum(axis=0) / sums.paths.sum())


def output_range(seen: Seen | None, gradient: Floats) -> float:
    """How far apart, in the objective's units, two paths have been."""
    return 0.0 if seen is None else float(np.abs(gradient) @ (seen.highest - seen.lowest))


@dataclass(frozen=True)
class Value:
    mean: float = math.nan
    stderr: float = math.nan


@dataclass(frozen=True, eq=False)
class GroupValues:
    """An objective in each group of paths. Two on common paths can be subtracted."""

    values: Floats
    paths: Floats

    @classmethod
    def of(cls, objective: Objective, sums: Totals) -> "GroupValues":
        if objective.needs_paths:
            value, influences = objective.of_paths(sums.sample.rows)
            groups = np.arange(len(influences)) % GROUPS
            paths = np.bincount(groups).astype(np.float64)
            return cls(value + np.bincount(groups, influences) / paths, paths)
        means, used = means_of(sums), sums.paths > 0
        apart = sums.totals[used, 0] / sums.paths[used, None] - means
        return cls(objective.value(means) + apart @ objective.gradient(means), sums.paths[used])

    def __sub__(self, other: "GroupValues") -> "GroupValues":
        return GroupValues(self.values - other.values, self.paths)

    @property
    def mean(self) -> float:
        return float(self.paths @ self.values / self.paths.sum())

    def summary(self, rare: float) -> Value:
        """If all the groups agree, a path that differs by `rare` may just not have come up."""
        paths, free, mean = float(self.paths.sum()), len(self.paths) - 1, self.mean
        if not free or not np.ptp(self.values):
            return Value(mean, rare / paths if free else math.inf)
        from scipy.special import ndtr, stdtrit

        # Stretched so that two of them mean what they would with many groups.
        stretch = stdtrit(free, ndtr(2)) / 2
        return Value(
            mean, stretch * math.sqrt(self.paths @ (self.values - mean) ** 2 / free / paths)
        )
