"""Moving whole atoms on a range.

Against a threshold on several draws, mass shared by two near points holds itself there: a little
moved to a point between them gains nothing until all of it has moved. No slope shows that, so such
moves are valued outright.
"""

from dataclasses import replace

import numpy as np

from rsim.arrays import Floats
from rsim.search import tuning
from rsim.search.estimators.oracle import Oracle
from rsim.search.optimiser import starts
from rsim.search.work import Work
from rsim.sets.region import Uncertain


def _costs(part: Uncertain, masses: Floats) -> list[Floats]:
    """Each gathers one cluster of atoms on a point near it, and holds the others less firmly."""
    points, heavy = part.points, np.flatnonzero(masses > tuning.SLIGHT)
    reach = tuning.CLUSTER * float(np.diff(part.support.first_nodes).max())
    clusters = np.split(heavy, 1 + np.flatnonzero(np.diff(points[heavy]) > reach))
    if masses[heavy].sum() < 1 - tuning.SLIGHT or len(clusters) > 1 + len(part.constraints):
        return []
    homes, costs = points[[cluster[masses[cluster].argmax()] for cluster in clusters]], []
    for number, cluster in enumerate(clusters):
        near = (points >= points[cluster[0]] - reach) & (points <= points[cluster[-1]] + reach)
        for target in points[near]:
            apart = np.abs(points[:, None] - np.append(np.delete(homes, number), target))
            firmness = np.where(apart.argmin(axis=1) == len(homes) - 1, 1 / tuning.SLIGHT, 1.0)
            costs.append(firmness * apart.min(axis=1))
    return costs


def shift(oracle: Oracle, calls: int) -> Work[None]:
    """Put the leader at the best of those moves, or leave it. At most `calls`."""
    space, search, best = oracle.context.space, oracle.search, oracle.search.best
    if best is None or space.linear or not oracle.context.target(search).is_linear:
        return
    points = [best.at]
    for part, factor, free in zip(space.inputs, space.factor_of, space.on_moments, strict=True):
        for cost in _costs(part, best.at[part.cells]) if free else ():
            points.append(best.at.copy())
            points[-1][part.cells] = factor.members.minimise(cost)
    [at] = yield from starts.halved(oracle, points, 1, min(calls, tuning.SHIFT_PATHS * len(points)))
    if at is not best.at:  # a new place needs no proof yet, and so no large batch
        oracle.search = search.with_local_searches(replace(best, at=at, batch=0))
