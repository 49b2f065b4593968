"""Few outcomes and a deterministic model: call it once on each, and climb by arithmetic alone."""

import dataclasses
import math

import numpy as np

from rsim.arrays import Floats
from rsim.search import carrying, convergence, heats, steps, tuning
from rsim.search.context import Context
from rsim.search.estimators import exact
from rsim.search.objective import Value
from rsim.search.starts import starting_point
from rsim.search.state import Climb, Listing, Reading, Search, State, StopReason
from rsim.search.work import Work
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
            places = carrying.nearest(before, values)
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


def _reading(context: Context, table: Floats, search: Search, at: Floats) -> Reading:
    objective = context.objectives[search.objective]
    means = exact.means(context, table, at)
    influence = exact.influence(context, table @ objective.gradient(means), at)
    value = objective.value(means)
    move = value - search.first.value.mean if search.first else 0.0
    names = ["exact"] * len(context.layouts)
    return Reading(at, influence, Value(value, 0.0), Value(move, 0.0), math.nan, gradient=names)


def step(context: Context, state: State, search: Search) -> Work[Search]:
    """Take one more start all the way to its optimum, or the leader again on new points."""
    assert state.listing is not None
    table, number = state.listing.features, len(search.climbs)
    again = search.best if search.best and search.best.status == "running" else None
    if number == 0 or again:
        search = dataclasses.replace(search, first=None)
        search = dataclasses.replace(
            search, first=_reading(context, table, search, context.region.centre)
        )
    climb = again or Climb(number, (yield from starting_point(context, number)))
    climb, done = dataclasses.replace(climb, status="lost"), climb.iterations
    reading = _reading(context, table, search, climb.at)
    rounding = 1e-12 * float(np.ptp(table))
    for iteration in range(done + 1, done + 1 + tuning.EXACT_ITERATIONS):
        move = yield from steps.damped(
            context, climb, search.sign, reading.influence, np.empty((0, len(climb.at)))
        )
        limit = move.gap if move.gap > rounding else 0.0
        reading = dataclasses.replace(reading, gap=move.gap, gap_limit=limit)
        climb = dataclasses.replace(
            climb, iterations=iteration, reading=reading, curvature=move.curvature
        )
        if limit <= tuning.EXACT_PRECISION * convergence.allowed_gap(context, search, reading.move):
            break
        trials = (_along(context, table, search, reading, to) for to in (move.at, move.vertex))
        if (better := next(filter(None, trials), None)) is None:
            break
        reading, climb = better, dataclasses.replace(climb, at=better.at)
    assert climb.reading is not None
    search = search.with_climbs(dataclasses.replace(climb, at=climb.reading.at, curvature=None))
    values = [search.sign * own.reading.value.mean for own in search.climbs if own.reading]
    # Ties, to within rounding, stay with the earliest start.
    leader = int(np.argmax(np.array(values) <= min(values) + rounding))
    if again:  # the others' values are from other points
        return dataclasses.replace(search, stop=StopReason.TOLERANCE)
    search = dataclasses.replace(search, leader=leader)
    usual = tuning.EXACT_STARTS[bool(heats.local_optima(context, search))]
    if number + 1 >= (context.settings.starts or (1 if context.linear else usual)):
        return dataclasses.replace(search, stop=StopReason.TOLERANCE)
    return search


def _along(
    context: Context, table: Floats, search: Search, reading: Reading, target: Floats
) -> Reading | None:
    """The furthest of some points toward `target` that gains a fair part of what the slope says."""
    slope = search.sign * float(reading.influence @ (target - reading.at))
    for share in 0.5 ** np.arange(tuning.HALVINGS) if slope < 0 else ():
        trial = _reading(context, table, search, (1 - share) * reading.at + share * target)
        gain = search.sign * (trial.value.mean - reading.value.mean)
        if gain <= tuning.SUFFICIENT_GAIN * share * slope:
            return trial
    return None
