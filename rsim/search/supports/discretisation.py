"""What a support costs a bound: how far one more step would go on a finer or a longer one.

The model is not called. Those supports are virtual, and the influence on them is read from its
shape. So this is an estimate, and a feature that lies wholly between two points escapes it.
"""

import dataclasses
import functools
import math

import numpy as np

from rsim.arrays import Floats, Integers
from rsim.errors import RsimError
from rsim.search import convergence, tuning
from rsim.search.context import Context
from rsim.search.estimators.exact_model import Exact, Table
from rsim.search.objectives.objective import Objective
from rsim.search.space import Space
from rsim.search.state import Search, State
from rsim.search.supports import shapes, tails
from rsim.sets import ranges
from rsim.sets.power_ball import PowerBall
from rsim.sets.region import Uncertain
from rsim.sets.support import Kind, Support


@dataclasses.dataclass(frozen=True)
class SupportError:
    """Of one input, for one search. An error is NaN where it cannot be judged."""

    finer: float = 0.0
    longer: float = 0.0  # infinite if the bound runs away with a tail
    places: Floats = dataclasses.field(default_factory=lambda: np.empty(0))  # to refine around
    edges: Floats = dataclasses.field(default_factory=lambda: np.empty(0))  # to lengthen it by

    @property
    def error(self) -> float:
        return self.longer if self.longer == math.inf else self.finer + self.longer


def allowed(context: Context, search: Search) -> float:
    return convergence.allowed_gap(context, search, search.iterate.move) if search.iterate else 0.0


def of(context: Context, state: State, search: Search) -> list[SupportError]:
    """One for each input."""
    found = []
    for index, part in enumerate(context.space.inputs):
        if part.support.kind == Kind.LIST or len(part.points) == 1:
            found.append(SupportError())
        elif (
            search.iterate is None
            or len(part.support.points) > tuning.MOST_JUDGED[_is_expensive(part)]
        ):
            found.append(SupportError(math.nan))
        else:
            try:
                found.append(_judged(context, state, search, index))
            except RsimError:  # the virtual set is empty, or too large to solve
                found.append(SupportError(math.nan))
    return found


def _is_expensive(part: Uncertain) -> bool:
    """Whether its set takes a general solver, with rows or cones for every point."""
    alone = len(part.constraints) == 1 and part.given.mode is None
    return not alone and not all(constraint.expectation for constraint in part.constraints)


def _judged(context: Context, state: State, search: Search, index: int) -> SupportError:
    part, factor, iterate = (
        context.space.inputs[index],
        context.space.factor_of[index],
        search.iterate,
    )
    assert iterate is not None
    cost, kind = search.sign * iterate.influence[part.cells], part.support.kind
    masses = factor.members.minimise(cost)
    least, found = float(cost @ masses), SupportError()
    if kind == Kind.CELLS:
        found = _longer(context, state, search, index, cost, least)
    if iterate.gradient[index] == "tilt":  # which sees no jump
        return dataclasses.replace(found, finer=math.nan)
    if kind == Kind.COUNTS:
        return _shorter(part, cost, allowed(context, search))
    if kind in (Kind.SAMPLE, Kind.SPREAD):
        # Half of a sample differs from it by about as much as it does from its source.
        apart = [_least_on(part, half, cost) - least for half in part.support.halves()]
        return SupportError(tuning.SURE * _typical(apart))
    fine = finer(context.space, part, cost, masses)
    error = fine.finer + _blur(context, state, search, iterate.at) / len(context.space.layouts)
    return dataclasses.replace(found, finer=error, places=fine.places)


