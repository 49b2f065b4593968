"""The first measurement: tilts at the centre, which give every search its first step.

It doubles, and the step is taken afresh, for as long as noise costs more than one full step does.
"""

import dataclasses

import numpy as np

from rsim.search import budget, convergence, tuning
from rsim.search.budget import Allowance
from rsim.search.context import Context
from rsim.search.estimators import paired
from rsim.search.estimators.estimate import Estimate
from rsim.search.estimators.tilt import Tilts
from rsim.search.objectives.aims import Target
from rsim.search.objectives.objective import GroupValues, Objective, Value
from rsim.search.optimiser import constrained
from rsim.search.space import Space
from rsim.search.state import Curvature, Iterate, LocalSearch, Pilot, Search, State
from rsim.search.work import Meter, Work, together
from rsim.simulation.sums import Totals


def least_calls(space: Space) -> int:
    """One direction of each input, tilted each way."""
    return 2 * len(space.inputs)


def locate(context: Context, state: State, left: Allowance) -> Work[State | None]:
    """Some plain paths at the centre, if the steps depend on where the outputs lie."""
    if any(search.centre or search.local_searches for search in state.searches):
        return None
    if not any(context.target(search).needs_values for search in state.open):
        return None
    calls = budget.for_all_searches(context, state, left).calls
    if (paths := int(min(tuning.SMALL_SHARE * calls, tuning.PILOT_CALLS[1] / 2))) < 2:
        return None
    meter, address = Meter(state.seen), (context.seed, "locate", state.steps)
    [sums] = yield from meter.simulated(
        paired.batches(context, address, [context.space.centre], paths)
    )
    state = state.charged(meter.calls).having_seen(meter.seen)
    located = (context.linearised(search, sums.sample.rows) for search in state.searches)
    return state.with_searches(*(dataclasses.replace(search, centre=sums) for search in located))


def step(context: Context, state: State, left: Allowance) -> Work[State | None]:
    space, pilot = context.space, state.pilot
    if not state.open or context.settings.gradient not in ("auto", "tilt"):
        return None
    shared = budget.for_all_searches(context, state, left)
    if not pilot and budget.for_exact_work(context, state, left) < least_calls(space):
        return state.stopped(shared.stop_reason)
    directions = pilot.directions if pilot else _directions(space, shared.calls)
    each, done = 2 * sum(directions), int(pilot.sums.paths.sum()) if pilot else 0
    if pilot and not _goes_on(context, state, done, done * each, shared.calls):
        return None
    # The last step is valued beside this round, in case the run is stopped before the evaluation.
    points = [space.centre, *(search.best.at for search in state.searches if search.best)]
    address, paths = (context.seed, "pilot", state.steps), max(done, 1)
    count = max(int(tuning.VALUE_SHARES[0] * each * paths), 2)
    values = paired.batches(context, address, points, count)
    values *= len(points) > 1 and shared.calls >= 2 * each * paths + count * len(points)
    affordable = (shared.calls - count * len(values)) // each
    if (paths := affordable if affordable < 2 * paths else paths) < 1:
        return None

    tilts = Tilts(space, space.centre, dict(enumerate(directions)), tuning.PILOT_TILT)
    tilts, meter = tilts.planned(context.features, address, paths), Meter(state.seen)
    sums, *valued = yield from meter.simulated([*tilts.batches, *values])
    if pilot:  # a round with few paths fills only the first groups, so it is dealt on
        totals, counts = (np.roll(part, done, axis=0) for part in (sums.totals, sums.paths))
        sums = pilot.sums + dataclasses.replace(sums, totals=totals, paths=counts)
    state = state.charged(meter.calls).having_seen(meter.seen)
    state = dataclasses.replace(state, pilot=Pilot(directions, sums))
    stepped = yield from together(
        _first_step(context, state, search, tilts, valued[:1] + valued[n + 1 : n + 2])
        for n, search in enumerate(state.searches)
    )
    spent = (done + paths) * each
    return state.with_searches(*(dataclasses.replace(s, pilot_calls=spent) for s in stepped))


def _directions(space: Space, calls: int) -> list[int]:
    directions = [*map(space.first_directions, range(len(space.inputs)))]
    while max(directions) > 1 and 2 * sum(directions) > calls:
        directions = [min(count, max(directions) - 1) for count in directions]
    return directions


def _goes_on(context: Context, state: State, paths: int, spent: int, calls: int) -> bool:
    each = calls // len(state.open)
    if all(context.space.tilted) and not context.aims.constraints:  # one step is most of the way
        if each < spent:
            return True  # a round of each search's own would be noisier than this is already
    elif 2 * spent > min(tuning.PILOT_CALLS[1], tuning.LARGE_SHARE * (calls + spent)):
        return each < 2 * tuning.KNOTS * len(context.space.inputs)  # too few for any other round
    noise = max(search.first.noise for search in state.searches if search.first)
    cheap = spent < tuning.PILOT_CALLS[1] or paths < tuning.PILOT_PATHS
    return (
        paths < tuning.FEWEST_PATHS
        or spent < tuning.PILOT_CALLS[0]
        or (cheap and noise > tuning.PILOT_NOISE)
    )


def _first_step(
    context: Context, state: State, search: Search, tilts: Tilts, values: list[Totals]
) -> Work[Search]:
    """The search at the vertex that the pooled tilts point to."""
    assert state.pilot is not None
    space, sums, sign = context.space, state.pilot.sums, search.sign

    def influence(objective: Objective | Target) -> Estimate:
        return tilts.estimate([sums], objective.gradient(tilts.means([sums])), 0.0)

    target = context.target(search)
    levels = [
        GroupValues.of(p, search.centre).summary(0.0) for p in target.parts[1:] if search.centre
    ]
    lagrangian = yield from constrained.lagrangian(context, search, space.centre, levels, influence)
    estimate = influence(lagrangian.target if lagrangian else target)
    costs = sign * estimate.rows
    gaps = yield from convergence.Gaps.of(space, costs, tuning.SURE)
    gap = gaps.at(space.centre)
    # What noise costs a step is half its square, as a share of the gap.
    noise = min(gaps.regret / gap, 1.0) ** 0.5 if gap > 0 and sums.paths.sum() > 1 else 1.0
    value, move = (search.iterate.value, search.iterate.move) if search.iterate else (Value(),) * 2
    if values and state.seen:
        search = search.with_centre(values[0])
        here = paired.of(context, search, values[1], values[0], state.seen)
        value, move = here.value, here.move
    names = ["tilt"] * len(space.inputs)
    iterate = Iterate(space.centre, estimate.rows[0], value, move, gap, gradient=names, noise=noise)
    iterate = lagrangian.noted(iterate) if lagrangian else iterate
    local = LocalSearch(
        0,
        lagrangian.whole.at if lagrangian else gaps.vertex,
        iterations=search.best.iterations + 1 if search.best else 1,
        calls=search.calls,
        iterate=iterate,
        curvature=Curvature(space.centre, costs[0], [0.0] * len(space.factors), costs[:0]),
    )
    return dataclasses.replace(
        search, local_searches=[local], effects=estimate.effects, first=iterate
    )
