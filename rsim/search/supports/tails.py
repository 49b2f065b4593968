"""The tails of endless baselines: what lies far out, and where a model fails there.

A depth is minus the logarithm of a tail's mass.
"""

import functools
import math
from dataclasses import dataclass, field, replace

import numpy as np

from rsim.arrays import Floats, Integers
from rsim.search import convergence, tuning
from rsim.search.context import Context
from rsim.search.estimators import exact, swap
from rsim.search.estimators.estimate import per_path, plausible
from rsim.search.estimators.exact import Exact, Table
from rsim.search.objectives.objective import Term
from rsim.search.space import Space
from rsim.search.state import Search, State, TailProbe
from rsim.search.supports import shapes
from rsim.search.work import Work
from rsim.sets.cells import NO_TAIL
from rsim.sets.power_ball import PowerBall
from rsim.sets.region import Uncertain
from rsim.simulation.point import Atoms


@dataclass(frozen=True)
class Tail:
    """One tail, outward, as far as the model may be called; with a search's cost there."""

    side: int
    edges: Floats
    depths: Floats
    costs: Floats = field(default_factory=lambda: np.empty(0))  # rows, as in Estimate
    ends: bool = False  # its last edge is the last value that there is

    def steps(self, shares: list[float]) -> Floats:
        """For each row, how far the cost falls between these shares of the whole depth."""
        marks = np.multiply(shares, self.depths[-1])
        return -np.diff([np.interp(marks, self.depths, row) for row in self.costs])

    @property
    def falls(self) -> bool:
        """Whether the cost was still surely falling at the last two probes."""
        steps = self.steps([1 / 2, 2**-0.5, 1])
        noise = tuning.VERY_SURE * steps.std(axis=0) + tuning.ROUNDING * np.ptp(self.costs[0])
        return bool((steps[0] > noise).all()) and not self.ends

    @property
    def outpaces_depth(self) -> bool:
        """Whether it falls as a steady power of the depth, above the first."""
        steps = self.steps([1 / 8, 1 / 4, 1 / 2, 1])[0]
        earlier, later = np.diff(np.log2(steps.clip(1e-300)))
        margin = tuning.OUTPACING[int(self.depths[-1] > 2 * tuning.DEEPEST)]
        return self.falls and steps[1] >= 0 and later > max(1 + margin, earlier - margin / 2)


def of(state: State, part: Uncertain) -> list[Tail]:
    if (cells := part.support.cells) is None:
        return []
    (middle, spread), found = cells.middle, []
    for side, failed in enumerate(state.failures.get(part.name, [math.nan] * 2)):
        edges, depths = cells.whole_tail(side, tuning.TAME)
        spreads, alone = np.abs(edges - middle) / spread, len(part.constraints) == 1
        # A light tail is still tame very far out. Sets with moments lose digits much sooner.
        tame = (spreads <= tuning.TAME) & alone & math.isinf(cells.ends[side])
        ends = cells.discrete and math.isfinite(cells.ends[side])
        moments = any(constraint.expectation for constraint in part.constraints)
        kept = tame | ((ends | (depths <= tuning.DEEPEST)) & (spreads <= tuning.FURTHEST[moments]))
        if not math.isnan(failed):
            kept &= depths <= tuning.RETREAT[1] * cells.depths(side, np.array([failed]))
        found += [Tail(side, edges[kept], depths[kept], ends=ends)] * bool(kept.any())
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
            batches[name] = values, replace(batch, count=paths, point=point)
    if not 0 < (calls := sum(batch.calls for _, batch in batches.values())) <= most:
        return None
    answers = yield [batch for _, batch in batches.values()]
    found = {
        name: TailProbe(values, sums.totals, sums.paths)
        for (name, (values, _)), sums in zip(batches.items(), answers, strict=True)
    }
    return replace(state.charged(calls), tail_probes=found)


def _own(part: Uncertain, cost: Floats) -> list[Tail]:
    """Those of a law that is known only on its points, as far as ten of a sample's draws reach."""
    assert part.support.baseline is not None
    masses, found = part.support.baseline[part.kept], []
    most = math.inf if (draws := part.support.draws) is None else math.log(len(draws) / tuning.FEW)
    for side, outward in enumerate((slice(None, None, -1), slice(None))):
        depths = -np.log(np.cumsum(masses[outward][::-1])[::-1].clip(1e-300))
        kept, costs = (depths >= 1) & (depths <= most), cost[outward] - cost[-side]
        if depths[kept].max(initial=0) > -math.log(NO_TAIL):
            found.append(Tail(side, part.points[outward][kept], depths[kept], costs[None, kept]))
    return found


