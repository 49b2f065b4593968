"""Everything that a run knows between two steps. A checkpoint holds exactly this."""

import enum
import math
from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np

from rsim.arrays import Floats, Integers
from rsim.search.objectives.objective import Value
from rsim.search.objectives.quantiles import Linearisation
from rsim.simulation.batches import Batch
from rsim.simulation.sums import Moments, Seen, Sums, Totals


class Stage(enum.IntEnum):
    """A run goes through these in order. Only `invalidation` takes it back."""

    PILOT = 0
    OPTIMISE = 1
    VERIFY = 2
    EVALUATE = 3
    DONE = 4


@dataclass(frozen=True, eq=False)
class Iterate:
    """What one iteration measured at one point of the region."""

    at: Floats
    influence: Floats
    value: Value
    move: Value  # from the centre, where the search began
    gap: float
    gap_limit: float = math.inf  # an upper confidence limit, where one was computed
    gradient: list[str] = field(default_factory=list)  # each input's estimator
    means: Floats = field(default_factory=lambda: np.empty(0))  # of the features
    regret: float = 0.0  # what noise is likely to cost a full step
    unseen: float = 0.0  # what events too rare to have shown could add to the gap
    at_best: float = math.inf  # if no output was ever better: what a rare one could add
    multipliers: list[float] = field(default_factory=list)  # of the limits of `given`
    spans: list[float] = field(default_factory=list)  # that their statistics can cover
    shortfall: float = 0.0  # by which they are missed, in shares of those spans

    @property
    def noise(self) -> float:
        """Of the influence, as a share of its size. A step loses about its square."""
        return math.sqrt(self.regret / self.gap) if self.regret < self.gap else 1.0


@dataclass(frozen=True, eq=False)
class Curvature:
    """What earlier steps showed of how the objective bends."""

    at: Floats  # where the last step was taken from
    cost: Floats  # the influence there, with the search's sign
    damping: list[float]  # for each factor
    directions: Floats


@dataclass(frozen=True, eq=False)
class LocalSearch:
    """One start, on its way to an optimum. `at` is where it will be measured next."""

    number: int
    at: Floats
    batch: int = 0
    status: str = "running"  # or "converged", "merged", "lost"
    iterations: int = 0
    calls: int = 0
    iterate: Iterate | None = None
    proving: bool = False  # its gap has looked small, so it is now measured without bias
    knots: dict[str, Integers] = field(default_factory=dict)  # that swaps have needed
    curvature: Curvature | None = None
    recent: list[float] = field(default_factory=list)  # fwsa's last values
    stop: str = ""  # why fwsa ended it

    @property
    def live(self) -> bool:
        return self.status not in ("merged", "lost")


@dataclass(frozen=True, eq=False)
class Search:
    """The search for one bound of one objective."""

    objective: int
    side: str
    effects: Floats  # how often a change of each input has changed the objective
    local_searches: list[LocalSearch] = field(default_factory=list)
    leader: int = 0
    rounds: int = 0
    calls: int = 0  # with its part of what was shared
    stop: str = ""
    first: Iterate | None = None  # at the centre
    centre: Totals | None = None  # all the paths that were run there
    pilot_calls: int = 0
    knots: dict[str, Integers] = field(default_factory=dict)  # from the grid scan
    other: float = 0.0  # how far the other side surely lies from the centre
    pole: bool = False  # a divisor, or the argument of a logarithm or root, can leave its domain
    refinements: int = 0  # of the supports, about its present optimum
    refined_from: list[Iterate] = field(default_factory=list)  # before each of the last few
    stale_restarts: int = 0
    verifying_calls: int = 0  # that its present limit rests on
    linearisations: list[Linearisation] = field(default_factory=list)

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
        return bool(self.effects.any()) or any(iterate.influence.any() for iterate in iterates)

    def with_local_searches(self, *changed: LocalSearch) -> "Search":
        local_searches = {local.number: local for local in (*self.local_searches, *changed)}
        return replace(self, local_searches=list(local_searches.values()))


@dataclass(frozen=True, eq=False)
class Enumeration:
    """The features of every outcome, and how many calls have since agreed with them."""

    features: Floats
    repeats: int = 0


@dataclass(frozen=True, eq=False)
class TailProbe:
    """One input's influence at a few values, out to well beyond its support."""

    values: Floats
    totals: Floats  # shape (groups, values, features)
    paths: Floats  # of each group


@dataclass(frozen=True, eq=False)
class Evaluation:
    """Fresh common paths at each search's answer, and then at the baseline if there is one."""

    points: list[Floats]
    controls: list[Floats]
    sums: Moments | None = None

    @property
    def paths(self) -> int:
        return self.sums.paths if self.sums else 0


@dataclass(frozen=True)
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


@dataclass(frozen=True, eq=False)
class State:
    searches: list[Search]
    value_calls: list[int]  # after the search: for each of them, and last for the baseline
    check_calls: int
    stage: Stage = Stage.PILOT
    earlier_calls: int = 0  # of them all, those made at a tipping point's earlier factors
    steps: int = 0
    seen: Seen | None = None
    unscanned: list[str] | None = None  # inputs whose grid scan, or programs, had to be cut short
    enumeration: Enumeration | None = None
    side_effects: int = 0  # of the model, as seen so far
    nodes: dict[str, Floats] = field(default_factory=dict)  # of refined supports
    tail_probes: dict[str, TailProbe] | None = None
    failures: dict[str, list[float]] = field(default_factory=dict)  # in each tail
    last_failure: str = ""  # what the model said
    # If coordinate programs shrank the supports to atoms: each search's support error before that.
    atom_errors: list[float] = field(default_factory=list)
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
        searches = {
            (search.objective, search.side): search for search in (*self.searches, *changed)
        }
        return replace(self, searches=list(searches.values()))

    def having_seen(self, seen: Seen | None) -> "State":
        both = seen + self.seen if seen and self.seen else seen or self.seen
        return replace(self, seen=both)

    def having_run(self, batches: Iterable[Batch], answers: Iterable[Sums]) -> "State":
        """After batches that served all open searches."""
        state = self
        for batch, sums in zip(batches, answers, strict=True):
            state = state.charged(batch.calls).having_seen(sums.seen)
        return state

    def stopped(self, reason: str) -> "State":
        """With every open search stopped."""
        return self.with_searches(*(replace(search, stop=reason) for search in self.open))

    def charged(self, calls: int) -> "State":
        """With calls that served all open searches shared evenly among them."""
        sharing = sorted(self.open or self.searches, key=lambda search: search.calls)
        each, spare = divmod(calls, len(sharing))
        return self.with_searches(
            *(
                replace(search, calls=search.calls + each + (rank < spare))
                for rank, search in enumerate(sharing)
            )
        )
