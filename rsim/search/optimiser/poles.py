"""Whether a divisor, or the argument of a logarithm or a root, can leave its domain.

The sets are connected, so one that takes both signs passes 0. The objective then has no bound,
though a search that follows its slope would settle on one side of the pole.
"""

import numpy as np

from rsim.arrays import Floats
from rsim.search import tuning
from rsim.search.context import Context
from rsim.search.estimators.oracle import Influence, Oracle, PairedValue
from rsim.search.objectives.objective import means_of
from rsim.search.optimiser import programs
from rsim.search.work import Work, together


def extremes(
    context: Context, at: Floats, tangent: Floats, levels: list[float], rows: list[Floats]
) -> Work[list[Floats]]:
    """Where `tangent` is least and greatest, within constraints with these `levels` and `rows`."""
    both = (programs.of(context, at, way * tangent[None], levels, rows) for way in (1, -1))
    solved = yield from together(program.solved() for program in (yield from together(both)))
    return [found.at for found in solved if found.is_feasible]


def is_near(oracle: Oracle, at: Floats, here: PairedValue, influence: Influence) -> Work[bool]:
    """In a sampled search: by each argument's tangent at this point."""
    (objective, *limits), seen = oracle.context.target(oracle.search).parts, oracle.seen
    assert seen is not None
    means = means_of(here.sums)
    for argument in objective.arguments:
        value, gradient = argument.value(means), argument.gradient(means)
        # No mean can pass the outputs themselves.
        ends = np.sort(gradient * (np.array([seen.lowest, seen.highest]) - means), axis=0)
        if (value + ends.sum(axis=1)).prod() >= -((tuning.ROUNDING * value) ** 2):
            continue
        tangents, levels = influence(argument).rows, [v.mean for v in here.constraint_values]
        rows = [influence(limit).rows[0] for limit in limits]
        points = yield from extremes(oracle.context, at, tangents[0], levels, rows)
        if len(points) == 2:
            low, high = (value + tangents @ (point - at) for point in points)
            if low[0] + tuning.SURE * low.std() < 0 < high[0] - tuning.SURE * high.std():
                return True
    return False