def _probed(state: State, part: Uncertain, tail: Tail, weights: Floats) -> Tail | None:
    """With the cost that has these `weights` on the features, less that at the support's end."""
    if (probe := (state.tail_probes or {}).get(f"{part.name} {tail.side}")) is None:
        return None
    rows = plausible(per_path(probe.totals @ weights, probe.paths))
    at = np.append(part.points[-tail.side], tail.edges)
    costs = np.array([np.interp(at, probe.values, row) for row in rows])
    return replace(tail, costs=costs[:, 1:] - costs[:, :1])


def _tail_terms(context: Context, state: State, search: Search) -> list[tuple[Term, float, float]]:
    """Each quantile and CVaR, with its value and its weight in the search's cost."""
    target, found = context.target(search), []
    for part, weight in zip(target.parts, target.weights, strict=True):
        levels = [term.linearisation.value for term in part.terms]
        if part.needs_paths and state.enumeration and search.iterate:
            table = Table(context, state.enumeration.features)
            levels = Exact(table, part, search.iterate.at).statistics
        elif part.needs_paths and search.iterate:
            means = search.iterate.means
            levels = [t.linearisation.value if t.is_tail else t.at(means)[0] for t in part.terms]
        slopes = search.sign * weight * part.combined(levels)[1]
        found += [each for each in zip(part.terms, levels, slopes, strict=True) if each[0].is_tail]
    return found


def with_costs(
    context: Context, state: State, search: Search, part: Uncertain, cost: Floats
) -> list[Tail] | None:
    """Each cost is relative to that at the support's end. None if the tails were not probed."""
    if part.support.is_cut:
        return _own(part, cost)
    if search.iterate is None:
        return None
    means = search.iterate.means
    gradient, unit, found = context.target(search).gradient(means), np.eye(len(means)), []
    most = tuning.FURTHEST[0] * math.sqrt(part.centre @ (cost - part.centre @ cost) ** 2)
    for bare in of(state, part):
        weights = search.sign * gradient
        if state.enumeration:  # which has no feature for the excess over a CVaR's threshold
            weights[[term.second for term in context.target(search).tails]] = 0.0
            for term, _, slope in _tail_terms(context, state, search):
                output = _probed(state, part, bare, unit[term.column])
                if term.statistic.kind == "cvar" and output and output.costs[0, -1] > 0:
                    weights[term.column] += slope / (1 - term.statistic.probability)
        if (tail := _probed(state, part, bare, weights)) is None:
            return None
        inside = (tail.edges - part.points[-tail.side]) * (2 * tail.side - 1) <= 0
        # Further out, the sets would lose the digits of the cost in the middle.
        kept = np.logical_and.accumulate(inside | (np.abs(tail.costs[0]) <= (most or np.inf)))
        shown = (tail.edges[kept], tail.depths[kept], tail.costs[:, kept], tail.ends and kept[-1])
        found += [Tail(tail.side, *shown)] * any(kept)
    return found


def _past_the_end(
    context: Context, state: State, search: Search, part: Uncertain
) -> tuple[float, Floats] | None:
    """As `longer`, for a quantile at the most extreme output yet. It has no slope there."""
    for term, level, slope in _tail_terms(context, state, search):
        assert state.seen is not None
        extreme = (state.seen.lowest if slope > 0 else state.seen.highest)[term.column]
        if term.statistic.kind != "quantile" or not math.isclose(level, extreme):
            continue
        for bare in of(state, part):
            tail = _probed(state, part, bare, slope * np.eye(len(context.features))[term.column])
            if tail and tail.costs.max(axis=0).min() < 0:  # it gains somewhere, in every row
                edges = np.setdiff1d(nodes(part.support.nodes, [tail], 1.0), part.support.nodes)
                if len(edges) or tail.falls:
                    return -tail.costs[0].min() if len(edges) else math.inf, edges
    return None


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
        usable, way = slice(None if tail.ends else -1), 2 * tail.side - 1
        edges = tail.edges[usable][tail.depths[usable] <= share * tail.depths[-1]]
        if len(edges):
            outside = way * edges > way * found[-tail.side]
            found = np.union1d(found[way * found <= way * edges[-1]], edges[outside])
    return found


