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
from rsim.search.space import Space
from rsim.search.state import Search, State
from rsim.search.work import Simulated
from rsim.simulation.batches import Address, Variants
from rsim.simulation.features import Features
from rsim.simulation.sums import Seen, Totals


@dataclasses.dataclass(frozen=True)
class PairedValue:
    target: Target
    means: Floats  # of the features
    seen: Seen
    value: Value
    move: Value
    constraint_values: list[Value]  # of the limits' statistics
    merit: GroupValues  # the objective, less a fine for any limit that is clearly not met
    reach: float  # the range of the outputs seen
    rounding: float  # a gap this small is only the last digits of the outputs
    allowed: float  # the gap at which it has converged
    at_best: float  # if every path gave the best output ever seen: what a rare other one could add
    misfit: float  # what linearisations that were set elsewhere may hide


def batches(
    space: Space, features: Features, address: Address, points: list[Floats], paths: int
) -> list[Variants]:
    """They have one address, and so the same paths."""
    return [Variants((*address, "value"), paths, space.point(at), features, [{}]) for at in points]


def having_seen(state: State, sums: Simulated) -> State:
    seen: list[Seen] = [*(own.seen for own in sums.values()), *filter(None, [state.seen])]
    return dataclasses.replace(state, seen=functools.reduce(operator.add, seen) if seen else None)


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
) -> tuple[Search, list[PairedValue]]:
    """The first of `sums` is the centre's, which the search adds to those that it has."""
    target, (centre, *others), seen = context.target(search), sums, state.seen
    assert seen is not None
    pooled = search.centre + centre if search.centre else centre
    parts = [
        _Centre(own, *(GroupValues.of(own, s) for s in (centre, pooled))) for own in target.parts
    ]
    found = []
    for own in others:
        (groups, value, move, size), *constraints = (part.beside(own, seen) for part in parts)
        fine = sum(
            max(constraint.excess(level.mean) - tuning.VERY_SURE * level.stderr, 0.0)
            / (span or 1.0)
            for constraint, (_, level, _, span) in zip(target.constraints, constraints, strict=True)
        )
        fine *= search.sign * tuning.PENALTY**0.5 * size
        means = means_of(own)
        gradient = target.gradient(means)
        reach = output_range(seen, gradient)
        ends = search.sign * gradient * np.array([seen.lowest, seen.highest])
        mine = search.sign * gradient * np.array([own.seen.lowest, own.seen.highest])
        flat = reach > 0 and not constraints and np.array_equal(mine.max(axis=0), ends.min(axis=0))
        draws = sum(part.draws for part in context.space.inputs)
        found.append(
            PairedValue(
                target,
                means,
                seen,
                value,
                move,
                [level for _, level, _, _ in constraints],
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
