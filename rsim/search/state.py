"""Everything that a run knows between two steps. A checkpoint holds exactly this."""

import dataclasses
import enum
import math

import numpy as np

from rsim.arrays import Floats, Integers
from rsim.search.objectives.objective import Value
from rsim.search.objectives.quantiles import Linearisation
from rsim.simulation.sums import Moments, Seen, Totals

NO_KNOTS: Integers = np.empty(0, dtype=np.int64)


class Stage(enum.IntEnum):
    """A run goes through these in order. Only `invalidation` takes it back."""

    PILOT = 0
    OPTIMISE = 1
    LINEARISE = 2
    VERIFY = 3
    EVALUATE = 4
    DONE = 5


@dataclasses.dataclass(frozen=True, eq=False)
class Iterate:
    """What one iteration measured at one point of the region."""

    at: Floats
    influence: Floats
    value: Value
    move: Value  # from the centre, where the search began
    gap: float
    gap_limit: float = math.inf  # an upper confidence limit, where one was computed
    gradient: list[str] = dataclasses.field(default_factory=list)  # each input's estimator
    flat: bool = False  # every path gave the best output ever seen, or a level is in doubt
    multipliers: list[float] = dataclasses.field(default_factory=list)  # of the limits of `given`
    spans: list[float] = dataclasses.field(default_factory=list)  # that their statistics can cover
    shortfall: float = 0.0  # by which they are missed, in shares of those spans
    noise: float = 0.0  # of the pilot's influence, as a share of its size


@dataclasses.dataclass(frozen=True, eq=False)
class Allocation:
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
class LocalSearch:
    """One start, on its way to an optimum. `at` is where it will be measured next."""

    number: int
    at: Floats
    batch: int = 0
    status: str = "running"  # or "converged", "waiting", "merged", "lost"
    iterations: int = 0
    calls: int = 0
    iterate: Iterate | None = None
    allocations: list[Allocation] = dataclasses.field(default_factory=list)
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
    local_searches: list[LocalSearch] = dataclasses.field(default_factory=list)
    leader: int = 0
    rounds: int = 0
    calls: int = 0  # with its part of what was shared
    stop: str = ""
    first: Iterate | None = None  # at the centre
    centre: Totals | None = None  # all the paths that were run there
    first_batch: int = 0
    opposite: Floats | None = None  # a first step the other way, if that side is not searched
    other: float = 0.0  # how far the other side surely lies from the centre
    idle_from: float = 0.0  # effects of another input, before one with none is set aside again
    stale_restarts: int = 0
    verifying_calls: int = 0  # that its present limit rests on
    linearisations: list[Linearisation] = dataclasses.field(default_factory=list)

    @property
    def sign(self) -> int:
        """Searches minimise this times the objective."""
        return -1 if self.side == "upper" else 1

    @property
    def best(self) -> LocalSearch | None:
        return self.local_searches[self.leader] if self.local_searches else None

    @property
    def iterate(self) -> Iterate | None:
        return self.best.iterate if self.best else None

    @property
    def live(self) -> list[LocalSearch]:
        return [local for local in self.local_searches if local.live]

    @property
    def has_responded(self) -> bool:
        """Whether any change of the inputs has been seen to change the objective."""
        iterates = (local.iterate for local in self.local_searches if local.iterate)
        return bool(self.effects.any()) or any(own.influence.any() for own in iterates)

    def with_local_searches(self, *changed: LocalSearch) -> "Search":
        local_searches = {local.number: local for local in (*self.local_searches, *changed)}
        return dataclasses.replace(self, local_searches=list(local_searches.values()))


@dataclasses.dataclass(frozen=True, eq=False)
class Coordinates:
    """One input's tilts, added up: shape (groups, directions, features), and each group's paths."""

    totals: Floats
    paths: Floats


@dataclasses.dataclass(frozen=True, eq=False)
class Pilot:
    """The measurement at the centre, which all searches share."""

    directions: list[int]
    coordinates: list[Coordinates]
    paths: int = 0
    calls: int = 0


@dataclasses.dataclass(frozen=True, eq=False)
class GridScan:
    knots: list[Integers]
    cut_short: list[str]  # the inputs of which the budget allowed under half the points


@dataclasses.dataclass(frozen=True, eq=False)
class Enumeration:
    """The features of every outcome, and how many calls have since agreed with them."""

    features: Floats
    repeats: int = 0


@dataclasses.dataclass(frozen=True, eq=False)
class TailProbe:
    """One input's influence at a few values, out to well beyond its support."""

    values: Floats
    profiles: Floats  # shape (groups, values, features)


@dataclasses.dataclass(frozen=True, eq=False)
class CoordinateOptimum:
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
    stage: Stage = Stage.PILOT
    earlier_calls: int = 0  # of them all, those made at a tipping point's earlier factors
    steps: int = 0
    seen: Seen | None = None
    pilot: Pilot | None = None  # while it lasts
    grid_scan: GridScan | None = None
    enumeration: Enumeration | None = None
    side_effects: int = 0  # of the model, as seen so far
    nodes: dict[str, Floats] = dataclasses.field(default_factory=dict)  # of refined supports
    refinements: int = 0
    tail_probes: dict[str, TailProbe] | None = None
    failures: dict[str, list[float]] = dataclasses.field(default_factory=dict)  # in each tail
    coordinate_optima: list[CoordinateOptimum] = dataclasses.field(
        default_factory=list
    )  # for each search
    evaluation: Evaluation | None = None

    @property
    def finished(self) -> bool:
        return self.stage == Stage.DONE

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

    def stopped(self, reason: str) -> "State":
        """With every open search stopped."""
        return self.with_searches(
            *(dataclasses.replace(search, stop=reason) for search in self.open)
        )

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