def longer(
    context: Context, state: State, search: Search, index: int, cost: Floats
) -> tuple[float, Floats]:
    """What a longer support would add to the bound, and the edges that are worth adding."""
    part, members = context.space.inputs[index], context.space.inputs[index].alone
    if (tails := with_costs(context, state, search, part, cost)) is None:
        return math.nan, np.empty(0)
    if quantile := _past_the_end(context, state, search, part):
        return quantile
    present, span = part.support.nodes if part.support.cells else part.points, np.ptp(cost)

    @functools.cache
    def least(share: float) -> float:
        if part.support.is_cut:  # there is no longer support, so its own is made shorter
            ends = part.points[[0, -1]]
            for tail in tails:
                ends[tail.side] = np.interp(share * tail.depths[-1], tail.depths, tail.edges)
            costs = np.interp(part.points.clip(*ends), part.points, cost)
            return float(costs @ (members.minimise(costs) - part.centre) + cost @ part.centre)
        long, factor = context.space.virtual(part, nodes(present, tails, share), f"long {share}")
        costs = np.interp(long.points, part.points, cost)
        costs += beyond_the_ends(part, tails, long.points)
        return float(costs @ factor.members.minimise(costs))

    gain = shapes.beyond_rounding(float(cost @ members.minimise(cost)) - least(1), span)
    slight, further = convergence.allowed_now(context, search), 0.0
    # A bound that exists gains less from each doubling of the depth than from the one before.
    # What lies further still is taken to be worth as much as the last quarter of the depth.
    if any(tail.falls for tail in tails):
        further = max(least(3 / 4) - least(1), 0.0)
        # A sample is too short to tell a late start from growth, unless the set ignores depth.
        telling = not (part.support.sampled and any(c.needs_mass for c in part.constraints))
        if telling and least(1 / 2) - least(1) > max(least(1 / 4) - least(1 / 2), slight):
            gain = math.inf
    # A little mass in a KL ball costs its depth, so what outpaces that wins, if only very far out.
    kl = isinstance(members, PowerBall) and members.theta == 1 and members.radius > 0
    gain = math.inf if kl and any(tail.outpaces_depth for tail in tails) else gain
    goal = max(slight, context.settings.tolerance * gain) * convergence.precision(context, state)
    shares = (n / 16 for n in (1, 2, 4, 8, 16) if gain > goal and least(n / 16) - least(1) <= goal)
    share = next(shares, 0.0)
    edges = [tail.edges[tail.depths <= share * tail.depths[-1]] for tail in tails]
    new = np.concatenate([np.empty(0), *edges])
    error = gain + shapes.beyond_rounding(further, span)
    return error, new[(new < present[0]) | (new > present[-1])]


def short_of(
    space: Space, state: State, draws: dict[str, Floats]
) -> tuple[State, dict[str, Floats]] | None:
    """If the furthest of `draws` is far out: with that failure noted, and any nodes to move to."""
    suspects, least = [], -math.log(NO_TAIL)
    for index, part in enumerate(space.inputs):
        if (cells := part.support.cells) and np.size(drawn := draws.get(part.name, np.empty(0))):
            for side, value in enumerate((float(drawn.min()), float(drawn.max()))):
                untried = not part.points[0] <= value <= part.points[-1]
                depth = float(cells.depths(side, np.array([value]))[0])
                # A long path reaches into both tails. A model minds a wrong sign most.
                wrong_sign = value * cells.middle[0] < 0
                suspects += [(untried, wrong_sign, depth, index, side, value)] * (depth > least)
    if not suspects:
        return None
    untried, _, depth, index, side, value = max(suspects)
    part = space.inputs[index]
    assert part.support.cells is not None
    edges, failed = part.support.nodes, [*state.failures.get(part.name, [math.nan] * 2)]
    if not untried:
        depths = part.support.cells.depths(side, edges)
        edges = edges[depths <= max(tuning.RETREAT[0] * depth, least)]
    if failed[side] == value and len(edges) == len(part.support.nodes):
        return None  # there is no further back to go
    failed[side] = value
    shorter = {part.name: edges} if len(edges) < len(part.support.nodes) else {}
    return replace(state, failures=state.failures | {part.name: failed}), shorter
