"""A KS band or a Wasserstein ball alone. On a line, each takes a few passes over the points."""

import numpy as np

from rsim.arrays import Floats, Integers, compiled
from rsim.sets.protocol import normalised, unit_cost
from rsim.sets.rows import Rows


@compiled
def _cheapest_quantiles(cost: Floats, floor: Floats, ceiling: Floats) -> Floats:
    """The band lets each quantile lie in a window of points, and it takes the cheapest of them.

    `floor[k]` and `ceiling[k]` limit the mass up to and including point k. The windows only move
    right, so the choices are in order, and a queue of candidates finds them all in one pass.
    """
    masses, queue = np.zeros(len(cost)), np.empty(len(cost), np.int64)
    head = tail = entered = 0
    level = 0.0
    while level < 1:
        while entered < len(cost) and (entered == 0 or floor[entered - 1] <= level):
            while tail > head and cost[queue[tail - 1]] > cost[entered]:
                tail -= 1
            queue[tail], tail, entered = entered, tail + 1, entered + 1
        while tail - head > 1 and ceiling[queue[head]] <= level:
            head += 1
        reach = floor[entered - 1]
        if ceiling[queue[head]] > level:
            reach = min(reach, ceiling[queue[head]])
        masses[queue[head]] += reach - level
        level = reach
    return masses


class Band:
    def __init__(self, points: Floats, rows: Rows) -> None:
        self._order = np.argsort(points, kind="stable")
        floor, ceiling = (limits[1:].clip(0, 1) for limits in rows.helper_limits)
        floor[-1] = 1.0
        self._floor = np.maximum.accumulate(floor)
        self._ceiling = np.minimum.accumulate(ceiling[::-1])[::-1].copy()
        self._rows = rows

    def violation(self, probabilities: Floats) -> float:
        return self._rows.violation(probabilities)

    def minimise(self, cost: Floats) -> Floats:
        masses = np.empty(len(cost))
        masses[self._order] = _cheapest_quantiles(cost[self._order], self._floor, self._ceiling)
        return masses


@compiled
def _moved(
    cost: Floats, points: Floats, baseline: Floats, multiplier: float, targets: Integers
) -> float:
    """Send each point's mass where cost plus priced distance is least. Returns the distance."""
    best = 0
    for index in range(len(cost)):
        if cost[index] <= cost[best] + multiplier * (points[index] - points[best]):
            best = index
        targets[index] = best
    distance, best = 0.0, len(cost) - 1
    for index in range(len(cost) - 1, -1, -1):
        left = targets[index]
        by_left = cost[left] + multiplier * (points[index] - points[left])
        if by_left <= cost[best] + multiplier * abs(points[best] - points[index]):
            best = left
        targets[index] = best
        distance += baseline[index] * abs(points[best] - points[index])
    return distance


class TransportBall:
    """Bisection on the distance's multiplier, then the mix of two plans that spends the radius.

    For vectors, a table of distances takes the place of the passes.
    """

    def __init__(self, points: Floats, baseline: Floats, radius: float, rows: Rows) -> None:
        table = points.reshape(len(points), -1)
        self._order = np.argsort(table[:, 0], kind="stable")
        span = float(np.linalg.norm(np.ptp(table, axis=0))) or 1.0
        self._points = (table[self._order] - table.min(axis=0)) / span
        self._baseline, self._radius, self._rows = baseline[self._order], radius / span, rows
        self._sources, self._distances = np.flatnonzero(self._baseline), None
        if table.shape[1] > 1:
            from scipy.spatial.distance import cdist

            self._distances = cdist(self._points[self._sources], self._points)

    def violation(self, probabilities: Floats) -> float:
        return self._rows.violation(probabilities)

    def _plan(self, cost: Floats, multiplier: float) -> tuple[Integers, float]:
        """Where each point's mass goes, and the mean distance."""
        targets = np.arange(len(cost))
        if self._distances is None:
            return targets, _moved(cost, self._points.ravel(), self._baseline, multiplier, targets)
        targets[self._sources] = chosen = (cost + multiplier * self._distances).argmin(axis=1)
        moved = self._distances[np.arange(len(chosen)), chosen]
        return targets, float(self._baseline[self._sources] @ moved)

    def minimise(self, cost: Floats) -> Floats:
        scaled = unit_cost(cost[self._order])
        plans = {True: (np.arange(len(cost)), 0.0)}
        low, high = -40.0, 50.0
        while scaled is not None and high - low > 1e-10:
            middle = (low + high) / 2
            targets, distance = self._plan(scaled, np.exp(middle))
            inside = distance <= self._radius
            plans[inside] = targets, distance
            low, high = (low, middle) if inside else (middle, high)
        (near, spent), (far, overspent) = plans[True], plans.get(False, plans[True])
        share = (self._radius - spent) / (overspent - spent) if False in plans else 0.0
        targets = self._order[np.concatenate([near, far])]
        shares = np.outer([1 - share, share], self._baseline).ravel()
        return normalised(np.bincount(targets, shares, len(cost)).astype(np.float64))