def _blur(context: Context, state: State, search: Search, at: Floats) -> float:
    """An enumerated quantile is one of the outputs, and the truth may lie toward the next."""
    objective = context.target(search).objective
    if state.enumeration is None or all(
        term.statistic.kind != "quantile" for term in objective.terms
    ):
        return 0.0
    table, total = Table(context, state.enumeration.features), 0.0
    levels = [Exact(table, Objective("", (term,), "x[0]"), at).value for term in objective.terms]
    points = max(len(part.points) for part in context.space.inputs)
    for term, level, slope in zip(
        objective.terms, levels, objective.combined(levels)[1], strict=True
    ):
        # With far fewer outputs than points, the steps between them are the model's own.
        if term.statistic.kind == "quantile" and 3 * len(table.atoms[term.column][0]) > points:
            values = table.atoms[term.column][0]
            place = int(np.abs(values - level).argmin())
            total += abs(slope) * np.diff(values[max(place - 1, 0) : place + 2]).max(initial=0)
    return float(total)


def _typical(errors: list[float]) -> float:
    return math.sqrt(np.mean(np.square(errors)))


def _least_on(part: Uncertain, fewer: Support, cost: Floats) -> float:
    thinned, factor = part.on(fewer)
    costs = cost[ranges.nearest(part.points, thinned.points)]
    return float(costs @ factor.members.minimise(costs))


def _longer(
    context: Context, state: State, search: Search, index: int, cost: Floats, least: float
) -> SupportError:
    part, members = context.space.inputs[index], context.space.factor_of[index].members
    if (ends := tails.with_costs(context, state, search, part, cost)) is None:
        return SupportError(longer=math.nan)

    @functools.cache
    def reached(share: float) -> float:
        long, factor = context.space.virtual(part, tails.nodes(part, ends, share), f"long {share}")
        costs = tails.extended(part, cost, ends, long.points)
        return float(costs @ factor.members.minimise(costs))

    gain, slight = _real(least - reached(1), np.ptp(cost)), allowed(context, search)
    # A little mass in a KL ball costs its depth, so what outpaces that wins, if only very far out.
    kl = isinstance(members, PowerBall) and members.theta == 1 and members.radius > 0
    further = tails.beyond(reached, slight) if any(tail.falls for tail in ends) else 0.0
    if further == math.inf or (kl and any(tail.outpaces_depth for tail in ends)):
        gain = math.inf
    goal = max(slight, context.settings.tolerance * gain) * precision(context.space, state)
    shares = (
        2.0**-n for n in range(4, -1, -1) if gain > goal and reached(2.0**-n) - reached(1) <= goal
    )
    # An enumeration can afford to look further, for a rare event that takes several draws at once.
    share, usual = next(shares, 0.0), tuning.DEEPEST * bool(state.enumeration)
    edges = [tail.edges[tail.depths <= max(share * tail.depths[-1], usual)] for tail in ends]
    new = np.concatenate([np.empty(0), *edges])
    new = new[(new < part.support.nodes[0]) | (new > part.support.nodes[-1])]
    return SupportError(longer=gain + _real(further, np.ptp(cost)), edges=new)


def precision(space: Space, state: State) -> float:
    """The share of the tolerance that a support may cost before it is refined."""
    few = len(space.centre) < tuning.FEW_POINTS
    return tuning.ENUMERATED_PRECISION[few] if state.enumeration else 1.0


def _shorter(part: Uncertain, cost: Floats, slight: float) -> SupportError:
    """Whole numbers, listed as far as a rare count: judged from what the last of them added."""
    support = part.support
    assert support.baseline is not None
    depths = -np.log(np.cumsum(support.baseline[::-1])[::-1][part.kept].clip(1e-300))

    def reached(share: float) -> float:
        return _least_on(part, support.on(part.points[depths <= share * depths[-1]]), cost)

    falls = tails.Tail(1, part.points, depths, cost[None]).falls
    return SupportError(longer=_real(tails.beyond(reached, slight), np.ptp(cost)) if falls else 0.0)


def _real(error: float, scale: float) -> float:
    return abs(error) if abs(error) > tuning.ROUNDING * scale else 0.0


