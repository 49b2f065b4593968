"""A step on an estimated influence, kept only as far as common paths along it bear it out."""

import math

import numpy as np

from rsim.arrays import Floats
from rsim.search import subproblems, tuning
from rsim.search.estimators.oracle import Oracle
from rsim.search.optimiser.steps import Step
from rsim.search.state import LocalSearch
from rsim.search.work import Work


def tried(
    oracle: Oracle, local: LocalSearch, costs: Floats, paths: int, reach: float, least: float
) -> Work[Step]:
    """The part of a step that gains most, by prediction and measurement together.

    A step that promises no more than `least` is not tried.
    """
    space, sign, first = oracle.context.space, oracle.search.sign, oracle.search.first
    # Noise in the first influence chose the way from the centre, so it overstates that slope.
    start = sign * max(1 - 2 * first.noise**2, 0.0) * first.influence if first else costs[0]
    vectors = (local.at, costs[0], space.centre, start)
    parts = yield from space.solve(
        subproblems.secant_step, lambda _, cells: tuple(vector[cells] for vector in vectors)
    )
    way, gain = np.concatenate([way for way, _ in parts]), sum(gain for _, gain in parts)
    error, loss, best = float((costs @ way).std()), tuning.CURVATURE_LOSS * gain, Step(local.at)
    # Steps on a polytope are long, and its influence was measured with mass lent to empty points.
    wary, most = not all(space.in_ball), 0.0
    if gain <= least or not paths:
        return best if gain <= least or wary else Step(local.at + way, unsure=loss)
    points = [local.at + length * way for length in tuning.TRIAL_LENGTHS]
    before, *after = yield from oracle.objectives(points, paths)
    for length, point, values in zip(tuning.TRIAL_LENGTHS[1:], points[1:], after, strict=True):
        hoped, found = length * gain, (before - values).summary(reach)
        spread = length * math.hypot(error, (1 + wary) * length * loss)
        apart, noise = sign * found.mean - hoped, found.stderr**2
        # A measurement that is far from the prediction shows that the prediction was poor.
        variance = max(spread**2, apart**2 - tuning.VERY_SURE * noise)
        weight = variance / (variance + noise or 1.0)
        if (sure := hoped + weight * apart - wary * math.sqrt(weight * noise)) > most:
            best, most = Step(point, unsure=max(-weight * apart, 0.0) + length * loss), sure
    return best
