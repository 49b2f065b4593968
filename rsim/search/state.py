"""Everything that a run knows between two steps. A checkpoint holds exactly this."""

import dataclasses
import enum
import math

import numpy as np

from rsim.arrays import Floats, Integers
from rsim.search.objectives.objective import Value
from rsim.search.objectives.quantiles import Anchor
from rsim.simulation.sums import Moments, Seen, Totals

NO_KNOTS: Integers = np.empty(0, dtype=np.int64)


class StopReason(enum.StrEnum):
    TOLERANCE = "tolerance"
    MAX_CALLS = "max_calls"
    MAX_REPLICATIONS = "max_replications"
    MAX_SECONDS = "max_seconds"
    NO_VARIATION = "no_variation"
    LIMITS_UNMET = "limits_unmet"
    VALUE_STALLED = "value_stalled"
    SMALL_GRADIENT = "small_gradient"
    INTERRUPTED = "interrupted"

    @property
    def advice(self) -> str:
        """What to do about a search that stopped for this reason without converging."""
        return _ADVICE[self]


_ADVICE = {
    StopReason.TOLERANCE: "Loosen the tolerance.",
    StopReason.MAX_CALLS: "Raise max_calls, or loosen the tolerance.",
    StopReason.MAX_REPLICATIONS: "Raise max_replications, or loosen the tolerance.",
    StopReason.MAX_SECONDS: "Raise max_seconds, or add workers.",
    StopReason.NO_VARIATION: (
        "The output never varied with the inputs, so there was nothing to follow. If it marks a "
        "rare event, raise the budget or bound a less rare one."
    ),
    StopReason.LIMITS_UNMET: "Widen the limits of `given`, or the inputs' sets.",
    StopReason.VALUE_STALLED: 'The value stopped moving first. Use method "adaptive".',
    StopReason.SMALL_GRADIENT: 'The gradient fell below 0.001 first. Use method "adaptive".',
    StopReason.INTERRUPTED: "Resume the run.",
}


@dataclasses.dataclass(frozen=True, eq=False)
class Reading:
    """What one iteration measured at one point of the region."""

    at: Floats
    influence: Floats
    value: Value
    move: Value  # from the centre, where the search began
    gap: float
    gap_limit: float = math.inf  # an upper confidence limit, where one was computed
    gradient: list[str] = dataclasses.field(default_factory=list)  # each input's estimator
    flat: bool = False  # every path gave the best output ever seen, or a level is in doubt
    prices: list[float] = dataclasses.field(default_factory=list)  # of the limits of `given`
    spans: list[float] = dataclasses.field(default_factory=list)  # that their statistics can cover
    shortfall: float = 0.0  # by which they are missed, in shares of those spans
    noise: float = 0.0  # of the opening's influence, as a share of its size


@dataclasses.dataclass(frozen=True, eq=False)
class Effort:
    """How one input is measured."""

    knots: Integers  # beyond the evenly spread ones
    width: int  # draws swapped at once
    share: float = 1.0  # of a batch, relative to the other inputs
    tilts: float = 0.5  # the part of that for tilts
    by_score: bool = False


@dataclasses.dataclass(frozen=True, eq=False)
class Curvature:
    """What earlier steps showed of how the objective bends."""

    at: Floats  # where the last step was taken from
    cost: Floats  # the influence there, with the search's sign
    damping: list[float]  # for each factor
    directions: Floats


@dataclasses.dataclass(frozen=True, eq=False)
class Climb:
    """One start, on its way to an optimum. `at` is where it will be measured next."""

    number: int
    at: Floats
    batch: int = 0
    status: str = "running"  # or "converged", "waiting", "merged", "lost"
    iterations: int = 0
    calls: int = 0
    reading: Reading | None = None
    efforts: list[Effort] = dataclasses.field(default_factory=list)
    curvature: Curvature | None = None
    recent: list[float] = dataclasses.field(default_factory=list)  # fwsa's last values
    stop: str = ""  # why fwsa ended it

    @property
    def live(self) -> bool:
        return self.status not in ("merged", "lost")


