"""Few outcomes and a deterministic model: call it once on each."""

import dataclasses
import math

import numpy as np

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


def _is_due(context: Context, state: State, left: Allowance) -> bool:
    """A long enumeration waits until the pilot has given a first step."""
    if state.enumeration or not state.open:
        return False
    if state.side_effects & RANDOM or context.settings.gradient != "auto":
        return False
    # With one draw in all, any method has to try each point.
    single = sum(source.draws for source in context.simulator.sources) == 1
    calls = budget.for_exact_work(context, state, left) - tuning.FIRST_REPEATS
    most = min(math.inf if single else tuning.MOST_OUTCOMES[0], calls)
    stepped = state.pilot or state.stage > Stage.PILOT
    return exact.outcomes(context) <= (most if stepped else min(most, tuning.PILOT_CALLS[0]))


def _batch(context: Context, numbers: np.ndarray) -> Outcomes:
    point = context.space.point(context.space.centre)
    return Outcomes((context.seed, "outcomes"), len(numbers), point, context.features, numbers)


def step(context: Context, state: State, left: Allowance) -> Work[State | None]:
    if not _is_due(context, state, left):
        return None
    asked = _batch(context, np.arange(int(exact.outcomes(context))))
    [table] = yield [asked]
    state = state.charged(asked.calls)
    state = dataclasses.replace(state, enumeration=Enumeration(table.rows), seen=table.seen)
    return invalidated(state, Change.ORACLE)


def extended(
    old: Context, new: Context, known: Enumeration | None, state: State, calls: int
) -> Work[State | None]:
    """On other points, calling the model only for new outcomes. None if too many are new."""
    parts = {part.name: part for part in old.space.inputs}
    point, numbers = new.space.point(new.space.centre), np.zeros(1, dtype=np.int64)
    for source in new.simulator.sources:
        values = (source.atoms or point[source.name]).values
        before = values if source.atoms else parts[source.name].points
        places = np.arange(len(values))
        if not np.array_equal(before, values):
            places = nearest(before, values)
            places[(before[places] != values).reshape(len(values), -1).any(axis=1)] = -1
        for _ in range(source.draws):
            both = (numbers[:, None] >= 0) & (places >= 0) & (known is not None)
            numbers = np.where(both, numbers[:, None] * len(before) + places, -1).ravel()
    missing = np.flatnonzero(numbers < 0)
    if len(missing) > calls - tuning.FIRST_REPEATS * (known is not None):
        return None
    table = known.features[numbers] if known else np.empty((len(numbers), len(new.features)))
    seen = state.seen
    if len(missing):
        [found] = yield [_batch(new, missing)]
        table[missing], seen = found.rows, seen + found.seen if seen else found.seen
    state = dataclasses.replace(
        state.charged(len(missing)), enumeration=Enumeration(table), seen=seen
    )
    return state.with_searches(
        *(dataclasses.replace(search, first=None) for search in state.searches)
    )


def repeat(context: Context, state: State, left: Allowance) -> Work[State | None]:
    """Call the model again on some outcomes, since it may be random in secret.

    Half of what is left is kept, in case the enumeration turns out to be worthless.
    """
    if state.enumeration is None:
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
    state = dataclasses.replace(state, check_calls=state.check_calls + count)
    if not np.array_equal(again.rows, table[numbers]):
        return reproducibility.mismatched(state)
    return dataclasses.replace(state, enumeration=Enumeration(table, done + count))
