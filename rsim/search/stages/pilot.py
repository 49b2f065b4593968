"""The first measurement: tilts at the centre, which give every search its first step."""

import math
from dataclasses import replace

from rsim.search import budget, tuning
from rsim.search.budget import Allowance
from rsim.search.context import Context
from rsim.search.estimators.estimate import Estimate
from rsim.search.estimators.oracle import Oracle, for_each
from rsim.search.estimators.tilt import Tilts
from rsim.search.objectives.aims import Target
from rsim.search.objectives.objective import GroupValues, Objective, means_of
from rsim.search.optimiser import linear_model
from rsim.search.space import Space
from rsim.search.state import Curvature, LocalSearch, Search, Stage, State
from rsim.search.work import Work, together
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
    calls = budget.for_all(context, state, left).calls
    if (paths := int(min(tuning.SMALL_SHARE * calls, tuning.FIRST_VALUE_PATHS))) < 2:
        return None
    batch = context.plain_paths((context.seed, "locate", state.steps), context.space.centre, paths)
    [sums] = yield [batch]
    state = state.having_run([batch], [sums])
    located = (context.linearised(search, sums.sample.rows) for search in state.searches)
    return state.with_searches(*(replace(search, centre=sums) for search in located))


def step(context: Context, state: State, left: Allowance) -> Work[State | None]:
    space, begun = context.space, any(search.local_searches for search in state.searches)
    if begun or not state.open or context.settings.gradient not in ("auto", "tilt"):
        return None
    if (shared := budget.for_all(context, state, left)).whole < least_calls(space):
        return state.stopped(shared.stop_reason)
    calls = max(shared.calls, least_calls(space))
    directions = [*map(space.first_directions, range(len(space.inputs)))]
    while 2 * sum(directions) > calls:
        directions = [min(count, max(directions) - 1) for count in directions]
    paths = _paths(context, 2 * sum(directions), calls, len(state.open))
    tilts = Tilts(space, space.centre, dict(enumerate(directions)), tuning.PILOT_TILT)
    [batch] = tilts.planned(context.features, (context.seed, "pilot", state.steps), paths).batches
    [sums] = yield [batch]
    state = state.having_run([batch], [sums])
    stepped = yield from together(_first_step(context, s, tilts, sums) for s in state.searches)
    return state.with_searches(*stepped)


def value(context: Context, state: State, left: Allowance) -> Work[State | None]:
    """A few paths at each first step, so that a run that is stopped early has a range to show."""
    searches = [search for search in state.open if search.iterate]
    if not searches or budget.for_all(context, state, left).calls < tuning.PILOT_CALLS * len(
        searches
    ):
        return None

    def advance(oracle: Oracle) -> Work[None]:
        local = oracle.search.best
        assert local and local.iterate
        [here] = yield from oracle.values([local.at], tuning.FEWEST_PATHS)
        iterate = replace(local.iterate, value=here.value, move=here.move)
        oracle.search = oracle.search.with_local_searches(replace(local, iterate=iterate))

    after = yield from for_each(context, state, searches, advance)
    return replace(after, stage=Stage.OPTIMISE)


def _paths(context: Context, each: int, calls: int, searches: int) -> int:
    """A path takes `each` of the `calls`. It has them all if the rest would not pay for a round."""
    wanted = max(tuning.PILOT_CALLS, tuning.FEWEST_PATHS * each)
    a_round = wanted
    if not all(context.space.tilted) or context.aims.constraints:  # one step is only a beginning
        wanted = min(wanted, int(tuning.LARGE_SHARE * calls))
        a_round = 2 * tuning.KNOTS * len(context.space.inputs)
    return max((wanted if calls - wanted >= searches * a_round else calls) // each, 1)


def _first_step(context: Context, search: Search, tilts: Tilts, sums: Totals) -> Work[Search]:
    """The search at the vertex that the tilts point to."""
    space, local = context.space, LocalSearch(0, context.space.centre, proving=True)

    def influence(objective: Objective | Target) -> Estimate:
        return tilts.estimate([sums], objective.gradient(means_of(sums)), 0.0)

    limits = context.target(search).parts[1:]
    levels = [
        GroupValues.of(limit, search.centre).summary(0.0) for limit in limits if search.centre
    ]
    model = yield from linear_model.of(context, search, local, influence, levels, tuning.SURE)
    first = model.iterate(space.centre, means_of(sums), ["tilt"] * len(space.inputs))
    first = first if sums.paths.sum() > 1 else replace(first, regret=math.inf)
    curvature = Curvature(space.centre, model.costs[0], [0.0] * len(space.factors), model.costs[:0])
    local = LocalSearch(0, model.vertex, 0, "running", 1, search.calls, first, curvature=curvature)
    effects, calls = search.effects + model.estimate.effects, tilts.batches[0].calls
    return replace(search, local_searches=[local], effects=effects, first=first, pilot_calls=calls)
