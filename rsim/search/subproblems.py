"""What the search computes on one set. All of it is built on the set's one operation."""

from collections.abc import Callable

import numpy as np

from rsim.arrays import Floats, compiled
from rsim.search import tuning
from rsim.sets.protocol import UncertaintySet


def minimisers(members: UncertaintySet, costs: Floats) -> Floats:
    return np.array([members.minimise(cost) for cost in costs])


class Metric:
    """How much a move is likely to bend the expected output, up to a factor.

    The Hessian's range lies in the span of the ways the influence varies between paths and between
    iterates, which are `directions`. A move across them is nearly linear and nearly free of
    noise, and so can be long. As in full-matrix AdaGrad, the square root of their spread is used.
    """

    def __init__(self, directions: Floats) -> None:
        centred = directions - directions.mean(axis=1, keepdims=True)
        squares, mixes = np.linalg.eigh(centred @ centred.T)
        real = squares > max(1e-13 * squares[-1], 1e-280)
        self._axes = (mixes[:, real] / np.sqrt(squares[real])).T @ centred
        weights = np.sqrt(squares[real] / squares[-1])
        # Directions not seen count as much as the faintest that was, unless too few were seen.
        least, vague = tuning.METRIC_FLOOR
        self._floor = max(float(weights.min()), least) if real.sum() > 2 else vague
        self._weights = np.maximum(weights - self._floor, 0.0)

    def times(self, move: Floats) -> Floats:
        return np.asarray((self._weights * (self._axes @ move)) @ self._axes + self._floor * move)


@compiled
def _best_mixture(costs: Floats, bends: Floats, shares: Floats, pivots: int) -> None:
    """Minimise costs·w + w·bends·w / 2 over the simplex, moving share between two at a time."""
    count = len(costs)
    slopes = costs.copy()
    for row in range(count):
        for column in range(count):
            slopes[row] += bends[row, column] * shares[column]
    for _ in range(pivots):
        taker, giver, best, amount = 0, 0, 0.0, 0.0
        for index in range(count):
            taker = index if slopes[index] < slopes[taker] else taker
        for index in range(count):
            slope = slopes[index] - slopes[taker]
            bend = bends[index, index] + bends[taker, taker] - 2 * bends[index, taker]
            moved = shares[index] if slope >= bend * shares[index] else slope / bend
            if moved * (slope - bend * moved / 2) > best:
                giver, best, amount = index, moved * (slope - bend * moved / 2), moved
        if best <= 1e-12 * abs(costs[1]):
            return
        shares[giver] -= amount
        shares[taker] += amount
        for index in range(count):
            slopes[index] += amount * (bends[index, taker] - bends[index, giver])


def _damped_minimiser(
    members: UncertaintySet,
    at: Floats,
    cost: Floats,
    bend: Callable[[Floats], Floats],
) -> Floats:
    """Minimise cost·move + bend(move)·move / 2 over mixtures of `at` and vertices, so feasibly."""
    corners, pushes, shares, vertex = [at], [np.zeros(len(at))], np.ones(1), members.minimise(cost)
    if not bend(vertex - at).any():
        return vertex
    for _ in range(tuning.MOST_VERTICES):
        corners.append(vertex)
        pushes.append(bend(vertex - at))
        shares = np.append(shares, 0.0)
        moves, pushed = np.array(corners) - at, np.array(pushes)
        _best_mixture(moves @ cost, moves @ pushed.T, shares, tuning.MOST_PIVOTS)
        move, slope = shares @ moves, cost + shares @ pushed
        vertex = members.minimise(slope)
        if slope @ (at + move - vertex) <= -tuning.STEP_PRECISION * (cost + slope) @ move:
            break
    return np.asarray(np.maximum(shares, 0.0) @ np.array(corners))


def secant_step(
    members: UncertaintySet, at: Floats, cost: Floats, centre: Floats, first: Floats
) -> tuple[Floats, float]:
    """A move from `at`, and what it should gain. `first` was the cost at the `centre`.

    The objective is taken to bend along `first` alone, by as much as its slope has eased since.
    """
    start, eased = float(first @ (at - centre)), float((cost - first) @ (at - centre))
    curvature = eased / start**2 if start < 0 < eased else 0.0

    def bend(move: Floats) -> Floats:
        return curvature * float(first @ move) * first

    move = _damped_minimiser(members, at, cost, bend) - at
    return move, -float((cost + bend(move) / 2) @ move)


def damped_step(
    members: UncertaintySet,
    here: tuple[Floats, Floats],
    base: tuple[Floats, Floats],
    vertex: Floats,
    directions: Floats,
    last: tuple[Floats, Floats, float] | float,
) -> tuple[Floats, float]:
    """The next point, and its damping. `here` and the `base` of the step are a point and its cost.

    `last` is the last move, the change of cost over it, and the least damping; or at first, the
    share of a full step.
    """
    (at, cost), metric = here, Metric(directions)
    gap = max(float(cost @ (at - vertex)), 0.0)
    full = max(float((vertex - at) @ metric.times(vertex - at)), 1e-20)
    damping = (
        _damping(metric, *last) if isinstance(last, tuple) else gap / (last * full) * (last < 1)
    )
    if gap <= 1e-13 * np.ptp(cost):
        return at, damping
    return _damped_minimiser(members, *base, lambda move: damping * metric.times(move)), damping


def _damping(metric: Metric, move: Floats, change: Floats, least: float) -> float:
    """The bend that the last move met, as Barzilai and Borwein measure it.

    Noise inflates it, since the old cost chose the move, and so steps shorten by themselves into
    an average when noise dominates.
    """
    length = float(move @ metric.times(move))
    met = max(float(change @ move) / length, 0.0) if length > 1e-20 else 0.0
    return max(met, least)
