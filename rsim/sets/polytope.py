"""Sets cut out by linear constraints, solved by HiGHS."""

from collections.abc import Sequence
from typing import Any

import highspy
import numpy as np
from scipy import sparse

from rsim.arrays import Floats, Mask
from rsim.errors import RunError
from rsim.matrices import least_squares
from rsim.sets.pivoting import cheapest_vertex
from rsim.sets.protocol import FEASIBLE, normalised, unit_cost
from rsim.sets.rows import Rows, stacked

_FEW_ROWS = 60
_STRATEGIES = (1, 4)  # the dual simplex, and the primal for when near points make that give up


def _model(matrix: Any, rows: Rows, floor: Floats, ceiling: Floats) -> Any:
    matrix = sparse.csc_array(matrix)
    program = highspy.HighsLp()
    program.num_row_, program.num_col_ = matrix.shape
    program.col_cost_ = np.zeros(len(floor))
    program.col_lower_, program.col_upper_ = floor, ceiling
    program.row_lower_, program.row_upper_ = rows.low, rows.high
    program.a_matrix_.start_ = matrix.indptr
    program.a_matrix_.index_ = matrix.indices
    program.a_matrix_.value_ = matrix.data
    solver = highspy.Highs()
    solver.setOptionValue("output_flag", False)
    solver.setOptionValue("presolve", "off")
    solver.setOptionValue("small_matrix_value", 1e-12)
    solver.setOptionValue("primal_feasibility_tolerance", 1e-10)
    solver.setOptionValue("dual_feasibility_tolerance", 1e-9)
    solver.passModel(program)
    return solver


def _solve(solver: Any, cost: Floats) -> bool:
    solver.changeColsCost(len(cost), np.arange(len(cost), dtype=np.int32), cost)
    # No warm start: among ties it would pick by history, which a checkpoint does not hold.
    for strategy in _STRATEGIES:
        solver.setOptionValue("simplex_strategy", strategy)
        solver.passModel(solver.getLp())
        solver.run()
        if solver.getModelStatus() != highspy.HighsModelStatus.kUnknown:
            break
    return bool(solver.getModelStatus() == highspy.HighsModelStatus.kOptimal)


def _polished(rows: Rows, masses: Floats, helped: Floats) -> Floats:
    """A step of iterative refinement, since a basis of near points loses the rows' last digits."""
    reached, held = rows.masses @ masses + helped, np.flatnonzero(masses)
    misses = reached.clip(rows.low, rows.high) - reached
    if (worst := np.abs(misses).max()) <= FEASIBLE:
        return masses
    tight = np.minimum(reached - rows.low, rows.high - reached) <= worst
    table = sparse.csc_array(rows.masses)[:, held].toarray()[tight] * masses[held]
    polished = masses.copy()
    polished[held] *= 1 + least_squares(table, misses[tight], FEASIBLE)
    return normalised(polished)


def interior(parts: Sequence[Rows], count: int) -> tuple[Mask, Floats] | None:
    """The points that a member can give mass to, and a member that gives mass to them all.

    Finds the member with the largest uniform part. If that is none, the reduced costs point out
    points that no member can use, and the search goes on without them. None if there is no member.
    """
    rows = stacked(parts, count)
    floor, ceiling = rows.helper_limits
    if (floor > ceiling + 1e-12).any():
        return None
    keep = np.ones(count, dtype=bool)
    while True:
        masses = rows.masses[:, keep]
        size = masses.shape[1]
        uniform = sparse.csc_array(np.asarray(masses.sum(axis=1)).reshape(-1, 1) / size)
        solver = _model(
            sparse.hstack([uniform, masses, rows.helpers]),
            rows,
            np.concatenate([np.zeros(size + 1), floor]),
            np.concatenate([np.full(size + 1, np.inf), ceiling]),
        )
        if not _solve(solver, np.array([-1.0])):
            return None
        solution = solver.getSolution()
        values = np.array(solution.col_value[: size + 1])
        reduced = np.array(solution.col_dual[1 : size + 1])
        # A point's mass is at most the uniform part divided by its reduced cost.
        unusable = (reduced > 1e-7) & (values[0] <= 1e-12 * reduced)
        if not unusable.any():
            return keep, normalised(values[1:] + max(values[0], 1e-12) / size)
        keep[keep] = ~unusable


