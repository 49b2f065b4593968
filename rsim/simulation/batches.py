"""What a search can ask to have simulated."""

import dataclasses
import functools
import hashlib
from typing import Any

import numpy as np

from rsim.arrays import Floats, Integers
from rsim.simulation.features import Features
from rsim.simulation.point import Point

Address = tuple[int | str, ...]


@dataclasses.dataclass(frozen=True, eq=False)
class Batch:
    """`count` paths at `point`. The random numbers follow from `address` alone.

    A block of a plain Python model holds at least `grain` calls. `side_effects` are the model's,
    as far as they are known.
    """

    address: Address
    count: int
    point: Point
    features: Features
    grain: int = dataclasses.field(default=1, kw_only=True)
    side_effects: int = dataclasses.field(default=0, kw_only=True)

    @property
    def calls_each(self) -> int:
        return 1

    @property
    def calls(self) -> int:
        return self.count * self.calls_each

    @functools.cached_property
    def key(self) -> np.uint64:
        digest = hashlib.blake2b(repr(self.address).encode(), digest_size=8).digest()
        return np.uint64(int.from_bytes(digest, "little"))

    @functools.cached_property
    def identity(self) -> str:
        """Equal for two batches only if their sums would be."""
        digest = hashlib.blake2b(type(self).__name__.encode(), digest_size=12)
        waiting: list[Any] = [self]
        while waiting:
            value = waiting.pop()
            if isinstance(value, np.ndarray):
                digest.update(value.tobytes())
            elif dataclasses.is_dataclass(value):
                waiting += [getattr(value, field.name) for field in dataclasses.fields(value)]
            elif isinstance(value, list | dict):
                waiting += [*value, *value.values()] if isinstance(value, dict) else value
            else:
                digest.update(repr(value).encode())
        return digest.hexdigest()


@dataclasses.dataclass(frozen=True, eq=False)
class Paths(Batch):
    """Plain replications, which give `Scores`."""


@dataclasses.dataclass(frozen=True, eq=False)
class Variants(Batch):
    """Each path once for each variant, which replaces some inputs of the point. Gives `Totals`.

    Draws are by inversion from the same uniforms, so near variants give nearly the same path.
    """

    variants: list[Point]

    @property
    def calls_each(self) -> int:
        return len(self.variants)


@dataclasses.dataclass(frozen=True, eq=False)
class Values(Variants):
    """Variants that give `Moments`. Each has these columns: its features, then its controls.

    The controls have mean zero. They are the total of the variant's table over each uncertain
    input's draws, and then each known input's total distance from its mean.
    """

    tables: list[dict[str, Floats]]


@dataclasses.dataclass(frozen=True, eq=False)
class Swaps(Batch):
    """Paths rerun with `width` draws of an input, evenly spaced, set to each of `knots`.

    Gives `Totals` of each knot's features less the first knot's, times the number of draws that
    a swapped one stands for.
    """

    name: str
    knots: Integers
    counted: bool = False  # a first call, with no swap, gives the length of a stream
    width: int = 1

    @property
    def calls_each(self) -> int:
        return len(self.knots) + self.counted


@dataclasses.dataclass(frozen=True, eq=False)
class Outcomes(Batch):
    """The combinations of the draws with these `numbers`, in row-major order. Gives `Rows`."""

    numbers: Integers
