"""A discrete law whose far tails are left off its list, so that they can be probed and added.

The nodes are its values. One far out also holds the mass from there to the next.
"""

import functools

import numpy as np

from rsim.arrays import Floats
from rsim.problem.scipy_laws import Lattice
from rsim.sets.cells import Cells

_EVERY, _FURTHEST = 1_000, 1e9  # steps from the middle: all are tried up to the first, then fewer
_DEEPEST = 700.0  # a mass that a float still holds


class Counts(Cells):
    discrete = True

    def __init__(self, law: Lattice) -> None:
        super().__init__(law)
        self._listed = law._atoms()

    def first(self, draws: int) -> Floats:
        assert self._listed is not None
        return self._listed.support

    @functools.cached_property
    def middle(self) -> tuple[float, float]:
        assert self._listed is not None
        places = np.searchsorted(self._listed.probabilities.cumsum(), [0.25, 0.5, 0.75])
        low, median, high = self._listed.support[places]
        return float(median), max(float(high - low), 1.0)

    def depths(self, side: int, values: Floats) -> Floats:
        """With each value's own mass."""
        return super().depths(side, values - side / 2).clip(max=_DEEPEST)

    def tail(self, side: int, depth: float) -> Floats:
        """It ends at the law's last value, if there is one: some balls can put mass there."""
        steps = np.append(np.arange(_EVERY), np.geomspace(_EVERY, _FURTHEST, 10 * _EVERY).round())
        values = (self.middle[0] + (2 * side - 1) * steps).clip(*self.ends)
        places = np.maximum.accumulate(self.depths(side, values)).searchsorted(self.levels(depth))
        edges = self._tidy([values[places[places < len(values)]], np.array([self.ends[side]])])
        return edges if side else edges[::-1]

    def split(self, nodes: Floats, values: Floats, parts: int) -> Floats:
        return nodes

    def _tidy(self, edges: list[Floats]) -> Floats:
        found = np.unique(np.concatenate(edges))
        return np.asarray(found[np.isfinite(found)])

    def atoms(self, nodes: Floats) -> tuple[Floats, Floats]:
        upper = nodes[:-1] >= self.middle[0]
        below, above = self.law._tails(np.where(upper, nodes[1:] - 0.5, nodes[:-1] + 0.5))
        rising, falling = np.diff(below, prepend=0, append=1), -np.diff(above, prepend=1, append=0)
        masses = np.where(nodes > self.middle[0], falling, rising).clip(0)
        return nodes, masses / masses.sum()