@dataclasses.dataclass(frozen=True, eq=False)
class Search:
    """The search for one bound of one objective."""

    objective: int
    side: str
    effects: Floats  # how often a change of each input has changed the objective
    climbs: list[Climb] = dataclasses.field(default_factory=list)
    leader: int = 0
    rounds: int = 0
    calls: int = 0  # with its part of what was shared
    stop: str = ""
    first: Reading | None = None  # at the centre
    centre: Totals | None = None  # all the paths that were run there
    first_batch: int = 0
    opposite: Floats | None = None  # a first step the other way, if that side is not searched
    other: float = 0.0  # how far the other side surely lies from the centre
    idle_from: float = 0.0  # effects of another input, before one with none is set aside again
    stale_heats: int = 0
    verifying_calls: int = 0  # that its present limit rests on
    anchors: list[Anchor] = dataclasses.field(default_factory=list)

    @property
    def sign(self) -> int:
        """Searches minimise this times the objective."""
        return -1 if self.side == "upper" else 1

    @property
    def best(self) -> Climb | None:
        return self.climbs[self.leader] if self.climbs else None

    @property
    def reading(self) -> Reading | None:
        return self.best.reading if self.best else None

    @property
    def has_responded(self) -> bool:
        """Whether any change of the inputs has been seen to change the objective."""
        readings = (climb.reading for climb in self.climbs if climb.reading)
        return bool(self.effects.any()) or any(own.influence.any() for own in readings)

    def with_climbs(self, *changed: Climb) -> "Search":
        climbs = {climb.number: climb for climb in (*self.climbs, *changed)}
        return dataclasses.replace(self, climbs=list(climbs.values()))


@dataclasses.dataclass(frozen=True, eq=False)
class Coordinates:
    """One input's tilts, added up: shape (groups, directions, features), and each group's paths."""

    totals: Floats
    paths: Floats


@dataclasses.dataclass(frozen=True, eq=False)
class Opening:
    """The measurement at the centre, which all searches share."""

    directions: list[int]
    coordinates: list[Coordinates]
    paths: int = 0
    calls: int = 0
    over: bool = False


@dataclasses.dataclass(frozen=True, eq=False)
class Survey:
    knots: list[Integers]
    cut_short: list[str]  # the inputs of which the budget allowed under half the points


@dataclasses.dataclass(frozen=True, eq=False)
class Listing:
    """The features of every outcome, and how many calls have since agreed with them."""

    features: Floats
    repeats: int = 0


@dataclasses.dataclass(frozen=True, eq=False)
class Scouted:
    """One input's influence at a few values, out to well beyond its support."""

    values: Floats
    profiles: Floats  # shape (groups, values, features)


@dataclasses.dataclass(frozen=True, eq=False)
class Placed:
    """The best that alternating programs have found for one search."""

    atoms: list[Floats]  # each input's values
    masses: list[Floats]
    error: float  # what values between the finest points might add
    values: list[float]  # that each start reached


@dataclasses.dataclass(frozen=True, eq=False)
class Evaluation:
    """Fresh common paths at each search's answer, and then at the baseline if there is one."""

    points: list[Floats]
    controls: list[Floats]
    sums: Moments | None = None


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
    objective: int = 0


@dataclasses.dataclass(frozen=True, eq=False)
class State:
    searches: list[Search]
    value_calls: list[int]  # after the search: for each of them, and last for the baseline
    check_calls: int
    earlier_calls: int = 0  # of them all, those made at a tipping point's earlier factors
    steps: int = 0
    seen: Seen | None = None
    opening: Opening | None = None
    survey: Survey | None = None
    listing: Listing | None = None
    habits: int = 0  # of the model, as seen so far
    nodes: dict[str, Floats] = dataclasses.field(default_factory=dict)  # of refined supports
    refinements: int = 0
    scouted: dict[str, Scouted] | None = None
    failures: dict[str, list[float]] = dataclasses.field(default_factory=dict)  # in each tail
    placed: list[Placed] = dataclasses.field(default_factory=list)  # for each search
    verified: int = 0  # rounds of verification since the searches stopped
    evaluation: Evaluation | None = None
    finished: bool = False

    @property
    def calls(self) -> int:
        return self.check_calls + self.search_calls + sum(self.value_calls)

    @property
    def search_calls(self) -> int:
        return sum(search.calls for search in self.searches)

    @property
    def open(self) -> list[Search]:
        return [search for search in self.searches if not search.stop]

    def with_searches(self, *changed: Search) -> "State":
        searches = {(own.objective, own.side): own for own in (*self.searches, *changed)}
        return dataclasses.replace(self, searches=list(searches.values()))

    def charged(self, calls: int) -> "State":
        """With calls that served all open searches shared evenly among them."""
        sharing = sorted(self.open or self.searches, key=lambda search: search.calls)
        each, spare = divmod(calls, len(sharing))
        return self.with_searches(
            *(
                dataclasses.replace(search, calls=search.calls + each + (rank < spare))
                for rank, search in enumerate(sharing)
            )
        )
