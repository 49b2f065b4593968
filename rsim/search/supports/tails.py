"""The tails of endless baselines: what lies far out, and where a model fails there.

A depth is minus the logarithm of a tail's mass.
"""

import dataclasses
import functools
import math

import numpy as np

from rsim.arrays import Floats, Integers
from rsim.search import convergence, tuning
from rsim.search.context import Context
from rsim.search.estimators import exact, swap
from rsim.search.estimators.estimate import per_path, plausible
from rsim.search.objectives.objective import means_of
from rsim.search.space import Space
from rsim.search.state import Search, State, TailProbe
from rsim.search.work import Work
from rsim.sets.cells import NO_TAIL
from rsim.sets.power_ball import PowerBall
from rsim.sets.region import Uncertain
from rsim.sets.support import Kind
from rsim.simulation.point import Atoms


@dataclasses.dataclass(frozen=True)
class Tail:
    """One tail, outward, as far as the model may be called; with a search's cost there."""

    side: int
    edges: Floats
    depths: Floats
    costs: Floats = dataclasses.field(default_factory=lambda: np.empty(0))  # rows, as in Estimate

    def steps(self, shares: list[float]) -> Floats:
        """For each row, how far the cost falls between these shares of the whole depth."""
        marks = np.multiply(shares, self.depths[-1])
        return -np.diff([np.interp(marks, self.depths, row) for row in self.costs])

    @property
    def falls(self) -> bool:
        """Whether the cost was still surely falling at the last two probes."""
        steps = self.steps([1 / 2, 2**-0.5, 1])
        noise = tuning.VERY_SURE * steps.std(axis=0) + tuning.ROUNDING * np.ptp(self.costs[0])
        return bool((steps[0] > noise).all())

    @property
    def outpaces_depth(self) -> bool:
        """Whether it falls as a steady power of the depth, above the first."""
        earlier, later = np.diff(np.log2(self.steps([1 / 8, 1 / 4, 1 / 2, 1])[0].clip(1e-300)))
        margin, deep = tuning.OUTPACING, self.depths[-1] > 2 * tuning.DEEPEST
        return deep and self.falls and later > 1 + margin and later > earlier - margin / 2


def of(state: State, part: Uncertain) -> list[Tail]:
    if (cells := part.support.cells) is None:
        return []
    (middle, spread), found = cells.middle, []
    for side, failed in enumerate(state.failures.get(part.name, [math.nan] * 2)):
        edges, depths = cells.whole_tail(side, tuning.TAME)
        spreads, alone = np.abs(edges - middle) / spread, len(part.constraints) == 1
        # A light tail is still tame very far out. Sets with moments lose digits much sooner.
        tame = (spreads <= tuning.TAME) & alone & math.isinf(cells.ends[side])
        moments = any(constraint.expectation for constraint in part.constraints)
        kept = tame | ((depths <= tuning.DEEPEST) & (spreads <= tuning.FURTHEST[moments]))
        if not math.isnan(failed):
            kept &= depths <= tuning.RETREAT[1] * cells.depths(side, np.array([failed]))
        found += [Tail(side, edges[kept], depths[kept])] * bool(kept.any())
    return found


def rungs(depths: Floats) -> Integers:
    """Positions among these rising depths, two for each doubling."""
    wanted = depths[-1] / 2 ** (np.arange(2 * math.log2(max(depths[-1] / depths[0], 1.5))) / 2)
    return np.unique(np.searchsorted(depths, wanted))


def probed(context: Context, state: State, most: float) -> Work[State | None]:
    """After a few paths with one draw set far out. None if done, or if it takes over `most` calls.

    What the probes see is not counted among the outputs seen, since no member may go there.
    """
    if state.tail_probes is not None or context.settings.gradient in ("score", "tilt"):
        return None
    space, batches = context.space, {}
    # With nothing else left to chance, one path says all, and so every edge can be tried.
    alone = state.enumeration is not None and exact.outcomes(context) == len(space.centre)
    for index, part in enumerate(space.inputs):
        for tail in of(state, part):  # each has a batch, so that a failure shows which
            chosen = tail.edges if alone else tail.edges[rungs(tail.depths)]
            values, name = np.union1d(chosen, part.points[-tail.side]), f"{part.name} {tail.side}"
            knots = len(part.points) + np.arange(len(values))
            batch = swap.batch(context, (context.seed, "tails", name), index, space.centre, knots)
            atoms = batch.point[part.name]
            masses, order = np.append(atoms.masses, 0 * values), np.append(knots, atoms.order)
            point = batch.point | {part.name: Atoms(np.append(atoms.values, values), masses, order)}
            paths = 1 if alone else tuning.PROBE_PATHS
            batches[name] = values, dataclasses.replace(batch, count=paths, point=point)
    if not 0 < (calls := sum(batch.calls for _, batch in batches.values())) <= most:
        return None
    answers = yield [batch for _, batch in batches.values()]
    found = {
        name: TailProbe(values, sums.totals, sums.paths)
        for (name, (values, _)), sums in zip(batches.items(), answers, strict=True)
    }
    return dataclasses.replace(state.charged(calls), tail_probes=found)


