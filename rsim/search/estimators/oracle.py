"""The oracle of a sampled search: points in; their values and influences, with errors, out."""

import functools
import math
import operator
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rsim.arrays import Floats
from rsim.search import convergence, tuning
from rsim.search.context import Context
from rsim.search.estimators import tilt
from rsim.search.estimators.chord import ChordEstimator
from rsim.search.estimators.estimate import Estimate, Estimator, Task, rare_gain
from rsim.search.estimators.score import ScoreEstimator
from rsim.search.estimators.swap import SwapEstimator
from rsim.search.objectives.aims import Target
from rsim.search.objectives.objective import GroupValues, Objective, Value, means_of, output_range
from rsim.search.state import LocalSearch, Search, State
from rsim.search.work import Work, together
from rsim.simulation.batches import Batch
from rsim.simulation.sums import Totals

ESTIMATORS: dict[str, Callable[[Task], Estimator]] = {
    "tilt": tilt.estimator,
    "swap": SwapEstimator,
    "score": ScoreEstimator,
    "chord": ChordEstimator,
}
Influence = Callable[[Objective | Target], Estimate]


def usual_estimators(context: Context, proving: bool) -> list[str]:
    """For each input. Where tilts steer best, a proof still needs swaps."""
    forced = context.settings.gradient
    usual = ["tilt" if tilts and not proving else "swap" for tilts in context.space.tilted]
    return usual if forced == "auto" else [forced] * len(usual)


@dataclass(frozen=True)
class PairedValue:
    """Where a point stands, from common paths at it and at the centre."""

    value: Value
    move: Value
    constraint_values: list[Value]
    sums: Totals
    merit: GroupValues
    allowed: float  # the gap at which it has converged
    rounding: float  # a gap this small is only the last digits of the outputs
    reach: float  # the range of the outputs seen
    at_best: float  # if no output was ever better: what a rare one could add


class Oracle:
    """For one step of one search. It counts the calls, and `search` takes up what they show."""

    def __init__(self, context: Context, state: State, search: Search) -> None:
        self.context, self.search, self.seen, self.calls = context, search, state.seen, 0
        self.chords: list[tuple[Floats, list[Any]]] = []  # to be pooled with later ones
        self.address = (context.seed, search.objective, search.side, state.steps)

    def simulated(self, batches: Iterable[Batch]) -> Work[list[Any]]:
        asked = list(batches)
        answers = yield [*asked]
        for batch, sums in zip(asked, answers, strict=True):
            self.calls += batch.calls
            self.seen = sums.seen + self.seen if self.seen else sums.seen
        return answers

    def on_common_paths(self, points: list[Floats], paths: int) -> Work[list[Totals]]:
        address = (*self.address, self.calls)
        return self.simulated(self.context.plain_paths(address, at, paths) for at in points)

    def merits(self, points: list[Floats], paths: int) -> Work[list[GroupValues]]:
        return [*map(self._merit, (yield from self.on_common_paths(points, paths)))]

    def values(self, points: list[Floats], paths: int) -> Work[list[PairedValue]]:
        points = [self.context.space.centre, *points]
        centre, *sums = yield from self.on_common_paths(points, paths)
        pooled = self.search.centre
        self.search = replace(self.search, centre=pooled + centre if pooled else centre)
        return [self._paired(there, centre) for there in sums]

    def _merit(self, sums: Totals) -> GroupValues:
        """The objective, with a fine for each constraint that is clearly not met."""
        target, means, fine = self.context.target(self.search), means_of(sums), 0.0
        for constraint in target.constraints:
            level = GroupValues.of(constraint.objective, sums).summary(0.0)
            excess = max(constraint.excess(level.mean) - tuning.VERY_SURE * level.stderr, 0.0)
            unit = constraint.slack(constraint.objective.reach(self.seen, means), 1.0)
            fine += excess / (unit or 1.0)
        groups = GroupValues.of(target.objective, sums)
        fine *= tuning.PENALTY**0.5 * target.objective.reach(self.seen, means)
        return GroupValues(groups.values + self.search.sign * fine, groups.paths)

    def _paired(self, sums: Totals, centre: Totals) -> PairedValue:
        context, search, seen = self.context, self.search, self.seen
        assert seen is not None and search.centre is not None
        target, means, values, moves = context.target(search), means_of(sums), [], []
        for part in target.parts:
            groups, reach = GroupValues.of(part, sums), part.reach(seen, means)
            moves.append(move := (groups - GroupValues.of(part, centre)).summary(reach))
            # Many more paths have measured the centre, so a value starts there unless it is vaguer.
            level = GroupValues.of(part, search.centre).summary(reach)
            by_centre = Value(level.mean + move.mean, math.hypot(level.stderr, move.stderr))
            values.append(min(groups.summary(reach), by_centre, key=lambda value: value.stderr))
        gradient = search.sign * target.gradient(means)
        reach, draws = output_range(seen, gradient), sum(p.draws for p in context.space.inputs)
        ever, here = (gradient * np.array([s.lowest, s.highest]) for s in (seen, sums.seen))
        flat = reach > 0 and len(values) == 1 and np.array_equal(here.max(axis=0), ever.min(axis=0))
        return PairedValue(
            values[0],
            moves[0],
            values[1:],
            sums,
            self._merit(sums),
            convergence.allowed_gap(context, search, moves[0]),
            1e-15 * draws * float(np.abs(ever).max(axis=0).sum()) + tuning.ROUNDING * reach,
            reach,
            rare_gain(reach, sums.paths.sum()) if flat else math.inf,
        )


class Measurement:
    """Of the influence at a local search's point, by the estimator that each input `names`.

    Its `calls` are no more than the local search's batch, unless that is too few to measure with.
    """

    def __init__(self, oracle: Oracle, local: LocalSearch, names: list[str]) -> None:
        self._oracle, self.local, self.names, self._estimators = oracle, local, names, []
        address, chords = (*oracle.address, local.number, local.iterations), [*oracle.chords]
        for name in dict.fromkeys(names):
            inputs = [index for index, wanted in enumerate(names) if wanted == name]
            calls = max(local.batch * len(inputs) // len(names), 1)
            task = Task(oracle.context, oracle.search, local, inputs, calls, address, chords)
            self._estimators.append(ESTIMATORS[name](task))
        self.calls = sum(batch.calls for each in self._estimators for batch in each.batches)

    def run(self) -> Work[None]:
        sums = yield from together(self._oracle.simulated(e.batches) for e in self._estimators)
        self._found = [*zip(self._estimators, sums, strict=True)]
        if "chord" in self.names:
            self._oracle.chords.append((self.local.at, sums[0]))

    def means(self, here: PairedValue) -> Floats:
        shown = (estimator.means(sums) for estimator, sums in self._found)
        return next((found for found in shown if found is not None), means_of(here.sums))

    def influence(self, here: PairedValue, objective: Objective | Target) -> Estimate:
        reach = output_range(self._oracle.seen, gradient := objective.gradient(self.means(here)))
        parts = (estimator.estimate(sums, gradient, reach) for estimator, sums in self._found)
        return functools.reduce(operator.add, parts)


def for_each(
    context: Context,
    state: State,
    searches: Iterable[Search],
    advance: Callable[[Oracle], Work[None]],
) -> Work[State]:
    """The state once `advance` has worked on each search's oracle, side by side."""
    oracles = [Oracle(context, state, search) for search in searches]
    yield from together(map(advance, oracles))
    for oracle in oracles:
        search = replace(oracle.search, calls=oracle.search.calls + oracle.calls)
        state = state.with_searches(search).having_seen(oracle.seen)
    return state