def _finer_nodes(part: Uncertain, masses: Floats) -> Floats:
    nodes, cells = part.support.nodes, part.support.cells
    if cells:
        return cells.split(nodes, nodes, tuning.SPLIT_PARTS[0])
    if nodes.ndim > 1:
        return ranges.around(nodes, part.points[_largest(masses, tuning.ROUGH_GAPS)])
    return ranges.split(nodes, np.arange(len(nodes) - 1), np.array(tuning.ACROSS_A_GAP))


def _guessed(part: Uncertain, cost: Floats, targets: Floats) -> tuple[Floats, Floats]:
    if targets.ndim > 1:
        return shapes.among(part.points, cost, targets)
    return shapes.between(part.points, cost, targets)


def _largest(scores: Floats, count: int) -> Integers:
    order = np.argsort(-scores, kind="stable")[:count]
    return np.asarray(order[scores[order] > tuning.SLIGHT * scores.max()])


def finer(space: Space, part: Uncertain, cost: Floats, masses: Floats) -> SupportError:
    """`masses` have the least `cost` on the present points."""
    fine, virtual = space.virtual(part, _finer_nodes(part, masses), "finer")
    line, drop = _guessed(part, cost, fine.points)
    best = virtual.members.minimise(line - drop)
    error = _real(float(cost @ masses - (line - drop) @ best), np.ptp(cost))
    if fine.points.ndim > 1:
        return SupportError(error, places=part.points[_largest(masses, tuning.ROUGH_GAPS)])
    gaps = (np.searchsorted(part.points, fine.points) - 1).clip(0, len(cost) - 2)
    error_bounds = best * drop
    if fine.support.baseline is not None:  # then a jump matters whichever way it goes
        either = drop + _guessed(part, -cost, fine.points)[1]
        error_bounds = (best + fine.support.baseline[fine.kept]) * either
    drawn = best * ~np.isin(fine.points, part.points)
    chosen = [
        _largest(np.bincount(gaps, error_bounds).astype(np.float64), tuning.ROUGH_GAPS),
        _largest(np.bincount(gaps, drawn).astype(np.float64), tuning.HEAVY_GAPS),
    ]
    starts = np.unique(np.concatenate(chosen))
    return SupportError(
        error, places=np.column_stack([part.points[starts], part.points[starts + 1]])
    )


def baseline_error(context: Context, state: State, search: Search) -> float:
    """How far the baseline's value may be from the true law's, on points that rsim chose."""
    iterate, total = search.first if state.enumeration else search.iterate, 0.0
    parts = context.space.inputs
    for part in parts if iterate and context.space.baseline is not None else ():
        assert iterate is not None and context.space.baseline is not None
        support, masses = part.support, context.space.baseline[part.cells]
        cost = search.sign * iterate.influence[part.cells]
        level, size = float(cost @ masses), float(np.abs(cost) @ masses)
        if support.atoms is not None and support.kind != Kind.RANGE:
            continue
        if support.kind == Kind.SPREAD:
            halves = [(h.baseline, ranges.nearest(part.points, h.points)) for h in support.halves()]
            total += _typical(
                [float(np.average(cost[at], weights=shares)) - level for shares, at in halves]
            )
        elif support.movable and len(cost) > 1:
            fine = support.on(_finer_nodes(part, masses))
            assert fine.baseline is not None
            errors = []
            for way in (1, -1):
                line, drop = _guessed(part, way * cost, fine.points)
                errors.append(_real(float(fine.baseline @ (line - drop)) - way * level, size))
            total += max(errors) + _blur(context, state, search, context.space.baseline) / len(
                parts
            )
            if support.cells and (ahead := tails.with_costs(context, state, search, part, cost)):
                long = support.on(tails.nodes(part, ahead, 1.0))
                assert long.baseline is not None
                costs = tails.extended(part, cost, ahead, long.points)
                total += _real(float(long.baseline @ costs) - level, size)
    return total
