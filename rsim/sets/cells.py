"""A continuous law of single numbers as cells, each at its conditional mean with its true mass.

The nodes are the edges between cells, so the outermost two cells hold the whole of each tail.
A depth is minus the logarithm of a tail's mass.
"""

import functools
import math

import numpy as np

from rsim.arrays import Floats
from rsim.problem.distributions import Distribution

NO_TAIL = 2e-3  # a failure at a value with more mass beyond it is the model's own fault
_MIDDLE = 0.01  # a cell's mass there, at which a smooth output's error is about 1e-4 of its spread
_TAIL = 0.04  # the mass at which cells begin to shrink, so that their widths do not jump
_DEPTH_STEP = (0.25, 0.05)  # at least, and as a share of the depth: far cells matter less finely
_FIRST_TAIL = 5e-4  # models that ran on 1,000 random points have met values about this far out
_TAIL_DRAWS = 0.05  # of a path, in an outermost cell: two in one path are then rare
_THINNEST = 1e-13  # of its place: a narrower cell would be lost in rounding
_MOST_THINNING = 8  # of a mixture's parts, so that each keeps its own shape
_GAUSS_POINTS = 6
_PIECES = 32  # of equal mass in a cell, within each of which a draw is uniform
_DOUBLINGS = 40  # of the width of a panel, over which an endless cell's mean is integrated


