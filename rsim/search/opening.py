"""The first measurement: tilts at the centre, which give every search its first step.

It doubles, and the step is taken afresh, for as long as noise costs more than one full step does.
"""

import dataclasses

import numpy as np

from rsim.arrays import Floats
from rsim.search import budget, convergence, measurement, planning, standing, tuning
from rsim.search.budget import Allowance
from rsim.search.context import Context
from rsim.search.estimators import idle, tilt
from rsim.search.estimators.estimate import typical_errors
from rsim.search.objectives import limited
from rsim.search.objectives.objective import GroupValues, Value, means_of
from rsim.search.state import Climb, Coordinates, Curvature, Opening, Reading, Search, State
from rsim.search.work import Simulated, Work, simulated, together
from rsim.simulation.batches import Variants
from rsim.simulation.sums import GROUPS


def least_calls(context: Context) -> int:
    """One direction of each input, tilted each way."""
    return 2 * len(context.layouts)


def _begun(context: Context, calls: int) -> Opening:
    directions = [context.first_directions(index) for index in range(len(context.layouts))]
    while max(directions) > 1 and 2 * sum(directions) > calls:
        directions = [min(count, max(directions) - 1) for count in directions]
    frames = _frames(context, directions)
    shapes = [(GROUPS, frame.shape[1], len(context.features)) for frame in frames]
    nothing = [Coordinates(np.zeros(shape), np.zeros(GROUPS)) for shape in shapes]
    return Opening(directions, nothing)


def _frames(context: Context, directions: list[int]) -> list[Floats]:
    triples = zip(context.layouts, context.region.inputs, directions, strict=True)
    return [layout.frame(part.centre, count) for layout, part, count in triples]


def step(context: Context, state: State, left: Allowance) -> Work[State]:
    calls = budget.for_all_searches(context, state, left).calls
    opening = state.opening or _begun(context, calls)
    aside = set.intersection(*(set(idle.set_aside(search)) for search in state.searches))
    tilted = {i: n for i, n in enumerate(opening.directions) if i not in aside}
    each, wanted = 2 * sum(tilted.values()) or 1, max(opening.paths, 1)
    address, centre = (context.seed, "opening", state.steps), context.region.centre
    # The last step is valued beside this round, in case the run is stopped before the evaluation.
    valued = [centre, *(own.climbs[0].at for own in state.searches if own.climbs)]
    paths = max(int(tuning.VALUING_ALONE * each * wanted / len(valued)), 2)
    values = standing.batches(context, address, valued, paths) if len(valued) > 1 else []
    tests = [idle.plan(context, address, centre, sorted(aside), wanted)] if aside else []
    if calls < tuning.LAST_BATCH[1] * each * wanted + sum(b.calls for b in (*values, *tests)):
        values = []
    affordable = (calls - sum(batch.calls for batch in (*values, *tests))) // each
    paths = affordable if affordable < tuning.LAST_BATCH[1] * wanted else wanted
    if paths < 1 or not tilted:
        return _handed_over(context, dataclasses.replace(state, opening=opening), left)

    asked = tilt.plan(context, address, centre, tilted, paths, tuning.OPENING_TILT)
    sums = yield from simulated([asked.batch, *values, *tests])
    found = tilt.coordinates(context, asked, sums[asked.batch])
    spent = sum(batch.calls for batch in sums)
    coordinates = [
        tilt.pooled(own, found[index]) if index in found else own
        for index, own in enumerate(opening.coordinates)
    ]
    opening = Opening(opening.directions, coordinates, opening.paths + paths, opening.calls + spent)
    state = standing.having_seen(state.charged(spent), sums)
    means = means_of(state.searches[0].centre or sums[asked.batch])
    stepped = yield from together(
        _first_step(context, state, search, opening, means, sums, [*values[:1], *values[n + 1 :]])
        for n, search in enumerate(state.searches)
    )
    searches = [search for search, _ in stepped]
    if tests:
        searches = [standing.woken(own, context, sums[tests[0]], means) for own in searches]
    doubts = np.max([doubts for _, doubts in stepped], axis=0)
    state = dataclasses.replace(state.with_searches(*searches), opening=opening)
    left = Allowance(left.calls - spent, left.limit)
    calls = budget.for_all_searches(context, state, left).calls
    if _goes_on(context, state, opening, float(doubts.sum()), calls):
        return state
    return _handed_over(context, state, left)


def _one_step_is_most(context: Context) -> bool:
    """Of the answer. On a polytope it is not, and limits are met only by further steps."""
    return all(context.in_ball) and not context.aims.limits


