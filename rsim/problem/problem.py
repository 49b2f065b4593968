"""A problem: a model, and what is known of each of its inputs."""

import copy
import dataclasses
import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from rsim.errors import ProblemError, suggest
from rsim.problem import arrivals, checks, objectives
from rsim.problem.commands import Command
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
from rsim.problem.distributions import Distribution, as_distribution
from rsim.problem.scipy_laws import mend_copying
from rsim.problem.settings import Settings, Solver

CONSTRAINTS = ("divergence", "moments", "mean", "std", "mode", "ks", "wasserstein")
_MEAN_SLACK = 0.01  # for a scale such as 0.333
_GUESSED_DRAWS = 200  # of a stream that has no `draws`, until the model has been called


@dataclasses.dataclass(frozen=True, eq=False)
class Input:
    """One input: either `known`, or uncertain within all the constraints given.

    Args:
        draws: How many independent values the model gets in a replication, as an array of shape
            (draws,), or (draws, d) for vectors. A stream needs none.
        known: The distribution, if it is not in doubt: one from scipy.stats, an `rsim.Discrete`
            or `rsim.Mixture`, an object with `sample(size)` or `rvs(size)`, or a list of them for
            independent coordinates. No constraint goes with it.
        support: The values that can have mass: a `Range`, an array of shape (n,) or (n, d), a
            `Grid` or a `Sample`. By default, those of the baseline or the data.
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
    if TYPE_CHECKING:  # not a field, since the fields are the keys of a problem file
        _law: Distribution | None = dataclasses.field(init=False)  # `known` or `baseline`, parsed
        _draws: int = dataclasses.field(init=False)  # `draws`, or about how many a path takes

    def __post_init__(self) -> None:
        checks.flag("stream", self.stream)
        checks.flag("integer", self.integer)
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

    def _periods(self, name: str) -> list["Period"]:
        """What a day of arrivals comes to: a stream of gaps for each span of it."""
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
            logged = arrivals.from_log(name, self.period, self.data)
            _check_spans(len(logged))
            del keys["data"]
            return [Period(**keys, data=gaps, span=span) for span, gaps in logged]
        centred = any(keys[key] is not None for key in ("divergence", "ks", "wasserstein"))
        if self._law is None and (self.support is None or centred):
            from scipy import stats

            doubted = any(keys[key] is not None for key in CONSTRAINTS)
            keys["baseline" if doubted else "known"] = stats.expon()
        spans = arrivals.from_table(name, self.period, self.arrivals)
        _check_spans(len(spans))
        return [Period(**keys, span=span) for span in spans]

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


def _check_spans(count: int) -> None:
    if count > checks.MAX_INPUTS:
        raise ProblemError(
            f"period makes {count:,} periods with arrivals, and the limit is {checks.MAX_INPUTS}. "
            "Make them longer."
        )


def spans_of(problem: "Problem") -> dict[str, list[arrivals.Span]]:
    """For each day of arrivals, by the name under which the model gets it."""
    found: dict[str, list[arrivals.Span]] = {}
    for given in problem.inputs.values():
        if isinstance(given, Period):
            found.setdefault(given.span.of, []).append(given.span)
    return found


def argument_names(problem: "Problem") -> list[str]:
    pairs = problem.inputs.items()
    return [
        *dict.fromkeys(
            given.span.of if isinstance(given, Period) else name for name, given in pairs
        )
    ]


def listed(given: Any) -> list[Any]:
    """None, one item or several, as a list."""
    if given is None:
        return []
    return list(given) if isinstance(given, list | tuple) else [given]


@dataclasses.dataclass(frozen=True, eq=False)
class Problem:
    """A model, and what is known of each of its inputs.

    Args:
        model: A function of one replication. It takes each input and param by name, and `rng` if
            it wants a NumPy generator. Or a `command`.
        inputs: An `Input` for each name. One with a `period` is replaced by an input for each
            period, named as in "calls[480:540]".
        params: The model's further arguments, by name.
        batch: Whether the model takes many replications at once, along a first axis of each
            input, and returns an output for each.
        confidence: Gives all data inputs one empirical-likelihood budget, so that the bounds are
            a confidence interval at this nominal level.
        solver: Default settings for its runs.
        timeout: The seconds allowed for one call of the model. A run may be resumed with another.
        packages: What a job installs on its nodes: pip requirements, or paths of wheels.
        objective: What to bound, such as "quantile(wait, 0.95)" or "mean(cost) / mean(served)", or
            a list of such. By default, the mean of every output.
        label: The objective's name in summaries and reports. For several, a list or a dict.
        unit: Its unit, such as "minutes". For several, one for all, or a list or a dict.
        given: Limits that the outputs must meet: `rsim.Moment("mean(wait)", min=4, max=5)`.

    >>> import rsim
    >>> demand = rsim.Input(1, support=[0, 1, 2], mean=1)
    >>> problem = rsim.Problem(lambda demand: demand[0] ** 2, {"demand": demand})
    >>> round(rsim.bounds(problem, seed=1, workers=1).upper.value, 6)
    2.0
    """

    model: Callable[..., Any]
    inputs: Mapping[str, Input]
    _: dataclasses.KW_ONLY
    params: Mapping[str, Any] = dataclasses.field(default_factory=dict)
    batch: bool = False
    confidence: float | None = None
    solver: Solver = dataclasses.field(default_factory=Solver)
    timeout: float | None = None
    packages: Sequence[str] = ()
    objective: str | Sequence[str] | None = None
    label: str | Sequence[str] | Mapping[str, str] | None = None
    unit: str | Sequence[str] | Mapping[str, str] | None = None
    given: Sequence[Moment] = ()

    def __post_init__(self) -> None:
        if not callable(self.model):
            raise ProblemError(f"model = {checks.show.repr(self.model)} must be a function.")
        checks.flag("model.batch", self.batch)
        if self.timeout is not None:
            checks.number("model.timeout", self.timeout, 0, above=True)
        object.__setattr__(self, "packages", tuple(listed(self.packages)))
        for line in self.packages:
            if not (isinstance(line, str) and line.strip() and line.isprintable()):
                raise ProblemError(
                    f"model.packages holds {checks.show.repr(line)}. Give each as one line of "
                    'text: a pip requirement such as "simpy==4.1.1", or the path of a wheel.'
                )
        if not isinstance(self.params, Mapping):
            raise ProblemError(f"model.params = {self.params!r} must be a table of names.")
        if not isinstance(self.inputs, Mapping):
            raise ProblemError("inputs must map each name to an rsim.Input.")
        checks.whole("the number of inputs", len(self.inputs), 1, checks.MAX_INPUTS)
        for name, given in self.inputs.items():
            if not isinstance(name, str) or not isinstance(given, Input):
                raise ProblemError(f"inputs.{name} must be an rsim.Input, under a text name.")
            if name == "rng" or name in self.params:
                raise ProblemError(f"inputs.{name} has the name of another argument. Rename it.")
        inputs: dict[str, Input] = {}
        for name, given in self.inputs.items():
            if given.period is None:
                inputs[name] = given
            else:
                inputs |= {period.span.name: period for period in given._periods(name)}
        if list(inputs) != list(self.inputs):
            object.__setattr__(self, "inputs", inputs)
            checks.whole("the number of inputs and periods", len(inputs), 1, checks.MAX_INPUTS)
        if all(given.known is not None for given in self.inputs.values()):
            raise ProblemError(
                "inputs are all known, so there is nothing to bound. "
                "Give one a baseline and a divergence, or a support and moments."
            )
        if self.confidence is not None:
            self._check_confidence()
        object.__setattr__(self, "given", tuple(listed(self.given)))
        objectives.check(self.objective, self.label, self.unit, self.given)
        with checks.under("solver."):
            Settings().updated(self.solver)
        if isinstance(self.model, Command):
            streams = [name for name, given in self.inputs.items() if given.stream]
            self.model.check(argument_names(self), streams, self.params, self.batch)
        call_names(self)
        mend_copying()  # the model and its params may hold distributions too

    @property
    def _degrees_of_freedom(self) -> int:
        """Of the likelihood budget, which must cover each limited statistic and the objective."""
        return 1 + len(self.given)

    def _check_confidence(self) -> None:
        checks.level("confidence.level", self.confidence)
        observed = {name: given for name, given in self.inputs.items() if given.data is not None}
        if not observed:
            raise ProblemError(f"confidence.level = {self.confidence} needs an input with data.")
        for name, given in observed.items():
            for key in ("support", *CONSTRAINTS):
                if getattr(given, key) is not None:
                    raise ProblemError(
                        f"inputs.{name}.{key} cannot go with confidence.level, which sets the "
                        "whole set of each data input. Remove one of the two."
                    )


def call_names(problem: Problem) -> tuple[list[str], dict[str, Any]]:
    """The names of what the model is passed, in its own order, and those whose value is fixed."""
    function = getattr(problem.model, "py_func", problem.model)
    try:
        parameters = inspect.signature(function).parameters
    except (TypeError, ValueError):
        raise ProblemError(
            f"model = {function!r} has no named arguments. Wrap it in a function of the inputs."
        ) from None
    kinds = inspect.Parameter
    named = {
        name: parameter
        for name, parameter in parameters.items()
        if parameter.kind in (kinds.POSITIONAL_OR_KEYWORD, kinds.KEYWORD_ONLY)
    }
    fixed, inputs = dict(problem.params), argument_names(problem)
    if "params" in named and "params" not in fixed and "params" not in inputs:
        fixed = {"params": fixed}
    offered = [*inputs, *fixed]
    title = f"{getattr(function, '__name__', 'model')}({', '.join(parameters)})"
    if not any(parameter.kind is kinds.VAR_KEYWORD for parameter in parameters.values()):
        for name in offered:
            if name not in named:
                place = "inputs" if name in inputs else "model.params"
                free = [other for other in named if other not in offered and other != "rng"]
                advice = suggest(name, free) if free else "Add it to the model, or remove it here."
                raise ProblemError(f"{place}.{name} is not a named argument of {title}. {advice}")
    for name, parameter in named.items():
        if name not in offered and name != "rng" and parameter.default is kinds.empty:
            raise ProblemError(
                f"model: {title} needs {name}, which is not given. "
                f"Add inputs.{name} or model.params.{name}."
            )
    order = [name for name in named if name in offered or name == "rng"]
    return order + [name for name in offered if name not in named], fixed
