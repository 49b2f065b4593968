"""What the search asks of a set of distributions on fixed points."""

from typing import Protocol

import numpy as np

from rsim.arrays import Floats

FEASIBLE = 1e-7  # the violation that an answer may have, with each constraint scaled to about 1


class UncertaintySet(Protocol):
    def minimise(self, cost: Floats) -> Floats:
        """A member with the least expected cost. Its bits depend on `cost` alone."""

    def violation(self, probabilities: Floats) -> float:
        """How far outside the set these are: 0 inside, about 1 far outside."""


def unit_cost(cost: Floats) -> Floats | None:
    """The cost moved and stretched to span 0 to 1, or None if it is flat."""
    shifted: Floats = cost - cost.min()
    span = shifted.max()
    return shifted / span if span > 0 else None


def normalised(masses: Floats) -> Floats:
    kept = np.maximum(masses, 0.0)
    return kept / float(kept.sum())
