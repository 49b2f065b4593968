"""Once the searches have converged: a finer or longer support, where its error is large."""

import math
from dataclasses import replace

import numpy as np

from rsim.arrays import Floats
from rsim.errors import ModelError
from rsim.results.notes import StopReason
from rsim.search import budget, convergence, tuning, values
from rsim.search.budget import Allowance
from rsim.search.context import Context
from rsim.search.estimators import exact
from rsim.search.estimators.oracle import for_each
from rsim.search.stages import enumeration
from rsim.search.state import Search, State
from rsim.search.supports import carrying, discretisation, shifting, tails
from rsim.search.work import Work
from rsim.sets import ranges
from rsim.sets.region import Uncertain


def step(context: Context, state: State, left: Allowance) -> Work[State | None]:
    """The state on better supports, with its searches reopened."""
    enumerated = state.enumeration is not None
    boxes = any(part.points.ndim > 1 for part in context.space.inputs)
    if (
        not all(_has_settled(state, search) for search in state.searches)
        or not any(part.support.movable for part in context.space.inputs)
        or min(s.refinements for s in state.searches) >= tuning.MOST_ROUNDS[enumerated + boxes]
        or state.atom_errors
    ):
        return None
    all_open = [replace(search, stop="") for search in state.searches]
    calls = budget.for_all(context, state.with_searches(*all_open), left).calls
    if enumerated and (
        probed := (yield from tails.probed(context, state, tuning.LARGE_SHARE * calls))
    ):
        return probed
    leaders = sum(search.best.calls for search in state.searches if search.best)
    if not enumerated and calls < tuning.SPARE_CALLS * leaders:
        return None
    after = state.with_searches(*(_reopened(context, search) for search in state.searches))
    if (moved := carrying.carried(context.space, after, _better(context, state))) is None:
        return None
    new = context.on(moved.nodes)
    if state.enumeration is None:
        moved = replace(moved, unscanned=None)  # or new points would be interpolated
        each = int(tuning.LARGE_SHARE * calls / len(moved.searches))
        return (yield from for_each(new, moved, moved.searches, lambda o: shifting.shift(o, each)))
    if exact.outcomes(new) > tuning.MOST_OUTCOMES[1]:
        return None
    numbers = enumeration.renumbered(context, new)
    if np.count_nonzero(numbers < 0) > calls - tuning.FIRST_REPEATS:
        return None
    moved = replace(moved, enumeration=state.enumeration)
    return (yield from enumeration.completed(new, moved, numbers))


def _has_settled(state: State, search: Search) -> bool:
    """Converged; or else alone and slow on these points, which may well be their fault."""
    if search.stop or state.enumeration or search.best is None:
        return search.stop == StopReason.TOLERANCE
    slow = len(search.live) == 1 and search.best.iterations >= tuning.RIPE
    return slow and search.centre is not None and state.unscanned is not None


def _reopened(context: Context, search: Search) -> Search:
    """Only the leader goes on. Starts that agreed with it must not seem to disagree as it gains."""
    apart = convergence.local_optima(context, search)
    local_searches = [
        replace(local, status="running")
        if local is search.best
        else replace(local, status="lost" if local in apart else "merged")
        for local in search.local_searches
    ]
    before = [*search.refined_from, search.iterate] if search.iterate else []
    search = replace(search, local_searches=local_searches, refinements=search.refinements + 1)
    return replace(search, refined_from=before[-tuning.QUIET_ROUNDS[1] :])


def _better(context: Context, state: State) -> dict[str, Floats]:
    """New nodes for the inputs whose supports cost some search too much."""
    inputs, precision = context.space.inputs, convergence.precision(context, state)
    nodes = {part.name: part.support.nodes for part in inputs if part.support.movable}
    parts = tuning.SPLIT_PARTS[bool(state.enumeration) and context.space.linear]
    for search in state.searches:
        errors = discretisation.of(context, state, search)
        goal = convergence.allowed_now(context, search) * precision
        goal = goal if search.stop or not search.iterate else max(goal, search.iterate.gap)
        total = np.nansum([(error.finer, error.longer) for error in errors])
        total = total if total < math.inf else 0.0  # no support is long enough
        first = search.first if state.enumeration else None
        if first and (at_baseline := discretisation.baseline_error(context, state, search)):
            # A rare event's baseline is far smaller than its bounds, and is wanted as well as they.
            level = precision * context.settings.tolerance * abs(first.value.mean)
            total, goal = total + at_baseline, min(goal, level or goal)
        # An enumeration's points cost few calls, so it takes all that may help.
        least = math.inf if total <= goal else -1.0 if first else goal / len(inputs) / 2
        for part, error in zip(inputs, errors, strict=True):
            if part.name not in nodes:
                continue
            if not error.fresh <= goal / len(inputs):
                more = _fresh(context, state, search, part)
                nodes[part.name] = ranges.joined(nodes[part.name], more)
            if len(error.places) and error.finer > least:
                nodes[part.name] = _split(part, nodes[part.name], error.places, parts)
            if part.support.cells and error.longer > least:
                nodes[part.name] = part.support.cells.joined(nodes[part.name], error.edges)
    changed = (part for part in inputs if len(nodes.get(part.name, ())) > len(part.support.nodes))
    return {part.name: _pruned(state, part, nodes[part.name]) for part in changed}


def _fresh(context: Context, state: State, search: Search, part: Uncertain) -> Floats:
    """About the search's atoms, and about their mean."""
    masses = values.answer(context, search)[part.cells]
    atoms = np.concatenate([part.points[masses > tuning.ROUNDING], (masses @ part.points)[None]])
    rng = np.random.default_rng([context.seed, state.steps, state.searches.index(search)])
    count = tuning.FRESH_POINTS[bool(state.enumeration) and context.space.linear]
    return ranges.fresh(part.support.nodes, atoms, count, rng)


def _split(part: Uncertain, nodes: Floats, places: Floats, parts: int) -> Floats:
    """The `nodes`, with more about these `places` of the present support."""
    present, cells = part.support.nodes, part.support.cells
    if cells:
        return cells.joined(nodes, cells.split(present, places.ravel(), parts))
    gaps = np.searchsorted(present, places[:, 0])
    return ranges.joined(nodes, ranges.split(present, gaps, np.arange(1, parts) / parts))


def _pruned(state: State, part: Uncertain, nodes: Floats) -> Floats:
    """A box loses the points of earlier rounds that hold no mass, or it would soon be too large."""
    quick = all(constraint.expectation for constraint in part.constraints)
    if nodes.ndim == 1 or (quick and len(nodes) < tuning.KEPT_POINTS):
        return nodes
    support = part.support
    held = [part.points[search.best.at[part.cells] > 0] for search in state.searches if search.best]
    held += [] if support.baseline is None else [support.points[support.baseline > 0]]
    kept = np.ones(len(nodes), dtype=bool)
    kept[ranges.nearest(nodes, support.nodes)] = False
    kept[ranges.nearest(nodes, np.concatenate([support.first_nodes, *held]))] = True
    return nodes[kept]


def short_of(context: Context, state: State, error: ModelError) -> State | None:
    """If the model only failed far out in a continuous baseline's tail: on a shorter support."""
    draws = getattr(error._replication, "draws", None) or {}
    found = tails.short_of(context.space, state, {n: np.asarray(x) for n, x in draws.items()})
    if found is None:
        return None
    state, nodes = replace(found[0], last_failure=error._cause), found[1]
    return carrying.carried(context.space, state, nodes) if nodes else state
