"""A step under the limits of `given`: each is replaced by its tangent, as the objective is."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from rsim.arrays import Floats
from rsim.search import tuning
from rsim.search.context import Context
from rsim.search.estimators.estimate import spread_along
from rsim.search.objectives.aims import Target
from rsim.search.objectives.objective import Value
from rsim.search.optimiser import steps
from rsim.search.optimiser.programs import Program, Solution
from rsim.search.state import Curvature, Iterate, LocalSearch
from rsim.search.work import Work


def program(
    context: Context,
    at: Floats,
    costs: Floats,
    constraint_values: Sequence[float],
    influences: Sequence[Floats],
    offsets: Floats | None = None,
) -> Work[Program]:
    """The limits' statistics are at these `constraint_values`, with these `influences`."""
    ends = np.reshape(
        [(constraint.low, constraint.high) for constraint in context.aims.constraints], (-1, 2)
    )
    lows, highs = ends.T - np.nan_to_num(constraint_values)
    begun = Program(context.space, at, costs, np.zeros(1) if offsets is None else offsets)
    return (yield from begun.constrained(np.reshape(influences, (-1, len(at))), lows, highs))


@dataclasses.dataclass(frozen=True, eq=False)
class Lagrangian:
    program: Program
    whole: Solution  # with no limit on the step's length
    owed: float  # what the limits add to the Lagrangian's gap
    error_bound: float  # and what the noise in their levels may add
    hopeless: bool  # they are not met, and no step from here would come nearer
    shortfall: float  # beyond what noise explains

    def of(self, target: Target, sign: int) -> Target:
        return dataclasses.replace(target, multipliers=(sign * self.whole.multipliers).tolist())


def noted(iterate: Iterate, target: Target, found: Lagrangian | None) -> Iterate:
    """With what it takes to judge the limits later."""
    if found is None:
        return iterate
    multipliers, spans = [*target.multipliers], found.program.spans.tolist()
    return dataclasses.replace(
        iterate, multipliers=multipliers, spans=spans, shortfall=found.shortfall
    )


def lagrangian(
    context: Context,
    at: Floats,
    sign: int,
    constraint_values: Sequence[Value],
    influences: Sequence[Floats],
) -> Work[Lagrangian]:
    """The first of the `influences` is the objective's."""
    costs, means = sign * influences[0][None], [level.mean for level in constraint_values]
    made = yield from program(context, at, costs, means, influences[1:])
    whole = yield from made.solved()
    [vertex] = yield from context.space.vertices(whole.cost[None])
    errors = np.nan_to_num([level.stderr for level in constraint_values])
    noise = tuning.VERY_SURE * float((errors / made.spans).sum())
    least = float(whole.shortfalls.sum())
    return Lagrangian(
        made,
        whole,
        max(whole.gap - float(whole.cost @ (at - vertex)), 0.0),
        tuning.SURE * float(np.abs(whole.multipliers) @ errors),
        least > noise and made.shortfall - least <= context.settings.tolerance + noise,
        max(made.shortfall - noise, 0.0),
    )


def step(
    context: Context, local: LocalSearch, found: Lagrangian, errors: Floats
) -> Work[steps.Step]:
    """As long as the Lagrangian's bend along the last step allows."""
    at, whole, before = local.at, found.whole, local.curvature
    way, damping = whole.at - at, 0.0
    if before and (move := at - before.at) @ move > 1e-20:
        met = float((whole.cost - before.cost) @ move / (move @ move))
        damping = max(met, tuning.DAMPING_KEPT * before.damping[0])
    slope = max(-float(whole.cost @ way), 0.0)
    bend = damping * float(way @ way)
    taken = (yield from found.program.solved(slope / bend)) if slope < bend else whole
    noisy = whole.gap <= tuning.SURE * spread_along(errors, way) + found.error_bound
    bends = Curvature(at, whole.cost, [damping], np.empty((0, len(at))))
    return steps.Step(taken.at, whole.at, whole.gap, noisy, bends)
