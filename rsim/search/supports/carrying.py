"""Taking what the searches know from one support to another."""

import dataclasses
import math

import numpy as np

from rsim.arrays import Floats, Integers
from rsim.search.context import Context
from rsim.search.state import Climb, Reading, Search, State
from rsim.search.supports import support_tuning as tuning
from rsim.sets.protocol import FEASIBLE
from rsim.sets.ranges import nearest
from rsim.sets.region import Uncertain


def masses_on(part: Uncertain, points: Floats, masses: Floats, baseline: Floats | None) -> Floats:
    """A divergence is kept by keeping the ratio to the baseline, and moments by staying put."""
    if np.array_equal(points, part.points):
        return masses
    curved = any(limit.linear is None for limit in part.limits)
    if curved and baseline is not None and baseline.min() > 0:
        assert part.support.baseline is not None
        moved = part.support.baseline[part.kept] * (masses / baseline)[nearest(points, part.points)]
    else:
        moved = np.bincount(nearest(part.points, points), masses, len(part.points)).astype(float)
    return np.asarray(moved / moved.sum())


def member(context: Context, at: Floats, cost: Floats | None) -> Floats:
    """`at`, or where a set no longer holds it, the next best: near it, or least in `cost`."""
    at, centre = at.copy(), context.region.centre
    for factor in context.region.factors:
        cells = factor.cells
        near = (at[cells] + share * (centre - at)[cells] for share in tuning.RETREATS)
        found = next((own for own in near if factor.members.violation(own) <= FEASIBLE), None)
        if found is None:
            found = centre[cells] if cost is None else factor.members.minimise(cost[cells])
        at[cells] = found
    return at


@dataclasses.dataclass(frozen=True)
class Carrier:
    old: Context
    new: Context

    @property
    def _pairs(self) -> list[tuple[Uncertain, Uncertain]]:
        return list(zip(self.old.region.inputs, self.new.region.inputs, strict=True))

    def point(self, at: Floats, cost: Floats | None) -> Floats:
        parts = []
        for old, new in self._pairs:
            baseline = None if old.support.baseline is None else old.support.baseline[old.kept]
            parts.append(masses_on(new, old.points, at[old.cells], baseline))
        return member(self.new, np.concatenate(parts), cost)

    def influence(self, influence: Floats) -> Floats:
        parts = []
        for old, new in self._pairs:
            own = influence[old.cells]
            if np.array_equal(old.points, new.points):
                parts.append(own)
            elif new.points.ndim == 1:
                parts.append(np.interp(new.points, old.points, own))
            else:
                parts.append(own[nearest(old.points, new.points)])
        return np.concatenate(parts)

    def knots(self, index: int, knots: Integers) -> Integers:
        old, new = self._pairs[index]
        return np.unique(nearest(new.points, old.points[knots])) if len(knots) else knots

    def reading(self, reading: Reading, sign: int) -> Reading:
        influence = self.influence(reading.influence)
        at = self.point(reading.at, sign * influence)
        return dataclasses.replace(reading, at=at, influence=influence, gap_limit=math.inf)

    def climb(self, climb: Climb, sign: int) -> Climb:
        reading = climb.reading and self.reading(climb.reading, sign)
        return dataclasses.replace(
            climb,
            at=self.point(climb.at, sign * reading.influence if reading else None),
            reading=reading,
            status="running" if climb.status == "converged" else climb.status,
            efforts=[
                dataclasses.replace(effort, knots=self.knots(index, effort.knots))
                for index, effort in enumerate(climb.efforts)
            ],
            curvature=None,
        )

    def ended(self, climb: Climb) -> Climb:
        """Only its value is read again, so it need not be a member."""
        centre, reading = self.new.region.centre, climb.reading
        if reading:
            influence = self.influence(reading.influence)
            reading = dataclasses.replace(reading, at=centre, influence=influence)
        return dataclasses.replace(climb, at=centre, reading=reading, efforts=[], curvature=None)

    def search(self, search: Search) -> Search:
        first, centre = search.first, self.new.region.centre
        if first:
            first = dataclasses.replace(first, at=centre, influence=self.influence(first.influence))
        away = -search.sign * first.influence if first else None
        climbs = [
            self.climb(own, search.sign) if own.live or own is search.best else self.ended(own)
            for own in search.climbs
        ]
        opposite = None if search.opposite is None else self.point(search.opposite, away)
        return dataclasses.replace(
            search, climbs=climbs, first=first, opposite=opposite, centre=None
        )


def carried(context: Context, state: State) -> State:
    """`state` has its new nodes, and all else still on those of `context`. No proof is kept."""
    carrier, survey = Carrier(context, context.on(state.nodes)), state.survey
    if survey:
        knots = [carrier.knots(index, own) for index, own in enumerate(survey.knots)]
        survey = dataclasses.replace(survey, knots=knots)
    searches = [carrier.search(search) for search in state.searches]
    return dataclasses.replace(
        state, searches=searches, survey=survey, listing=None, evaluation=None
    )
