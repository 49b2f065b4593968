"""From the table of every outcome: any objective's value at a point, and its linear models."""

import dataclasses
import functools

import numpy as np

from rsim.arrays import Floats, Integers
from rsim.search.context import Context
from rsim.search.estimators import exact
from rsim.search.objectives import quantiles
from rsim.search.objectives.objective import Objective, Term
from rsim.search.objectives.quantiles import Law


@dataclasses.dataclass(frozen=True, eq=False)
class Table:
    context: Context
    features: Floats

    @functools.cached_property
    def atoms(self) -> list[tuple[Floats, Integers]]:
        kept = self.features[:, : self.context.features.kept]
        return [quantiles.atoms(column) for column in kept.T]


@dataclasses.dataclass(frozen=True, eq=False)
class Exact:
    """One objective at one point. `sign` is -1 where it is to be raised."""

    table: Table
    objective: Objective
    at: Floats
    sign: int = 1

    @functools.cached_property
    def _means(self) -> Floats:
        return exact.means(self.table.context, self.table.features, self.at)

    @functools.cached_property
    def _laws(self) -> dict[int, Law]:
        columns = {term.column for term in self.objective.terms if term.is_tail}
        chances = exact.chances(self.table.context, self.at) if columns else None
        atoms = {column: self.table.atoms[column] for column in columns}
        return {
            column: Law(values, np.bincount(owners, chances).cumsum())
            for column, (values, owners) in atoms.items()
        }

    @functools.cached_property
    def statistics(self) -> list[float]:
        return [
            self._laws[term.column].value(term.statistic)
            if term.is_tail
            else term.at(self._means)[0]
            for term in self.objective.terms
        ]

    @functools.cached_property
    def _combined(self) -> tuple[float, Floats]:
        return self.objective.combined(self.statistics)

    @property
    def value(self) -> float:
        return self._combined[0]

    def _raised(self, kind: str) -> list[bool]:
        """For each statistic of this kind, whether the search pushes it up."""
        pairs = zip(self.objective.terms, self._combined[1], strict=True)
        return [self.sign * slope < 0 for term, slope in pairs if term.statistic.kind == kind]

    @property
    def has_kinks(self) -> bool:
        """A raised CVaR is the least of many linear functions, and is best where they meet."""
        return any(self._raised("cvar"))

    def _step(self, term: Term, upward: bool) -> tuple[int, float, float]:
        """For a quantile: the atom below its next jump, that jump, and the mass that must cross."""
        law, probability = self._laws[term.column], term.statistic.probability
        place = law.place(probability)
        lower = place - (not upward)
        if not 0 <= lower < len(law.values) - 1:
            return lower, 0.0, 1.0
        jump = float(law.values[lower + 1] - law.values[lower])
        return lower, jump, max(abs(float(law.below[lower]) - probability), 1e-9)

    @functools.cached_property
    def merit(self) -> float:
        """The value, with each quantile part of the way to its next jump, to give it a slope."""
        merit = self.value
        for term, slope in zip(self.objective.terms, self._combined[1], strict=True):
            if term.statistic.kind == "quantile":
                _, jump, mass = self._step(term, self.sign * slope < 0)
                merit -= self.sign * abs(slope) * jump * (1 - mass)
        return merit

    @property
    def coarseness(self) -> float:
        """How far the value would move, were each quantile to go to its further neighbour."""
        return sum(
            abs(slope) * max(self._step(term, upward)[1] for upward in (False, True))
            for term, slope in zip(self.objective.terms, self._combined[1], strict=True)
            if term.statistic.kind == "quantile"
        )

    @property
    def next_jump(self) -> tuple[float, float]:
        """For a lone quantile, its size and the mass that must cross. Otherwise its size is 0."""
        term = self.objective.terms[0]
        if self.objective.arithmetic != "x[0]" or term.statistic.kind != "quantile":
            return 0.0, 1.0
        return self._step(term, self.sign < 0)[1:]

    @property
    def strides(self) -> list[int]:
        """How many atoms away other thresholds are worth a look: near ones, and a few far."""
        most = max((len(law.values) for law in self._laws.values()), default=0)
        return [way * 2**power for power in range(most.bit_length()) for way in (1, -1)]

    def model(self, stride: int = 0) -> tuple[float, Floats]:
        """The offset and influence of the linear model whose thresholds are so many atoms on."""
        features, offset = self.table.features, 0.0
        outputs = np.zeros(len(features))
        parts = zip(self.objective.terms, self._combined[1], self.statistics, strict=True)
        for term, slope, value in parts:
            if not term.is_tail:
                outputs += slope * (features @ term.at(self._means)[1])
                continue
            law, probability = self._laws[term.column], term.statistic.probability
            if term.statistic.kind == "quantile":
                lower, jump, _ = self._step(term, self.sign * slope < 0)
                outputs += slope * jump * (self.table.atoms[term.column][1] > lower + stride)
                continue
            threshold = law.values[np.clip(law.place(probability) + stride, 0, len(law.values) - 1)]
            outputs += (
                slope * np.maximum(features[:, term.column] - threshold, 0) / (1 - probability)
            )
            offset += slope * (law.beyond(threshold, probability) - value)
        return offset, exact.influence(self.table.context, outputs, self.at)
