"""With every outcome listed, a climb is arithmetic alone."""

import dataclasses
import math

import numpy as np

from rsim.arrays import Floats
from rsim.search import convergence, heats, steps, tuning
from rsim.search.context import Context
from rsim.search.estimators import exact
from rsim.search.objective import Value
from rsim.search.starts import starting_point
from rsim.search.state import Climb, Reading, Search, State, StopReason
from rsim.search.work import Work


def _reading(context: Context, table: Floats, search: Search, at: Floats) -> Reading:
    objective = context.target(search)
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
