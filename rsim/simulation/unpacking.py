"""Draws of whole runs or days, unpacked into the values that the model gets."""

import dataclasses

import numpy as np

from rsim.arrays import Floats, Integers, compiled
from rsim.problem import checks
from rsim.problem.blocks import Blocks
from rsim.simulation.growth import Growth


@compiled
def _fill(starts: Integers, lengths: Integers, table: Floats, paths: Floats) -> None:
    """Each path takes its row's blocks in turn, until it is full."""
    for row in range(len(paths)):
        filled = 0
        for block in range(starts.shape[1]):
            count = min(lengths[row, block], paths.shape[1] - filled)
            for step in range(count):
                for axis in range(table.shape[1]):
                    paths[row, filled + step, axis] = table[starts[row, block] + step, axis]
            filled += count


def _values(blocks: Blocks, numbers: Integers, count: int) -> Floats:
    """The first `count` values of each row of blocks."""
    table = blocks.values.reshape(len(blocks.values), -1)
    paths = np.empty((len(numbers), count, table.shape[1]))
    _fill(blocks.starts[numbers], blocks.lengths[numbers], table, paths)
    return paths.reshape(len(numbers), count, *blocks.values.shape[1:])


@dataclasses.dataclass
class Unpacked:
    """One input of one chunk. It stands in for the `growth`, with pages of values."""

    blocks: Blocks
    numbers: Integers  # of each row's first blocks
    growth: Growth | None
    longer: dict[int, Integers] = dataclasses.field(default_factory=dict)  # of rows that grew

    def first(self, count: int) -> Floats:
        return _values(self.blocks, self.numbers, count)

    def page(self, row: int, start: int) -> Floats | None:
        """As many values again as the `start` that came before, or None at the limit."""
        assert self.growth is not None
        end = min(2 * start, checks.MAX_STREAM)
        numbers = self.longer.get(row, self.numbers[row])
        while self.blocks.lengths[numbers].sum() < end:
            if (means := self.growth.page(row, len(numbers))) is None:
                return None
            numbers = self.longer[row] = np.append(numbers, self.blocks.numbers(means))
        return _values(self.blocks, numbers[None], end)[0, start:] if end > start else None

    def taken(self, used: Integers) -> Integers:
        """How many blocks each row began, given how many values it `used`."""

        def begun(numbers: Integers, count: Integers) -> Integers:
            lengths = self.blocks.lengths[numbers]
            return np.asarray((lengths.cumsum(axis=-1) - lengths < count).sum(axis=-1))

        found = begun(self.numbers, used[:, None])
        for row, numbers in self.longer.items():
            found[row] = begun(numbers, used[row])
        return found
