"""Divergence balls cut by other constraints, solved by CVXPY where no shortcut holds."""

import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy.optimize import minimize, root

from rsim.arrays import Floats
from rsim.errors import RunError
from rsim.sets.other_balls import CustomBall
from rsim.sets.polytope import Polytope
from rsim.sets.power_ball import PowerBall
from rsim.sets.protocol import FEASIBLE, normalised, unit_cost
from rsim.sets.rows import Rows, stacked

Ball = PowerBall | CustomBall
_ATTEMPTS: tuple[dict[str, Any], ...] = (
    {"solver": "CLARABEL", "max_threads": 1},
    {"solver": "CLARABEL", "max_threads": 1, "max_step_fraction": 0.8, "max_iter": 500},
    {"solver": "CLARABEL", "max_threads": 1, "max_step_fraction": 0.9, "equilibrate_enable": False},
    {"solver": "SCS", "eps": 1e-9, "max_iters": 50_000},
)


def one_sided(parts: Sequence[Rows]) -> Floats:
    """Moment limits as rows of unit spread, whose expectations must all be at most 0."""
    rows = np.vstack([part.masses for part in parts])
    low = np.concatenate([part.low for part in parts])
    high = np.concatenate([part.high for part in parts])
    sides = np.vstack([rows - high[:, None], low[:, None] - rows])
    sides = sides[np.isfinite(sides[:, 0])]
    return np.asarray(sides / np.maximum(sides.std(axis=1), 1e-12)[:, None])


def best_multipliers(dual: Callable[[Floats], tuple[float, Floats]], count: int) -> Floats:
    """Minimise a convex function, given with its gradient, over non-negative multipliers."""
    options = {"ftol": 1e-13, "gtol": 1e-9, "maxiter": 500}
    found = minimize(dual, np.zeros(count), jac=True, bounds=[(0, None)] * count, options=options)
    return np.asarray(found.x)


def linear_constraints(parts: Sequence[Rows], masses: Any) -> list[Any]:
    import cvxpy

    rows = stacked(parts, masses.size)
    reached, constraints = rows.masses @ masses, []
    if rows.helpers.shape[1]:
        helpers = cvxpy.Variable(rows.helpers.shape[1])
        reached += rows.helpers @ helpers
        constraints += [helpers >= rows.helper_limits[0], helpers <= rows.helper_limits[1]]
    equal = rows.low == rows.high
    constraints.append(reached[np.flatnonzero(equal)] == rows.low[equal])
    for limits, sign in ((rows.low, -1), (rows.high, 1)):
        chosen = np.flatnonzero(np.isfinite(limits) & ~equal)
        if len(chosen):
            constraints.append(sign * reached[chosen] <= sign * limits[chosen])
    return constraints


def solved(program: Any, masses: Any, parts: Sequence[Rows]) -> Floats | None:
    """The first answer of the solvers that meets the linear constraints."""
    import cvxpy

    for attempt in _ATTEMPTS:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                program.solve(warm_start=False, **attempt)
        except cvxpy.SolverError:
            continue
        if program.status in (cvxpy.OPTIMAL, cvxpy.OPTIMAL_INACCURATE):
            answer = normalised(masses.value)
            if all(part.violation(answer) <= FEASIBLE for part in parts):
                return answer
    return None


def deepest_member(balls: Sequence[Ball], parts: Sequence[Rows], inner: Floats) -> Floats | None:
    """The member furthest inside all the balls, or None if there is no member."""
    import cvxpy

    masses, used = cvxpy.Variable(len(inner), nonneg=True), cvxpy.Variable()
    limits = [ball.cvxpy_distance(masses) <= used * max(ball.radius, 1e-9) for ball in balls]
    program = cvxpy.Problem(cvxpy.Minimize(used), limits + linear_constraints(parts, masses))
    member = solved(program, masses, parts)
    if member is None:
        return None
    for share in (1e-6, 1e-9, 1e-12):  # a trace of `inner` gives it full support
        blend = (1 - share) * member + share * inner
        if all(ball.violation(blend) <= FEASIBLE for ball in balls):
            return blend
    return None


class Intersection:
    def __init__(self, balls: Sequence[Ball], parts: Sequence[Rows], member: Floats) -> None:
        self._balls = list(balls)
        self._parts = list(parts)
        self._member = member
        self._polytope = Polytope(parts, member)
        self._program: Any = None

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_program": None}

    def violation(self, probabilities: Floats) -> float:
        return max(self._outside_balls(probabilities), self._polytope.violation(probabilities))

    def _outside_balls(self, probabilities: Floats) -> float:
        return max(ball.violation(probabilities) for ball in self._balls)

    def minimise(self, cost: Floats) -> Floats:
        scaled = unit_cost(cost)
        if scaled is None:
            return self._member.copy()
        # The answer for a larger set stands if it happens to lie in this one.
        masses = self._polytope.minimise(scaled)
        if self._outside_balls(masses) == 0:
            return masses
        for ball in self._balls:
            masses = ball.minimise(scaled)
            if self.violation(masses) <= 1e-12:
                return masses
        found = self._by_multipliers(scaled)
        return self._pulled_inside(self._by_cvxpy(scaled)) if found is None else found

    def _by_multipliers(self, cost: Floats) -> Floats | None:
        """One ball and a few moments: dualise the moments, and let the ball solve the rest."""
        ball, *others = self._balls
        moments = bool(self._parts) and all(part.is_moment for part in self._parts)
        if others or not moments or not isinstance(ball, PowerBall):
            return None
        sides = one_sided(self._parts)

        def dual(multipliers: Floats) -> tuple[float, Floats]:
            reduced = cost + multipliers @ sides
            masses = ball.minimise(reduced)
            return -float(reduced @ masses), -sides @ masses

        multipliers = best_multipliers(dual, len(sides))
        if (active := multipliers > 0).any():  # the last digits, which L-BFGS cannot reach

            def excess(multipliers: Floats) -> Floats:
                return np.asarray(sides[active] @ ball.minimise(cost + multipliers @ sides[active]))

            multipliers[active] = np.maximum(root(excess, multipliers[active], tol=1e-12).x, 0.0)
        masses = ball.minimise(cost + multipliers @ sides)
        proved = (
            abs(multipliers @ sides @ masses) <= 1e-8 and self.violation(masses) <= FEASIBLE / 100
        )
        return masses if proved else None

    def _by_cvxpy(self, cost: Floats) -> Floats:
        import cvxpy

        if self._program is None:
            masses, weights = cvxpy.Variable(len(cost), nonneg=True), cvxpy.Parameter(len(cost))
            limits = [ball.cvxpy_distance(masses) <= ball.radius for ball in self._balls]
            limits += linear_constraints(self._parts, masses)
            self._program = cvxpy.Problem(cvxpy.Minimize(weights @ masses), limits), masses, weights
        program, masses, weights = self._program
        weights.value = cost
        answer = solved(program, masses, self._parts)
        if answer is None:
            raise RunError(
                f"CVXPY found no feasible answer to a subproblem (status: {program.status}). "
                "Loosen the constraints, or drop support points with almost no baseline mass."
            )
        return answer

    def _pulled_inside(self, masses: Floats) -> Floats:
        """Undo the solver's last digits with as short a step toward the member as will do."""
        for share in (0.0, *np.geomspace(1e-10, 1, 61)):
            blend: Floats = (1 - share) * masses + share * self._member
            if self._outside_balls(blend) == 0:
                break
        return blend
