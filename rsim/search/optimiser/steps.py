"""Frank-Wolfe steps: the least of a linear cost plus a quadratic penalty, over the sets."""

from dataclasses import dataclass

import numpy as np

from rsim.arrays import Floats
from rsim.executors.protocol import Solve
from rsim.matrices import eigh
from rsim.search import tuning
from rsim.search.space import Space
from rsim.search.state import Curvature, LocalSearch
from rsim.search.work import Work
from rsim.sets.protocol import UncertaintySet


@dataclass(frozen=True)
class Step:
    at: Floats
    curvature: Curvature | None = None
    unsure: float = 0.0  # how much less it may have gained than the influence says


@dataclass(frozen=True, eq=False)
class Hessian:
    """A guess at one: `weights` along some `axes`, and `floor` in every direction."""

    axes: Floats
    weights: Floats
    floor: float = 0.0

    @classmethod
    def shaped_by(cls, directions: Floats) -> "Hessian":
        """Up to a factor, from the ways that the influence varies between paths and iterates.

        A move across them is nearly linear and nearly free of noise, and so can be long. As in
        full-matrix AdaGrad, the square root of their spread is used.
        """
        squares, mixes = eigh(directions @ directions.T)
        real = squares > max(1e-13 * squares[-1], 1e-280)
        axes = (mixes[:, real] / np.sqrt(squares[real])).T @ directions
        weights = np.sqrt(squares[real] / squares[-1])
        # Directions not seen count as much as the faintest that was, unless too few were seen.
        least, vague = tuning.HESSIAN_FLOOR
        floor = max(float(weights.min()), least) if real.sum() > 2 else vague
        return cls(axes, np.maximum(weights - floor, 0.0), floor)

    def times(self, moves: Floats) -> Floats:
        return np.asarray((moves @ self.axes.T * self.weights) @ self.axes + self.floor * moves)

    def damping(self, move: Floats, change: Floats) -> float:
        """The factor that explains this `change` of cost over the `move` (Barzilai and Borwein).

        Noise inflates it, since the old cost chose the move, and so steps shorten by themselves
        into an average when noise dominates.
        """
        length = float(move @ self.times(move))
        return max(float(change @ move) / length, 0.0) if length > 1e-20 else 0.0


def damped(space: Space, local: LocalSearch, costs: Floats, vertex: Floats) -> Work[Step]:
    """The first of `costs` is the estimate, which `vertex` minimises. The others show its noise."""
    before, at, cost = local.curvature, local.at, costs[0]
    directions = np.vstack([costs[1:] - cost, cost - before.cost if before else cost])
    for factor in space.factors:
        for rows in (directions[:-1, factor.cells], directions[-1:, factor.cells]):
            rows -= rows.mean(axis=1, keepdims=True)
            rows /= np.linalg.norm(rows) or 1.0
    base, base_cost, dampings, solves = at, cost, [], []
    if before:
        directions = np.vstack([directions, tuning.HESSIAN_DECAY * before.directions])
        directions = directions[: tuning.HESSIAN_MEMORY]
        base, base_cost = _cut_back(before, at, cost)
    for number, factor in enumerate(space.factors):
        cells, hessian, damping = factor.cells, Hessian.shaped_by(directions[:, factor.cells]), 0.0
        if before:
            met = hessian.damping((at - before.at)[cells], (cost - before.cost)[cells])
            damping = max(met, tuning.DAMPING_KEPT * before.damping[number])
        elif not (factor.strictly_convex or space.linear):
            damping = hessian.damping((vertex - at)[cells], -cost[cells]) / tuning.FIRST_STEP
        dampings.append(damping)
        arguments = (base[cells], base_cost[cells], hessian, damping)
        solves.append(Solve(_minimiser, factor.members, arguments))
    points = yield [*solves]
    return Step(np.concatenate(points), Curvature(base, base_cost, dampings, directions))


def _cut_back(before: Curvature, at: Floats, cost: Floats) -> tuple[Floats, Floats]:
    """The point along the last step where its slope changed sign, and the cost there.

    Mixing the two costs also averages their noise. This is Cancès and Le Bris's optimal damping.
    """
    start, end = (float(slope @ (at - before.at)) for slope in (before.cost, cost))
    share = max(start / (start - end), tuning.LEAST_KEPT) if start < 0 < end else 1.0
    return share * at + (1 - share) * before.at, share * cost + (1 - share) * before.cost


def secant(space: Space, at: Floats, cost: Floats, first: Floats) -> Work[tuple[Floats, float]]:
    """A move from `at`, and what it should gain. `first` was the cost at the centre.

    The objective is taken to bend along `first` alone, by as much as its slope has eased since.
    """
    bends, solves = [], []
    for factor in space.factors:
        cells = factor.cells
        start, now = (float(slope[cells] @ (at - space.centre)[cells]) for slope in (first, cost))
        bends.append((now - start) / start**2 if start < min(now, 0) else 0.0)
        hessian = Hessian(first[None, cells], np.ones(1))
        solves.append(
            Solve(_minimiser, factor.members, (at[cells], cost[cells], hessian, bends[-1]))
        )
    move = np.concatenate((yield [*solves])) - at
    along = np.array([first[factor.cells] @ move[factor.cells] for factor in space.factors])
    return move, -float(cost @ move + bends @ along**2 / 2)


def _minimiser(
    members: UncertaintySet, at: Floats, cost: Floats, hessian: Hessian, damping: float
) -> Floats:
    """Over mixtures of `at` and vertices, so that it needs only the set's own minimiser."""
    corners, vertex = [at], members.minimise(cost)
    if cost @ (at - vertex) <= 1e-13 * np.ptp(cost):
        return at
    if not damping:
        return vertex
    for _ in range(tuning.MOST_VERTICES):
        corners.append(vertex)
        moves = np.array(corners) - at
        pushes = damping * hessian.times(moves)
        shares = _best_mixture(moves @ cost, moves @ pushes.T)
        move, slope = shares @ moves, cost + shares @ pushes
        vertex = members.minimise(slope)
        if slope @ (at + move - vertex) <= -tuning.STEP_PRECISION * (cost + slope) @ move:
            break
    return np.asarray(shares @ np.array(corners))


def _best_mixture(costs: Floats, bends: Floats) -> Floats:
    """Minimise costs·w + w·bends·w / 2 over the simplex, as least squares with one heavy row."""
    from scipy.optimize import nnls

    scale, heavy = max(np.abs(costs).max(), bends.max()), tuning.ROUNDING**-0.5
    root = np.linalg.cholesky(bends / scale + tuning.ROUNDING * np.eye(len(costs)))
    wanted = np.append(-np.linalg.solve(root, costs / scale), heavy)
    shares = nnls(np.vstack([root.T, np.full(len(costs), heavy)]), wanted)[0]
    return np.asarray(shares / shares.sum())
