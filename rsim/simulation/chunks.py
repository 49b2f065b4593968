"""The draws that go into a model in one go, and what it did with them."""

import dataclasses
from collections.abc import Iterator

import numpy as np

from rsim.arrays import Floats, Integers, Words
from rsim.simulation.growth import Growth, Page


@dataclasses.dataclass
class Chunk:
    """Replications side by side. The model may overwrite `values`."""

    values: list[Floats]
    states: Words | None  # of the model's own generator
    used: list[Integers]  # how many draws of each input a replication took
    seeds: Words | None = None  # for the global generators, and for any seed that the model sets
    side_effects: int = 0  # those to allow for
    shown: int = 0  # those that the model then showed
    asked: list[str] = dataclasses.field(default_factory=list)  # its last path's seeds
    errors: str = ""  # the last that a program wrote to its standard error
    growth: dict[int, Growth] = dataclasses.field(default_factory=dict)  # by the input's number
    is_replay: bool = False  # of one path, whose streams hold all the draws that it was given

    def held(self, index: int) -> Integers:
        """How many of the draws in `values` each replication took."""
        return np.asarray(np.minimum(self.used[index], self.values[index].shape[1]))

    def beyond(self, index: int) -> Iterator[Page]:
        """The other draws that were taken."""
        return self.growth[index].taken(self.used[index]) if index in self.growth else iter(())

    def swap(self, index: int, positions: Integers, values: Floats) -> None:
        """Set the draws at each row's `positions`, made or yet to be, to that row's value."""
        rows, columns = np.nonzero(positions < self.values[index].shape[1])
        self.values[index][rows, positions[rows, columns]] = values[rows]
        if index in self.growth:
            self.growth[index] = dataclasses.replace(self.growth[index], swaps=(positions, values))
