"""Once the searches have converged: a finer or longer support, where the outlook asks for one."""

import dataclasses
import functools
import math

import numpy as np

from rsim.arrays import Floats
from rsim.errors import RsimError
from rsim.search import budget, heats, listing
from rsim.search.budget import Allowance
from rsim.search.context import Context
from rsim.search.estimators import exact
from rsim.search.state import Reading, Search, State, StopReason
from rsim.search.supports import carrying, outlook, shifting, tails
from rsim.search.supports import support_tuning as tuning
from rsim.search.supports.outlook import Outlook
from rsim.search.tuning import RIPE
from rsim.search.work import Work, together
from rsim.sets import ranges
from rsim.sets.region import Uncertain


def scouting(context: Context, state: State, calls: int, kept: int = 0) -> Work[State | None]:
    """Look into the tails once that is cheap, or a proof is near. None if it is not yet due.

    What they hold is added at once, since the search may have nothing else to follow.
    """
    scouts = {} if state.scouted is not None else tails.scouts(context, state)
    needed = sum(batch.calls for batch in scouts.values())
    cheap = (
        needed <= tuning.SCOUT_SHARE * (state.search_calls + kept) or state.survey or state.listing
    )
    if not (scouts and cheap and needed <= tuning.SCOUT_BUDGET * (calls + kept)):
        return None
    state = yield from tails.scouted(state, scouts)
    if state.listing:
        return state
    views = [(own, outlook.of(context, state, own)) for own in state.open]
    nodes = {}
    for index, part in enumerate(context.region.inputs):
        edges = [own[index].edges for search, own in views if _is_much(context, search, own[index])]
        if part.support.cells and sum(map(len, edges)):
            nodes[part.name] = part.support.cells.joined(part.support.nodes, np.concatenate(edges))
    return _moved(context, dataclasses.replace(state, survey=None), nodes) or state


def _is_much(context: Context, search: Search, view: Outlook) -> bool:
    """Beside how far the search has moved or may yet, since it is too early to know that well."""
    if (reading := search.reading) is None:
        return False
    scale = float(np.fmax(abs(reading.move.mean), reading.gap))
    return view.longer > context.settings.tolerance * scale


def _moved(context: Context, state: State, nodes: dict[str, Floats]) -> State | None:
    try:
        after = dataclasses.replace(state, nodes=state.nodes | nodes)
        return carrying.carried(context, after) if nodes else None
    except RsimError:  # the set is too large to solve on so many points
        return None


def step(context: Context, state: State, left: Allowance) -> Work[State]:
    """The state on better supports with its searches reopened, or just as it was."""
    listed = state.listing is not None
    if (
        not all(_has_settled(state, search) for search in state.searches)
        or not any(part.support.movable for part in context.region.inputs)
        or state.refinements >= tuning.MOST_ROUNDS[listed]
        or state.placed
    ):
        return state
    reopened = [_reopened(context, own) for own in state.searches]
    calls = budget.for_all_searches(context, state.with_searches(*reopened), left).calls
    if listed and (scouted := (yield from scouting(context, state, calls))):
        state, calls = scouted, calls - (scouted.calls - state.calls)
    leaders = sum(search.best.calls for search in state.searches if search.best)
    if not listed and calls < tuning.SPARE_CALLS * leaders:
        return state
    after = state.with_searches(*(_reopened(context, own) for own in state.searches))
    after = dataclasses.replace(after, refinements=state.refinements + 1)
    if (moved := _moved(context, after, _better(context, state))) is None:
        return state
    new = context.on(moved.nodes)
    if state.listing is None:
        each = int(tuning.SHIFT_BUDGET * calls / len(moved.searches))
        searches = yield from together(shifting.shifted(new, own, each) for own in moved.searches)
        return moved.with_searches(*searches)
    if exact.outcomes(new) > tuning.MOST_LISTED:
        return state
    return (yield from listing.extended(context, new, state.listing, moved, calls)) or state


def _has_settled(state: State, search: Search) -> bool:
    """Converged; or else alone and slow, which may well be the fault of its support."""
    if search.stop or state.listing or search.best is None:
        return search.stop == StopReason.TOLERANCE
    alone = sum(climb.live for climb in search.climbs) == 1
    return alone and search.best.iterations >= RIPE and state.survey is not None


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
    wanting = []
    for search in state.searches:
        views = outlook.of(context, state, search)
        goal = outlook.allowed(context, search) * outlook.precision(context, state)
        goal = goal if search.stop or not search.reading else max(goal, search.reading.gap)
        error = np.nansum([(own.finer, own.longer) for own in views])
        error *= not any(own.unbounded for own in views)
        first = search.first if state.listing else None
        if first and (doubt := outlook.baseline_error(context, state, search)):
            # A rare event's baseline is far smaller than its bounds, and is wanted as well as they.
            level = (
                outlook.precision(context, state) * context.settings.tolerance * first.value.mean
            )
            error, goal = error + doubt, min(goal, abs(level) or goal)
            if context.target(search).tails:  # whose influence jumps elsewhere at the baseline
                views = [
                    *map(functools.partial(_also, context, first), context.region.inputs, views)
                ]
        wanting.append((views, goal / len(views) / 2 if error > goal else math.inf))
    found = {}
    for index, part in enumerate(context.region.inputs):
        if part.support.movable:
            nodes = _nodes(context, state, part, [(views[index], goal) for views, goal in wanting])
            if not np.array_equal(nodes, part.support.nodes):
                found[part.name] = nodes
    return found


def _also(context: Context, first: Reading, part: Uncertain, view: Outlook) -> Outlook:
    if not part.support.movable or not len(view.places):
        return view
    more = outlook.finer(context, part, first.influence[part.cells], part.centre).places
    return dataclasses.replace(view, places=np.concatenate([view.places, more]))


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
    parts = tuning.SPLIT_PARTS[listed and context.linear]
    if cells:
        edges = [own.edges for own, goal in views if listed or own.longer > goal]
        nodes = cells.split(nodes, np.concatenate(chosen).ravel(), parts) if chosen else nodes
        return cells.joined(nodes, np.concatenate([np.empty(0), *edges]))
    if not chosen:
        return nodes
    places = np.concatenate(chosen)
    if nodes.ndim > 1:
        return _pruned(state, part, ranges.around(nodes, places), places)
    gaps = np.unique(np.searchsorted(nodes, places[:, 0]))
    split = ranges.split(nodes, gaps, np.arange(1, parts) / parts)
    return _pruned(state, part, split, places.ravel())


def _pruned(state: State, part: Uncertain, nodes: Floats, places: Floats) -> Floats:
    """Without the points of earlier rounds that the atoms have since left behind."""
    support = part.support
    if part.given.mode is not None:  # whose masses are densities, and need every point
        return nodes
    held = [part.points[own.best.at[part.cells] > 0] for own in state.searches if own.best]
    held += [] if support.baseline is None else [support.points[support.baseline > 0]]
    used = ranges.nearest(nodes, np.concatenate([*held, places]))
    near = np.arange(-tuning.NEARBY, tuning.NEARBY + 1) * (nodes.ndim == 1)
    kept = np.ones(len(nodes), dtype=bool)
    kept[ranges.nearest(nodes, support.nodes)] = False
    kept[ranges.nearest(nodes, support.first_nodes)] = True
    kept[np.add.outer(used, near).clip(0, len(nodes) - 1)] = True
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
