"""The first measurement: tilts at the centre, which give every search its first step.

It doubles, and the step is taken afresh, for as long as noise costs more than one full step does.
"""

import dataclasses

import numpy as np

from rsim.arrays import Floats
from rsim.search import budget, convergence, tuning
from rsim.search.budget import Allowance
from rsim.search.context import Context
from rsim.search.estimators import idle, measurement, paired, planning, tilt
from rsim.search.estimators.estimate import typical_errors
from rsim.search.objectives.objective import GroupValues, Value, means_of
from rsim.search.optimiser import constrained
from rsim.search.space import Space
from rsim.search.state import (
    Coordinates,
    Curvature,
    Iterate,
    LocalSearch,
    Pilot,
    Search,
    Stage,
    State,
)
from rsim.search.work import Simulated, Work, simulated, together
from rsim.simulation.batches import Variants
from rsim.simulation.features import Features
from rsim.simulation.sums import GROUPS


def least_calls(space: Space) -> int:
    """One direction of each input, tilted each way."""
    return 2 * len(space.layouts)


def _begun(space: Space, features: Features, calls: int) -> Pilot:
    directions = [space.first_directions(index) for index in range(len(space.layouts))]
    while max(directions) > 1 and 2 * sum(directions) > calls:
        directions = [min(count, max(directions) - 1) for count in directions]
    frames = _frames(space, directions)
    shapes = [(GROUPS, frame.shape[1], len(features)) for frame in frames]
    nothing = [Coordinates(np.zeros(shape), np.zeros(GROUPS)) for shape in shapes]
    return Pilot(directions, nothing)


def _frames(space: Space, directions: list[int]) -> list[Floats]:
    triples = zip(space.layouts, space.inputs, directions, strict=True)
    return [layout.frame(part.centre, count) for layout, part, count in triples]


def step(context: Context, state: State, left: Allowance) -> Work[State | None]:
    if not state.open or context.settings.gradient not in ("auto", "tilt"):
        return None
    shared = budget.for_all_searches(context, state, left)
    if not state.pilot and budget.for_exact_work(context, state, left) < least_calls(context.space):
        return state.stopped(shared.stop_reason)
    calls = shared.calls
    pilot = state.pilot or _begun(context.space, context.features, calls)
    aside = set.intersection(*(set(idle.set_aside(search)) for search in state.searches))
    tilted = {i: n for i, n in enumerate(pilot.directions) if i not in aside}
    each, wanted = 2 * sum(tilted.values()) or 1, max(pilot.paths, 1)
    address, centre = (context.seed, "opening", state.steps), context.space.centre
    # The last step is valued beside this round, in case the run is stopped before the evaluation.
    valued = [centre, *(own.local_searches[0].at for own in state.searches if own.local_searches)]
    paths = max(int(tuning.VALUING_ALONE * each * wanted / len(valued)), 2)
    values = (
        paired.batches(context.space, context.features, address, valued, paths)
        if len(valued) > 1
        else []
    )
    tests = (
        [idle.plan(context.space, context.features, address, centre, sorted(aside), wanted)]
        if aside
        else []
    )
    if calls < tuning.LAST_BATCH[1] * each * wanted + sum(b.calls for b in (*values, *tests)):
        values = []
    affordable = (calls - sum(batch.calls for batch in (*values, *tests))) // each
    paths = affordable if affordable < tuning.LAST_BATCH[1] * wanted else wanted
    if paths < 1 or not tilted:
        return _handed_over(context, dataclasses.replace(state, pilot=pilot), left)

    asked = tilt.plan(
        context.space, context.features, address, centre, tilted, paths, tuning.PILOT_TILT
    )
    sums = yield from simulated([asked.batch, *values, *tests])
    found = tilt.coordinates(context.space, asked, sums[asked.batch])
    spent = sum(batch.calls for batch in sums)
    coordinates = [
        tilt.pooled(own, found[index]) if index in found else own
        for index, own in enumerate(pilot.coordinates)
    ]
    pilot = Pilot(pilot.directions, coordinates, pilot.paths + paths, pilot.calls + spent)
    state = paired.having_seen(state.charged(spent), sums)
    means = means_of(state.searches[0].centre or sums[asked.batch])
    stepped = yield from together(
        _first_step(context, state, search, pilot, means, sums, [*values[:1], *values[n + 1 :]])
        for n, search in enumerate(state.searches)
    )
    searches = [search for search, _ in stepped]
    if tests:
        searches = [paired.woken(own, context, sums[tests[0]], means) for own in searches]
    error_bounds = np.max([error_bounds for _, error_bounds in stepped], axis=0)
    state = dataclasses.replace(state.with_searches(*searches), pilot=pilot)
    left = left.less(spent)
    calls = budget.for_all_searches(context, state, left).calls
    if _goes_on(context, state, pilot, float(error_bounds.sum()), calls):
        return state
    return _handed_over(context, state, left)


def _one_step_is_most(context: Context) -> bool:
    """Of the answer. On a polytope it is not, and limits are met only by further steps."""
    return all(context.space.in_ball) and not context.aims.constraints


