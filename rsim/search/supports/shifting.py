"""Moving whole atoms on a range.

Against a threshold on several draws, mass shared by two near points holds itself there: a little
moved to a point between them gains nothing until all of it has moved. No slope shows that, so such
moves are valued outright.
"""

import dataclasses

import numpy as np

from rsim.arrays import Floats
from rsim.search import tuning
from rsim.search.context import Context
from rsim.search.estimators import paired
from rsim.search.objectives.objective import GroupValues
from rsim.search.space import Space
from rsim.search.state import Search
from rsim.search.supports import support_tuning as support
from rsim.search.work import Work
from rsim.sets.region import Uncertain
from rsim.sets.support import Kind


def _costs(part: Uncertain, masses: Floats) -> list[Floats]:
    """Each gathers one cluster of atoms on a point near it, and holds the others less firmly."""
    points, heavy = part.points, np.flatnonzero(masses > support.ATOM)
    reach = support.CLUSTER * float(np.diff(part.support.first_nodes).max())
    clusters = np.split(heavy, 1 + np.flatnonzero(np.diff(points[heavy]) > reach))
    if masses[heavy].sum() < 1 - support.ATOM or len(clusters) > 1 + len(part.constraints):
        return []
    homes, costs = points[[own[masses[own].argmax()] for own in clusters]], []
    for number, cluster in enumerate(clusters):
        near = (points >= points[cluster[0]] - reach) & (points <= points[cluster[-1]] + reach)
        for target in points[near]:
            apart = np.abs(points[:, None] - np.append(np.delete(homes, number), target))
            firmness = np.where(apart.argmin(axis=1) == len(homes) - 1, 1 / support.SLIGHT, 1.0)
            costs.append(firmness * apart.min(axis=1))
    return costs


def _candidates(space: Space, at: Floats) -> list[Floats]:
    found = [at]
    for part, factor in zip(space.inputs, space.factor_of, strict=True):
        line = part.support.kind == Kind.RANGE and part.points.ndim == 1
        if line and all(constraint.expectation for constraint in part.constraints):
            for cost in _costs(part, at[part.cells]):
                point = at.copy()
                point[part.cells] = factor.members.minimise(cost)
                found += [] if any(np.allclose(point, other) for other in found) else [point]
    return found


def shifted(context: Context, search: Search, calls: int) -> Work[Search]:
    """With its leader at the best of those moves, if that is surely better. At most `calls`."""
    target, best = context.target(search), search.best
    if best is None or context.space.linear or not target.is_linear:
        return search
    points, spent = _candidates(context.space, best.at), 0
    # Each round keeps the better half, on twice the paths, and so all cost alike.
    rounds = (len(points) - 1).bit_length()
    each = min(calls // max(rounds, 1), support.SHIFT_PATHS * len(points))
    if each < support.PROBE_PATHS * len(points) or not rounds:
        return search
    for number in range(rounds):
        address = (context.seed, search.objective, search.side, "shifts", search.rounds, number)
        batches = paired.batches(
            context.space, context.features, address, points, each // len(points)
        )
        here, *others = (GroupValues.of(target.objective, own) for own in (yield [*batches]))
        spent += sum(batch.calls for batch in batches)
        gains = [(own - here).summary(0.0) for own in others]
        order = np.argsort([search.sign * own.mean for own in gains], kind="stable")
        points = [best.at, *(points[1 + index] for index in order[: -(-len(order) // 2)])]
        gain = gains[order[0]]
    search = dataclasses.replace(search, calls=search.calls + spent)
    if -search.sign * gain.mean <= tuning.SURE * gain.stderr:
        return search
    batch = min(best.batch, tuning.PACE * search.first_batch)  # a new place needs no proof yet
    return search.with_local_searches(dataclasses.replace(best, at=points[1], batch=batch))
