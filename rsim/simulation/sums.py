"""What comes back from a batch. The sums of two blocks add up with `+`."""

import dataclasses
from typing import Self

import numpy as np

from rsim.arrays import Floats

GROUPS = 8  # paths are dealt to this many groups, whose spread shows the noise


@dataclasses.dataclass(frozen=True, eq=False)
class Seen:
    """The least and the greatest of each feature."""

    lowest: Floats
    highest: Floats

    @classmethod
    def of(cls, features: Floats) -> "Seen":
        rows = features.reshape(-1, features.shape[-1])
        return cls(rows.min(axis=0), rows.max(axis=0))

    def __add__(self, other: "Seen") -> "Seen":
        return Seen(np.minimum(self.lowest, other.lowest), np.maximum(self.highest, other.highest))


@dataclasses.dataclass(frozen=True, eq=False)
class Sample:
    """Some columns of the first paths, a row each, for statistics that sums do not give."""

    rows: Floats = dataclasses.field(default_factory=lambda: np.empty((0, 0)))
    most: int = 0

    def __add__(self, other: "Sample") -> "Sample":
        if len(self.rows) >= self.most:
            return self
        return Sample(np.concatenate([self.rows, other.rows])[: self.most], self.most)


@dataclasses.dataclass(frozen=True, eq=False)
class Sums:
    seen: Seen

    def __add__(self, other: Self) -> Self:
        """Field by field."""
        fields = (field.name for field in dataclasses.fields(self))
        return type(self)(*(getattr(self, name) + getattr(other, name) for name in fields))


@dataclasses.dataclass(frozen=True, eq=False)
class Totals(Sums):
    """`totals` has shape (GROUPS, variants, features), and `paths` counts each group's."""

    totals: Floats
    paths: Floats
    changed: Floats  # by feature: the paths on which it differed between variants, if counted
    sample: Sample = dataclasses.field(default_factory=Sample)


@dataclasses.dataclass(frozen=True, eq=False)
class Moments(Sums):
    """The means of some columns, and their sums of products about those means."""

    paths: int
    means: Floats
    products: Floats
    sample: Sample = dataclasses.field(default_factory=Sample)

    @classmethod
    def of(cls, seen: Seen, columns: Floats) -> "Moments":
        # About the first row at first, so that a constant column has no spread at all.
        offsets = columns - columns[0]
        centre = offsets.mean(axis=0)
        offsets -= centre
        return cls(seen, len(columns), columns[0] + centre, offsets.T @ offsets)

    def __add__(self, other: "Moments") -> "Moments":
        paths, apart = self.paths + other.paths, other.means - self.means
        between = np.outer(apart, apart) * (self.paths * other.paths / paths)
        means = self.means + apart * (other.paths / paths)
        products = self.products + other.products + between
        return Moments(self.seen + other.seen, paths, means, products, self.sample + other.sample)


@dataclasses.dataclass(frozen=True, eq=False)
class Scores(Sums):
    """For each point of the supports: the draws that hit it, and their paths' features.

    `totals` has shape (features, points), and is of the features less `shift`. Each sum has a
    shift of its own, so an output far from 0 loses no digits, and nothing else need be stored.
    """

    moments: Moments
    shift: Floats
    totals: Floats
    hits: Floats

    def about(self, shift: Floats) -> Floats:
        return self.totals + np.outer(self.shift - shift, self.hits)

    def __add__(self, other: "Scores") -> "Scores":
        moments, totals = self.moments + other.moments, self.totals + other.about(self.shift)
        return Scores(moments.seen, moments, self.shift, totals, self.hits + other.hits)


@dataclasses.dataclass(frozen=True, eq=False)
class Rows(Sums):
    """Each path's features, in order."""

    rows: Floats

    def __add__(self, other: "Rows") -> "Rows":
        return Rows(self.seen + other.seen, np.concatenate([self.rows, other.rows]))


KINDS: dict[str, type[Sums]] = {kind.__name__: kind for kind in (Totals, Moments, Scores, Rows)}
