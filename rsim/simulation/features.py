"""The numbers of a path whose means are wanted."""

import dataclasses

import numpy as np

from rsim.arrays import Floats

Outputs = dict[str, Floats]  # each named output, with one entry for each path
SINGLE = "y"  # the name of an output that is just a number


@dataclasses.dataclass(frozen=True)
class Features:
    names: tuple[str, ...] = (SINGLE,)

    def __len__(self) -> int:
        return len(self.names)

    def __call__(self, outputs: Outputs) -> Floats:
        """Shape (paths, features)."""
        return np.column_stack([outputs[name] for name in self.names])
