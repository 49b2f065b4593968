"""A problem: a model, and what is known of each of its inputs."""

import dataclasses
import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from rsim.errors import ProblemError, suggest
from rsim.problem import arrivals, categories, checks, objectives
from rsim.problem.commands import Command
from rsim.problem.constraints import (
    Moment,
)
from rsim.problem.inputs import CONSTRAINTS, Input, Level, Period, listed
from rsim.problem.scipy_laws import mend_copying
from rsim.problem.settings import Settings, Solver


def spans_of(problem: "Problem") -> dict[str, list[arrivals.Span]]:
    """For each day of arrivals, by the name under which the model gets it."""
    found: dict[str, list[arrivals.Span]] = {}
    for given in problem.inputs.values():
        if isinstance(given, Period):
            found.setdefault(given.span.of, []).append(given.span)
    return found


def argument_names(problem: "Problem") -> list[str]:
    pairs = (pair for pair in problem.inputs.items() if not isinstance(pair[1], Level))
    return [
        *dict.fromkeys(
            given.span.of if isinstance(given, Period) else name for name, given in pairs
        )
    ]


@dataclasses.dataclass(frozen=True, eq=False)
class Problem:
    """A model, and what is known of each of its inputs.

    Args:
        model: A function of one replication. It takes each input and param by name, and `rng` if
            it wants a NumPy generator. Or a `command`.
        inputs: An `Input` for each name. One with a `period` is replaced by an input for each
            period, named as in "calls[480:540]", and by "calls[level]" if a log's days differ.
        params: The model's further arguments, by name.
        batch: Whether the model takes many replications at once, along a first axis of each
            input, and returns an output for each.
        confidence: Gives all inputs with `data` or `observations` one likelihood budget, so that
            the bounds are a confidence interval at this nominal level.
        solver: Default settings for its runs.
        timeout: The seconds allowed for one call of the model. A run may be resumed with another.
        packages: What a job installs on its nodes: pip requirements, or paths of wheels.
        objective: What to bound, such as "quantile(wait, 0.95)" or "mean(cost) / mean(served)", or
            a list of such. By default, the mean of every output.
        label: The objective's name in summaries and reports. For several, a list or a dict.
        unit: Its unit, such as "minutes". For several, one for all, or a list or a dict.
        given: Limits that the outputs must meet: `rsim.Moment("mean(wait)", min=4, max=5)`.
        seeds: "keep" leaves alone the seeds that the model sets. With "auto", if they are all
            constants, each replication's own number is mixed into them.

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
    seeds: str = "auto"

    def __post_init__(self) -> None:
        if not callable(self.model):
            raise ProblemError(f"model = {checks.show.repr(self.model)} must be a function.")
        checks.flag("model.batch", self.batch)
        checks.choice("model.seeds", self.seeds, ("auto", "keep"))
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
            with checks.under(f"inputs.{name}."):
                plain = categories.numbered(given, self.confidence)
            inputs |= {name: plain} if given.period is None else given._periods(name)
        if inputs != self.inputs:
            object.__setattr__(self, "inputs", inputs)
            checks.whole("the number of inputs and periods", len(inputs), 1, checks.MAX_INPUTS)
        if all(given.known is not None for given in self.inputs.values()):
            raise ProblemError(
                "inputs are all known, so there is nothing to bound. "
                "Give one a baseline and a divergence, or a support and moments."
            )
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
        observed = {name: given for name, given in self.inputs.items() if given._is_observed}
        if self.confidence is None:
            for name in (name for name, given in observed.items() if given.observations):
                raise ProblemError(
                    f"inputs.{name}.observations needs confidence.level, such as 0.95. Add that, "
                    "or give the baseline a divergence in its place."
                )
            return
        checks.level("confidence.level", self.confidence)
        if not observed:
            raise ProblemError(
                f"confidence.level = {self.confidence} needs an input with data, or a baseline "
                "with observations."
            )
        for name, given in observed.items():
            # A fitted baseline may be cut to a support, and a censored tail ends with one.
            has_room = given.observations or given.censored is not None
            for key in CONSTRAINTS if has_room else ("support", *CONSTRAINTS):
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
