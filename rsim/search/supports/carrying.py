"""Taking what the searches know from one support to another."""

from dataclasses import dataclass, replace

import numpy as np

from rsim.arrays import Floats, Integers
from rsim.errors import RsimError
from rsim.search.invalidation import Change, invalidated
from rsim.search.space import Space
from rsim.search.state import Iterate, LocalSearch, Search, State
from rsim.sets.protocol import FEASIBLE
from rsim.sets.ranges import nearest
from rsim.sets.region import Uncertain


def masses_on(part: Uncertain, points: Floats, masses: Floats, baseline: Floats | None) -> Floats:
    """A divergence is kept by keeping the ratio to the baseline, and moments by staying put."""
    if np.array_equal(points, part.points):
        return masses
    curved = any(constraint.linear is None for constraint in part.constraints)
    if curved and baseline is not None and baseline.min() > 0:
        assert part.support.baseline is not None
        moved = part.support.baseline[part.kept] * (masses / baseline)[nearest(points, part.points)]
    else:
        moved = np.bincount(nearest(part.points, points), masses, len(part.points)).astype(float)
    return np.asarray(moved / moved.sum())


def member(space: Space, at: Floats, cost: Floats | None) -> Floats:
    """`at`, or where a set no longer holds it, the member that is least in `cost`."""
    at = at.copy()
    for factor in space.factors:
        cells, members = factor.cells, factor.members
        if members.violation(at[cells]) > FEASIBLE:
            at[cells] = space.centre[cells] if cost is None else members.minimise(cost[cells])
    return at


@dataclass(frozen=True)
class Carrier:
    old: Space
    new: Space

    @property
    def _pairs(self) -> list[tuple[Uncertain, Uncertain]]:
        return list(zip(self.old.inputs, self.new.inputs, strict=True))

    def point(self, at: Floats, cost: Floats | None) -> Floats:
        parts = []
        for old, new in self._pairs:
            baseline = None if old.support.baseline is None else old.support.baseline[old.kept]
            parts.append(masses_on(new, old.points, at[old.cells], baseline))
        return member(self.new, np.concatenate(parts), cost)

    def influence(self, influence: Floats) -> Floats:
        parts = []
        for old, new in self._pairs:
            old_part = influence[old.cells]
            if np.array_equal(old.points, new.points):
                parts.append(old_part)
            elif new.points.ndim == 1:
                parts.append(np.interp(new.points, old.points, old_part))
            else:
                parts.append(old_part[nearest(old.points, new.points)])
        return np.concatenate(parts)

    def knots(self, knots: dict[str, Integers]) -> dict[str, Integers]:
        return {
            old.name: np.unique(nearest(new.points, old.points[knots[old.name]]))
            for old, new in self._pairs
            if old.name in knots
        }

    def iterate(self, iterate: Iterate, sign: int) -> Iterate:
        influence = self.influence(iterate.influence)
        return replace(iterate, at=self.point(iterate.at, sign * influence), influence=influence)

    def local(self, local: LocalSearch, sign: int) -> LocalSearch:
        iterate = local.iterate and self.iterate(local.iterate, sign)
        at = self.point(local.at, sign * iterate.influence if iterate else None)
        return replace(local, at=at, iterate=iterate, knots=self.knots(local.knots))

    def search(self, search: Search) -> Search:
        if first := search.first:
            influence = self.influence(first.influence)
            first = replace(first, at=self.new.centre, influence=influence)
        moved = [self.local(local, search.sign) for local in search.local_searches]
        earlier = [self.iterate(iterate, search.sign) for iterate in search.refined_from]
        knots = self.knots(search.knots)
        return replace(search, local_searches=moved, first=first, knots=knots, refined_from=earlier)

    def state(self, state: State) -> State:
        return state.with_searches(*map(self.search, state.searches))


def carried(space: Space, state: State, nodes: dict[str, Floats]) -> State | None:
    """From `space` to these `nodes`. None if there are none, or a set cannot be solved on them."""
    if not nodes:
        return None
    state = replace(invalidated(state, Change.SUPPORT), nodes=state.nodes | nodes)
    try:
        return Carrier(space, space.on(state.nodes)).state(state)
    except RsimError:
        return None
