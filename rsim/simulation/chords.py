"""Random chords through a point: all inputs tilted at once, one way and the opposite way."""

import dataclasses

import numpy as np

from rsim.arrays import Floats
from rsim.simulation.batches import Batch

_LARGEST = 0.8  # of a point's mass, that a tilt may take: a model may need some of each kind


@dataclasses.dataclass(frozen=True, eq=False)
class Directions:
    """How one input is tilted: each point's mass changes by a random share of its `reference`.

    That share is the sum of the columns of `smooth` and of the point's `rough`, with random signs.
    """

    reference: Floats
    smooth: Floats
    rough: Floats
    avoided: Floats  # columns, orthonormal under `reference`, that the share has no part along

    @property
    def weights(self) -> Floats:
        return self.reference / float(self.reference.sum())

    def ends(self, masses: Floats, rng: np.random.Generator, count: int) -> Floats:
        """The masses at the two ends of so many chords: shape (2, count, points)."""
        signs = np.sign(rng.random((count, len(masses) + self.smooth.shape[1])) - 0.5)
        shares = self.rough * signs[:, : len(masses)] + signs[:, len(masses) :] @ self.smooth.T
        shares -= (self.reference * shares) @ self.avoided @ self.avoided.T
        change = self.reference * shares.clip(-_LARGEST, _LARGEST)
        # Where a point has too little to give, both ends get the rest.
        middle = np.maximum(masses, np.abs(change) / _LARGEST)
        ends = np.array([middle + change, middle - change])
        return np.asarray(ends / ends.sum(axis=2, keepdims=True))


@dataclasses.dataclass(frozen=True, eq=False)
class Chords(Batch):
    """`count` chords, each with `paths` common paths at its two ends. Gives `Rows`.

    A chord's row has means over its paths: of the two ends' features, of the first's less the
    second's, of the same difference in the draws on each point, and of the draws that both took
    of each input. Last comes the difference between the two ends' masses.
    """

    directions: dict[str, Directions]
    paths: int

    @property
    def calls_each(self) -> int:
        return 2 * self.paths
