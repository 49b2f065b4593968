"""Everything that a search knows between two steps. A checkpoint holds exactly this.

A step works on a shallow copy and never changes an array or a list in place.
"""

import dataclasses
import enum
import math

import numpy as np

from rsim.arrays import Floats, Integers


class StopReason(enum.StrEnum):
    TOLERANCE = "tolerance"
    MAX_REPLICATIONS = "max_replications"
    MAX_SECONDS = "max_seconds"
    NO_VARIATION = "no_variation"
    VALUE_STALLED = "value_stalled"
    SMALL_GRADIENT = "small_gradient"
    INTERRUPTED = "interrupted"

    @property
    def advice(self) -> str:
        """What to do about a search that stopped for this reason without converging."""
        return _ADVICE[self]


_ADVICE = {
    StopReason.TOLERANCE: "Resume the run.",
    StopReason.MAX_REPLICATIONS: "Raise max_replications, or loosen the tolerance.",
    StopReason.MAX_SECONDS: "Raise max_seconds, or add workers.",
    StopReason.NO_VARIATION: (
        "The output never varied, so there was nothing to follow. If it marks a rare event, raise "
        "max_replications or bound a less rare one."
    ),
    StopReason.VALUE_STALLED: 'The value stopped moving first. Use method "adaptive".',
    StopReason.SMALL_GRADIENT: 'The gradient fell below 0.001 first. Use method "adaptive".',
    StopReason.INTERRUPTED: "Resume the run.",
}


def _nothing() -> Floats:
    return np.empty(0)


@dataclasses.dataclass
class Reading:
    """What one batch said of one point of the region."""

    probabilities: Floats
    influence: Floats
    value: float
    stderr: float
    gap: float
    gap_limit: float  # an upper confidence limit; infinite where none could be had
    errors: Floats = dataclasses.field(default_factory=_nothing)  # typical ones, of the influence
    calls: int = 0
    paths: int = 1  # behind the value


@dataclasses.dataclass
class Start:
    number: int
    probabilities: Floats  # where the next batch is run
    status: str = "running"  # or "settled", "merged", "lost"
    iterations: int = 0
    replications: int = 0
    reading: Reading | None = None
    batch: int = 0
    by_score: list[bool] = dataclasses.field(default_factory=list)
    swap_noise: list[float] = dataclasses.field(default_factory=list)
    knots: list[Integers] = dataclasses.field(default_factory=list)  # beyond the evenly spread
    widths: list[int] = dataclasses.field(default_factory=list)  # draws swapped at once
    # Whether an input seems to have no effect; None until that has been suspected.
    inert: list[bool | None] = dataclasses.field(default_factory=list)
    auditing: bool = False  # the next batch swaps singly, to bound the gap without bias
    audit_from: int = 0  # a smaller batch would be too noisy for that
    audit_gap: float = 0.0  # what the last such batch found
    record: Reading | None = None  # the reading with the surest good value
    damping: list[float] = dataclasses.field(default_factory=list)
    stride: float = 1.0  # the part of a damped step that is taken
    directions: Floats = dataclasses.field(default_factory=_nothing)
    values: list[float] = dataclasses.field(default_factory=list)  # fwsa's last 30
    stop: str = ""


@dataclasses.dataclass(eq=False)
class SideState:
    side: str
    starts: list[Start] = dataclasses.field(default_factory=list)
    replications: int = 0
    lowest: float = math.inf  # of all outputs seen
    highest: float = -math.inf
    first: Reading | None = None  # at the first start's first point
    knots: list[Integers] = dataclasses.field(default_factory=list)  # from the survey
    widths: list[int] = dataclasses.field(default_factory=list)  # so are these
    outcomes: Floats | None = None  # every output, where they are few enough to list
    prepared: bool = False
    best: Reading | None = None  # the latest one that met the tolerance
    converged_at: int = 0
    heat_record: float = math.inf
    stale_heats: int = 0
    winner: int = 0
    stop: str = ""
    evaluation: Floats | None = None
    evaluation_rounds: int = 0
    evaluation_replications: int = 0
    centre_influence: Floats | None = None
    finished: bool = False

    @property
    def sign(self) -> int:
        """Searches minimise this times the output."""
        return -1 if self.side == "upper" else 1

    def scale(self, value: float) -> float:
        return max(abs(value), abs(value - self.first.value) if self.first else 0.0)

    def doubt(self, reading: Reading) -> float:
        """A standard error that allows for a rare output, which so few paths may have missed."""
        return math.hypot(reading.stderr, self.reach / reading.paths)

    def copy(self) -> "SideState":
        return dataclasses.replace(self, starts=[dataclasses.replace(s) for s in self.starts])

    def saw(self, sums: list[Floats], shift: float = 0.0) -> None:
        self.lowest = min([self.lowest, *(float(part[0]) + shift for part in sums)])
        self.highest = max([self.highest, *(float(part[1]) + shift for part in sums)])

    def is_best_seen(self, output: float) -> bool:
        best = self.lowest if self.sign > 0 else self.highest
        return self.varied and abs(output - best) <= 1e-12 * self.reach

    @property
    def reach(self) -> float:
        """The range of the outputs seen."""
        return max(self.highest - self.lowest, 0.0)

    @property
    def varied(self) -> bool:
        # Taking the shift off and putting it back can cost the last digit.
        return self.reach > 4e-16 * max(abs(self.highest), abs(self.lowest))


@dataclasses.dataclass(frozen=True)
class Record:
    """One iteration of one start: a row of the trace."""

    side: str
    start: int
    iteration: int
    replications: int  # of the whole side, so far
    value: float
    stderr: float
    gap: float
    gap_limit: float
    gradient: str
