"""What a support costs a bound: how far one more step would go on a finer or a longer one.

The model is not called. Those supports are virtual, and the influence on them is read from its
shape. So this is an estimate, and a feature that lies wholly between two points escapes it.
"""

import dataclasses
import math

import numpy as np

from rsim.arrays import Floats
from rsim.errors import RsimError
from rsim.search import convergence, shapes, tails
from rsim.search import support_tuning as tuning
from rsim.search.context import Context
from rsim.search.state import Search, State
from rsim.sets import ranges
from rsim.sets.region import Factor, Uncertain
from rsim.sets.support import Kind


@dataclasses.dataclass(frozen=True)
class Outlook:
    """Of one input, for one search. An error is NaN where it cannot be judged."""

    finer: float = 0.0
    longer: float = 0.0
    unbounded: bool = False
    places: Floats = dataclasses.field(default_factory=lambda: np.empty(0))  # to refine around

    @property
    def error(self) -> float:
        return math.inf if self.unbounded else self.finer + self.longer


def allowed(context: Context, search: Search) -> float:
    return convergence.allowed_gap(context, search, search.reading.move) if search.reading else 0.0


def of(context: Context, state: State, search: Search) -> list[Outlook]:
    """One for each input."""
    found = []
    for index, part in enumerate(context.region.inputs):
        reading = search.reading
        if part.support.kind == Kind.LIST or len(part.points) == 1:
            found.append(Outlook())
        elif reading is None or reading.gradient[index] == "tilt":  # which sees no jump or tail
            found.append(Outlook(math.nan))
        else:
            cost = search.sign * reading.influence[part.cells]
            try:
                found.append(_judged(context, state, search, index, cost))
            except RsimError:  # the virtual set is empty, or too large to solve
                found.append(Outlook(math.nan))
    return found


def _judged(context: Context, state: State, search: Search, index: int, cost: Floats) -> Outlook:
    part, factor = context.region.inputs[index], context.factor_of[index]
    if len(part.support.points) > tuning.MOST_JUDGED:
        return Outlook(math.nan)
    masses = factor.members.minimise(cost)
    if not (part.support.movable or part.support.kind == Kind.GRID):
        halves = (_half(part, cost, which) for which in (0, 1))
        least = [own @ half.members.minimise(own) for _, half, own in halves]
        return Outlook(float(np.abs(np.array(least) - cost @ masses).max()))
    found = finer(context, part, cost, masses)
    if part.support.cells is None:
        return found
    ahead = tails.Ahead.of(context, state, search, part, cost)
    if ahead is None:
        return dataclasses.replace(found, longer=math.nan)

    def reached(share: float) -> float:
        own, virtual = virtually(context, part, ahead.nodes(share), f"longer {share}")
        costs = ahead.cost(own.points)
        return float(costs @ virtual.members.minimise(costs))

    furthest = reached(1.0)
    gain, unbounded = float(cost @ masses) - furthest, False
    if gain > allowed(context, search):
        # A bound that exists gains less from each doubling of the depth than from the one before.
        half = reached(1 / 2)
        unbounded = half - furthest > max(reached(1 / 4) - half, allowed(context, search))
    return dataclasses.replace(found, longer=_real(gain, cost), unbounded=unbounded)


def _real(error: float, cost: Floats) -> float:
    return abs(error) if abs(error) > tuning.ROUNDING * np.ptp(cost) else 0.0


def virtually(
    context: Context, part: Uncertain, nodes: Floats, use: str
) -> tuple[Uncertain, Factor]:
    name = f"{use} {part.name}"
    return context.recalled(name, nodes.tobytes(), lambda: part.on(part.support.on(nodes)))