def _goes_on(context: Context, state: State, pilot: Pilot, error_bound: float, calls: int) -> bool:
    if not _one_step_is_most(context):
        most = min(tuning.PILOT_CALLS, tuning.PILOT_SHARE * (calls + pilot.calls))
        if 2 * pilot.calls > most and calls >= len(state.open) * _least_round(context, state):
            return False
    elif calls < len(state.open) * pilot.calls:
        return True  # a round of each search's own would be noisier than this is already
    if pilot.paths < tuning.PILOT_PATHS:
        return True
    cheap = pilot.calls < tuning.PILOT_CALLS or pilot.paths < tuning.LONGEST_PILOT
    return cheap and error_bound > tuning.PILOT_NOISE


def _least_round(context: Context, state: State) -> int:
    return planning.first_batch(context, state.searches[0]) // GROUPS


def _first_step(
    context: Context,
    state: State,
    search: Search,
    pilot: Pilot,
    means: Floats,
    sums: Simulated,
    values: list[Variants],
) -> Work[tuple[Search, Floats]]:
    """The search at the vertex that the pooled tilts point to, and what noise may have cost it."""
    centre, target, effects = context.space.centre, context.target(search), search.effects.copy()
    frames = _frames(context.space, pilot.directions)

    def read(gradient: Floats) -> tuple[Floats, Floats]:
        """The influence to steer by, and typical errors of the one measured."""
        raw, steered = {}, {}
        for index, frame in enumerate(frames):
            estimate = tilt.estimate(frame, pilot.coordinates[index], gradient)
            masses, count = context.space.inputs[index].centre, pilot.directions[index]
            raw[index], effects[index] = estimate.groups, estimate.effects
            steered[index] = measurement.steering(
                context.space, index, estimate.groups, masses, count
            )
        influence = measurement.joined(context.space, steered).mean(axis=0)
        return influence, typical_errors(measurement.joined(context.space, raw))

    lagrangian = None
    if target.constraints and search.centre:
        tangents = [read(part.gradient(means))[0] for part in target.parts]
        levels = [GroupValues.of(part, search.centre).summary(0.0) for part in target.parts[1:]]
        lagrangian = yield from constrained.lagrangian(
            context, centre, search.sign, levels, tangents
        )
        target = lagrangian.of(target, search.sign)
    influence, errors = read(target.gradient(means))
    cost = search.sign * influence
    vertex, opposite = yield from context.space.vertices(np.array([cost, -cost]))
    error_bound = yield from convergence.gap_bound(context.space, cost, errors, centre)
    gap, width = float(cost @ (centre - vertex)), float(cost @ (opposite - vertex))

    value, move = Value(), Value()
    if values:
        search, [here] = paired.of(context, state, search, [sums[b] for b in values[:2]])
        value, move = here.value, here.move
    elif search.iterate:
        value, move = search.iterate.value, search.iterate.move
    iterate = Iterate(centre, influence, value, move, gap, gradient=["tilt"] * len(effects))
    # What noise costs a step is half its square, as a share of the gap.
    noise = min(2 * float(error_bound.by_input.sum()) / gap, 1.0) ** 0.5 if gap > 0 else 1.0
    iterate = dataclasses.replace(iterate, noise=noise)
    iterate = constrained.noted(iterate, target, lagrangian)
    rounds = search.local_searches[0].iterations + 1 if search.local_searches else 1
    local = LocalSearch(
        0,
        lagrangian.whole.at if lagrangian else vertex,
        iterations=rounds,
        calls=search.calls,
        iterate=iterate,
    )
    alone = context.settings.side != "both"
    search = dataclasses.replace(
        search,
        local_searches=[local],
        effects=effects,
        first=iterate,
        opposite=opposite if alone else None,
    )
    return search, 2 * error_bound.by_input / width if width > 0 else np.ones(len(effects))


def _handed_over(context: Context, state: State, left: Allowance) -> State:
    """From here each search goes its own way, with a batch no noisier than the pilot was."""
    assert state.pilot is not None
    searches = []
    for search in state.searches:
        batch = planning.first_batch(context, search)
        if _one_step_is_most(context):
            batch = max(batch // 2, state.pilot.calls)
        else:
            batch = min(
                batch, budget.for_search(context, state, search, left).calls // tuning.FIRST_ROUNDS
            )
        searches.append(dataclasses.replace(search, first_batch=max(batch, 1)))
        if search.local_searches:
            allocations = planning.first_allocations(context)
            local = dataclasses.replace(
                search.local_searches[0], batch=max(batch, 1), allocations=allocations
            )
            assert search.first is not None
            cost, factors = search.sign * search.first.influence, len(context.space.factors)
            bends = Curvature(search.first.at, cost, [0.0] * factors, np.empty((0, len(cost))))
            local = dataclasses.replace(local, curvature=bends)
            searches[-1] = searches[-1].with_local_searches(local)
    return dataclasses.replace(state.with_searches(*searches), pilot=None, stage=Stage.OPTIMISE)
