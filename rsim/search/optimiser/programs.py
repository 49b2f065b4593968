"""A Frank-Wolfe subproblem with further linear limits, by Dantzig and Wolfe's decomposition.

A small linear program mixes vertices of the sets, and its multipliers choose the next vertices. So
every answer is a member of the region, and the sets need no operation but their one.
"""

import dataclasses

import highspy
import numpy as np

from rsim.arrays import Floats
from rsim.search import tuning
from rsim.search.space import Space
from rsim.search.work import Work

_FLAT = 1e-300


@dataclasses.dataclass(frozen=True, eq=False)
class Solution:
    at: Floats
    cost: Floats  # of the Lagrangian
    multipliers: Floats  # of the limits
    gain: float  # in the objective; negative if meeting the limits costs more than can be gained
    gap: float  # the most that could be gained, or lost by meeting the limits
    shortfalls: Floats  # of each limit even there, as a share of its span


class Program:
    """Minimise the largest of `offsets + costs · move`, with `lows ≤ rows · move ≤ highs`.

    Limits that cannot be met are missed by as little as can be. `spans` says how far the region
    lets each row move.
    """

    def __init__(self, space: Space, at: Floats, costs: Floats, offsets: Floats) -> None:
        self._space, self._at, self._costs, self._offsets = space, at, costs, offsets
        self._solver = highspy.Highs()
        self._solver.setOptionValue("output_flag", False)
        self._solver.setOptionValue("presolve", "off")
        self._solver.setOptionValue("primal_feasibility_tolerance", 1e-10)
        self._moves: list[tuple[slice, Floats]] = []

    def constrained(self, rows: Floats, lows: Floats, highs: Floats) -> Work["Program"]:
        both, cuts, solver = np.vstack([self._costs[:1], rows]), len(self._costs), self._solver
        ends = yield from self._space.vertices(np.vstack([both, -both]))
        spans = (both * (ends[len(both) :] - ends[: len(both)])).sum(axis=1)
        spans = np.where(spans > _FLAT, spans, np.ptp(self._costs) or 1.0)
        self.scale, self.spans = float(spans[0]), spans[1:]
        self._lows, self._highs = lows / self.spans, highs / self.spans
        self._table = np.vstack([-self._costs / self.scale, rows / self.spans[:, None]])
        factors = len(self._space.factors)
        for low, high in (
            *((offset / self.scale, np.inf) for offset in self._offsets),
            *zip(self._lows, self._highs, strict=True),
            *[(-np.inf, 1.0)] * (2 * factors),  # each factor's whole step, and its trusted part
        ):
            solver.addRow(low, high, 0, np.empty(0, np.int32), np.empty(0))
        self._column(1.0, np.arange(cuts), np.ones(cuts), -np.inf)
        for row in range(cuts, len(self._table)):
            for way in (1.0, -1.0):
                self._column(tuning.PENALTY, np.array([row]), np.array([way]))
        for number in range(factors):
            trust = np.array([len(self._table) + factors + number])
            self._column(tuning.PENALTY**0.5, trust, -np.ones(1))
        self._first = solver.getNumCol()
        for vertex in ends:
            self._add(vertex)
        return self

    def _column(self, cost: float, rows: np.ndarray, entries: Floats, low: float = 0.0) -> None:
        self._solver.addCol(cost, low, np.inf, len(rows), rows.astype(np.int32), entries)

    def _add(self, vertex: Floats) -> None:
        factors, count = self._space.factors, len(self._table)
        for number, factor in enumerate(factors):
            move = (vertex - self._at)[factor.cells]
            rows = np.append(np.arange(count), [count + number, count + len(factors) + number])
            self._column(0.0, rows, np.append(self._table[:, factor.cells] @ move, [1.0, 1.0]))
            self._moves.append((factor.cells, move))

    def solved(self, share: float = 1.0) -> Work[Solution]:
        """At most this `share` of the way to any vertex, unless the limits need more."""
        solver, count, cuts = self._solver, len(self._table), len(self._costs)
        factors = len(self._space.factors)
        for number in range(factors):
            solver.changeRowBounds(count + factors + number, -np.inf, share)
        for _ in range(tuning.MOST_COLUMNS):
            solver.run()
            found, least = solver.getSolution(), solver.getObjectiveValue()
            weights, duals = np.array(found.col_value), np.array(found.row_dual)
            cost = -duals[:count] @ self._table
            [vertex] = yield from self._space.vertices(cost[None])
            slope = float(cost @ (self._at - vertex))
            if slope + duals[count:].sum() <= tuning.STEP_PRECISION * abs(least) + 1e-9:
                break
            self._add(vertex)
        at = self._at.copy()
        for weight, (cells, move) in zip(weights[self._first :], self._moves, strict=False):
            at[cells] += weight * move
        multipliers = -duals[cuts:count]
        binding = np.where(multipliers > 0, self._highs, self._lows)[multipliers != 0]
        gap = max(slope - duals[:cuts] @ self._offsets / self.scale, 0.0)
        gap += np.abs(multipliers[multipliers != 0] * binding).sum()
        return Solution(
            np.maximum(at, 0.0),
            cost * self.scale,
            multipliers * self.scale / self.spans,
            -float(weights[0]) * self.scale,
            float(gap) * self.scale,
            weights[1 : self._first - factors].reshape(-1, 2).sum(axis=1),
        )

    @property
    def shortfall(self) -> float:
        """By how much the limits are missed before any move, in shares of their spans."""
        return float(np.maximum(np.maximum(self._lows, -self._highs), 0.0).sum())
