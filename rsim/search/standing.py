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
from rsim.search.objectives.aims import Target
from rsim.search.objectives.objective import GroupValues, Objective, Value, means_of, output_range
from rsim.search.state import Search, State
from rsim.search.work import Simulated
from rsim.simulation.batches import Address, Variants
from rsim.simulation.sums import Seen, Totals


@dataclasses.dataclass(frozen=True)
class Standing:
    target: Target
    means: Floats  # of the features
    seen: Seen
    value: Value
    move: Value
    levels: list[Value]  # of the limits' statistics
    merit: GroupValues  # the objective, less a fine for any limit that is clearly not met
    reach: float  # the range of the outputs seen
    rounding: float  # a gap this small is only the last digits of the outputs
    allowed: float  # the gap at which it has converged
    at_best: float  # if every path gave the best output ever seen: what a rare other one could add
    misfit: float  # what anchors that were set elsewhere may hide


def batches(context: Context, address: Address, points: list[Floats], paths: int) -> list[Variants]:
    """They have one address, and so the same paths."""
    where, features = (*address, "value"), context.features
    return [Variants(where, paths, context.point(at), features, [{}]) for at in points]


def having_seen(state: State, sums: Simulated) -> State:
    seen: list[Seen] = [*(own.seen for own in sums.values()), *filter(None, [state.seen])]
    return dataclasses.replace(state, seen=functools.reduce(operator.add, seen))


@dataclasses.dataclass(frozen=True)
class _Centre:
    """One objective at the centre: on this round's paths, and on all so far."""

    objective: Objective
    latest: GroupValues
    pooled: GroupValues

    def beside(self, sums: Totals, seen: Seen) -> tuple[GroupValues, Value, Value, float]:
        """At another point: its groups, value and move, and the range of its outputs."""
        groups = GroupValues.of(self.objective, sums)
        reach = self.objective.reach(seen, means_of(sums))
        move, level = (groups - self.latest).summary(reach), self.pooled.summary(reach)
        # The level is the centre's, which many more paths have measured, unless its own is sharper.
        by_centre = Value(level.mean + move.mean, math.hypot(level.stderr, move.stderr))
        value = min(groups.summary(reach), by_centre, key=lambda value: value.stderr)
        return groups, value, move, reach


def of(
    context: Context, state: State, search: Search, sums: list[Totals]
) -> tuple[Search, list[Standing]]:
    """The first of `sums` is the centre's, which the search adds to those that it has."""
    target, (centre, *others), seen = context.target(search), sums, state.seen
    assert seen is not None
    pooled = search.centre + centre if search.centre else centre
    parts = [
        _Centre(own, *(GroupValues.of(own, s) for s in (centre, pooled))) for own in target.parts
    ]
    found = []
    for own in others:
        (groups, value, move, size), *limits = (part.beside(own, seen) for part in parts)
        fine = sum(
            max(limit.excess(level.mean) - tuning.VERY_SURE * level.stderr, 0.0) / (span or 1.0)
            for limit, (_, level, _, span) in zip(target.limits, limits, strict=True)
        )
        fine *= search.sign * tuning.UNMET_PRICE**0.5 * size
        means = means_of(own)
        gradient = target.gradient(means)
        reach = output_range(seen, gradient)
        ends = search.sign * gradient * np.array([seen.lowest, seen.highest])
        mine = search.sign * gradient * np.array([own.seen.lowest, own.seen.highest])
        flat = reach > 0 and not limits and np.array_equal(mine.max(axis=0), ends.min(axis=0))
        draws = sum(part.draws for part in context.region.inputs)
        found.append(
            Standing(
                target,
                means,
                seen,
                value,
                move,
                [level for _, level, _, _ in limits],
                GroupValues(groups.values + fine, groups.paths),
                reach,
                1e-15 * draws * float(np.abs(ends).max(axis=0).sum()) + 1e-9 * reach,
                convergence.allowed_gap(context, search, move),
                tuning.RULE_OF_THREE * reach / own.paths.sum() if flat else math.inf,
                target.misfit(own.sample.rows),
            )
        )
    return dataclasses.replace(search, centre=pooled), found


def woken(search: Search, context: Context, test: Totals, means: Floats) -> Search:
    """If an input that was set aside had an effect, all are measured singly for some rounds."""
    if not idle.had_effect(test, context.target(search).gradient(means)):
        return search
    return dataclasses.replace(search, idle_from=2 * search.effects.max())
