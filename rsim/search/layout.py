"""The geometry of one input's support: where its points lie, and what is smooth on them."""

import functools
import itertools

import numpy as np

from rsim.arrays import Floats, Integers
from rsim.sets.cells import NO_TAIL


class Layout:
    """`values` are the coordinates that vary, scaled to run from 0 to 1."""

    def __init__(self, points: Floats, centre: Floats) -> None:
        table = points.reshape(len(points), -1)
        varying = np.ptp(table, axis=0) > 0
        table = table[:, varying] if varying.any() else table[:, :1]
        self.dimension = table.shape[1]
        self.values = (table - table.min(axis=0)) / np.maximum(np.ptp(table, axis=0), 1e-300)
        # Even spacing should mean even in value, in rank and in mass, since any may matter.
        scales = np.array([_scales(column, centre) for column in self.values.T]).T
        self._levels, self.places = scales[:, -1], scales.mean(axis=1)

    @functools.cached_property
    def order(self) -> Integers:
        """The points in a line. Vectors follow a k-d tree, which keeps most neighbours near."""
        if self.dimension == 1:
            return np.argsort(self.values[:, 0], kind="stable")
        from scipy.spatial import KDTree

        return np.asarray(KDTree(self._levels, leafsize=1).indices, dtype=np.int64)

    def smooth(self, count: int) -> Floats:
        """The smoothest `count` functions, as columns: coordinates, their products, and waves."""
        # In the far tails a square is held level, so that no far point rules it.
        bulk = np.abs(self._levels - 0.5) <= np.maximum(
            0.5 - NO_TAIL, np.abs(self._levels - 0.5).min(axis=0)
        )
        held = [
            column.clip(column[kept].min(), column[kept].max())
            for column, kept in zip(self.values.T, bulk.T, strict=True)
        ]
        pairs = itertools.chain(zip(held, held, strict=True), itertools.combinations(held, 2))
        waves = (
            np.cos(np.pi * (turns + 1) * level)
            for turns in itertools.count(2)
            for level in self._levels.T
        )
        columns = itertools.chain(self.values.T, (one * other for one, other in pairs), waves)
        return np.column_stack(list(itertools.islice(columns, count)))

    def waves(self, count: int) -> Floats:
        """Cosines whose sum, with random weights, is a Brownian motion along each coordinate."""
        turns = np.arange(1, min(count, len(self.places)) + 1)
        waves = np.cos(np.pi * self.places[:, :, None] * turns) / turns
        return np.reshape(waves, (len(self.places), -1))

    def frame(self, masses: Floats, count: int) -> Floats:
        """Up to `count` of them, made to have mean 0, variance 1 and no correlation."""
        kept = [np.ones(len(masses))]
        for column in self.smooth(count).T:
            size = (masses @ (column - masses @ column) ** 2) ** 0.5
            for earlier in (*kept, *kept):  # twice, for the digits that once would lose
                column = column - (masses @ (column * earlier)) * earlier
            left = (masses @ column**2) ** 0.5
            if left > max(1e-6 * size, 1e-14):
                kept.append(column / left)
        return np.column_stack(kept)[:, 1:]


def _scales(values: Floats, masses: Floats) -> list[Floats]:
    """Each point's value, its rank, and the mass below it, all from 0 to 1."""
    levels, owner = np.unique(values, return_inverse=True)
    held = np.bincount(owner, masses)
    return [values, np.linspace(0, 1, len(levels))[owner], (held.cumsum() - held / 2)[owner]]
