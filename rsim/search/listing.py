"""Few outcomes and a deterministic model: call it once on each."""

import dataclasses
import math

import numpy as np

from rsim.search import tuning
from rsim.search.context import Context
from rsim.search.estimators import exact
from rsim.search.state import Listing, State
from rsim.search.work import Work
from rsim.sets.ranges import nearest
from rsim.simulation.batches import Outcomes
from rsim.simulation.habits import RANDOM


def is_due(context: Context, state: State, calls: int) -> bool:
    """A long list waits until the opening has given a first step."""
    if state.listing or state.habits & RANDOM or context.settings.gradient != "auto":
        return False
    count = exact.outcomes(context)
    # With one draw in all, any method has to try each point.
    single = sum(source.draws for source in context.simulator.sources) == 1
    most = min(math.inf if single else tuning.MOST_OUTCOMES, calls - tuning.FIRST_REPEATS)
    return count <= (most if state.opening else min(most, tuning.LIST_AT_ONCE))


def _batch(context: Context, numbers: np.ndarray) -> Outcomes:
    point = context.point(context.region.centre)
    return Outcomes((context.seed, "outcomes"), len(numbers), point, context.features, numbers)


def listed(context: Context, state: State) -> Work[State]:
    asked = _batch(context, np.arange(int(exact.outcomes(context))))
    [table] = yield [asked]
    state = dataclasses.replace(state.charged(asked.calls), listing=Listing(table.rows))
    fresh = (dataclasses.replace(search, climbs=[], leader=0) for search in state.searches)
    return dataclasses.replace(state.with_searches(*fresh), seen=table.seen)


def extended(
    old: Context, new: Context, known: Listing | None, state: State, calls: int
) -> Work[State | None]:
    """The list on other points, calling the model only for new outcomes. None if too many are."""
    parts = {part.name: part for part in old.region.inputs}
    point, numbers = new.point(new.region.centre), np.zeros(1, dtype=np.int64)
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
    state = dataclasses.replace(state.charged(len(missing)), listing=Listing(table), seen=seen)
    return state.with_searches(*(dataclasses.replace(own, first=None) for own in state.searches))


def repeated(context: Context, state: State, calls: int) -> Work[Listing | None]:
    """Call the model again on some outcomes, since it may be random in secret. None if it is."""
    assert state.listing is not None
    table, done = state.listing.features, state.listing.repeats
    numbers = np.random.default_rng([context.seed, done]).integers(len(table), size=calls)
    [again] = yield [_batch(context, numbers)]
    return Listing(table, done + calls) if np.array_equal(again.rows, table[numbers]) else None
