"""The swap estimator: rerun a path with one draw set to each of some knots.

On a long path one swapped draw says little. Swapping several at once, far apart, says several
times as much for the same call, but is biased as far as they interact. So that only steers.
"""

import numpy as np

from rsim.arrays import Floats, Integers
from rsim.search import tuning
from rsim.search.context import Context
from rsim.search.estimators.estimate import Estimate
from rsim.search.space import Space
from rsim.search.state import Allocation
from rsim.simulation.batches import Address, Swaps
from rsim.simulation.point import Point
from rsim.simulation.sums import GROUPS, Totals


def first_width(space: Space, index: int) -> int:
    """In a ball, tilts do the steering."""
    draws = space.inputs[index].draws
    wide = min(draws // tuning.DRAWS_PER_SWAP, tuning.WIDEST_SWAP)
    return 1 if space.in_ball[index] else max(wide, 1)


def batch(
    context: Context, address: Address, index: int, point: Point, knots: Integers, paths: int
) -> Swaps:
    name = context.space.inputs[index].name
    counted = name in context.simulator.model.streams
    return Swaps((*address, "swap", name), paths, point, context.features, name, knots, counted)


def path_calls(context: Context, index: int, extra: Integers) -> int:
    counted = context.space.inputs[index].name in context.simulator.model.streams
    return len(context.space.knots[index].for_batch(0, extra)) + counted


def plan(
    context: Context,
    address: Address,
    index: int,
    point: Point,
    allocation: Allocation,
    calls: float,
) -> Swaps:
    """At most `calls`, unless that is too few for two paths on the fewest knots."""
    knots = context.space.knots[index].for_batch(calls, allocation.knots)
    if calls < 2 * len(knots):
        knots = context.space.knots[index].fewest()
    one = batch(context, address, index, point, knots, 1)
    paths = max(int(calls / one.calls), 2)
    # Bias grows with the width and variance falls with it, so they balance at a cube root.
    fading = round(tuning.WIDEST_SWAP * np.cbrt(tuning.WIDE_SWAP_CALLS / max(calls, 1)))
    return Swaps(
        one.address,
        paths - paths % GROUPS if paths > GROUPS else paths,
        point,
        one.features,
        one.name,
        knots,
        one.counted,
        max(min(allocation.width, fading), 1),
    )


def profiles(sums: Totals, gradient: Floats) -> Floats:
    """Each group's influence at the knots."""
    used = sums.paths > 0
    return np.asarray(sums.totals[used] @ gradient / sums.paths[used, None])


def estimate(space: Space, index: int, asked: Swaps, sums: Totals, gradient: Floats) -> Estimate:
    part = space.inputs[index]
    groups = space.knots[index].everywhere(asked.knots, profiles(sums, gradient))
    groups = groups - (groups @ asked.point[part.name].masses)[:, None]
    effects, unseen = float(sums.changed[gradient != 0].max(initial=0)), 0.0
    if effects < min(tuning.FEW_EFFECTS, asked.count) and len(asked.knots) > 1:
        unseen = tuning.RULE_OF_THREE * part.draws / asked.width / asked.count
    complete = asked.width == 1 and asked.count >= GROUPS
    return Estimate(groups, asked.calls, effects, unseen, complete)
