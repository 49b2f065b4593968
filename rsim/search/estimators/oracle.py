"""The oracle of a sampled search: points in; their values and influences, with errors, out."""

import dataclasses
import functools
import operator
from collections.abc import Callable, Iterable
from typing import Any

from rsim.arrays import Floats
from rsim.search import tuning
from rsim.search.context import Context
from rsim.search.estimators import paired, tilt
from rsim.search.estimators.chord import ChordEstimator
from rsim.search.estimators.estimate import Estimate, Estimator, Task
from rsim.search.estimators.paired import PairedValue
from rsim.search.estimators.score import ScoreEstimator
from rsim.search.estimators.swap import SwapEstimator
from rsim.search.objectives.aims import Target
from rsim.search.objectives.objective import GroupValues, Objective, output_range
from rsim.search.state import LocalSearch, Search, State
from rsim.search.work import Meter, Work, together

ESTIMATORS: dict[str, Callable[[Task], Estimator]] = {
    "tilt": tilt.estimator,
    "swap": SwapEstimator,
    "score": ScoreEstimator,
    "chord": ChordEstimator,
}
Influence = Callable[[Objective | Target], Estimate]


def estimators(context: Context, proving: bool) -> list[str]:
    """For each input. Where tilts steer best, a proof still needs swaps."""
    forced = context.settings.gradient
    usual = ["tilt" if tilts and not proving else "swap" for tilts in context.space.tilted]
    return usual if forced == "auto" else [forced] * len(usual)


@dataclasses.dataclass(frozen=True)
class Allocation:
    """How a local search is to be measured in one round, and in about how many `calls`."""

    names: list[str]  # of each input's estimator
    calls: int
    proving: bool  # its gap is to be bounded
    tried: bool = False  # its step is first tried on common paths, since no other will follow
    worth_moving: float = 0.0  # of the gap's limit: a step that promises less is not tried

    @property
    def trial_paths(self) -> int:
        """At each length of the step."""
        paths = int(tuning.TRIAL_SHARE * self.calls / len(tuning.TRIAL_LENGTHS))
        return paths if self.tried and paths >= tuning.FEWEST_PATHS else 0


@dataclasses.dataclass(frozen=True)
class Plan:
    allocation: Allocation
    estimators: list[Estimator]

    @property
    def calls(self) -> int:
        return sum(batch.calls for estimator in self.estimators for batch in estimator.batches)


class Oracle(Meter):
    """For one step of one search. `search` takes up what the paths show on the way."""

    def __init__(self, context: Context, state: State, search: Search) -> None:
        super().__init__(state.seen)
        self.context, self.search, self.enumeration = context, search, state.enumeration
        self.chords: list[tuple[Floats, list[Any]]] = []  # to be pooled with later ones
        self.address = (context.seed, search.objective, search.side, state.steps)

    def plan(self, local: LocalSearch, allocation: Allocation) -> Plan:
        """Within the allocation, unless that is below the least that can be measured."""
        names, address = allocation.names, (*self.address, local.number, local.iterations)
        calls, chosen = allocation.calls - allocation.trial_paths * len(tuning.TRIAL_LENGTHS), []
        proving, chords = allocation.proving, [*self.chords]
        for name in dict.fromkeys(names):
            inputs = [index for index, wanted in enumerate(names) if wanted == name]
            share = max(calls * len(inputs) // len(names), 1)
            task = Task(self.context, self.search, local, inputs, share, address, proving, chords)
            chosen.append(ESTIMATORS[name](task))
        return Plan(allocation, chosen)

    def sums(self, plan: Plan) -> Work[list[list[Any]]]:
        return together(self.simulated(estimator.batches) for estimator in plan.estimators)

    def influence(self, plan: Plan, sums: list[list[Any]], here: PairedValue) -> Influence:
        pairs = [*zip(plan.estimators, sums, strict=True)]
        shown = (estimator.means(found) for estimator, found in pairs)
        means = next((found for found in shown if found is not None), here.means)

        def estimate(objective: Objective | Target) -> Estimate:
            reach = output_range(self.seen, gradient := objective.gradient(means))
            parts = (estimator.estimate(found, gradient, reach) for estimator, found in pairs)
            return functools.reduce(operator.add, parts)

        return estimate

    def note(self, at: Floats, plan: Plan, sums: list[list[Any]], estimate: Estimate) -> None:
        """Keep what later measurements can use."""
        self.chords += [(at, sums[0])] * ("chord" in plan.allocation.names)
        effects = self.search.effects + estimate.effects
        self.search = dataclasses.replace(self.search, effects=effects)

    def objectives(self, points: list[Floats], paths: int) -> Work[list[GroupValues]]:
        """At each point, on common paths, with fines for the constraints that it misses."""
        context, search = self.context, self.search
        batches = paired.batches(context, (*self.address, self.calls), points, paths)
        limits, merits = context.target(search).parts[1:], []
        for sums in (yield from self.simulated(batches)):
            levels = [GroupValues.of(limit, sums).summary(0.0) for limit in limits]
            assert self.seen is not None
            merits.append(paired.merit(context, search, sums, self.seen, levels))
        return merits

    def values(self, points: list[Floats], paths: int) -> Work[list[PairedValue]]:
        """The same, beside the centre, with all that a step needs."""
        context, points = self.context, [self.context.space.centre, *points]
        centre, *sums = yield from self.simulated(
            paired.batches(context, (*self.address, self.calls), points, paths)
        )
        self.search = search = self.search.with_centre(centre)
        assert self.seen is not None
        return [paired.of(context, search, there, centre, self.seen) for there in sums]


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
        search = dataclasses.replace(oracle.search, calls=oracle.search.calls + oracle.calls)
        state = state.with_searches(search).having_seen(oracle.seen)
    return state
