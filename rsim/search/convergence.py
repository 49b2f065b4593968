"""The one place where the tolerance is given its meaning."""

import math
from dataclasses import replace

from rsim.search import tuning
from rsim.search.context import Context
from rsim.search.objectives.objective import GroupValues, Value
from rsim.search.state import LocalSearch, Search, State
from rsim.sets.support import Kind
from rsim.simulation.sums import GROUPS


def surely_moved(move: Value, sign: int) -> float:
    """A lower confidence limit of the distance from the centre, in the direction searched."""
    distance = -sign * move.mean - tuning.VERY_SURE * move.stderr
    return distance if distance > 0 else 0.0


def allowed_gap(context: Context, search: Search, move: Value) -> float:
    """The tolerance times the distance moved, or times a part of the width if that is more."""
    moved = surely_moved(move, search.sign)
    scale = max(moved, tuning.WIDTH_FLOOR * (moved + search.other))
    return max(context.settings.tolerance * scale, context.target(search).least_gain / 2)


def allowed_now(context: Context, search: Search) -> float:
    """The gap that is allowed at the search's present answer."""
    return allowed_gap(context, search, search.iterate.move) if search.iterate else 0.0


def has_converged(context: Context, search: Search) -> bool:
    return search.iterate is not None and search.iterate.gap_limit <= allowed_now(context, search)


def local_optima(context: Context, search: Search) -> list[LocalSearch]:
    """Local searches that had all but stopped, clearly short of the leader."""
    if (best := search.iterate) is None:
        return []
    allowed = allowed_now(context, search)
    return [
        local
        for local in search.local_searches
        if local.status != "merged"
        and (end := local.iterate)
        and end.shortfall <= best.shortfall + context.settings.tolerance
        and (end.influence.any() or end.move.stderr == 0)  # or else it saw nothing to follow
        and ("tilt" in best.gradient or "tilt" not in end.gradient)  # tilts see only a part
        and search.sign * (end.move.mean - best.move.mean)
        > allowed + end.gap + tuning.VERY_SURE * math.hypot(end.move.stderr, best.move.stderr)
    ]


def precision(context: Context, state: State) -> float:
    """The share of the tolerance that a support may cost before it is refined."""
    fixed = (part for part in context.space.inputs if part.support.kind != Kind.RANGE)
    few = sum(len(part.points) for part in fixed) < tuning.FEW_POINTS
    return tuning.ENUMERATED_PRECISION[few] if state.enumeration else 1.0


def value_paths(context: Context, search: Search) -> float:
    """About how many paths would bring the value's standard error to half the allowed gap."""
    allowed = allowed_now(context, search)
    if not allowed or search.centre is None or search.centre.paths.min() < GROUPS:
        return math.inf
    groups = GroupValues.of(context.target(search).objective, search.centre)
    # Twice, since a bound's outputs may spread more widely than the centre's.
    return float(2 * groups.paths.sum() * (2 * groups.summary(math.inf).stderr / allowed) ** 2)


def with_widths(state: State) -> State:
    """Tell each search how far the other side of its objective has got."""
    for search in state.searches:
        for other in state.searches:
            if other.objective == search.objective and other is not search and other.iterate:
                moved = surely_moved(other.iterate.move, other.sign)
                state = state.with_searches(replace(search, other=max(search.other, moved)))
    return state
