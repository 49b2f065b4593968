"""Where some points stand, from common paths at them and at the centre."""

import dataclasses
import math

import numpy as np

from rsim.arrays import Floats
from rsim.search import convergence, tuning
from rsim.search.context import Context
from rsim.search.estimators.estimate import rare_gain
from rsim.search.objectives.objective import GroupValues, Value, means_of, output_range
from rsim.search.state import Search
from rsim.simulation.batches import Address, Variants
from rsim.simulation.sums import Seen, Totals


@dataclasses.dataclass(frozen=True)
class PairedValue:
    value: Value
    move: Value
    merit: GroupValues  # the objective, less a fine for any constraint that is clearly not met
    allowed: float  # the gap at which it has converged
    rounding: float  # a gap this small is only the last digits of the outputs
    reach: float = 0.0  # the range of the outputs seen
    at_best: float = math.inf  # if no output was ever better: what a rare one could add
    misfit: float = 0.0  # what linearisations that were set elsewhere may hide
    means: Floats = dataclasses.field(default_factory=lambda: np.empty(0))  # of the features
    rows: Floats = dataclasses.field(default_factory=lambda: np.empty(0))  # of the first paths
    constraint_values: list[Value] = dataclasses.field(default_factory=list)


def batches(context: Context, address: Address, points: list[Floats], paths: int) -> list[Variants]:
    """They have one address, and so the same paths."""
    space, features = context.space, context.features
    return [Variants((*address, "value"), paths, space.point(at), features, [{}]) for at in points]


def merit(
    context: Context, search: Search, sums: Totals, seen: Seen, levels: list[Value]
) -> GroupValues:
    """The objective, with a fine for each constraint whose level clearly misses it."""
    target, means, fine = context.target(search), means_of(sums), 0.0
    for constraint, level in zip(target.constraints, levels, strict=True):
        unit = constraint.slack(constraint.objective.reach(seen, means), 1.0) or 1.0
        fine += max(constraint.excess(level.mean) - tuning.VERY_SURE * level.stderr, 0.0) / unit
    groups = GroupValues.of(target.objective, sums)
    fine *= tuning.PENALTY**0.5 * target.objective.reach(seen, means)
    return GroupValues(groups.values + search.sign * fine, groups.paths)


def of(context: Context, search: Search, sums: Totals, centre: Totals, seen: Seen) -> PairedValue:
    """`centre` has the same paths as `sums`, and is among those that the search has pooled."""
    target, sign, means, found = context.target(search), search.sign, means_of(sums), []
    for part in target.parts:
        groups, size = GroupValues.of(part, sums), part.reach(seen, means)
        move = (groups - GroupValues.of(part, centre)).summary(size)
        level = GroupValues.of(part, search.centre or centre).summary(size)
        # Many more paths have measured the centre, so the value starts there unless that is vaguer.
        by_centre = Value(level.mean + move.mean, math.hypot(level.stderr, move.stderr))
        value = min(groups.summary(size), by_centre, key=lambda value: value.stderr)
        found.append((value, move))
    (value, move), *others = found
    gradient, draws = target.gradient(means), sum(part.draws for part in context.space.inputs)
    reach = output_range(seen, gradient)
    ever, here = (sign * gradient * np.array([s.lowest, s.highest]) for s in (seen, sums.seen))
    flat = reach > 0 and not others and np.array_equal(here.max(axis=0), ever.min(axis=0))
    return PairedValue(
        value,
        move,
        merit(context, search, sums, seen, [level for level, _ in others]),
        convergence.allowed_gap(context, search, move),
        1e-15 * draws * float(np.abs(ever).max(axis=0).sum()) + 1e-9 * reach,
        reach,
        rare_gain(reach, sums.paths.sum()) if flat else math.inf,
        target.misfit(sums.sample.rows),
        means,
        sums.sample.rows,
        [level for level, _ in others],
    )