def _half(part: Uncertain, cost: Floats, which: int) -> tuple[Uncertain, Factor, Floats]:
    """Two random halves of a sample differ from it by about as much as it does from its source."""
    support = part.support
    chosen = np.random.default_rng(0).permutation(len(support.points)) % 2 == which
    masses = None if support.baseline is None else support.baseline[chosen]
    baseline = None if masses is None else masses / (masses.sum() or 1.0)
    own, factor = part.on(
        dataclasses.replace(support, points=support.points[chosen], baseline=baseline, warnings=[])
    )
    whole = np.full(len(chosen), cost.max())
    whole[part.kept] = cost
    return own, factor, whole[chosen][own.kept]


def _finer_nodes(part: Uncertain, masses: Floats) -> Floats:
    nodes, cells = part.support.nodes, part.support.cells
    if cells:
        return cells.split(nodes, nodes, tuning.VIRTUAL_PARTS)
    if nodes.ndim > 1:
        return ranges.around(nodes, part.points[_largest(masses, tuning.ROUGH_GAPS)])
    return ranges.split(nodes, np.arange(len(nodes) - 1), np.array(tuning.ACROSS_A_GAP))


def _guessed(part: Uncertain, cost: Floats, targets: Floats) -> tuple[Floats, Floats]:
    if targets.ndim > 1:
        return shapes.among(part.points, cost, targets)
    return shapes.between(part.points, cost, targets)


def _largest(scores: Floats, count: int) -> np.ndarray:
    order = np.argsort(-scores, kind="stable")[:count]
    return order[scores[order] > tuning.SLIGHT * scores.max()]


def finer(context: Context, part: Uncertain, cost: Floats, masses: Floats) -> Outlook:
    """`masses` have the least `cost` on the present points."""
    own, virtual = virtually(context, part, _finer_nodes(part, masses), "finer")
    line, drop = _guessed(part, cost, own.points)
    best = virtual.members.minimise(line - drop)
    error = _real(float(cost @ masses - (line - drop) @ best), cost)
    if own.points.ndim > 1:
        return Outlook(error, places=part.points[_largest(masses, tuning.ROUGH_GAPS)])
    gaps = (np.searchsorted(part.points, own.points) - 1).clip(0, len(cost) - 2)
    doubts = best * drop
    if own.support.baseline is not None:  # then a jump matters whichever way it goes
        either = drop + _guessed(part, -cost, own.points)[1]
        doubts = (best + own.support.baseline[own.kept]) * either
    drawn = best * ~np.isin(own.points, part.points)
    chosen = [
        _largest(np.bincount(gaps, doubts).astype(np.float64), tuning.ROUGH_GAPS),
        _largest(np.bincount(gaps, drawn).astype(np.float64), tuning.HEAVY_GAPS),
    ]
    starts = np.unique(np.concatenate(chosen))
    return Outlook(error, places=np.column_stack([part.points[starts], part.points[starts + 1]]))


def baseline_error(context: Context, state: State, search: Search) -> float:
    """How far the baseline's value may be from the true law's, on points that rsim chose."""
    reading, total = search.first if state.listing else search.reading, 0.0
    for part in context.region.inputs if reading and context.baseline is not None else ():
        assert reading is not None and context.baseline is not None
        support, masses = part.support, context.baseline[part.cells]
        cost = search.sign * reading.influence[part.cells]
        level = float(cost @ masses)
        if support.atoms is not None and support.kind != Kind.RANGE:
            continue
        if support.kind == Kind.SPREAD:  # as if the points were independent, which is no better
            total += math.sqrt(float(masses**2 @ (cost - level) ** 2))
        elif support.movable and len(cost) > 1:
            fine = support.on(_finer_nodes(part, masses))
            assert fine.baseline is not None
            errors = []
            for way in (1, -1):
                line, drop = _guessed(part, way * cost, fine.points)
                errors.append(_real(float(fine.baseline @ (line - drop)) - way * level, cost))
            total += max(errors)
            if support.cells and (ahead := tails.Ahead.of(context, state, search, part, cost)):
                long = support.on(ahead.nodes(1.0))
                assert long.baseline is not None
                total += _real(float(long.baseline @ ahead.cost(long.points)) - level, cost)
    return total