def with_costs(
    context: Context, state: State, search: Search, part: Uncertain, cost: Floats
) -> list[Tail] | None:
    """Each cost is relative to that at the support's end. None if the tails were not probed."""
    if part.support.kind == Kind.COUNTS and (masses := part.support.baseline) is not None:
        depths = -np.log(np.cumsum(masses[::-1])[::-1][part.kept].clip(1e-300))
        return [Tail(1, part.points, depths, cost[None] - cost[-1])]  # which is listed already
    if state.enumeration and search.iterate:
        means = exact.means(context, state.enumeration.features, search.iterate.at)
    elif search.centre:
        means = means_of(search.centre)
    else:
        return None
    target, found = context.target(search), []
    most = tuning.FURTHEST[0] * math.sqrt(part.centre @ (cost - part.centre @ cost) ** 2)
    for tail in of(state, part):
        if (probe := (state.tail_probes or {}).get(f"{part.name} {tail.side}")) is None:
            return None
        values, totals = probe.values, probe.totals @ target.gradient(means)
        rows = search.sign * plausible(per_path(totals, probe.paths))
        if state.enumeration and target.tails:  # which no gradient in the means shows
            values, rows = part.points, cost[None]
        at = np.append(part.points[-tail.side], tail.edges)
        costs = np.array([np.interp(at, values, row) for row in rows])
        costs = costs[:, 1:] - costs[:, :1]
        inside = (tail.edges - at[0]) * (2 * tail.side - 1) <= 0
        # Further out, the sets would lose the digits of the cost in the middle.
        kept = np.logical_and.accumulate(inside | (np.abs(costs[0]) <= (most or np.inf)))
        found += [Tail(tail.side, tail.edges[kept], tail.depths[kept], costs[:, kept])] * any(kept)
    return found


def beyond_the_ends(part: Uncertain, tails: list[Tail], targets: Floats) -> Floats:
    """At `targets` that lie beyond the support: how far the cost is from that at its end."""
    found = np.zeros(len(targets))
    for tail in tails:
        way, last = 2 * tail.side - 1, part.points[-tail.side]
        outside = way * tail.edges > way * last
        values, changes = np.append(last, tail.edges[outside]), tail.costs[0, outside]
        found += np.interp(way * targets, way * values, np.append(0.0, changes))
    return found


def nodes(found: Floats, tails: list[Tail], share: float) -> Floats:
    """These edges, made longer or shorter to this share of each tail's whole depth."""
    for tail in tails:
        # The very last is left out, so that the mean of the last cell has a cost too.
        edges, way = tail.edges[:-1][tail.depths[:-1] <= share * tail.depths[-1]], 2 * tail.side - 1
        if len(edges):
            outside = way * edges > way * found[-tail.side]
            found = np.union1d(found[way * found <= way * edges[-1]], edges[outside])
    return found


def longer(
    context: Context, state: State, search: Search, index: int, cost: Floats
) -> tuple[float, Floats]:
    """What a longer support would add to the bound, and the edges that are worth adding."""
    part, members = context.space.inputs[index], context.space.factor_of[index].members
    if (tails := with_costs(context, state, search, part, cost)) is None:
        return math.nan, np.empty(0)
    present, span = part.support.nodes if part.support.cells else part.points, np.ptp(cost)

    @functools.cache
    def least(share: float) -> float:
        long, factor = context.space.virtual(part, nodes(present, tails, share), f"long {share}")
        costs = np.interp(long.points, part.points, cost)
        costs += beyond_the_ends(part, tails, long.points)
        return float(costs @ factor.members.minimise(costs))

    gain = convergence.beyond_rounding(float(cost @ members.minimise(cost)) - least(1), span)
    slight, further = convergence.allowed_now(context, search), 0.0
    # A bound that exists gains less from each doubling of the depth than from the one before.
    # What lies further still is taken to be worth as much as the last quarter of the depth.
    if any(tail.falls for tail in tails):
        further = max(least(3 / 4) - least(1), 0.0)
        if least(1 / 2) - least(1) > max(least(1 / 4) - least(1 / 2), slight):
            gain = math.inf
    # A little mass in a KL ball costs its depth, so what outpaces that wins, if only very far out.
    kl = isinstance(members, PowerBall) and members.theta == 1 and members.radius > 0
    gain = math.inf if kl and any(tail.outpaces_depth for tail in tails) else gain
    goal = max(slight, context.settings.tolerance * gain) * convergence.precision(context, state)
    shares = (n / 16 for n in (1, 2, 4, 8, 16) if gain > goal and least(n / 16) - least(1) <= goal)
    share = next(shares, 0.0)
    edges = [tail.edges[tail.depths <= share * tail.depths[-1]] for tail in tails]
    new = np.concatenate([np.empty(0), *edges])
    error = gain + convergence.beyond_rounding(further, span)
    return error, new[(new < present[0]) | (new > present[-1])]


def short_of(
    space: Space, state: State, draws: dict[str, Floats]
) -> tuple[State, dict[str, Floats]] | None:
    """If the furthest of `draws` is far out: with that failure noted, and any nodes to move to."""
    suspects = []
    for index, part in enumerate(space.inputs):
        if (cells := part.support.cells) and np.size(drawn := draws.get(part.name, np.empty(0))):
            for side, value in enumerate((float(drawn.min()), float(drawn.max()))):
                untried = not part.points[0] <= value <= part.points[-1]
                depth = float(cells.depths(side, np.array([value]))[0])
                suspects.append((untried, depth, index, side, value))
    untried, depth, index, side, value = max(suspects, default=(False, 0.0, 0, 0, 0.0))
    part, least = space.inputs[index], -math.log(NO_TAIL)
    if part.support.cells is None or depth <= least:
        return None
    edges, failed = part.support.nodes, [*state.failures.get(part.name, [math.nan] * 2)]
    if not untried:
        depths = part.support.cells.depths(side, edges)
        edges = edges[depths <= max(tuning.RETREAT[0] * depth, least)]
    if failed[side] == value and len(edges) == len(part.support.nodes):
        return None  # there is no further back to go
    failed[side] = value
    shorter = {part.name: edges} if len(edges) < len(part.support.nodes) else {}
    return dataclasses.replace(state, failures=state.failures | {part.name: failed}), shorter
