"""The tails of continuous baselines: how far to go, what lies there, and where a model fails."""

import dataclasses
import math

import numpy as np

from rsim.arrays import Floats, Integers
from rsim.search.context import Context
from rsim.search.estimators import exact, idle
from rsim.search.objectives.objective import means_of
from rsim.search.space import Space
from rsim.search.state import Search, State, TailProbe
from rsim.search.supports import shapes
from rsim.search.supports import support_tuning as tuning
from rsim.search.work import Work, simulated
from rsim.sets.cells import NO_TAIL, Cells
from rsim.sets.region import Uncertain
from rsim.simulation.batches import Swaps
from rsim.simulation.point import Atoms


def failures(state: State, name: str) -> list[float]:
    """The value in each tail at which the model last failed, or NaN."""
    return state.failures.get(name, [math.nan, math.nan])


@dataclasses.dataclass(frozen=True)
class Tail:
    """The edges of one tail, outward, as far as the set can be solved and the model has held."""

    part: Uncertain
    cells: Cells
    side: int
    edges: Floats
    depths: Floats

    @property
    def name(self) -> str:
        return f"{self.part.name} {self.side}"

    @property
    def way(self) -> int:
        return 1 if self.side else -1

    @property
    def within_reach(self) -> np.ndarray:
        """Which edges the model may be called at. A light tail is still tame very far out."""
        middle, spread = self.cells.middle
        tame = np.abs(self.edges - middle) <= tuning.TAME * spread
        endless = math.isinf(self.cells.ends[self.side]) and len(self.part.constraints) == 1
        return np.asarray((self.depths <= tuning.DEEPEST) | (tame & endless))

    def places(self, values: Floats) -> Floats:
        """How far out they are, on a scale that has no end even where the values have one."""
        if math.isinf(end := self.cells.ends[self.side]):
            return np.abs(values - self.cells.middle[0])
        return np.asarray(1 / np.maximum(np.abs(values - end), 1e-300))


def of(context: Context, state: State, part: Uncertain) -> list[Tail]:
    if (cells := part.support.cells) is None:
        return []
    middle, spread = cells.middle
    reach = spread * tuning.FURTHEST[any(constraint.expectation for constraint in part.constraints)]
    found = []
    for side, failed in enumerate(failures(state, part.name)):
        edges, depths = cells.whole_tail(side, tuning.VIRTUAL_DEPTH[len(part.constraints) > 1])
        kept = np.abs(edges - middle) <= reach
        if not math.isnan(failed):
            kept &= depths <= tuning.RETREAT_OUTSIDE * cells.depths(side, np.array([failed]))
        found.append(Tail(part, cells, side, edges[kept], depths[kept]))
    return found


def rungs(depths: Floats) -> Integers:
    """Positions among these rising depths, each a fixed factor deeper than the one before."""
    count = math.log(max(depths[-1] / tuning.FIRST_RUNG, 1.0)) / math.log(tuning.RUNG)
    wanted = depths[-1] / tuning.RUNG ** np.arange(int(count) + 1)
    return np.unique(np.searchsorted(depths, wanted))


def _probes(context: Context, state: State) -> dict[str, Swaps]:
    """A few paths with one draw set far out. Each tail has a batch, so a failure shows which."""
    if context.settings.gradient in ("score", "tilt"):
        return {}
    point, batches = context.space.point(context.space.centre), {}
    aside = set.intersection(*(set(idle.set_aside(search)) for search in state.searches))
    # With nothing else left to chance, one path says all, and so every edge can be tried.
    alone = state.enumeration is not None and exact.outcomes(context) == len(context.space.centre)
    for index, part in enumerate(context.space.inputs):
        for tail in of(context, state, part) if state.enumeration or index not in aside else ():
            edges, depths = tail.edges[tail.within_reach], tail.depths[tail.within_reach]
            if not len(edges):
                continue
            chosen = depths >= tuning.FIRST_RUNG if alone else rungs(depths)
            values = np.union1d(edges[chosen], part.points[-tail.side])[:: tail.way]
            own = point[part.name]
            knots = len(own.values) + np.arange(len(values))
            longer = Atoms(
                np.append(own.values, values),
                np.append(own.masses, np.zeros(len(values))),
                np.append(knots, own.order),
            )
            batches[tail.name] = Swaps(
                (context.seed, "tails", tail.name),
                1 if alone else tuning.PROBE_PATHS,
                point | {part.name: longer},
                context.features,
                part.name,
                knots,
                part.given.stream,
            )
    return batches


def probed(
    context: Context, state: State, left: int, most: float | None = None
) -> Work[State | None]:
    """None if that is done already, or would take much of the calls `left`, or more than `most`.

    What the probes see is not counted among the outputs seen, since no member may go there.
    """
    batches = _probes(context, state) if state.tail_probes is None else {}
    calls = sum(batch.calls for batch in batches.values())
    if not 0 < calls <= min(tuning.PROBE_BUDGET * left, math.inf if most is None else most):
        return None
    sums, found = (yield from simulated([*batches.values()])), {}
    for name, batch in batches.items():
        totals, paths = sums[batch].totals, sums[batch].paths
        values = batch.point[batch.name].values[batch.knots]
        found[name] = TailProbe(values, totals[paths > 0] / paths[paths > 0, None, None])
    return dataclasses.replace(state.charged(calls), tail_probes=found)


