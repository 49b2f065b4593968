"""The fields of a result, apart from how it reads."""

import dataclasses
import math
from typing import Any

from rsim.arrays import Floats
from rsim.problem.distributions import Discrete
from rsim.results.notes import Note


@dataclasses.dataclass(eq=False, repr=False)
class WorstCase(Discrete):
    """The distribution of one input at a bound. It can be sampled, or used as a `known` input.

    `support` has shape (n,) or (n, d). `influence`, of shape (n,), is the rate at which the output
    changes as mass moves to each point; it is NaN at a point that can have no mass.
    """

    support: Floats
    probabilities: Floats
    influence: Floats

    def __post_init__(self) -> None:
        self.shape = self.support.shape[1:]


@dataclasses.dataclass(frozen=True)
class StartValue:
    """Where one start had got to when it won, merged with a better one, or lost."""

    number: int
    outcome: str
    value: float
    stderr: float
    iterations: int
    replications: int


@dataclasses.dataclass(frozen=True)
class Limit:
    """One limit of `given`, and what its statistic came to at a bound. An open end is None."""

    of: str
    min: float | None
    max: float | None
    value: float
    stderr: float
    met: bool  # to within the tolerance and the noise


@dataclasses.dataclass(frozen=True, eq=False)
class Bound:
    """One end of the range. Unless `converged`, the true end may lie well beyond `value`."""

    value: float
    stderr: float
    gap: float  # the Frank-Wolfe gap: what a first-order step could still gain
    gap_limit: float  # its upper confidence limit; NaN where the budget allowed none
    converged: bool
    stop_reason: str
    iterations: int
    replications: int
    evaluation_replications: int
    replications_needed: int | None  # a rough guess, where it did not converge
    exact: bool
    gradient: dict[str, str] = dataclasses.field(repr=False)
    starts: list[StartValue] = dataclasses.field(repr=False)
    inputs: dict[str, WorstCase] = dataclasses.field(repr=False)
    move: float | None = None  # from the baseline, on common paths
    move_stderr: float | None = None
    support_error: float = math.nan  # how far a finer or longer support might move it, if known
    unbounded: bool = False  # by a tail or a pole, and `value` is only what was reached
    outer: float | None = None  # a proved limit, which no distribution on the support passes
    given: list[Limit] = dataclasses.field(default_factory=list)
    local_optima: bool = False  # other starts levelled off clearly short of it


@dataclasses.dataclass(frozen=True)
class Baseline:
    value: float
    stderr: float
    replications: int


@dataclasses.dataclass(frozen=True)
class DesignLevel:
    """One design's own objective, in a run that bounds the difference of two."""

    baseline: float  # NaN if there is none
    stderr: float
    least: float  # under any distributions that were evaluated, which were not chosen for this
    most: float


@dataclasses.dataclass(frozen=True)
class Interval:
    """A confidence interval for the true expected output, simulation error included."""

    level: float
    low: float
    high: float


@dataclasses.dataclass(frozen=True)
class Assumed:
    """What was said of an input, in the pieces that a report's sentence is made of."""

    stated: dict[str, str] = dataclasses.field(default_factory=dict)  # moments in words, by key
    near: str | None = None  # the baseline that a ball is around
    confidence: float | None = None  # the level of the budget that its data shares
    period: bool = False  # its values are the gaps between the arrivals of one period
    noun: str = "observations"  # or "runs", "days" or "groups", whose means its points then are
    labels: list[str] = dataclasses.field(default_factory=list)  # of those


@dataclasses.dataclass(frozen=True, eq=False)
class InputSummary:
    """`share` is of the range. `narrowing` is the part of it that twice the data would cut."""

    description: list[str]
    share: float
    narrowing: float | None
    observations: int | None
    baseline: Floats | None = dataclasses.field(repr=False)
    mean_limits: list[float] | None = None  # of a scalar: the least and most that its set allows
    texts: list[str] | None = None  # its values, if they are text; a support holds their positions
    label: str | None = None
    unit: str | None = None
    _assumed: Assumed = dataclasses.field(default_factory=Assumed, repr=False)


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Findings:
    seed: int
    baseline: Baseline | None
    lower: Bound | None
    upper: Bound | None
    interval: Interval | None
    joint_level: float | None  # where sets were sized by confidence levels
    inputs: dict[str, InputSummary]
    warnings: list[str]
    settings: dict[str, Any]
    check_replications: int
    model: str
    problem: str
    versions: dict[str, str]
    trace: dict[str, list[Any]] = dataclasses.field(default_factory=dict)
    calls: int = 0
    calls_needed: int | None = None  # for a first answer, if the budget was less
    joint_level_nominal: bool = True  # it holds only as the observations grow many
    objective: str = "y"  # an output's name, which stands for its mean, or an expression
    label: str | None = None
    unit: str | None = None
    default_budget: dict[str, int] | None = None  # the setting that the time of a call chose
    _notes: list[Note] = dataclasses.field(default_factory=list)  # one for each of the `warnings`
    _levels: list[DesignLevel] = dataclasses.field(default_factory=list)  # a and b, of a − b

    def _bounds(self) -> dict[str, Bound]:
        both = {"lower": self.lower, "upper": self.upper}
        return {side: bound for side, bound in both.items() if bound is not None}

    @property
    def converged(self) -> bool:
        return all(bound.converged for bound in self._bounds().values())

    @property
    def _has_bounds(self) -> bool:
        """Whether every search took a step, and has a value to show for it."""
        return all(
            bound.iterations and bound.value == bound.value for bound in self._bounds().values()
        )