def _goes_on(context: Context, state: State, opening: Opening, doubt: float, calls: int) -> bool:
    if not _one_step_is_most(context):
        most = min(tuning.OPENING_CALLS, tuning.OPENING_SHARE * (calls + opening.calls))
        if 2 * opening.calls > most and calls >= len(state.open) * _least_round(context, state):
            return False
    elif calls < len(state.open) * opening.calls:
        return True  # a round of each search's own would be noisier than this is already
    if opening.paths < tuning.OPENING_PATHS:
        return True
    cheap = opening.calls < tuning.OPENING_CALLS or opening.paths < tuning.LONGEST_OPENING
    return cheap and doubt > tuning.OPENING_DOUBT


def _least_round(context: Context, state: State) -> int:
    return planning.first_batch(context, state.searches[0]) // GROUPS


def _first_step(
    context: Context,
    state: State,
    search: Search,
    opening: Opening,
    means: Floats,
    sums: Simulated,
    values: list[Variants],
) -> Work[tuple[Search, Floats]]:
    """The search at the vertex that the pooled tilts point to, and what noise may have cost it."""
    centre, target, effects = context.region.centre, context.target(search), search.effects.copy()
    frames = _frames(context, opening.directions)

    def read(gradient: Floats) -> tuple[Floats, Floats]:
        """The influence to steer by, and typical errors of the one measured."""
        raw, steered = {}, {}
        for index, frame in enumerate(frames):
            estimate = tilt.estimate(frame, opening.coordinates[index], gradient)
            masses, count = context.region.inputs[index].centre, opening.directions[index]
            raw[index], effects[index] = estimate.groups, estimate.effects
            steered[index] = measurement.steering(context, index, estimate.groups, masses, count)
        influence = measurement.joined(context, steered).mean(axis=0)
        return influence, typical_errors(measurement.joined(context, raw))

    priced = None
    if target.limits and search.centre:
        tangents = [read(part.gradient(means))[0] for part in target.parts]
        levels = [GroupValues.of(part, search.centre).summary(0.0) for part in target.parts[1:]]
        priced = yield from limited.priced(context, centre, search.sign, levels, tangents)
        target = priced.of(target, search.sign)
    influence, errors = read(target.gradient(means))
    cost = search.sign * influence
    vertex, opposite = yield from context.vertices(np.array([cost, -cost]))
    doubt = yield from convergence.doubt(context, cost, errors, centre)
    gap, width = float(cost @ (centre - vertex)), float(cost @ (opposite - vertex))

    value, move = Value(), Value()
    if values:
        search, [here] = standing.of(context, state, search, [sums[b] for b in values[:2]])
        value, move = here.value, here.move
    elif search.reading:
        value, move = search.reading.value, search.reading.move
    reading = Reading(centre, influence, value, move, gap, gradient=["tilt"] * len(effects))
    # What noise costs a step is half its square, as a share of the gap.
    noise = min(2 * float(doubt.by_input.sum()) / gap, 1.0) ** 0.5 if gap > 0 else 1.0
    reading = dataclasses.replace(reading, noise=noise)
    reading = limited.noted(reading, target, priced)
    rounds = search.climbs[0].iterations + 1 if search.climbs else 1
    climb = Climb(
        0,
        priced.whole.at if priced else vertex,
        iterations=rounds,
        calls=search.calls,
        reading=reading,
    )
    alone = context.settings.side != "both"
    search = dataclasses.replace(
        search, climbs=[climb], effects=effects, first=reading, opposite=opposite if alone else None
    )
    return search, 2 * doubt.by_input / width if width > 0 else np.ones(len(effects))


def _handed_over(context: Context, state: State, left: Allowance) -> State:
    """From here each search goes its own way, with a batch no noisier than the opening was."""
    assert state.opening is not None
    searches = []
    for search in state.searches:
        batch = planning.first_batch(context, search)
        if _one_step_is_most(context):
            batch = max(batch // 2, state.opening.calls)
        else:
            batch = min(
                batch, budget.for_search(context, state, search, left).calls // tuning.FIRST_ROUNDS
            )
        searches.append(dataclasses.replace(search, first_batch=max(batch, 1)))
        if search.climbs:
            efforts = planning.first_efforts(context)
            climb = dataclasses.replace(search.climbs[0], batch=max(batch, 1), efforts=efforts)
            assert search.first is not None
            cost, factors = search.sign * search.first.influence, len(context.region.factors)
            bends = Curvature(search.first.at, cost, [0.0] * factors, np.empty((0, len(cost))))
            climb = dataclasses.replace(climb, curvature=bends)
            searches[-1] = searches[-1].with_climbs(climb)
    opening = dataclasses.replace(state.opening, over=True)
    return dataclasses.replace(state.with_searches(*searches), opening=opening)
