"""The exact estimator: from a table of every outcome, means and influences are arithmetic."""

import functools
import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from rsim.arrays import Floats, Integers
from rsim.search import tuning
from rsim.search.context import Context
from rsim.search.objectives import quantiles
from rsim.search.objectives.objective import Objective, Term
from rsim.search.objectives.quantiles import Law
from rsim.search.state import State


def outcomes(context: Context, points: Iterable[int] | None = None) -> float:
    """How many different replications there are; or would be, with so many `points` an input."""
    inputs, count = context.space.inputs, 1.0
    if context.simulator.model.takes_rng or not context.probe.repeats:
        return math.inf
    points = (len(part.points) for part in inputs) if points is None else points
    sizes = {part.name: int(size) for part, size in zip(inputs, points, strict=True)}
    for source in context.simulator.sources:
        size = len(source.atoms.masses) if source.atoms else sizes.get(source.name)
        if size is None or source.draws > math.log2(tuning.UNLIMITED):
            return math.inf
        count *= min(size**source.draws, tuning.UNLIMITED)
    return count


@dataclass(frozen=True, eq=False)
class Table:
    """The `features` of every outcome, in row-major order of the draws."""

    context: Context
    features: Floats

    @classmethod
    def of(cls, context: Context, state: State) -> "Table | None":
        return cls(context, state.enumeration.features) if state.enumeration else None

    @functools.cached_property
    def atoms(self) -> list[tuple[Floats, Integers]]:
        return [*map(quantiles.atoms, self.features[:, : self.context.features.kept].T)]

    def _draws(self, at: Floats) -> list[tuple[slice | None, Floats]]:
        """For each: its input's cells if that is uncertain, and its probabilities."""
        cells = {part.name: part.cells for part in self.context.space.inputs}
        return [
            (
                cells.get(source.name),
                source.atoms.masses if source.atoms else at[cells[source.name]],
            )
            for source in self.context.simulator.sources
            for _ in range(source.draws)
        ]

    def chances(self, at: Floats) -> Floats:
        each = (masses for _, masses in self._draws(at))
        return np.asarray(functools.reduce(np.multiply.outer, each).ravel())

    def influence(self, outputs: Floats, at: Floats) -> Floats:
        """The table contracted with the probabilities of every draw but one, for each in turn."""
        draws = self._draws(at)
        # later[t] is the table with every draw after t averaged out.
        later, table = [], outputs - outputs[0]
        for _, masses in reversed(draws):
            later.append(table.reshape(-1, len(masses)))
            table = later[-1] @ masses
        mean, found, earlier = float(table[0]), np.zeros(len(at)), np.ones(1)
        for (cells, masses), table in zip(draws, reversed(later), strict=True):
            if cells is not None:
                found[cells] += earlier @ table - mean
            earlier = np.outer(earlier, masses).ravel()
        return found

    def effects(self) -> Floats:
        """For each uncertain input, whether changing any one of its draws changes a feature."""
        space, before = self.context.space, 1
        found = np.zeros(len(space.centre))
        for cells, masses in self._draws(space.centre):
            if cells is not None:
                found[cells] += np.ptp(self.features.reshape(before, len(masses), -1), axis=1).any()
            before *= len(masses)
        return space.by_input(found)


class Exact:
    """One objective at one point. `sign` is -1 where it is to be raised."""

    def __init__(self, table: Table, objective: Objective, at: Floats, sign: int = 1) -> None:
        self._table, self.objective, self._at, self._sign = table, objective, at, sign
        chances, first = table.chances(at), table.features[0]
        self.means = first + chances @ (table.features - first)  # so a far level costs no digits
        self._laws = {
            term: Law(values, np.bincount(owners, chances).cumsum())
            for term in objective.terms
            if term.is_tail
            for values, owners in [table.atoms[term.column]]
        }
        self.statistics = [
            self._laws[term].value(term.statistic) if term.is_tail else term.at(self.means)[0]
            for term in objective.terms
        ]
        self.value, self._slopes = objective.combined(self.statistics)

    def _of_kind(self, kind: str) -> list[tuple[Term, float]]:
        pairs = zip(self.objective.terms, self._slopes, strict=True)
        return [(term, slope) for term, slope in pairs if term.statistic.kind == kind]

    @property
    def has_kinks(self) -> bool:
        """A raised CVaR is the least of many linear functions, and is best where they meet."""
        return any(self._sign * slope < 0 for _, slope in self._of_kind("cvar"))

    def _jump(self, term: Term, upward: bool) -> tuple[int, float, float]:
        """For a quantile: the atom below its next jump, that jump, and the mass that must cross."""
        law, probability = self._laws[term], term.statistic.probability
        lower = law.place(probability) - (not upward)
        if not 0 <= lower < len(law.values) - 1:
            return lower, 0.0, 1.0
        jump = float(law.values[lower + 1] - law.values[lower])
        return lower, jump, max(abs(float(law.below[lower]) - probability), tuning.ROUNDING)

    @property
    def merit(self) -> float:
        """The signed value, with each quantile part of the way to its next jump, for a slope."""
        merit = self._sign * self.value
        for term, slope in self._of_kind("quantile"):
            _, jump, mass = self._jump(term, self._sign * slope < 0)
            merit -= abs(slope) * jump * (1 - mass)
        return merit

    @property
    def coarseness(self) -> float:
        """How far the value would move, were each quantile to go to its further neighbour."""
        return sum(
            abs(slope) * max(self._jump(term, upward)[1] for upward in (False, True))
            for term, slope in self._of_kind("quantile")
        )

    @property
    def next_jump(self) -> tuple[float, float]:
        """For a lone quantile, its size and the mass that must cross. Otherwise its size is 0."""
        if self.objective.arithmetic != "x[0]" or not self._of_kind("quantile"):
            return 0.0, 1.0
        return self._jump(self.objective.terms[0], self._sign < 0)[1:]

    @property
    def strides(self) -> list[int]:
        """How many atoms away other thresholds are worth a look: near ones, and a few far."""
        most = max((len(law.values) for law in self._laws.values()), default=0)
        return [way * 2**power for power in range(most.bit_length()) for way in (1, -1)]

    def stride_to(self, other: "Exact") -> int:
        """How many atoms on from its own the `other` has its first CVaR's threshold."""
        term, _ = self._of_kind("cvar")[0]
        here, there = (each._laws[term].place(term.statistic.probability) for each in (self, other))
        return there - here

    def tangent(self, stride: int = 0) -> tuple[float, Floats]:
        """The offset and influence of the linear model whose thresholds are so many atoms on."""
        features, offset = self._table.features, 0.0
        outputs = np.zeros(len(features))
        for term, slope, value in zip(
            self.objective.terms, self._slopes, self.statistics, strict=True
        ):
            if not term.is_tail:
                outputs += slope * (features @ term.at(self.means)[1])
            elif term.statistic.kind == "quantile":
                lower, jump, _ = self._jump(term, self._sign * slope < 0)
                outputs += slope * jump * (self._table.atoms[term.column][1] > lower + stride)
            else:
                law, level = self._laws[term], term.statistic.probability
                threshold = law.values.take(law.place(level) + stride, mode="clip")
                outputs += slope * (features[:, term.column] - threshold).clip(0) / (1 - level)
                offset += slope * (law.beyond(threshold, level) - value)
        return offset, self._table.influence(outputs, self._at)
