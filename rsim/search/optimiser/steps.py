"""A damped Frank-Wolfe step over the whole region."""

import dataclasses

import numpy as np

from rsim.arrays import Floats
from rsim.search import subproblems, tuning
from rsim.search.space import Space
from rsim.search.state import Curvature, LocalSearch
from rsim.search.work import Work


@dataclasses.dataclass(frozen=True)
class Step:
    at: Floats
    curvature: Curvature | None = None
    unsure: float = 0.0  # how much less it may have gained than the influence says


def damped(space: Space, local: LocalSearch, costs: Floats, vertex: Floats) -> Work[Step]:
    """The first of `costs` is the estimate, which `vertex` minimises. The others show its noise."""
    before, at, cost, factors = local.curvature, local.at, costs[0], space.factors
    fresh = np.vstack([costs[1:] - cost, cost - before.cost if before else cost])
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
        whole = factors[index].strictly_convex or space.linear
        history: object = 1.0 if whole else tuning.FIRST_STEP
        if before:
            least = tuning.DAMPING_KEPT * before.damping[index]
            history = ((at - before.at)[cells], (cost - before.cost)[cells], least)
        here, there = (at[cells], cost[cells]), (base[cells], base_cost[cells])
        return here, there, vertex[cells], directions[:, cells], history

    points, damping = zip(
        *(yield from space.solve(subproblems.damped_step, arguments)), strict=True
    )
    return Step(np.concatenate(points), Curvature(base, base_cost, [*damping], directions))


def _best_share(before: Curvature, at: Floats, cost: Floats) -> float:
    """How much of the last step to keep: up to where the slope along it changed sign.

    The next step starts there, with the two influences mixed alike, which also averages their
    noise. This is Cancès and Le Bris's optimal damping.
    """
    start, end = (float(slope @ (at - before.at)) for slope in (before.cost, cost))
    return max(start / (start - end), tuning.LEAST_KEPT) if start < 0 < end else 1.0


def with_mass_everywhere(space: Space, step: Step, cost: Floats, gap: float) -> Step:
    """Tilts and the score see only where there is mass: keep as much of the centre as is cheap."""
    back = space.centre - step.at
    share = tuning.CENTRE_KEPT * gap / max(float(cost @ back), gap, 1e-300)
    return dataclasses.replace(step, at=step.at + share * back)
