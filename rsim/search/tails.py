"""The tails of continuous baselines: how far to go, what lies there, and where a model fails."""

import dataclasses
import math

import numpy as np

from rsim.arrays import Floats
from rsim.search import shapes
from rsim.search import support_tuning as tuning
from rsim.search.context import Context
from rsim.search.estimators import idle
from rsim.search.objective import means_of
from rsim.search.state import Scouted, Search, State
from rsim.search.work import Work, simulated
from rsim.sets.region import Uncertain
from rsim.simulation.batches import Swaps
from rsim.simulation.point import Atoms

SIDES = (0, 1)  # the lower tail, and the upper


def failures(state: State, name: str) -> list[float]:
    """The value in each tail at which the model failed, or NaN."""
    return state.failures.get(name, [math.nan, math.nan])


def further(context: Context, state: State, part: Uncertain, side: int, depth: float) -> Floats:
    """Edges beyond the present ones, outward: to `depth`, or as far as the set can be solved."""
    cells, nodes = part.support.cells, part.support.nodes
    assert cells is not None
    if not math.isnan(failures(state, part.name)[side]):
        return np.empty(0)
    name = f"tail {side} {depth} {part.name}"
    edges = context.recalled(name, None, lambda: cells.tail(side, depth))
    middle, spread = cells.middle
    reach = spread * tuning.FURTHEST[any(limit.expectation for limit in part.limits)]
    outside = edges > nodes[-1] if side else edges < nodes[0]
    return edges[outside & (np.abs(edges - middle) <= reach)]


def deepened(context: Context, state: State, part: Uncertain, nodes: Floats) -> Floats:
    assert part.support.cells is not None
    more = [further(context, state, part, side, tuning.DEEPEST) for side in SIDES]
    return part.support.cells.joined(nodes, np.concatenate(more))


def scouts(context: Context, state: State) -> list[Swaps]:
    """A few paths with one draw set far out: growth there is all that shows a bound to run away."""
    if context.settings.gradient in ("score", "tilt"):
        return []
    point, batches = context.point(context.region.centre), []
    aside = set.intersection(*(set(idle.set_aside(search)) for search in state.searches))
    for index, part in enumerate(context.region.inputs):
        if (cells := part.support.cells) is None or index in aside:
            continue
        far = [part.points[[0, -1]]]
        for side in SIDES:
            if len(edges := further(context, state, part, side, tuning.DEEPEST)):
                depths = cells.depths(side, edges)
                wanted = depths[-1] * np.array(tuning.SCOUTED_DEPTHS)
                far.append(edges[np.searchsorted(depths, wanted).clip(max=len(edges) - 1)])
        values, own = np.unique(np.concatenate(far)), point[part.name]
        knots = len(own.values) + np.arange(len(values))
        longer = Atoms(
            np.append(own.values, values),
            np.append(own.masses, np.zeros(len(values))),
            np.append(knots, own.order),
        )
        address, counted = (context.seed, "tails", part.name), part.given.stream
        where, paths = point | {part.name: longer}, tuning.SCOUT_PATHS
        batches.append(Swaps(address, paths, where, context.features, part.name, knots, counted))
    return batches


def scouted(state: State, batches: list[Swaps]) -> Work[State]:
    """What they saw is not counted among the outputs seen, since no member may go there."""
    sums = yield from simulated(batches)
    found = {
        own.name: Scouted(
            own.point[own.name].values[own.knots],
            sums[own].totals / sums[own].paths[:, None, None],
        )
        for own in batches
    }
    return dataclasses.replace(state.charged(sum(own.calls for own in batches)), scouted=found)


