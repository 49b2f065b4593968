"""What a support costs a bound: how much further it would go on a finer or a longer one.

On a range that is measured, by what the last fresh points gained. Between neighbours on a line, it
is also read from the shape of the influence, which shows where to refine.
"""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from rsim.arrays import Floats, Integers
from rsim.errors import RsimError
from rsim.search import tuning
from rsim.search.context import Context
from rsim.search.estimators.exact import Exact, Table
from rsim.search.space import Space
from rsim.search.state import Search, State
from rsim.search.supports import shapes, tails
from rsim.sets import ranges
from rsim.sets.region import Uncertain
from rsim.sets.support import Kind


@dataclass(frozen=True)
class SupportError:
    """Of one input, for one search. An error is NaN where it cannot be judged."""

    finer: float = 0.0
    longer: float = 0.0  # infinite if the bound runs away with a tail
    places: Floats = field(default_factory=lambda: np.empty(0))  # to refine around
    edges: Floats = field(default_factory=lambda: np.empty(0))  # to lengthen it by
    fresh: float = 0.0  # what a range's last fresh points gained, as the next might

    @property
    def error(self) -> float:
        """With no fresh points, what the shape shows still counts, unless that is nothing."""
        fresh = 0.0 if math.isnan(self.fresh) and self.finer else self.fresh
        return self.longer if self.longer == math.inf else self.finer + self.longer + fresh


def of(context: Context, state: State, search: Search) -> list[SupportError]:
    """One for each input."""
    found = []
    for index in range(len(context.space.inputs)):
        try:
            found.append(_judged(context, state, search, index))
        except RsimError:  # the virtual set is empty, or too large to solve
            found.append(SupportError(math.nan))
    return found


def _judged(context: Context, state: State, search: Search, index: int) -> SupportError:
    space, iterate = context.space, search.iterate
    part = space.inputs[index]
    if (kind := part.support.kind) == Kind.LIST or len(part.points) == 1:
        return SupportError()
    # A general solver has rows or cones for every point.
    alone = len(part.constraints) == 1 and part.given.mode is None
    general = not (alone or all(constraint.expectation for constraint in part.constraints))
    if (
        kind == Kind.GROUPS
        or iterate is None
        or len(part.support.points) > tuning.MOST_JUDGED[general]
    ):
        return SupportError(math.nan)
    quiet = tuning.QUIET_ROUNDS[state.enumeration is not None]
    if kind == Kind.RANGE and part.points.ndim > 1:
        return SupportError(fresh=_fresh_gain(context, search, quiet))
    cost, found = search.sign * iterate.influence[part.cells], SupportError()
    masses, smooth = part.alone.minimise(cost), iterate.gradient[index] == "tilt"
    if part.support.is_cut and smooth:  # the tail's own points would have to show its shape
        return SupportError(math.nan)
    if part.support.cells or part.support.is_cut:
        error, edges = tails.longer(context, state, search, index, cost)
        found = SupportError(longer=error, edges=edges)
    if smooth or kind == Kind.COUNTS:  # a tilt sees no jump, and counts have nothing between them
        return replace(found, finer=0.0 if kind == Kind.COUNTS else math.nan)
    if kind in (Kind.SAMPLE, Kind.SPREAD):
        # Half of a sample differs from it by about as much as it does from its source.
        apart = []
        for half, factor in map(part.on, part.support.halves()):
            costs = cost[ranges.nearest(part.points, half.points)]
            apart.append(costs @ factor.members.minimise(costs) - cost @ masses)
        return replace(found, finer=tuning.SURE * math.sqrt(np.mean(np.square(apart))))
    error, places = finer(space, part, cost, masses)
    if state.enumeration and search.first and space.baseline is not None:
        at_first = finer(space, part, search.first.influence[part.cells], masses)[1]
        places = np.vstack([places, at_first])  # for the baseline's own value
    error += _blur(context, state, search, iterate.at)
    found = replace(found, finer=error, places=places)
    # A hump hides narrow features, and its cells are truer the more even they are.
    if kind != Kind.RANGE or part.given.mode is not None:
        return found
    # Rounds that looked where the shape pointed have the last word.
    error = float(np.fmin(error, _fresh_gain(context, search, quiet)))
    return replace(found, finer=error, fresh=_fresh_gain(context, search, 1))


