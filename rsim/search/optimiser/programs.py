"""A Frank-Wolfe subproblem with further linear limits, by Dantzig and Wolfe's decomposition.

A small linear program mixes vertices of the sets, and its multipliers choose the next vertices. So
every answer is a member of the region, and the sets need no operation but their one.
"""

from dataclasses import dataclass, replace

import highspy
import numpy as np
from numpy.typing import ArrayLike

from rsim.arrays import Floats
from rsim.search import tuning
from rsim.search.context import Context
from rsim.search.space import Space
from rsim.search.state import Iterate
from rsim.search.work import Work


@dataclass(frozen=True, eq=False)
class Solution:
    at: Floats
    cost: Floats  # of the Lagrangian
    multipliers: Floats  # of the limits
    gain: float  # in the objective; negative if meeting the limits costs more than can be gained
    gap: float  # the most that could be gained, or lost by meeting the limits
    shortfalls: Floats  # of each limit even there, as a share of its span

    @property
    def is_feasible(self) -> bool:
        return bool(self.shortfalls.sum() <= tuning.EXACT_SHORTFALL)


class Program:
    """Minimise the largest of some costs of a move from `at`, with its other rows within `ends`.

    The costs come first in `rows`, and the lower `ends` of those are their offsets. Limits that
    cannot be met are missed by as little as can be. `spans` says how far each can move at all.
    """

    def __init__(
        self, space: Space, at: Floats, rows: Floats, ends: Floats, cuts: int, vertices: Floats
    ) -> None:
        self._space, self._at, self._cuts = space, at, cuts
        spanned = rows[[0, *range(cuts, len(rows))]]
        spans, sizes = np.ptp(spanned @ vertices.T, axis=1), (abs(spanned) @ vertices.T).max(axis=1)
        # What the sets pin down has a span of mere rounding, which is no unit to measure it in.
        spans = np.where(spans > tuning.ROUNDING * sizes, spans, np.ptp(rows[:cuts]) or 1.0)
        self.scale, self.spans = float(spans[0]), spans[1:]
        self._table = rows / np.append([-self.scale] * cuts, self.spans)[:, None]
        self._ends = ends / np.append([self.scale] * cuts, self.spans)[:, None]
        self._solver = solver = highspy.Highs()
        solver.setOptionValue("output_flag", False)
        solver.setOptionValue("presolve", "off")
        solver.setOptionValue("primal_feasibility_tolerance", 1e-10)
        # After those come rows for each factor's whole step, and for its trusted part.
        for low, high in (*self._ends, *[(-np.inf, 1.0)] * (2 * len(space.factors))):
            solver.addRow(low, high, 0, np.empty(0, np.int32), np.empty(0))
        self._column(1.0, range(cuts), np.ones(cuts), -np.inf)
        for row in range(cuts, len(rows)):
            self._column(tuning.PENALTY, [row], [1.0])
            self._column(tuning.PENALTY, [row], [-1.0])
        self._trusted = range(solver.getNumRow())[-len(space.factors) :]
        for row in self._trusted:
            self._column(tuning.PENALTY**0.5, [row], [-1.0])
        self._moves: list[tuple[int, slice, Floats]] = []
        for vertex in vertices:
            self._add(vertex)

    def _column(self, cost: float, rows: ArrayLike, entries: ArrayLike, low: float = 0.0) -> None:
        numbers = np.array(rows, np.int32)
        self._solver.addCol(cost, low, np.inf, len(numbers), numbers, np.array(entries))

    def _add(self, vertex: Floats) -> None:
        count = len(self._table)
        for number, factor in enumerate(self._space.factors):
            move = (vertex - self._at)[factor.cells]
            self._moves.append((self._solver.getNumCol(), factor.cells, move))
            rows = [*range(count), count + number, self._trusted[number]]
            self._column(0.0, rows, [*self._table[:, factor.cells] @ move, 1.0, 1.0])

    def solved(self, share: float = 1.0) -> Work[Solution]:
        """At most this `share` of the way to any vertex, unless the limits need more."""
        solver, count, cuts = self._solver, len(self._table), self._cuts
        for row in self._trusted:
            solver.changeRowBounds(row, -np.inf, share)
        for _ in range(tuning.MOST_COLUMNS):
            solver.run()
            found, least = solver.getSolution(), solver.getObjectiveValue()
            weights, duals = np.array(found.col_value), np.array(found.row_dual)
            if solver.getModelStatus() != highspy.HighsModelStatus.kOptimal:
                weights[:] = 0.0  # they may be no mixture at all
            cost = -duals[:count] @ self._table
            [vertex] = yield from self._space.vertices(cost[None])
            slope = float(cost @ (self._at - vertex))
            if slope + duals[count:].sum() <= tuning.STEP_PRECISION * abs(least) + tuning.ROUNDING:
                break
            self._add(vertex)
        at = self._at.copy()
        for column, cells, move in self._moves:
            at[cells] += weights[column] * move if column < len(weights) else 0.0
        multipliers, (lows, highs) = -duals[cuts:count], self._ends[cuts:].T
        binding = np.where(multipliers > 0, highs, np.where(multipliers < 0, lows, 0.0))
        gap = (
            max(slope - duals[:cuts] @ self._ends[:cuts, 0], 0.0) + abs(multipliers * binding).sum()
        )
        return Solution(
            np.maximum(at, 0.0),
            cost * self.scale,
            multipliers * self.scale / self.spans,
            -float(weights[0]) * self.scale,
            float(gap) * self.scale,
            weights[1 : 1 + 2 * len(self.spans)].reshape(-1, 2).sum(axis=1),
        )

    @property
    def shortfall(self) -> float:
        """By how much the limits are missed before any move, in shares of their spans."""
        lows, highs = self._ends[self._cuts :].T
        return float(np.maximum(lows, -highs).clip(0).sum())

    def noted(self, iterate: Iterate, whole: Solution, sign: int) -> Iterate:
        """With what it takes to judge the constraints later."""
        multipliers, spans = (sign * whole.multipliers).tolist(), self.spans.tolist()
        return replace(iterate, multipliers=multipliers, spans=spans, shortfall=self.shortfall)


def of(
    context: Context,
    at: Floats,
    costs: Floats,
    levels: ArrayLike,
    tangents: list[Floats],
    offsets: ArrayLike = (0.0,),
) -> Work[Program]:
    """The statistics of `given` are at these `levels`, and have these `tangents`."""
    limits = np.reshape([(limit.low, limit.high) for limit in context.aims.constraints], (-1, 2))
    limits = limits - np.nan_to_num(levels)[:, None]
    ends = np.vstack([np.column_stack([offsets, np.full(len(costs), np.inf)]), limits])
    spanned = np.array([costs[0], *tangents])
    vertices = yield from context.space.vertices(np.vstack([spanned, -spanned]))
    return Program(context.space, at, np.array([*costs, *tangents]), ends, len(costs), vertices)
