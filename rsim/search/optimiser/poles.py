"""Whether a divisor, or the argument of a logarithm or a root, can leave its domain.

The sets are connected, so one that takes both signs passes 0. The objective then has no bound,
though a search that follows its slope would settle on one side of the pole.
"""

import numpy as np

from rsim.arrays import Floats
from rsim.search import tuning
from rsim.search.estimators.oracle import Influence, Oracle
from rsim.search.estimators.paired import PairedValue
from rsim.search.optimiser import constrained
from rsim.search.work import Work, together


def extremes(
    oracle: Oracle, at: Floats, tangent: Floats, levels: list[float], rows: list[Floats]
) -> Work[list[Floats]]:
    """Where `tangent` is least and greatest, within constraints with these `levels` and `rows`."""
    programs = yield from together(
        constrained.program(oracle.context, at, way * tangent[None], levels, rows)
        for way in (1, -1)
    )
    solved = yield from together(program.solved() for program in programs)
    return [found.at for found in solved if found.shortfalls.sum() <= tuning.EXACT_SHORTFALL]


def is_near(oracle: Oracle, at: Floats, here: PairedValue, influence: Influence) -> Work[bool]:
    """In a sampled search: by each argument's tangent at this point."""
    (objective, *limits), seen = oracle.context.target(oracle.search).parts, oracle.seen
    assert seen is not None
    for argument in objective.arguments:
        value, gradient = argument.value(here.means), argument.gradient(here.means)
        # No mean can pass the outputs themselves.
        ends = np.sort(gradient * (np.array([seen.lowest, seen.highest]) - here.means), axis=0)
        if (value + ends.sum(axis=1)).prod() >= -((tuning.ROUNDING * value) ** 2):
            continue
        tangents, levels = influence(argument).rows, [v.mean for v in here.constraint_values]
        rows = [influence(limit).rows[0] for limit in limits]
        points = yield from extremes(oracle, at, tangents[0], levels, rows)
        if len(points) == 2:
            low, high = (value + tangents @ (point - at) for point in points)
            if low[0] + tuning.SURE * low.std() < 0 < high[0] - tuning.SURE * high.std():
                return True
    return False
