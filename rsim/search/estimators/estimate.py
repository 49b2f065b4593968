"""What every estimator of the influence is given, and what it gives."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from rsim.arrays import Floats, Integers
from rsim.search import tuning
from rsim.search.context import Context
from rsim.search.state import LocalSearch, Search
from rsim.simulation.batches import Address, Batch
from rsim.simulation.sums import GROUPS, Rows


@dataclass(frozen=True)
class Task:
    """To measure some `inputs` at a local search's point, in about so many `calls`."""

    context: Context
    search: Search
    local: LocalSearch
    inputs: list[int]
    calls: int
    address: Address
    chords: Sequence[tuple[Floats, list[Rows]]] = ()  # earlier rounds' points and sums


@dataclass(frozen=True, eq=False)
class Estimate:
    """`rows` has the best estimate of the influence, and then others that are as plausible."""

    rows: Floats
    effects: Floats | float = 0.0  # how often a change of each input changed the output
    sound: bool = False  # it sees every point and has no bias, so it can bound the gap
    unseen: float = 0.0  # what events too rare to have shown could add to the gap
    knots: dict[str, Integers] = field(default_factory=dict)  # that swaps still need

    def __add__(self, other: "Estimate") -> "Estimate":
        """Two for different inputs, as one."""
        return Estimate(
            self.rows + other.rows,
            self.effects + other.effects,
            self.sound and other.sound,
            self.unseen + other.unseen,
            self.knots | other.knots,
        )


class Estimator(Protocol):
    """It is made from a `Task`."""

    @property
    def batches(self) -> Sequence[Batch]: ...

    def means(self, sums: list[Any]) -> Floats | None:
        """Of the features at the point, if its calls show them."""

    def estimate(self, sums: list[Any], gradient: Floats, reach: float) -> Estimate:
        """For the objective with this `gradient` in the features, whose outputs span `reach`."""


def rare_gain(reach: float, trials: float) -> float:
    """What an event could be worth that moves the output by `reach`, and has not yet shown."""
    return tuning.RULE_OF_THREE * reach / trials


def per_path(totals: Floats, paths: Floats) -> Floats:
    """Each group's mean. Groups may differ in size, so these have the spread of equal ones."""
    totals, paths = totals[paths > 0], paths[paths > 0, None]
    mean = totals.sum(axis=0) / paths.sum()
    apart = (totals - paths * mean) / np.sqrt(paths * paths.mean())
    return np.asarray(mean + apart - apart.mean(axis=0))


def plausible(groups: Floats) -> Floats:
    """The groups' mean; then that plus, and minus, errors that are typical of such a mean."""
    mean = groups.mean(axis=0)
    errors = (groups[np.arange(GROUPS) % len(groups)] - mean) / math.sqrt(max(len(groups) - 1, 1))
    return np.vstack([mean, mean + errors, mean - errors])
