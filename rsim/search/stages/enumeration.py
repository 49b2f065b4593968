"""Few outcomes and a deterministic model: call it once on each."""

import math
from dataclasses import replace

import numpy as np

from rsim.arrays import Integers
from rsim.search import budget, reproducibility, tuning
from rsim.search.budget import Allowance
from rsim.search.context import Context
from rsim.search.estimators import exact
from rsim.search.invalidation import Change, invalidated
from rsim.search.state import Enumeration, Stage, State
from rsim.search.work import Work
from rsim.sets.ranges import nearest
from rsim.simulation.batches import Outcomes
from rsim.simulation.reproducibility import RANDOM


def is_possible(context: Context, state: State) -> bool:
    """Whether sampling may yet give way to an enumeration."""
    random = state.side_effects & RANDOM
    return not (state.enumeration or random) and context.settings.gradient == "auto"


def _is_due(context: Context, state: State, left: Allowance) -> bool:
    """A long enumeration waits for the pilot's first step, if it can still be paid for after it."""
    if not (state.open and is_possible(context, state)):
        return False
    # With one draw in all, any method has to try each point.
    single = sum(source.draws for source in context.simulator.sources) == 1
    shared, outcomes = budget.for_all(context, state, left), exact.outcomes(context)
    if (
        state.stage == Stage.PILOT
        and tuning.PILOT_CALLS < outcomes <= shared.kept - tuning.FIRST_REPEATS
    ):
        return False
    most = math.inf if single else tuning.MOST_OUTCOMES[0]
    return outcomes <= min(most, shared.whole - tuning.FIRST_REPEATS)


def _batch(context: Context, numbers: Integers) -> Outcomes:
    point = context.space.point(context.space.centre)
    return Outcomes((context.seed, "outcomes"), len(numbers), point, context.features, numbers)


def step(context: Context, state: State, left: Allowance) -> Work[State | None]:
    if not _is_due(context, state, left):
        return None
    return invalidated((yield from completed(context, state)), Change.ORACLE)


def renumbered(old: Context, new: Context) -> Integers:
    """For each outcome on the `new` points, its number on the `old`, or -1 if it has none."""
    before, after = (context.space.point(context.space.centre) for context in (old, new))
    numbers = np.zeros(1, dtype=np.int64)
    for source in new.simulator.sources:
        known, values = ((source.atoms or point[source.name]).values for point in (before, after))
        places = np.arange(len(values))
        if not np.array_equal(known, values):
            places = nearest(known, values)
            places[(known[places] != values).reshape(len(values), -1).any(axis=1)] = -1
        for _ in range(source.draws):
            both = (numbers[:, None] >= 0) & (places >= 0)
            numbers = np.where(both, numbers[:, None] * len(known) + places, -1).ravel()
    return numbers


def completed(context: Context, state: State, numbers: Integers | None = None) -> Work[State]:
    """With every outcome. The model is called unless `numbers` finds it in the last enumeration."""
    numbers = np.full(int(exact.outcomes(context)), -1) if numbers is None else numbers
    known = state.enumeration
    table = known.features[numbers] if known else np.empty((len(numbers), len(context.features)))
    if len(missing := np.flatnonzero(numbers < 0)):
        [found] = yield [_batch(context, missing)]
        table[missing], state = found.rows, state.having_seen(found.seen).charged(len(missing))
    searches = [replace(search, first=None) for search in state.searches]
    return replace(state, searches=searches, enumeration=Enumeration(table))


def repeat(context: Context, state: State, left: Allowance) -> Work[State | None]:
    """Call the model again on some outcomes, since it may be random in secret.

    Half of what is left is kept, in case the enumeration turns out to be worthless.
    """
    if state.enumeration is None or context.space.stands_in:  # then paths give the values
        return None
    table, done = state.enumeration.features, state.enumeration.repeats
    each = budget.max_replications(context) or left.calls
    most = min(left.calls, 2 * each * len(state.searches) - done)
    count = min(max(tuning.FIRST_REPEATS, tuning.VALUE_GROWTH * done), tuning.REPEATS - done)
    count = min(count, max((most - done) // 2, 0 if done else min(most, tuning.FIRST_REPEATS)))
    if count <= 0:
        return None
    numbers = np.random.default_rng([context.seed, done]).integers(len(table), size=count)
    [again] = yield [_batch(context, numbers)]
    state = replace(state, check_calls=state.check_calls + count)
    if not np.array_equal(again.rows, table[numbers]):
        return reproducibility.mismatched(state)
    return replace(state, enumeration=Enumeration(table, done + count))