class Cells:
    discrete = False

    def __init__(self, law: Distribution) -> None:
        self.law = law
        self._parts = [part for _, part in law._components()]
        self._ends = np.array([part._ends() for part in self._parts])
        self.ends = (float(self._ends.min()), float(self._ends.max()))
        self._tails: dict[tuple[int, float], tuple[Floats, Floats]] = {}

    def first(self, draws: int) -> Floats:
        depth = -math.log(min(_FIRST_TAIL, _TAIL_DRAWS / draws))
        step = _MIDDLE * min(len(self._parts), _MOST_THINNING)
        levels = np.linspace(_TAIL, 1 - _TAIL, round((1 - 2 * _TAIL) / step) + 1)
        edges = [part._quantiles(levels) for part in self._parts]
        # With the parts' ends among the edges, no cell lies across a gap between two parts.
        return self._tidy([*edges, self._ends.ravel(), self.tail(0, depth), self.tail(1, depth)])

    @staticmethod
    def levels(depth: float) -> Floats:
        """The depths at which a tail has edges, as far as this one."""
        depths = [-math.log(_TAIL)]
        while depths[-1] < depth:
            depths.append(depths[-1] + max(_DEPTH_STEP[0], _DEPTH_STEP[1] * depths[-1]))
        return np.array(depths[1:])

    def tail(self, side: int, depth: float) -> Floats:
        """Edges in the lower (0) or upper (1) tail, outward, as far as `depth`."""
        levels, found = np.exp(-self.levels(depth)), []
        for part in self._parts:
            edges = part._quantiles(levels, upper=bool(side))
            # Some laws' tails are computed as 1 less the rest, and have no digits left out here.
            with np.errstate(all="ignore"):
                sound = np.abs(part._tails(np.nan_to_num(edges))[side] / levels - 1) < _TAIL
            found.append(edges[np.logical_and.accumulate(sound)][:: len(self._parts)])
        edges = self._tidy(found)
        return edges if side else edges[::-1]

    def whole_tail(self, side: int, depth: float) -> tuple[Floats, Floats]:
        """Those edges and their depths, found once."""
        if (side, depth) not in self._tails:
            edges = self.tail(side, depth)
            depths = self.depths(side, edges)
            sound = np.isfinite(depths) & (depths >= -math.log(_TAIL))
            self._tails[side, depth] = edges[sound], depths[sound]
        return self._tails[side, depth]

    def depths(self, side: int, values: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            return np.asarray(-np.log(self.law._tails(values)[side]))

    @functools.cached_property
    def middle(self) -> tuple[float, float]:
        """A typical value, and a typical distance from it."""
        low, median, high = np.quantile(self.first(1), [0.25, 0.5, 0.75])
        return float(median), float(high - low)

    def joined(self, nodes: Floats, more: Floats) -> Floats:
        return self._tidy([nodes, more])

    def split(self, nodes: Floats, values: Floats, parts: int) -> Floats:
        """With each cell that holds one of `values` in equal `parts`, unless it is outermost."""
        cells = np.unique(np.searchsorted(nodes, values))
        cells = cells[(cells > 0) & (cells < len(nodes))]
        inner = np.linspace(nodes[cells - 1], nodes[cells], parts + 1)[1:-1]
        return self._tidy([nodes, inner.ravel()])

    def _tidy(self, edges: list[Floats]) -> Floats:
        found = np.unique(np.concatenate(edges))
        found = found[(found > self.ends[0]) & (found < self.ends[1])]
        gaps = np.diff(found, prepend=self.ends[0], append=self.ends[1])
        return found[np.minimum(gaps[:-1], self.ends[1] - found) > _THINNEST * np.abs(found)]

    def atoms(self, nodes: Floats) -> tuple[Floats, Floats]:
        """The mean and mass of each cell that has any."""
        widths = np.diff(nodes)[[0, -1]] if len(nodes) > 1 else np.ones(2)
        reach = np.outer(widths, 2.0 ** np.arange(_DOUBLINGS))
        outer = [nodes[0] - reach[0, ::-1], nodes[-1] + reach[1]]
        cuts = np.concatenate([outer[0], nodes, outer[1]]).clip(*self.ends)
        below, above = self.law._tails(cuts)
        upper = above[:-1] < 0.5
        masses = np.where(upper, -np.diff(above), np.diff(below)).clip(0)
        masses = np.nan_to_num(masses)
        # By parts, a panel's mean needs only the distribution function, which has no poles.
        places, weights = np.polynomial.legendre.leggauss(_GAUSS_POINTS)
        held = masses > 0
        starts, spans = cuts[:-1][held], np.diff(cuts)[held]
        inside = starts[:, None] + spans[:, None] * (places + 1) / 2
        less, more = (tail.reshape(inside.shape) for tail in self.law._tails(inside.ravel()))
        later = np.where(
            upper[held, None], more - above[1:][held, None], below[1:][held, None] - less
        )
        shares = np.nan_to_num((later * weights).sum(axis=1) / 2 / masses[held], nan=0.5)
        means = starts + spans * shares.clip(0, 1)
        owner = (np.arange(len(masses)) - _DOUBLINGS + 1).clip(0, len(nodes))[held]
        totals = np.bincount(owner, masses[held]).astype(np.float64)
        points = np.bincount(owner, masses[held] / totals[owner] * means)[totals > 0]
        return points.astype(np.float64), totals[totals > 0] / totals.sum()

    def quantiles(self, nodes: Floats, points: Floats) -> Floats:
        """For each of `points`, evenly spaced quantiles of the cell that holds it.

        The outermost cells stay at their means, since the model may fail further out.
        """
        cells = np.searchsorted(nodes, points)
        inner, even = (cells > 0) & (cells < len(nodes)), np.linspace(0, 1, _PIECES + 1)
        table = np.repeat(points[:, None], len(even), axis=1)
        places = np.linspace(nodes[cells[inner] - 1], nodes[cells[inner]], 4 * _PIECES, axis=1)
        below, above = (tail.reshape(places.shape) for tail in self.law._tails(places.ravel()))
        masses = np.where(above[:, :1] < 0.5, above[:, :1] - above, below - below[:, :1])
        for row, x, mass in zip(np.flatnonzero(inner), places, masses, strict=True):
            table[row] = np.interp(even * mass[-1], mass, x) if mass[-1] > 0 else points[row]
        return table