class Polytope:
    """The distributions on `len(member)` points that meet `parts`, of which `member` is one."""

    def __init__(self, parts: Sequence[Rows], member: Floats) -> None:
        self._parts = list(parts)
        self._member = member
        self._rows = stacked(parts, len(member))
        self._solver: Any = None
        few = self._rows.helpers.shape[1] == 0 and len(self._rows.low) <= _FEW_ROWS
        self._vertex = self._first_vertex() if few else None

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_solver": None}

    def violation(self, probabilities: Floats) -> float:
        return max((part.violation(probabilities) for part in self._parts), default=0.0)

    def minimise(self, cost: Floats) -> Floats:
        scaled = unit_cost(cost)
        if scaled is None:
            return self._member.copy()
        masses = self._by_pivoting(scaled) if self._vertex else None
        return self._by_highs(scaled) if masses is None else masses

    def _model(self, sizes: Floats) -> Any:
        """Its variables are the masses times `sizes`, and then the helpers."""
        rows, (floor, ceiling) = self._rows, self._rows.helper_limits
        return _model(
            sparse.hstack([rows.masses @ sparse.diags_array(1 / sizes), rows.helpers]),
            rows,
            np.concatenate([np.zeros(len(sizes)), floor]),
            np.concatenate([np.full(len(sizes), np.inf), ceiling]),
        )

    def _answer(self, solver: Any, cost: Floats, sizes: Floats, last: bool) -> Floats | None:
        if not _solve(solver, cost / sizes):
            return None
        rows, values = self._rows, np.array(solver.getSolution().col_value)
        masses = normalised(values[: len(cost)] / sizes)
        helped = rows.helpers @ values[len(cost) :]
        masses = _polished(rows, masses, helped) if last else masses
        reached = rows.masses @ masses + helped
        outside = np.maximum(rows.low - reached, reached - rows.high).max()
        return masses if outside <= FEASIBLE else None

    def _by_highs(self, cost: Floats) -> Floats:
        ones = np.ones(len(cost))
        self._solver = self._solver or self._model(ones)
        if (masses := self._answer(self._solver, cost, ones, last=False)) is None:
            # A far point's mass can be within the solver's tolerance of 0, and yet move a moment.
            sizes = abs(self._rows.masses).max(axis=0).toarray().ravel()
            masses = self._answer(self._model(sizes), cost, sizes, last=True)
        if masses is not None:
            return masses
        status = self._solver.modelStatusToString(self._solver.getModelStatus())
        raise RunError(
            f"HiGHS found no feasible answer to a subproblem (status: {status}). "
            "The constraints may leave almost no room: loosen them, or set a margin."
        )

    def _first_vertex(self) -> tuple[Any, ...] | None:
        """The rows as equations with slacks, and one vertex that every solve starts from."""
        rows, count = self._rows, len(self._member)
        self._by_highs(np.zeros(count))
        basis, solution = self._solver.getBasis(), self._solver.getSolution()
        statuses = [*basis.col_status, *basis.row_status]
        slots = np.flatnonzero([status == highspy.HighsBasisStatus.kBasic for status in statuses])
        self._dense = rows.masses.toarray()
        from_low = np.isfinite(rows.low)
        reached = np.array(solution.row_value)
        slacks = np.where(from_low, reached - rows.low, rows.high - reached)
        columns = np.hstack([self._dense, np.diag(np.where(from_low, -1.0, 1.0))])
        ceiling = np.concatenate([np.full(count, np.inf), rows.high - rows.low])
        values = np.concatenate([solution.col_value, slacks])
        resting = np.where(values > ceiling / 2, ceiling, 0.0)
        resting[slots] = values[slots]
        if len(slots) != len(slacks) or np.linalg.cond(columns[:, slots]) > 1e12:
            return None
        inverse = np.ascontiguousarray(np.linalg.inv(columns[:, slots]))
        return np.ascontiguousarray(columns), ceiling, slots, inverse, resting

    def _by_pivoting(self, cost: Floats) -> Floats | None:
        assert self._vertex is not None
        columns, ceiling, slots, inverse, resting = self._vertex
        values, padded = resting.copy(), np.zeros(len(resting))
        padded[: len(cost)] = cost
        if not cheapest_vertex(columns, padded, ceiling, slots.copy(), inverse.copy(), values):
            return None
        masses = normalised(values[: len(cost)])
        reached = self._dense @ masses
        outside = np.maximum(self._rows.low - reached, reached - self._rows.high).max()
        return masses if outside <= 1e-9 else None
