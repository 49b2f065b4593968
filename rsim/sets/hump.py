"""One hump: the density rises to the mode, which may hold an atom, and falls beyond it."""

import numpy as np
from scipy import sparse

from rsim.arrays import Floats
from rsim.errors import ProblemError
from rsim.sets.rows import Rows


def hump_rows(points: Floats, mode: float, closed: bool) -> Rows:
    """Each point stands for the values nearest to it, and its density is its mass over their width.

    On a `closed` range, the outermost points have only the half that lies inside.
    """
    order, count = np.argsort(points, kind="stable"), len(points)
    ordered = points[order]
    if count < 2 or not np.diff(ordered).all():
        raise ProblemError("mode needs two or more support points, all different. Remove repeats.")
    widths = np.gradient(ordered)
    widths[[0, -1]] /= 2 if closed else 1
    top = int(np.abs(ordered - mode).argmin())
    outer = np.delete(np.arange(count), top)
    inner = outer + np.where(outer < top, 1, -1)
    # Scaled by the wider cell, so that a solver's tolerance is a mass however narrow the other is.
    wider = np.maximum(widths[inner], widths[outer])
    entries = np.concatenate([wider / widths[inner], -wider / widths[outer]])
    places = (np.tile(np.arange(count - 1), 2), order[np.concatenate([inner, outer])])
    matrix = sparse.csc_array((entries, places), shape=(count - 1, count))
    return Rows(matrix, np.zeros(count - 1), np.full(count - 1, np.inf))