@dataclasses.dataclass(frozen=True)
class Ahead:
    """A search's cost along one tail: as the probes saw it, and beyond them as it was growing."""

    tail: Tail  # only as far as the cost leaves the middle its digits
    changes: Floats  # at each edge, from the support's last point
    powers: list[float]  # of its growth, from each spacing of the probes; none if it has ceased

    @property
    def falls(self) -> bool:
        """Whether it was still moving the search's way, with no level in sight."""
        steady = min(self.powers, default=-math.inf) > tuning.LEVELLING
        return steady and self.changes[-1] < self.changes[len(self.changes) // 2]

    @property
    def outpaces_depth(self) -> bool:
        """Whether it falls as one power throughout, and faster than the tail's depth rises."""
        depths = self.tail.depths
        if not self.falls or np.ptp(self.powers) > tuning.ONE_POWER or depths[-1] < tuning.FAR:
            return False
        marks = depths[-1] * np.array([1 / 4, 1 / 2, 1])
        earlier, later = np.diff(np.interp(marks, depths, self.changes)) / np.diff(marks)
        return bool(later < tuning.OUTPACING * earlier)


def ahead(
    context: Context, state: State, search: Search, part: Uncertain, cost: Floats
) -> list[Ahead] | None:
    """None if the tails have not been probed."""
    if state.enumeration and search.iterate:
        means = exact.means(context, state.enumeration.features, search.iterate.at)
    elif search.centre:
        means = means_of(search.centre)
    else:
        return None
    gradient, found = search.sign * context.target(search).gradient(means), []
    most = tuning.FURTHEST[0] * math.sqrt(part.centre @ (cost - part.centre @ cost) ** 2)
    for tail in (own for own in of(context, state, part) if len(own.edges)):
        if (probe := (state.tail_probes or {}).get(tail.name)) is None:
            return None
        seen, groups, way = probe.values, probe.profiles @ gradient, tail.way
        if (
            state.enumeration and context.target(search).tails
        ):  # which no gradient in the means shows
            seen, groups = part.points[::way], cost[None, ::way]
        values = np.append(part.points[-tail.side], tail.edges)
        costs = np.interp(way * values, way * seen, groups.mean(axis=0))
        depths = tail.cells.depths(tail.side, seen)
        chosen = rungs(depths[np.isfinite(depths)])  # a mixture's atom may lie beyond them all
        places, groups = tail.places(seen[chosen]), groups[:, chosen]
        powers = [] if _is_probability(state, gradient) else shapes.powers(places, groups)
        if powers:
            past = way * values > way * seen[-1]
            targets = tail.places(values[past])
            costs[past] += shapes.beyond(places, groups.mean(axis=0), min(powers), targets)
        changes = costs[1:] - costs[0]
        inside = way * tail.edges <= way * values[0]
        kept = np.logical_and.accumulate(inside | (np.abs(changes) <= (most or np.inf)))
        tail = dataclasses.replace(tail, edges=tail.edges[kept], depths=tail.depths[kept])
        found += [Ahead(tail, changes[kept], powers)] * bool(kept.any())
    return found


def _is_probability(state: State, gradient: Floats) -> bool:
    """Its influence may local search steeply for a long way, but it cannot go on."""
    seen = state.seen
    return seen is not None and bool(
        ((seen.lowest == 0) & (seen.highest == 1))[gradient != 0].all()
    )


def extended(part: Uncertain, cost: Floats, tails: list[Ahead], targets: Floats) -> Floats:
    """The cost at `targets`, which may lie beyond the support."""
    found = np.asarray(np.interp(targets, part.points, cost))
    for own in tails:
        way, last = own.tail.way, part.points[-own.tail.side]
        outside = way * own.tail.edges > way * last
        values, changes = np.append(last, own.tail.edges[outside]), own.changes[outside]
        found += np.interp(way * targets, way * values, np.append(0.0, changes))
    return found


def nodes(part: Uncertain, tails: list[Ahead], share: float) -> Floats:
    """The support's edges, made longer or shorter to this share of each tail's whole depth."""
    found = part.support.nodes
    for tail in (own.tail for own in tails):
        # The very last is left out, so that the mean of the last cell has a cost too.
        edges = tail.edges[:-1][tail.depths[:-1] <= share * tail.depths[-1]]
        if len(edges):
            outside = tail.way * edges > tail.way * found[-tail.side]
            found = np.union1d(found[tail.way * found <= tail.way * edges[-1]], edges[outside])
    return found


def short_of(
    space: Space, state: State, draws: dict[str, Floats]
) -> tuple[State, dict[str, Floats]] | None:
    """If the furthest of `draws` is far out: with that failure noted, and any nodes to move to."""
    suspects = []
    for index, part in enumerate(space.inputs):
        if (cells := part.support.cells) and np.size(own := draws.get(part.name, np.empty(0))):
            for side, value in enumerate((float(own.min()), float(own.max()))):
                untried = not part.points[0] <= value <= part.points[-1]
                depth = float(cells.depths(side, np.array([value]))[0])
                suspects.append((untried, depth, index, side, value))
    untried, depth, index, side, value = max(suspects, default=(False, 0.0, 0, 0, 0.0))
    part, least = space.inputs[index], -math.log(NO_TAIL)
    if part.support.cells is None or depth <= least:
        return None
    edges, failed = part.support.nodes, failures(state, part.name).copy()
    if not untried:
        depths = part.support.cells.depths(side, edges)
        edges = edges[depths <= max(tuning.RETREAT_INSIDE * depth, least)]
    if failed[side] == value and len(edges) == len(part.support.nodes):
        return None  # there is no further back to go
    failed[side] = value
    nodes = {part.name: edges} if len(edges) < len(part.support.nodes) else {}
    return dataclasses.replace(state, failures=state.failures | {part.name: failed}), nodes