def _fresh_gain(context: Context, search: Search, rounds: int) -> float:
    """Each range's part of what the last `rounds` gained. NaN if there were fewer."""
    if len(search.refined_from) < rounds or search.iterate is None:
        return math.nan
    before, now = search.refined_from[-rounds], search.iterate
    gain = abs(before.value.mean - now.value.mean)
    if now.value.stderr:  # the influence is known far better than two values' difference
        gain = max(search.sign * float(now.influence @ (before.at - now.at)), 0.0)
    count = sum(part.support.kind == Kind.RANGE for part in context.space.inputs)
    return shapes.beyond_rounding(gain, abs(now.value.mean)) / count


def _blur(context: Context, state: State, search: Search, at: Floats) -> float:
    """Each input's part of how far an enumerated quantile is from the next output."""
    if state.enumeration is None:
        return 0.0
    table, inputs = Table(context, state.enumeration.features), context.space.inputs
    # With far fewer outputs than points, the steps between them are the model's own.
    points = max(len(part.points) for part in inputs)
    many = any(3 * len(values) > points for values, _ in table.atoms)
    return many * Exact(table, context.target(search).objective, at).coarseness / len(inputs)


def _finer_nodes(part: Uncertain) -> Floats:
    nodes, cells = part.support.nodes, part.support.cells
    if cells:
        return cells.split(nodes, nodes, tuning.SPLIT_PARTS[0])
    return ranges.split(nodes, np.arange(len(nodes) - 1), np.array(tuning.ACROSS_A_GAP))


def _largest(scores: np.ndarray) -> Integers:
    order = np.argsort(-scores, kind="stable")[: tuning.MOST_SPLIT]
    return np.asarray(order[scores[order] > tuning.SLIGHT * scores.max()])


def finer(space: Space, part: Uncertain, cost: Floats, masses: Floats) -> tuple[float, Floats]:
    """What finer points may gain, and where. `masses` have the least `cost` on the present ones."""
    fine, virtual = space.virtual(part, _finer_nodes(part), "finer")
    line, drop = shapes.between(part.points, cost, fine.points)
    best = virtual.members.minimise(line - drop)
    error = shapes.beyond_rounding(float(cost @ masses - (line - drop) @ best), np.ptp(cost))
    doubts, drawn = best * drop, best * ~np.isin(fine.points, part.points)
    if fine.support.baseline is not None:  # then a jump matters whichever way it goes
        either = drop + shapes.between(part.points, -cost, fine.points)[1]
        doubts = (best + fine.support.baseline[fine.kept]) * either
    gaps = (np.searchsorted(part.points, fine.points) - 1).clip(0, len(cost) - 2)
    starts = np.union1d(*(_largest(np.bincount(gaps, each)) for each in (doubts, drawn)))
    return error, np.column_stack([part.points[starts], part.points[starts + 1]])


def baseline_error(context: Context, state: State, search: Search) -> float:
    """How far the baseline's value may be from the true law's, on points that rsim chose."""
    iterate, total = search.first if state.enumeration else search.iterate, 0.0
    if iterate is None or (baseline := context.space.baseline) is None:
        return 0.0
    for part in context.space.inputs:
        support, masses = part.support, baseline[part.cells]
        cost, values = search.sign * iterate.influence[part.cells], []
        if support.kind in (Kind.SAMPLE, Kind.SPREAD):
            for half in support.halves():
                owners = ranges.nearest(part.points, half.points)
                values.append(np.average(cost[owners], weights=half.baseline))
            total += math.sqrt(np.mean((np.array(values) - cost @ masses) ** 2))
        elif (
            support.movable
            and support.kind != Kind.COUNTS
            and len(cost) > 1
            and part.points.ndim == 1
        ):
            ends = tails.with_costs(context, state, search, part, cost) or []
            fine = support.on(tails.nodes(_finer_nodes(part), ends, 1.0))
            beyond = tails.beyond_the_ends(part, ends, fine.points)
            for way in (1, -1):
                middle, drop = shapes.between(part.points, way * cost, fine.points)
                values.append(np.average(beyond + way * (middle - drop), weights=fine.baseline))
            error = float(np.abs(np.array(values) - cost @ masses).max())
            total += shapes.beyond_rounding(error, float(np.abs(cost) @ masses))
            total += _blur(context, state, search, baseline)
    return total
