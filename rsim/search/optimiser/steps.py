"""A damped Frank-Wolfe step over the whole region."""

import dataclasses

import numpy as np

from rsim.arrays import Floats
from rsim.search import subproblems, tuning
from rsim.search.estimators.estimate import spread_along
from rsim.search.space import Space
from rsim.search.state import Curvature, LocalSearch
from rsim.search.work import Work


@dataclasses.dataclass(frozen=True)
class Step:
    at: Floats
    vertex: Floats
    gap: float
    noisy: bool  # much of the gap may be noise
    curvature: Curvature


def damped(
    space: Space, local: LocalSearch, sign: int, influence: Floats, errors: Floats
) -> Work[Step]:
    """`influence` was measured at `local.at`."""
    before, at, cost, factors = local.curvature, local.at, sign * influence, space.factors
    fresh = np.vstack([errors, cost - before.cost if before else cost])
    for factor in factors:
        for rows in (fresh[:-1, factor.cells], fresh[-1:, factor.cells]):
            rows -= rows.mean(axis=1, keepdims=True)
            rows /= np.linalg.norm(rows) or 1.0
    directions, base, base_cost = fresh, at, cost
    if before:
        directions = np.vstack([fresh, tuning.METRIC_DECAY * before.directions])
        directions = directions[: tuning.METRIC_MEMORY]
        share = _best_share(before, at, cost)
        base = share * at + (1 - share) * before.at
        base_cost = share * cost + (1 - share) * before.cost

    def arguments(index: int, cells: slice) -> tuple[object, ...]:
        history: object = (
            1.0 if factors[index].strictly_convex or space.linear else tuning.FIRST_STEP
        )
        if before:
            least = tuning.DAMPING_KEPT * before.damping[index]
            history = ((at - before.at)[cells], (cost - before.cost)[cells], least)
        here, there = (at[cells], cost[cells]), (base[cells], base_cost[cells])
        return here, there, errors[:, cells], directions[:, cells], history

    parts = yield from space.solve(subproblems.damped_step, arguments)
    vertex = np.concatenate([part.vertex for part in parts])
    gap, repeatable = np.sum([(part.gap, part.repeatable_gap) for part in parts], axis=0).tolist()
    noisy = repeatable < gap / 2 or gap <= tuning.SURE * spread_along(errors, vertex - at)
    curvature = Curvature(base, base_cost, [part.damping for part in parts], directions)
    return Step(np.concatenate([own.probabilities for own in parts]), vertex, gap, noisy, curvature)


def _best_share(before: Curvature, at: Floats, cost: Floats) -> float:
    """How much of the last step to keep: up to where the slope along it changed sign.

    The next step starts there, with the two influences mixed alike, which also averages their
    noise. This is Cancès and Le Bris's optimal damping.
    """
    start, end = (float(own @ (at - before.at)) for own in (before.cost, cost))
    return max(start / (start - end), tuning.LEAST_KEPT) if start < 0 < end else 1.0


def with_mass_everywhere(space: Space, at: Floats, cost: Floats, spare: float) -> Floats:
    """Tilts and the score see only where there is mass: keep as much of the centre as is cheap."""
    centre, at = space.centre, at.copy()
    for factor in space.factors:
        cells = factor.cells
        loss = float(cost[cells] @ (centre - at)[cells]) * len(space.factors)
        share = min(spare / loss, tuning.CENTRE_KEPT) if loss > 0 else tuning.CENTRE_KEPT
        held = float((at[cells] / np.maximum(centre[cells], 1e-300)).min())
        if held < share and not (factor.strictly_convex and held > 0):
            at[cells] += (share - held) / (1 - held) * (centre - at)[cells]
    return at
