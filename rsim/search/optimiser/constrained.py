"""A step under the limits of `given`: each is replaced by its tangent, as the objective is."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from rsim.arrays import Floats
from rsim.search import tuning
from rsim.search.context import Context
from rsim.search.estimators.oracle import Influence
from rsim.search.objectives.aims import Target
from rsim.search.objectives.objective import Value
from rsim.search.optimiser.programs import Program, Solution
from rsim.search.optimiser.steps import Step
from rsim.search.state import Curvature, Iterate, LocalSearch, Search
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
    target: Target  # with the multipliers of that solution
    owed: float  # what the constraints add to the Lagrangian's gap
    error_bound: float  # and what the noise in their values may add
    missed: bool  # some constraint, by more than its slack and noise
    hopeless: bool  # they are not met, and no step from here would come nearer
    shortfall: float  # beyond what noise explains

    def noted(self, iterate: Iterate) -> Iterate:
        """With what it takes to judge the constraints later."""
        multipliers, spans = [*self.target.multipliers], self.program.spans.tolist()
        return dataclasses.replace(
            iterate, multipliers=multipliers, spans=spans, shortfall=self.shortfall
        )


def lagrangian(
    context: Context,
    search: Search,
    at: Floats,
    values: list[Value],
    influence: Influence,
) -> Work[Lagrangian | None]:
    """From the constraints' `values` at the point. None if there are no constraints."""
    if not values:
        return None
    target, sign = context.target(search), search.sign
    cost, *tangents = (influence(part).rows[0] for part in target.parts)
    made = yield from program(context, at, sign * cost[None], [v.mean for v in values], tangents)
    whole = yield from made.solved()
    [vertex] = yield from context.space.vertices(whole.cost[None])
    errors = np.nan_to_num([value.stderr for value in values])
    noise = tuning.VERY_SURE * float((errors / made.spans).sum())
    least, tolerance = float(whole.shortfalls.sum()), context.settings.tolerance
    each = zip(target.constraints, values, errors, made.spans, strict=True)
    missed = any(
        limit.excess(value.mean) > limit.slack(span, tolerance) + tuning.VERY_SURE * error
        for limit, value, error, span in each
    )
    return Lagrangian(
        made,
        whole,
        dataclasses.replace(target, multipliers=(sign * whole.multipliers).tolist()),
        max(whole.gap - float(whole.cost @ (at - vertex)), 0.0),
        tuning.SURE * float(np.abs(whole.multipliers) @ errors),
        missed,
        least > noise and made.shortfall - least <= tolerance + noise,
        max(made.shortfall - noise, 0.0),
    )


def step(local: LocalSearch, found: Lagrangian) -> Work[Step]:
    """As long as the Lagrangian's bend along the last step allows."""
    at, whole, before = local.at, found.whole, local.curvature
    # Where no step meets the limits, the multipliers are mere penalties, and show no bend.
    if whole.shortfalls.sum() > tuning.EXACT_SHORTFALL:
        return Step((at + whole.at) / 2, before)
    way, damping = whole.at - at, 0.0
    if before and (move := at - before.at) @ move > 1e-20:
        met = float((whole.cost - before.cost) @ move / (move @ move))
        damping = max(met, tuning.DAMPING_KEPT * before.damping[0])
    slope, bend = max(-float(whole.cost @ way), 0.0), damping * float(way @ way)
    taken = (yield from found.program.solved(slope / bend)) if slope < bend else whole
    return Step(taken.at, Curvature(at, whole.cost, [damping], np.empty((0, len(at)))))
