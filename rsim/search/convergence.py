"""The one place where the tolerance is given its meaning."""

import dataclasses
import math

import numpy as np

from rsim.arrays import Floats
from rsim.search import tuning
from rsim.search.context import Context
from rsim.search.objectives.objective import GroupValues, Value
from rsim.search.space import Space
from rsim.search.state import Search, State
from rsim.search.work import Work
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


def has_converged(context: Context, search: Search) -> bool:
    iterate = search.iterate
    return iterate is not None and iterate.gap_limit <= allowed_gap(context, search, iterate.move)


def with_widths(state: State) -> State:
    """Tell each search how far the other side of its objective has got."""
    moved = {
        (own.objective, -own.sign): surely_moved(own.iterate.move, own.sign)
        for own in state.searches
        if own.iterate
    }
    return state.with_searches(
        *(
            dataclasses.replace(own, other=max(own.other, moved.get((own.objective, own.sign), 0)))
            for own in state.searches
        )
    )


def value_paths(context: Context, search: Search) -> float:
    """About how many paths would bring the value's standard error to half the allowed gap."""
    if search.iterate is None or search.centre is None or search.centre.paths.min() < GROUPS:
        return math.inf
    groups = GroupValues.of(context.target(search).objective, search.centre)
    level = groups.summary(math.inf)
    allowed = allowed_gap(context, search, search.iterate.move)
    # Twice, since a bound's outputs may spread more widely than the centre's.
    paths = 2 * groups.paths.sum()
    return paths * (2 * level.stderr / allowed) ** 2 if allowed else math.inf


@dataclasses.dataclass(frozen=True)
class GapBound:
    gap_limit: float
    by_input: Floats  # what each input's noise may cost a step


def gap_bound(space: Space, cost: Floats, errors: Floats, at: Floats) -> Work[GapBound]:
    """How large the gap may be, given typical `errors` of the `cost`, one from each group.

    Each error is stretched by Student's quantile, then added and taken off. The mean of those gaps
    carries the gap's convexity, and their spread its slope. Where the gap is linear in the errors,
    this is exactly Student's limit; convexity only raises it.
    """
    from scipy.special import stdtrit

    stretch = float(stdtrit(GROUPS - 1, tuning.GAP_CONFIDENCE))
    costs = cost + stretch * np.concatenate([errors, -errors])
    vertices = yield from space.vertices(costs)
    added, taken_off = (costs * (at - vertices)).sum(axis=1).reshape(2, -1)
    limit = np.mean(added + taken_off) / 2 + np.sqrt(np.mean((added - taken_off) ** 2)) / 2
    swing = vertices[len(errors) :] - vertices[: len(errors)]
    by_input = space.by_input(errors * swing).mean(axis=0) / (2 * 2 * stretch)
    return GapBound(float(limit) if len(errors) == GROUPS else math.inf, np.maximum(by_input, 0.0))
