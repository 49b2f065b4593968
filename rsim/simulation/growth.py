"""A stream's draws past the first ones, made when the model asks for them.

Each path has a key of its own, and its pages always end at the same places. So a draw is the same
whoever runs the path, and however far it or any other path is read.
"""

import dataclasses
from collections.abc import Iterator

import numpy as np

from rsim.arrays import Floats, Integers, Words
from rsim.problem import checks
from rsim.simulation import kernels, watch
from rsim.simulation.sources import Sampler, Source


@dataclasses.dataclass(frozen=True)
class Page:
    """More draws of input number `index`, for one row of a chunk."""

    index: int
    row: int
    picks: kernels.Picks
    values: Floats


@dataclasses.dataclass(frozen=True)
class Growth:
    """Of one input in one chunk, with a key for each row."""

    index: int
    source: Source
    sampler: Sampler
    keys: Words
    swaps: tuple[Integers, Floats] | None = None  # each row's positions, and its value for them
    pages: dict[int, list[Page]] = dataclasses.field(default_factory=dict)  # by row

    def on(self, rows: Integers) -> "Growth":
        return Growth(self.index, self.source, self.sampler, self.keys[rows])

    def page(self, row: int, start: int) -> Floats | None:
        """As many draws again as the `start` that came before, or None at the limit."""
        count = min(start, max(checks.MAX_STREAM, 2 * self.source.draws) - start)
        if count <= 0:
            return None
        made, number = self.pages.setdefault(row, []), (start // self.source.draws).bit_length() - 1
        if number < len(made):  # for another design on this path
            return made[number].values
        picks, values = np.empty(count, np.uint32), np.empty((count, *self.source.shape))
        self.sampler(self.keys[row], start, picks, values.reshape(-1))
        if self.swaps is not None:
            places = self.swaps[0][row] - start
            values[places[(places >= 0) & (places < count)]] = self.swaps[1][row]
        made.append(Page(self.index, row, picks, values))
        if announce := watch.HERE.announce:
            announce(made[-1], False)
        return values

    def taken(self, used: Integers) -> Iterator[Page]:
        """The pages, cut to what each row used."""
        for row, pages in self.pages.items():
            left = int(used[row]) - self.source.draws
            for page in pages:
                if left > 0:
                    yield Page(self.index, row, page.picks[:left], page.values[:left])
                left -= len(page.values)
