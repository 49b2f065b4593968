"""Subproblems over the whole region: a step, a limit on the gap, and places to start."""

import math

import numpy as np

from rsim.arrays import Floats
from rsim.search import subproblems
from rsim.search.context import Context, Work
from rsim.search.estimates import GROUPS, spread_along
from rsim.search.state import Reading, Start

_MEMORY = 3 * (GROUPS + 1)


def vertex(context: Context, cost: Floats) -> Work[Floats]:
    parts = yield from context.solve(subproblems.minimiser, lambda _, cells: (cost[cells],))
    return np.concatenate(parts)


def gap_limit(context: Context, reading: Reading, sign: int) -> Work[float]:
    """An upper confidence limit of the gap.

    The true influence is the estimate less an error, and the groups show what such errors look
    like. So take the largest gap over sixteen of them, stretched since there are so few groups.
    The gap is convex in the influence, which makes this err on the high side.
    """
    if len(reading.errors) < GROUPS:
        return math.inf
    cost, errors, at = sign * reading.influence, 1.25 * reading.errors, reading.probabilities
    gaps = yield from context.solve(
        subproblems.gaps_under_error, lambda _, cells: (cost[cells], errors[:, cells], at[cells])
    )
    return max(float(np.sum(gaps, axis=0).max()), reading.gap)


def damped_steps(
    context: Context, start: Start, reading: Reading, sign: int
) -> Work[list[subproblems.Step]]:
    """Steps from `reading`, which follows `start.reading`. Updates the start's memory."""
    last, factors = start.reading, context.region.factors
    cost, at = sign * reading.influence, reading.probabilities
    errors = reading.errors.reshape(-1, len(at))
    change = cost if last is None else cost - sign * last.influence
    fresh = np.vstack([errors, change])
    for factor in factors:
        for rows in (fresh[:-1, factor.cells], fresh[-1:, factor.cells]):
            rows -= rows.mean(axis=1, keepdims=True)
            rows /= np.linalg.norm(rows) or 1.0
    start.directions = np.vstack([fresh, 0.7 * start.directions.reshape(-1, len(at))])[:_MEMORY]

    def arguments(index: int, cells: slice) -> tuple[object, ...]:
        history: object = 1.0 if factors[index].rounded or context.linear else 0.5
        if last is not None:
            history = (
                last.probabilities[cells],
                sign * last.influence[cells],
                start.damping[index],
            )
        return cost[cells], errors[:, cells], at[cells], start.directions[:, cells], history

    steps = yield from context.solve(subproblems.damped_step, arguments)
    start.damping = [step.damping for step in steps]
    return steps


def stride(start: Start, reading: Reading, sign: int) -> float:
    """Halved after a step that surely lost ground: the metric misses bends it has not met."""
    if (last := start.reading) is None:
        return 1.0
    move = reading.probabilities - last.probabilities
    before, after = (sign * float(own.influence @ move) for own in (last, reading))
    noise = 1.5 * spread_along(reading.errors, move)
    if before + after > noise:
        return max(start.stride / 2, 0.1)
    return min(1.25 * start.stride, 1.0) if after < before / 4 + noise / 2 else start.stride


def starting_point(context: Context, number: int, near: Floats | None = None) -> Work[Floats]:
    """The centre first; then close to corners, half of them in opposite pairs.

    With `near`, only one factor moves to a corner, and the others stay as they are there.
    """
    centre, factors = context.region.centre, context.region.factors
    if number == 0:
        return centre
    rng = np.random.default_rng([context.seed, number - (number % 4 == 2)])
    costs = []
    for layout in context.knots:
        waves = rng.normal(size=(layout.dimension, 4)) * rng.choice([3.0, 6.0, 15.0])
        cost = np.cos(layout.places @ waves + rng.uniform(0, 2 * np.pi, 4)).sum(axis=1)
        if number % 4 in (0, 3):  # as much mass as can be near one place
            apart = ((layout.places - rng.choice(layout.places)) ** 2).sum(axis=1)
            cost = 1e-3 * cost + (-1) ** (number + 1) * np.exp(-apart / rng.choice([1e-4, 1e-2]))
        # Under limits on moments of any order, this cost picks out the classical extremes.
        rising = np.exp(2 * layout.values).sum(axis=1)
        costs.append(rising + 1e-5 * cost if number <= 2 else cost)
    corner = yield from vertex(context, (-1) ** number * np.concatenate(costs))
    # A little of the centre can hide a corner's merit, as from a maximum. But the score needs it.
    settings = context.settings
    by_swap = (
        settings.method == "adaptive" and settings.gradient != "score" and context.probe.repeats
    )
    point = corner if number <= 2 and by_swap else 0.9 * corner + 0.1 * centre
    if near is not None and len(factors) > 1:
        cells = factors[number % len(factors)].cells
        point, moved = 0.999 * near + 0.001 * centre, point
        point[cells] = moved[cells]
    return point
