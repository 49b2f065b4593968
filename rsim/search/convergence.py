"""The one place where the tolerance is given its meaning."""

import dataclasses
import math

from rsim.arrays import Floats
from rsim.search import tuning
from rsim.search.context import Context
from rsim.search.objectives.objective import GroupValues, Value
from rsim.search.space import Space
from rsim.search.state import Search, State
from rsim.search.work import Work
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


def precision(context: Context, state: State) -> float:
    """The share of the tolerance that a support may cost before it is refined."""
    fixed = (part for part in context.space.inputs if part.support.kind != Kind.RANGE)
    few = sum(len(part.points) for part in fixed) < tuning.FEW_POINTS
    return tuning.ENUMERATED_PRECISION[few] if state.enumeration else 1.0


def beyond_rounding(error: float, scale: float) -> float:
    return abs(error) if abs(error) > tuning.ROUNDING * scale else 0.0


def has_converged(context: Context, search: Search) -> bool:
    return search.iterate is not None and search.iterate.gap_limit <= allowed_now(context, search)


def with_widths(state: State) -> State:
    """Tell each search how far the other side of its objective has got."""
    moved = {
        (search.objective, -search.sign): surely_moved(search.iterate.move, search.sign)
        for search in state.searches
        if search.iterate
    }
    return state.with_searches(
        *(
            dataclasses.replace(
                search, other=max(search.other, moved.get((search.objective, search.sign), 0))
            )
            for search in state.searches
        )
    )


def value_paths(context: Context, search: Search) -> float:
    """About how many paths would bring the value's standard error to half the allowed gap."""
    if search.iterate is None or search.centre is None or search.centre.paths.min() < GROUPS:
        return math.inf
    groups = GroupValues.of(context.target(search).objective, search.centre)
    level = groups.summary(math.inf)
    allowed = allowed_now(context, search)
    # Twice, since a bound's outputs may spread more widely than the centre's.
    paths = 2 * groups.paths.sum()
    return paths * (2 * level.stderr / allowed) ** 2 if allowed else math.inf


@dataclasses.dataclass(frozen=True, eq=False)
class Gaps:
    """The Frank-Wolfe gaps of some `costs`: the best estimate, then others as plausible."""

    costs: Floats
    vertex: Floats  # of the estimate
    least: Floats  # of each over the region
    stretch: float  # of the others' errors, which shows where another vertex may be best

    @classmethod
    def of(cls, space: Space, costs: Floats, stretch: float = 1.0) -> Work["Gaps"]:
        costs = costs[0] + stretch * (costs - costs[0])
        vertices = yield from space.vertices(costs)
        return cls(costs, vertices[0], (costs * vertices).sum(axis=1), stretch)

    def at(self, point: Floats) -> float:
        return max(float(self.costs[0] @ point - self.least[0]), 0.0)

    def limit(self, point: Floats) -> float:
        """An upper confidence limit. The mean carries the gap's convexity, the spread its slope."""
        gaps = (self.costs @ point - self.least)[1:]
        return max(float(gaps.mean() + tuning.SURE / self.stretch * gaps.std()), self.at(point))

    @property
    def regret(self) -> float:
        """What noise is likely to cost a full step."""
        return max(float((self.costs @ self.vertex - self.least)[1:].mean()), 0.0) / self.stretch
