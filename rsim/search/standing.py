"""Where some points stand, from common paths at them and at the centre."""

import dataclasses
import functools
import math
import operator

import numpy as np

from rsim.arrays import Floats
from rsim.search import convergence, tuning
from rsim.search.context import Context
from rsim.search.estimators import idle
from rsim.search.objective import GroupValues, Value, means_of, output_range
from rsim.search.state import Search, State
from rsim.search.work import Simulated
from rsim.simulation.batches import Address, Variants
from rsim.simulation.sums import Seen, Totals


@dataclasses.dataclass(frozen=True)
class Standing:
    groups: GroupValues
    value: Value
    move: Value
    gradient: Floats  # of the objective, in the features' means
    reach: float  # the range of the outputs seen
    rounding: float  # a gap this small is only the last digits of the outputs
    allowed: float  # the gap at which it has converged
    at_best: float  # if every path gave the best output ever seen: what a rare other one could add


def batches(context: Context, address: Address, points: list[Floats], paths: int) -> list[Variants]:
    """They have one address, and so the same paths."""
    where, features = (*address, "value"), context.features
    return [Variants(where, paths, context.point(at), features, [{}]) for at in points]


def having_seen(state: State, sums: Simulated) -> State:
    seen: list[Seen] = [*(own.seen for own in sums.values()), *filter(None, [state.seen])]
    return dataclasses.replace(state, seen=functools.reduce(operator.add, seen))


def of(
    context: Context, state: State, search: Search, sums: list[Totals]
) -> tuple[Search, list[Standing]]:
    """The first of `sums` is the centre's, which the search adds to those that it has."""
    objective, (centre, *others) = context.target(search), sums
    pooled = search.centre + centre if search.centre else centre
    origin, found = GroupValues.of(objective, centre), []
    for own in others:
        gradient = objective.gradient(means_of(own))
        groups, reach = GroupValues.of(objective, own), output_range(state.seen, gradient)
        move, level = (
            (groups - origin).summary(reach),
            GroupValues.of(objective, pooled).summary(reach),
        )
        # The level is the centre's, which many more paths have measured, unless its own is sharper.
        by_centre = Value(level.mean + move.mean, math.hypot(level.stderr, move.stderr))
        value = min(groups.summary(reach), by_centre, key=lambda value: value.stderr)
        assert state.seen is not None
        ends = search.sign * gradient * np.array([state.seen.lowest, state.seen.highest])
        mine = search.sign * gradient * np.array([own.seen.lowest, own.seen.highest])
        flat = reach > 0 and np.array_equal(mine.max(axis=0), ends.min(axis=0))
        at_best = tuning.RULE_OF_THREE * reach / own.paths.sum() if flat else math.inf
        draws = sum(part.draws for part in context.region.inputs)
        rounding = 1e-15 * draws * float(np.abs(ends).max(axis=0).sum()) + 1e-9 * reach
        allowed = convergence.allowed_gap(context, search, move)
        found.append(Standing(groups, value, move, gradient, reach, rounding, allowed, at_best))
    return dataclasses.replace(search, centre=pooled), found


def woken(search: Search, context: Context, test: Totals, means: Floats) -> Search:
    """If an input that was set aside had an effect, all are measured singly for some rounds."""
    if not idle.had_effect(test, context.target(search).gradient(means)):
        return search
    return dataclasses.replace(search, idle_from=2 * search.effects.max())
