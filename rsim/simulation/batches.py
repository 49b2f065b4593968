"""What a search can ask to have simulated, and the layout of the sums that come back.

Sums are one flat array: the least output, the greatest, and then plain sums.
"""

import dataclasses
import functools
import hashlib

import numpy as np

from rsim.arrays import Floats, Integers

Address = tuple[int | str, ...]


@dataclasses.dataclass(frozen=True, eq=False)
class Batch:
    """`count` paths under `probabilities`. The random numbers follow from `address` alone."""

    address: Address
    count: int
    probabilities: Floats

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
        for field in dataclasses.fields(self):
            value = getattr(self, field.name)
            digest.update(
                value.tobytes() if isinstance(value, np.ndarray) else repr(value).encode()
            )
        return digest.hexdigest()


@dataclasses.dataclass(frozen=True, eq=False)
class Paths(Batch):
    """Plain replications, with `shift` taken off each output so that squares keep their digits.

    Sums: all pairwise products of (output, 1, the controls); then, with `score`, each point's
    sum of outputs and its count. The controls have mean zero: the total of `influence` over each
    uncertain input's draws, and each known input's total distance from its mean.
    """

    shift: float = 0.0
    score: bool = False
    influence: Floats | None = None


@dataclasses.dataclass(frozen=True, eq=False)
class Swaps(Batch):
    """Paths rerun with `width` draws of an input, evenly spaced, set to each of `knots`.

    Sums: the number of paths whose output moved; then, for each knot, its output less that of
    the first knot, times the number of draws that a swapped one stands for. If `paired`, the same
    follows again, from swapping those draws one at a time.
    """

    source: int
    knots: Integers
    counted: bool = False  # a first call, with no swap, gives the path's own output and length
    width: int = 1
    paired: bool = False

    @property
    def variants(self) -> int:
        return 1 + self.width * self.paired

    @property
    def calls_each(self) -> int:
        return len(self.knots) * self.variants + self.counted


@dataclasses.dataclass(frozen=True, eq=False)
class Outcomes(Batch):
    """Every `stride`-th combination of the draws, in row-major order. Sums: each one's output."""

    stride: int = 1


def empty_sums(size: int) -> Floats:
    sums = np.zeros(2 + size)
    sums[:2] = np.inf, -np.inf
    return sums


def combined(left: Floats, right: Floats) -> Floats:
    sums = left + right
    sums[:2] = min(left[0], right[0]), max(left[1], right[1])
    return sums
