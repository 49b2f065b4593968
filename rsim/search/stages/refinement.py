"""Once the searches have converged: a finer or longer support, where its error is large."""

import dataclasses
import functools
import math

import numpy as np

from rsim.arrays import Floats
from rsim.errors import ModelError
from rsim.results.notes import StopReason
from rsim.search import budget, tuning
from rsim.search.budget import Allowance
from rsim.search.context import Context
from rsim.search.estimators import exact
from rsim.search.estimators.oracle import for_each
from rsim.search.optimiser import restarts
from rsim.search.space import Space
from rsim.search.stages import enumeration
from rsim.search.state import Iterate, Search, State
from rsim.search.supports import carrying, discretisation, shifting, tails
from rsim.search.supports.discretisation import SupportError
from rsim.search.work import Work
from rsim.sets import ranges
from rsim.sets.region import Uncertain


def step(context: Context, state: State, left: Allowance) -> Work[State | None]:
    """The state on better supports, with its searches reopened."""
    enumerated = state.enumeration is not None
    if (
        not all(_has_settled(state, search) for search in state.searches)
        or not any(part.support.movable for part in context.space.inputs)
        or state.refinements >= tuning.MOST_ROUNDS[enumerated]
        or state.coordinate_optima
    ):
        return None
    calls = budget.if_reopened(context, state, left)
    if enumerated and (
        probed := (yield from tails.probed(context, state, tuning.SCAN_SHARE * calls))
    ):
        return probed
    leaders = sum(search.best.calls for search in state.searches if search.best)
    if not enumerated and calls < tuning.SPARE_CALLS * leaders:
        return None
    after = state.with_searches(*(_reopened(context, search) for search in state.searches))
    after = dataclasses.replace(after, refinements=state.refinements + 1)
    if (moved := carrying.carried(context.space, after, _better(context, state))) is None:
        return None
    new = context.on(moved.nodes)
    if state.enumeration is None:
        each = int(tuning.SCAN_SHARE * calls / len(moved.searches))
        return (yield from for_each(new, moved, moved.searches, lambda o: shifting.shift(o, each)))
    if exact.outcomes(new) > tuning.MOST_OUTCOMES[1]:
        return None
    return (yield from enumeration.extended(context, new, state.enumeration, moved, calls))


def _has_settled(state: State, search: Search) -> bool:
    """Converged; or else alone and slow on these points, which may well be their fault."""
    if search.stop or state.enumeration or search.best is None:
        return search.stop == StopReason.TOLERANCE
    slow = len(search.live) == 1 and search.best.iterations >= tuning.RIPE
    return slow and search.centre is not None and state.unscanned is not None


def _reopened(context: Context, search: Search) -> Search:
    """Only the leader goes on. Starts that agreed with it must not seem to disagree as it gains."""
    apart = restarts.local_optima(context, search)
    local_searches = [
        dataclasses.replace(local, status="running")
        if local is search.best
        else dataclasses.replace(local, status="lost" if local in apart else "merged")
        for local in search.local_searches
    ]
    return dataclasses.replace(search, local_searches=local_searches)


def _better(context: Context, state: State) -> dict[str, Floats]:
    wanting = []
    for search in state.searches:
        views = discretisation.of(context, state, search)
        goal = discretisation.allowed(context, search) * discretisation.precision(
            context.space, state
        )
        goal = goal if search.stop or not search.iterate else max(goal, search.iterate.gap)
        error = np.nansum([(view.finer, view.longer) for view in views])
        error = error if error < math.inf else 0.0  # no support is long enough
        first = search.first if state.enumeration else None
        if first and (error_bound := discretisation.baseline_error(context, state, search)):
            # A rare event's baseline is far smaller than its bounds, and is wanted as well as they.
            level = (
                discretisation.precision(context.space, state)
                * context.settings.tolerance
                * first.value.mean
            )
            error, goal = error + error_bound, min(goal, abs(level) or goal)
            if context.target(search).tails:  # whose influence jumps elsewhere at the baseline
                views = [
                    *map(
                        functools.partial(_also, context.space, first), context.space.inputs, views
                    )
                ]
        wanting.append((views, goal / len(views) / 2 if error > goal else math.inf))
    found = {}
    for index, part in enumerate(context.space.inputs):
        if part.support.movable:
            nodes = _nodes(
                context.space, state, part, [(views[index], goal) for views, goal in wanting]
            )
            if not np.array_equal(nodes, part.support.nodes):
                found[part.name] = nodes
    return found


def _also(space: Space, first: Iterate, part: Uncertain, view: SupportError) -> SupportError:
    if not part.support.movable or not len(view.places):
        return view
    more = discretisation.finer(space, part, first.influence[part.cells], part.centre).places
    return dataclasses.replace(view, places=np.concatenate([view.places, more]))


def _nodes(
    space: Space, state: State, part: Uncertain, views: list[tuple[SupportError, float]]
) -> Floats:
    """Each support error comes with the error above which it is to be acted on."""
    nodes, cells, enumerated = part.support.nodes, part.support.cells, state.enumeration is not None
    blind = enumerated and nodes.ndim > 1 and state.refinements < tuning.BOX_ROUNDS
    chosen = [
        view.places
        for view, goal in views
        if len(view.places) and (blind or view.finer > goal or (enumerated and goal < math.inf))
    ]
    parts = tuning.SPLIT_PARTS[enumerated and space.linear]
    if cells:
        edges = [view.edges for view, goal in views if enumerated or view.longer > goal]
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
    held = [part.points[search.best.at[part.cells] > 0] for search in state.searches if search.best]
    held += [] if support.baseline is None else [support.points[support.baseline > 0]]
    used = ranges.nearest(nodes, np.concatenate([*held, places]))
    near = np.arange(-tuning.NEARBY, tuning.NEARBY + 1) * (nodes.ndim == 1)
    kept = np.ones(len(nodes), dtype=bool)
    kept[ranges.nearest(nodes, support.nodes)] = False
    kept[ranges.nearest(nodes, support.first_nodes)] = True
    kept[np.add.outer(used, near).clip(0, len(nodes) - 1)] = True
    return nodes[kept]


def short_of(context: Context, state: State, error: ModelError) -> State | None:
    """If the model only failed far out in a continuous baseline's tail: on a shorter support."""
    draws = getattr(error._replication, "draws", None) or {}
    found = tails.short_of(context.space, state, {n: np.asarray(x) for n, x in draws.items()})
    if found is None:
        return None
    state, nodes = found
    return carrying.carried(context.space, state, nodes) if nodes else state
