"""Once the searches have converged: a finer or longer support, where the outlook asks for one."""

import dataclasses
import math

import numpy as np

from rsim.arrays import Floats
from rsim.errors import RsimError
from rsim.search import budget, carrying, heats, listing, outlook, tails
from rsim.search import support_tuning as tuning
from rsim.search.budget import Allowance
from rsim.search.context import Context
from rsim.search.estimators import exact
from rsim.search.outlook import Outlook
from rsim.search.state import Search, State, StopReason
from rsim.search.work import Work
from rsim.sets import ranges
from rsim.sets.region import Uncertain


def step(context: Context, state: State, left: Allowance) -> Work[State]:
    """The state on better supports with its searches reopened, or just as it was."""
    listed = state.listing is not None
    if (
        any(search.stop != StopReason.TOLERANCE for search in state.searches)
        or not any(part.support.movable for part in context.region.inputs)
        or state.refinements >= tuning.MOST_ROUNDS[listed]
        or state.placed
    ):
        return state
    reopened = state.with_searches(*(_reopened(context, own) for own in state.searches))
    calls = budget.for_all_searches(context, reopened, left).calls
    if not listed and calls < tuning.SPARE_CALLS * state.search_calls:
        return state
    if not (nodes := _better(context, state)):
        return state
    after = dataclasses.replace(
        reopened, nodes=state.nodes | nodes, refinements=state.refinements + 1
    )
    try:
        new = context.on(after.nodes)
        after = carrying.carried(context, after)
    except RsimError:  # the set is too large to solve on so many points
        return state
    if state.listing is None:
        return after
    if exact.outcomes(new) > tuning.MOST_LISTED:
        return state
    return (yield from listing.extended(context, new, state.listing, after, calls)) or state


def _reopened(context: Context, search: Search) -> Search:
    """Only the leader goes on. Starts that agreed with it must not seem to disagree as it gains."""
    apart = heats.local_optima(context, search)
    climbs = [
        dataclasses.replace(climb, status="running")
        if climb is search.best
        else dataclasses.replace(climb, status="lost" if climb in apart else "merged")
        for climb in search.climbs
    ]
    return dataclasses.replace(search, climbs=climbs, stop="")


def _better(context: Context, state: State) -> dict[str, Floats]:
    listed, wanting = state.listing is not None, []
    for search in state.searches:
        views, goal = outlook.of(context, state, search), outlook.allowed(context, search)
        goal *= tuning.LISTED_PRECISION if listed else 1.0
        error = np.nansum([own.finer + own.longer * (not own.unbounded) for own in views])
        if listed and search.first and (doubt := outlook.baseline_error(context, state, search)):
            # A rare event's baseline is far smaller than its bounds, and is wanted as well as they.
            level = tuning.LISTED_PRECISION * context.settings.tolerance * search.first.value.mean
            error += doubt
            goal = min(goal, abs(level) or goal)
        wanting.append((views, goal / len(views) / 2 if error > goal else math.inf))
    found = {}
    for index, part in enumerate(context.region.inputs):
        if part.support.movable:
            nodes = _nodes(context, state, part, [(views[index], goal) for views, goal in wanting])
            if not np.array_equal(nodes, part.support.nodes):
                found[part.name] = nodes
    return found


def _nodes(
    context: Context, state: State, part: Uncertain, views: list[tuple[Outlook, float]]
) -> Floats:
    """Each outlook comes with the error above which it is to be acted on."""
    nodes, cells, listed = part.support.nodes, part.support.cells, state.listing is not None
    blind = listed and nodes.ndim > 1 and state.refinements < tuning.BOX_ROUNDS
    chosen = [
        own.places
        for own, goal in views
        if len(own.places) and (blind or own.finer > goal or (listed and goal < math.inf))
    ]
    parts = tuning.SPLIT_PARTS[listed]
    if cells:
        nodes = cells.split(nodes, np.concatenate(chosen).ravel(), parts) if chosen else nodes
        # A list goes all the way at once: it is cheap, and a level influence says nothing of a
        # rare event further out. Sampling toward a bound that does not exist would only be dear.
        if listed or any(own.longer > goal and not own.unbounded for own, goal in views):
            nodes = tails.deepened(context, state, part, nodes)
        return nodes
    if not chosen:
        return nodes
    places = np.concatenate(chosen)
    if nodes.ndim > 1:
        return ranges.around(nodes, places)
    gaps = np.unique(np.searchsorted(nodes, places[:, 0]))
    return _pruned(state, part, ranges.split(nodes, gaps, np.arange(1, parts) / parts), places)


def _pruned(state: State, part: Uncertain, nodes: Floats, places: Floats) -> Floats:
    """Without the points of earlier rounds that the atoms have since left behind."""
    if part.support.baseline is not None or part.given.mode is not None:
        return nodes
    held = [part.points[own.best.at[part.cells] > 0] for own in state.searches if own.best]
    used = np.searchsorted(nodes, np.concatenate([*held, places.ravel()]))
    kept = ~np.isin(nodes, part.support.nodes) | np.isin(nodes, part.support.first_nodes)
    kept[
        np.add.outer(used, np.arange(-tuning.NEARBY, tuning.NEARBY + 1)).clip(0, len(nodes) - 1)
    ] = True
    return nodes[kept]


def recovered(context: Context, state: State, draws: dict[str, Floats]) -> State | None:
    """After the model failed on `draws`: on a support that stops short, if they were far out."""
    shorter = tails.short_of(context, state, draws)
    if shorter is None:
        return None
    parts = context.region.inputs
    if all(
        np.array_equal(shorter.nodes.get(p.name, p.support.nodes), p.support.nodes) for p in parts
    ):
        return shorter
    if shorter.opening and not shorter.opening.over:  # its tilts were those of the old points
        fresh = (dataclasses.replace(own, climbs=[], first=None) for own in shorter.searches)
        shorter = dataclasses.replace(shorter.with_searches(*fresh), opening=None)
    proved = (own for own in shorter.searches if own.stop == StopReason.TOLERANCE)
    shorter = shorter.with_searches(*(dataclasses.replace(own, stop="") for own in proved))
    try:
        return carrying.carried(context, shorter)
    except RsimError:  # the limits cannot be met without those values
        return None
