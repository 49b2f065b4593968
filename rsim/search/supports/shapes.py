"""What a cost may be between its points, judged from its shape alone."""

import numpy as np

from rsim.arrays import Floats
from rsim.search import tuning


def beyond_rounding(error: float, scale: float) -> float:
    return abs(error) if abs(error) > tuning.ROUNDING * scale else 0.0


def between(points: Floats, cost: Floats, targets: Floats) -> tuple[Floats, Floats]:
    """At each target: the straight line between its neighbours, and how far below it may lie.

    A gap that is steeper than most of those about it holds a jump, which may be anywhere in it. A
    convex stretch can fall as far as its neighbours' lines allow. `points` are sorted.
    """
    from scipy.ndimage import median_filter

    line = np.interp(targets, points, cost)
    if len(points) < 3:
        return line, np.zeros(len(targets))
    widths = np.diff(points)
    slopes = np.diff(cost) / widths
    before, after = np.append(slopes[1], slopes[:-1]), np.append(slopes[1:], slopes[-2])
    gap = (np.searchsorted(points, targets, side="right") - 1).clip(0, len(widths) - 1)
    share = ((targets - points[gap]) / widths[gap]).clip(0, 1)
    usual = median_filter(slopes, 1 + 2 * tuning.CLOSE_JUMPS, mode="mirror")
    jump = (widths * (slopes - usual))[gap]
    bend = np.minimum((slopes - before)[gap] * share, (after - slopes)[gap] * (1 - share))
    drop = np.maximum(share * jump, (share - 1) * jump) + np.maximum(bend * widths[gap], 0)
    return line, drop * ((share > 0) & (share < 1))
