"""What a cost may be between its points and beyond them, judged from its shape alone."""

import math

import numpy as np

from rsim.arrays import Floats
from rsim.search.supports import support_tuning as tuning


def between(points: Floats, cost: Floats, targets: Floats) -> tuple[Floats, Floats]:
    """At each target: the straight line between its neighbours, and how far below it may lie.

    A gap that is steeper than both of its neighbours holds a jump, which may be anywhere in it. A
    convex stretch can fall as far as its neighbours' lines allow. `points` are sorted.
    """
    line = np.interp(targets, points, cost)
    if len(points) < 3:
        return line, np.zeros(len(targets))
    widths = np.diff(points)
    slopes = np.diff(cost) / widths
    # An outermost gap has one neighbour, so the other is taken to go on bending alike.
    before, after = np.append(slopes[1], slopes[:-1]), np.append(slopes[1:], slopes[-2])
    if len(slopes) > 2:
        before[0] += 2 * np.median([0, slopes[1] - slopes[2], slopes[0] - slopes[1]])
        after[-1] += 2 * np.median([0, slopes[-2] - slopes[-3], slopes[-1] - slopes[-2]])
    gap = (np.searchsorted(points, targets, side="right") - 1).clip(0, len(widths) - 1)
    share = ((targets - points[gap]) / widths[gap]).clip(0, 1)
    jump = (widths * (slopes - np.median([before, slopes, after], axis=0)))[gap]
    bend = np.minimum((slopes - before)[gap] * share, (after - slopes)[gap] * (1 - share))
    drop = np.maximum(share * jump, (share - 1) * jump) + np.maximum(bend * widths[gap], 0)
    return line, drop * ((share > 0) & (share < 1))


def among(points: Floats, cost: Floats, targets: Floats) -> tuple[Floats, Floats]:
    """The same for vectors: the mean of the two nearest points, and the way down to the lower."""
    from scipy.spatial import KDTree

    spans = np.maximum(np.ptp(points, axis=0), 1e-300)
    distances, nearest = KDTree(points / spans).query(targets / spans, 2)
    pairs = np.where(distances[:, :1] == 0, cost[nearest[:, :1]], cost[nearest])
    return pairs.mean(axis=1), np.ptp(pairs, axis=1) / 2


def powers(places: Floats, groups: Floats) -> list[float]:
    """Those as which a cost grows up to the last of `places`, from each of a few spacings.

    `places` are positive and rise. `groups` has a row for each independent measurement of the
    cost there. Growth that is unsteady, or that noise could explain, has none.
    """
    found = [
        _power(places[-1 - 2 * stride :: stride], groups[:, -1 - 2 * stride :: stride])
        for stride in tuning.STRIDES
        if 2 * stride < len(places)
    ]
    return [] if np.isnan(found).any() else found


def beyond(places: Floats, cost: Floats, power: float, targets: Floats) -> Floats:
    """The change in cost from the last place to each target, if it grows as this power."""
    curve = _curve(power, np.append(places[-2], targets) / places[-1])
    return np.asarray((cost[-1] - cost[-2]) * curve[1:] / -curve[0])


def _curve(power: float, ratios: Floats) -> Floats:
    from scipy.special import boxcox

    return np.asarray(boxcox(ratios, power))


def _power(places: Floats, groups: Floats) -> float:
    """The least power that three places' costs allow. NaN unless they move steadily one way."""
    from scipy.optimize import brentq

    def error(own: Floats) -> float:
        return tuning.STEADY * float(own.std()) / math.sqrt(max(len(own) - 1, 1))

    earlier, later = np.diff(groups, axis=1).T
    if earlier.mean() * later.mean() <= 0 or abs(earlier.mean()) <= error(earlier):
        return math.nan
    ratio = later.mean() / earlier.mean()
    ratio -= error(later - ratio * earlier) / abs(earlier.mean())
    if ratio <= 0 or not (np.diff(places) > 0).all():
        return math.nan

    def excess(power: float) -> float:
        first, _, third = _curve(power, places / places[1])
        return float(third / -first - ratio)

    least, most = tuning.POWERS
    if excess(least) >= 0 or excess(most) <= 0:
        return least if excess(least) >= 0 else most
    return float(brentq(excess, least, most, xtol=1e-10))
