"""What is known of one input."""

import copy
import dataclasses
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from rsim.arrays import Floats
from rsim.errors import ProblemError
from rsim.problem import arrivals, blocks, checks
from rsim.problem.constraints import (
    KS,
    Divergence,
    Grid,
    Moment,
    Range,
    Sample,
    Wasserstein,
    interval,
)
from rsim.problem.distributions import Discrete, Distribution, as_distribution

CONSTRAINTS = ("divergence", "moments", "mean", "std", "mode", "ks", "wasserstein")
_OBSERVED = ("runs", "by", "censored", "observations")
_MEAN_SLACK = 0.01  # for a scale such as 0.333
_GUESSED_DRAWS = 200  # of a stream that has no `draws`, until the model has been called


@dataclasses.dataclass(frozen=True, eq=False)
class Input:
    """One input: either `known`, or uncertain within all the constraints given.

    Args:
        draws: How many independent values the model gets in a replication, as an array of shape
            (draws,), or (draws, d) for vectors. A stream needs none.
        known: The distribution, if it is not in doubt: one from scipy.stats, an `rsim.Discrete`
            or `rsim.Mixture`, an object with a method `sample` or `rvs`, or a list of them for
            independent coordinates. No constraint goes with it.
        support: The values that can have mass: a `Range`, an array of shape (n,) or (n, d), a
            `Grid` or a `Sample`. By default, those of the baseline or the data. They may be
            texts, such as the names of routes, as may `data` and the values of a `Discrete`.
        baseline: The distribution at the centre of the set, in any form that `known` takes.
        data: Observations, of shape (n,) or (n, d), to be the baseline. Missing and masked ones
            are skipped, with a warning.
        divergence: One or more `Divergence` balls.
        moments: A list of `Moment` limits.
        mean: A number, or [low, high].
        std: A number, or [low, high]. It needs an exact `mean`.
        mode: The distribution has one hump, at this value. For single numbers.
        ks: A `KS` band.
        wasserstein: A `Wasserstein` ball.
        margin: Widens each equality on a moment by this much on both sides.
        stream: Gives the model an iterator, which also has `sample(size=None)`. It may take up to
            `draws` values, or with no `draws`, up to a million.
        integer: Gives the model whole numbers. Other values are rounded, with a warning.
        period: Gives the model a day's arrival times, as a rising array. It is the length of a
            period, or a list of their starts and the last one's end. It needs `arrivals`, or as
            `data` a row for each event: its day and its time of day. The other arguments are then
            about each period's gaps, scaled to a mean of 1, and by default exponential.
        arrivals: The expected number of arrivals in each period.
        runs: For `data` whose neighbours depend on each other. Each run of so many is then one
            observation, and a path is made of whole runs, each in its order.
        by: The same for the rows of each label, such as a day. It has a label for each row of
            `data`, and a timestamp's label is its date.
        censored: A flag for each time in `data`: true if it was cut short, so that the true time
            is longer. The baseline is then Kaplan-Meier's.
        observations: How many values the `baseline` was fitted to. It then shares the budget of
            the problem's `confidence`.
        label: Its name in summaries and reports, such as "Time at the desk".
        unit: The unit of its values there, such as "minutes" or "$".

    >>> import rsim
    >>> from scipy import stats
    >>> doubted = rsim.Input(50, baseline=stats.gamma(2), divergence=rsim.KL(0.05))
    >>> guessed = rsim.Input(50, support=rsim.Range(0, 10), mean=4, std=[1, 2], mode=3)
    >>> rsim.Input(50, known=stats.expon()).draws
    50
    """

    draws: int | None = None
    _: dataclasses.KW_ONLY
    known: Any = None
    support: Range | Grid | Sample | ArrayLike | None = None
    baseline: Any = None
    data: ArrayLike | None = None
    divergence: Divergence | Sequence[Divergence] | None = None
    moments: Sequence[Moment] | None = None
    mean: float | Sequence[float] | None = None
    std: float | Sequence[float] | None = None
    ks: KS | None = None
    wasserstein: Wasserstein | None = None
    margin: float = 0.0
    stream: bool = False
    mode: float | None = None
    integer: bool = False
    period: float | Sequence[float] | None = None
    arrivals: ArrayLike | None = None
    runs: int | None = None
    by: ArrayLike | None = None
    censored: ArrayLike | None = None
    observations: int | None = None
    label: str | None = None
    unit: str | None = None
    if TYPE_CHECKING:  # not a field, since the fields are the keys of a problem file
        _law: Distribution | None = dataclasses.field(init=False)  # `known` or `baseline`, parsed
        _draws: int = dataclasses.field(init=False)  # `draws`, or about how many a path takes
        _blocks: blocks.Blocks | None = dataclasses.field(init=False)  # what those are draws of

    def __post_init__(self) -> None:
        checks.flag("stream", self.stream)
        checks.flag("integer", self.integer)
        for key in ("label", "unit"):
            if not isinstance(words := getattr(self, key), str | None):
                raise ProblemError(f"{key} = {checks.show.repr(words)} must be text, in quotes.")
        if isinstance(self.data, dict):
            raise ProblemError(
                f"data = {checks.show.repr(self.data)} must be the values themselves. To have rsim "
                "read a file, name it in a problem file, and open that with rsim.read_problem."
            )
        if self.draws is not None:
            vars(self)["draws"] = checks.whole("draws", self.draws, 1, checks.MAX_DRAWS)
        elif not self.stream and self.period is None and self.arrivals is None:
            raise ProblemError(
                "draws is missing. Give the number of values a replication, or set stream = true."
            )
        vars(self)["_draws"] = self.draws or _GUESSED_DRAWS
        checks.number("margin", self.margin, 0)
        kinds = {"divergence": Divergence, "moments": Moment, "ks": KS, "wasserstein": Wasserstein}
        for key, kind in kinds.items():
            given = getattr(self, key)
            items = listed(given) if key in ("divergence", "moments") else [given]
            if given is not None and not all(isinstance(item, kind) for item in items):
                raise ProblemError(
                    f"{key} = {checks.show.repr(given)} must be given as rsim.{kind.__name__}(...)."
                )
        laws = [
            as_distribution(key, getattr(self, key))
            for key in ("known", "baseline")
            if getattr(self, key) is not None
        ]
        object.__setattr__(self, "_law", laws[0] if laws else None)
        self._check_observed()
        vars(self)["_blocks"] = None
        if self.runs is not None or self.by is not None:
            vars(self)["_blocks"] = found = blocks.of(self.data, self.runs, self.by)
            vars(self)["_draws"] = found.usual(self._draws)
        if self.period is None and self.arrivals is None:
            self._check_together()
        else:
            self._periods("")
        if self.std is not None:
            if interval("std", self.std)[0] < 0:
                raise ProblemError(f"std = {self.std} must be at least 0.")
            if self.mean is None or len(set(interval("mean", self.mean))) > 1:
                raise ProblemError(
                    f"std = {self.std} needs an exact mean, since the set is not convex otherwise. "
                    "Give mean as one number, or limit x**2 under moments."
                )
        if self.mean is not None:
            interval("mean", self.mean)
        if self.mode is not None:
            checks.number("mode", self.mode)

    def _check_observed(self) -> None:
        """The keys that say how the data, or the data behind a baseline, was observed."""
        keys = [key for key in _OBSERVED if getattr(self, key) is not None]
        if not keys:
            return
        needed = "baseline" if keys[0] == "observations" else "data"
        for other in (*keys[1:], *["period"] * (self.period is not None)):
            raise ProblemError(f"{keys[0]} cannot go with {other}. Remove one.")
        if getattr(self, needed) is None:
            raise ProblemError(f"{keys[0]} needs {needed}. Give that, or remove it.")
        for key in {"runs", "observations"} & {*keys}:
            vars(self)[key] = checks.whole(key, getattr(self, key), 1, checks.MAX_OBSERVATIONS)
        for other in ("support", *CONSTRAINTS) if keys[0] in ("runs", "by") else ():
            if other != "divergence" and getattr(self, other) is not None:
                raise ProblemError(
                    f"{other} cannot go with {keys[0]}, under which whole runs are weighted and "
                    "single values are not. Use confidence.level or a divergence."
                )
        if self.censored is not None:
            self._check_censored()

    def _check_censored(self) -> None:
        times = checks.array("data", self.data, gaps=True)
        if times.ndim > 1:
            raise ProblemError("censored is for single times, and data has vectors. Give one time.")
        checks.flags("censored", self.censored, len(times))
        for key in ("divergence", "moments", "ks"):
            if any(limit.confidence for limit in listed(getattr(self, key))):
                raise ProblemError(
                    f"{key} cannot take a confidence from censored data. Use confidence.level, "
                    "or give its size as a number."
                )

    @property
    def _observed(self) -> Floats:
        """The observations that its set weights, with NaN for a missing one."""
        return self._blocks.means if self._blocks else checks.array("data", self.data, gaps=True)

    @property
    def _is_observed(self) -> bool:
        """Whether it shares the budget of a problem's `confidence`."""
        return self.data is not None or self.observations is not None

    def _periods(self, name: str) -> dict[str, "Input"]:
        """What a day of arrivals comes to: a stream of gaps for each span of it, and its level."""
        if self.period is None:
            raise ProblemError("period is missing. Give the length of each period of arrivals.")
        if (self.arrivals is None) == (self.data is None):
            raise ProblemError(
                "period needs arrivals, the number expected in each, or data, a log. Give one."
            )
        for key in ("draws", "stream", "integer"):
            if getattr(self, key):
                raise ProblemError(
                    f"{key} cannot go with period, which gives an array of all the day's arrival "
                    "times. Remove it."
                )
        mean: Any = 1.0 if self._law is None else self._law._moments()[0]
        if np.ndim(mean) or abs(mean - 1) > _MEAN_SLACK:
            raise ProblemError(
                f"{'baseline' if self.known is None else 'known'} has mean {np.round(mean, 4)}, "
                "and with period must have mean 1: arrivals sets the level. Scale it."
            )
        keys = {field.name: getattr(self, field.name) for field in dataclasses.fields(Input)}
        keys |= {"stream": True, "period": None, "arrivals": None}
        if self.data is not None:
            return self._logged_periods(name, keys)
        centred = any(keys[key] is not None for key in ("divergence", "ks", "wasserstein"))
        if self._law is None and (self.support is None or centred):
            from scipy import stats

            doubted = any(keys[key] is not None for key in CONSTRAINTS)
            keys["baseline" if doubted else "known"] = stats.expon()
        spans = arrivals.from_table(name, self.period, self.arrivals)
        _check_spans(len(spans))
        return {span.name: Period(**keys, span=span) for span in spans}

    def _logged_periods(self, name: str, keys: dict[str, Any]) -> dict[str, "Input"]:
        log = arrivals.from_log(name, self.period, self.data)
        _check_spans(len(log.spans))
        inputs: dict[str, Input] = {}
        for span, gaps in zip(log.spans, log.gaps, strict=True):
            inputs[span.name] = period = Period(**{**keys, "data": gaps}, span=span)
            vars(period)["_log"] = log
        if log.levels is not None:
            # Any other constraint is about the gaps, and says nothing of a level.
            fixed = any(keys[key] is not None for key in ("support", *CONSTRAINTS[1:]))
            doubt = {"data": log.levels, "divergence": self.divergence}
            said: dict[str, Any] = {"known": Discrete(log.levels)} if fixed else doubt
            inputs[f"{name}[level]"] = Level(1, **said, label=self.label, of=name)
        return inputs

    def _taking(self, draws: int) -> "Input":
        """The same, once a path is known to take about so many."""
        twin = copy.copy(self)
        vars(twin)["_draws"] = draws
        return twin

    def _check_together(self) -> None:
        keys = ("support", "baseline", "data", *CONSTRAINTS)
        given = [key for key in keys if getattr(self, key) is not None]
        centred = "baseline" in given or "data" in given
        if self.known is not None:
            if given:
                raise ProblemError(
                    f"known cannot go with {given[0]}: a known input is not uncertain. "
                    "Remove one, or give the distribution as the baseline."
                )
        elif not centred and "support" not in given:
            raise ProblemError("support is missing. Give a support, a baseline, data, or known.")
        if "baseline" in given and "data" in given:
            raise ProblemError("baseline cannot go with data, which is the baseline. Remove one.")
        for key in ("divergence", "ks", "wasserstein"):
            if key in given and not centred:
                raise ProblemError(f"{key} needs a centre. Give a baseline or data.")


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class Period(Input):
    """The gaps of one span of a day. A problem holds these in place of an input with `period`."""

    span: arrivals.Span
    _log: ClassVar[arrivals.Log | None] = None  # set on those that come from one

    @property
    def _observed(self) -> Floats:
        """As they would be on a day of the usual level."""
        gaps = super()._observed
        if self._log is None or self._log.levels is None:
            return gaps
        gaps = gaps * np.repeat(self._log.levels, self.span.daily)
        return gaps / (gaps.mean() or 1)


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class Level(Input):
    """What all the rates of the arrivals `of` are multiplied by on one day."""

    of: str


def _check_spans(count: int) -> None:
    if count > checks.MAX_INPUTS:
        raise ProblemError(
            f"period makes {count:,} periods with arrivals, and the limit is {checks.MAX_INPUTS}. "
            "Make them longer."
        )


def listed(given: Any) -> list[Any]:
    """None, one item or several, as a list."""
    if given is None:
        return []
    return list(given) if isinstance(given, list | tuple) else [given]