@dataclasses.dataclass(frozen=True)
class Ahead:
    """A cost on virtual cells that go on into both tails."""

    part: Uncertain
    values: Floats  # where the cost is known, or has been extrapolated to
    costs: Floats
    edges: Floats

    @classmethod
    def of(
        cls, context: Context, state: State, search: Search, part: Uncertain, cost: Floats
    ) -> "Ahead | None":
        """None if the cost is sampled and the tails have not been scouted."""
        cells, scout = part.support.cells, (state.scouted or {}).get(part.name)
        assert cells is not None
        seen, groups = part.points, cost[None]
        if not state.listing:
            if scout is None or search.centre is None:
                return None
            gradient = context.target(search).gradient(means_of(search.centre))
            seen, groups = scout.values, search.sign * scout.profiles @ gradient
        values, costs, edges = [part.points], [cost], [part.support.nodes]
        furthest = tuning.FURTHEST[0] * math.sqrt(part.centre @ (cost - part.centre @ cost) ** 2)
        for side, way in zip(SIDES, (-1, 1), strict=True):
            depth = tuning.VIRTUAL_DEPTH[len(part.limits) > 1]
            if not len(far := further(context, state, part, side, depth)):
                continue
            last = -1 if side else 0
            mean = groups.mean(axis=0)
            change = np.interp(far, seen, mean) - np.interp(part.points[last], seen, mean)
            outward = way * (seen - cells.middle[0]) > 0
            past = way * far > way * seen[last]
            if not _is_probability(state):
                places = _places(part, side, seen[outward][::way])
                targets = _places(part, side, far[past])
                change[past] += shapes.beyond(places, groups[:, outward][:, ::way], targets)
            usable = np.logical_and.accumulate(np.abs(change) <= (furthest or np.inf))
            outside = usable & (way * far > way * part.points[last])
            values.append(far[outside])
            costs.append(cost[last] + change[outside])
            edges.append(far[usable][:-1])  # so that the last cell's mean has a cost too
        order = np.argsort(np.concatenate(values))
        known = (np.concatenate(own)[order] for own in (values, costs))
        return cls(part, next(known), next(known), np.unique(np.concatenate(edges)))

    def cost(self, points: Floats) -> Floats:
        return np.asarray(np.interp(points, self.values, self.costs))

    def nodes(self, share: float) -> Floats:
        """The edges, to this share of each tail's whole depth."""
        cells = self.part.support.cells
        assert cells is not None
        below, above = (cells.depths(side, self.edges) for side in SIDES)
        return self.edges[(below <= share * below.max()) & (above <= share * above.max())]


def _is_probability(state: State) -> bool:
    """Its influence may climb steeply for a long way, but it cannot go on."""
    seen = state.seen
    return seen is not None and bool(((seen.lowest == 0) & (seen.highest == 1)).all())


def _places(part: Uncertain, side: int, values: Floats) -> Floats:
    """How far out they are, on a scale that has no end even where the values have one."""
    assert part.support.cells is not None
    end, middle = part.support.cells.ends[side], part.support.cells.middle[0]
    if math.isinf(end):
        return np.abs(values - middle)
    return np.asarray(1 / np.maximum(np.abs(values - end), 1e-300))


def short_of(context: Context, state: State, draws: dict[str, Floats]) -> State | None:
    """With the nodes and failures that keep clear of the furthest of `draws`, if that is far."""
    suspects = [
        (float(cells.depths(side, np.array([value]))[0]), index, side, value)
        for index, part in enumerate(context.region.inputs)
        if (cells := part.support.cells) and np.size(draws.get(part.name, ()))
        for side, value in enumerate(map(float, (draws[part.name].min(), draws[part.name].max())))
    ]
    least = -math.log(tuning.NO_TAIL)
    for depth, index, side, value in sorted(suspects, reverse=True):
        part = context.region.inputs[index]
        assert part.support.cells is not None
        nodes, failed = part.support.nodes, failures(state, part.name).copy()
        kept = part.support.cells.depths(side, nodes) <= max(tuning.RETREAT_DEPTH * depth, least)
        if depth > least and (not kept.all() or math.isnan(failed[side])):
            failed[side] = value
            return dataclasses.replace(
                state,
                nodes=state.nodes | {part.name: nodes[kept]},
                failures=state.failures | {part.name: failed},
            )
    return None
