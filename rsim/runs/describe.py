"""What each input came to, in words, and what is worth a warning before any search."""

import math
import shlex

import numpy as np

from rsim.files.tables.options import UNITS
from rsim.problem import arrivals, checks
from rsim.problem.categories import texts_of
from rsim.problem.commands import Command
from rsim.problem.inputs import Input, Level, Period
from rsim.problem.problem import Problem, spans_of
from rsim.problem.settings import Settings
from rsim.results.findings import Assumed
from rsim.results.rounding import with_unit
from rsim.search import tuning
from rsim.search.context import Context
from rsim.search.space import BALLS, Space
from rsim.search.stages import pilot
from rsim.sets.region import Uncertain
from rsim.sets.support import Kind
from rsim.simulation import reproducibility
from rsim.simulation.compiled_loop import is_compiled
from rsim.simulation.probe import PROBE_CALLS
from rsim.simulation.programs import Program
from rsim.simulation.sources import known_sampler

_RELATIVE = "times the usual"
_TRIAL_DRAWS = 1000  # of a known input, to see whether they are whole


def _noun(part: Uncertain) -> str:
    if part.given._blocks:
        return part.given._blocks.noun
    return "days" if isinstance(part.given, Level) else "observations"


def _baseline(problem: Problem, part: Uncertain) -> str | None:
    if part.support.observations is not None:
        return f"{part.observations:,} {_noun(part)}"
    given = problem.inputs[part.name]
    return None if given.baseline is None or given._law is None else given._law._words()


def assumed(problem: Problem, part: Uncertain) -> Assumed:
    near = any(constraint.key in BALLS for constraint in part.constraints)
    return Assumed(
        {constraint.key: constraint.plain for constraint in part.constraints if constraint.plain},
        (_baseline(problem, part) or "its baseline") if near else None,
        problem.confidence if part.observations else None,
        isinstance(problem.inputs[part.name], Period),
        _noun(part),
        part.given._blocks.labels if part.given._blocks else [],
    )


def label_and_unit(given: Input) -> tuple[str | None, str | None]:
    """A period's values are gaps of mean 1, so its own unit is only for the times that name it."""
    if isinstance(given, Level):
        return f"the day's level of {given.label or given.of}", _RELATIVE
    if not isinstance(given, Period):
        return given.label, given.unit
    edges = given.span.edges[0], given.span.edges[-1]
    times = with_unit(" to ".join(f"{edge:,.10g}" for edge in edges), given.unit)
    if given._log and given.unit in UNITS:  # a log's times count from midnight
        minutes = [edge * UNITS[given.unit] / UNITS["minutes"] for edge in edges]
        if all(math.isclose(each, round(each)) for each in minutes):
            times = " to ".join(
                f"{round(each) // 60 % 24}:{round(each) % 60:02}" for each in minutes
            )
    return f"{given.label or given.span.of} from {times}", _RELATIVE


def input_lines(problem: Problem, part: Uncertain) -> list[str]:
    support = part.support
    table = support.points.reshape(len(support.points), -1)
    spans = ", ".join(f"{column.min():.6g} to {column.max():.6g}" for column in table.T)
    kind = (
        "distinct values"
        if part.given.support is None and part.given.data is not None
        else "points"
    )
    kind = "groups of values" if support.kind == Kind.GROUPS else kind
    lines = [f"{len(table):,} {'sampled ' * support.sampled}{kind}, from {spans}"]
    if texts := texts_of(part.given):
        lines = [f"{len(texts):,} values: {checks.show.repr([*texts])}"]
    elif support.kind == Kind.RANGE:
        lines = [f"every value from {spans}, on {len(table):,} points that rsim places"]
    elif support.kind == Kind.CELLS:
        lines = [f"every value of the baseline, in {len(table):,} cells with means from {spans}"]
    elif blocks := part.given._blocks:
        lengths = " to ".join(dict.fromkeys(f"{end(blocks.lengths):,}" for end in (min, max)))
        lines = [
            f"{len(blocks.values):,} values in whole {blocks.noun} of {lengths}, with means from "
            f"{spans}"
        ]
    if not part.kept.all():
        lines.append(f"{(~part.kept).sum():,} of them can have no mass")
    if baseline := _baseline(problem, part):
        lines.append(f"baseline: {baseline}")
    lines += [*vars(problem).get("_notes", {}).get(part.name, []), *support.notes]
    for constraint in part.constraints:
        kind = "nominal confidence" if constraint.nominal else "confidence"
        level = (
            f", at {100 * constraint.confidence_level:g}% {kind}"
            if constraint.confidence_level
            else ""
        )
        lines.append(f"{constraint.key}: {constraint.text}{level}")
    if problem.confidence and part.given.observations:
        lines.append(f"fitted to {part.observations:,} observations; the radius is its greatest")
    if problem.confidence and part.observations:
        lines.append(f"its sampling error is part of the {100 * problem.confidence:g}% interval")
    elif not part.constraints:
        lines.append("no constraint: any distribution on these points")
    return lines


def model_name(problem: Problem) -> str:
    return str(getattr(problem.model, "__name__", type(problem.model).__name__))


def _day_lines(problem: Problem, spans: list[arrivals.Span]) -> list[str]:
    name, total = spans[0].of, sum(sum(span.expected) for span in spans)
    head = f"{total:.6g} arrivals a day, from {spans[0].edges[0]:g} to {spans[-1].edges[-1]:g}"
    notes = [f"days in the log: {len(spans[0].daily):,}"] * bool(spans[0].daily)
    notes += vars(problem).get("_notes", {}).get(name, [])
    return [f"{name}: {head}", *(f"  {note}" for note in notes)]


def problem_text(problem: Problem, context: Context) -> str:
    model = context.simulator.model
    kind = "compiled" if model.compiled else "batch" if model.batch else "plain Python"
    kind = "numba" if is_compiled(problem.model) and not model.compiled else kind
    kind = shlex.join(problem.model.words) if isinstance(problem.model, Command) else kind
    lines = [f"model: {model_name(problem)} ({kind})"]
    lines += [f"  {name} = {value!r:.200}" for name, value in problem.params.items()]
    uncertain = {part.name: part for part in context.space.inputs}
    days = spans_of(problem)
    for name, given in problem.inputs.items():
        most = given.draws or checks.MAX_STREAM
        draws = f"{most:,} draw{'s' * (most > 1)}{', as whole numbers' * given.integer}"
        if isinstance(given, Level):
            lines.append(f"{name}: the days differ, so all of a day's rates are multiplied by this")
        elif not isinstance(given, Period):
            lines.append(f"{name}: {'a stream of up to ' * given.stream}{draws}")
        else:
            if spans := days.pop(given.span.of, None):
                lines += _day_lines(problem, spans)
            expected = " + ".join(f"{count:.4g}" for count in given.span.expected)
            lines.append(f"{name}: gaps of mean 1, for {expected} arrivals a day")
        if name in uncertain:
            lines += [f"  {line}" for line in input_lines(problem, uncertain[name])]
        elif given._law:
            lines.append(f"  known: {given._law._words()}")
    return "\n".join(lines)


def joint_level(space: Space) -> float | None:
    """By Bonferroni's inequality within an input, and independence between inputs."""
    levels = [
        [
            constraint.confidence_level
            for constraint in part.constraints
            if constraint.confidence_level
        ]
        for part in space.inputs
    ]
    if sum(map(len, levels)) < 2:
        return None
    return math.prod(max(1 - sum(1 - level for level in group), 0.0) for group in levels)


def is_nominal(space: Space) -> bool:
    return any(constraint.nominal for part in space.inputs for constraint in part.constraints)


def first_answer_calls(context: Context) -> int:
    """The least `max_calls` that gives a step, and values for it."""
    points = len(context.settings.sides) * len(context.objectives)
    values = tuning.FEWEST_PATHS * (points + (context.space.baseline is not None))
    step = -(-pilot.least_calls(context.space) // points) * points
    return max(
        PROBE_CALLS + step + values, int((PROBE_CALLS + step) / (1 - tuning.LARGE_SHARE)) + 1
    )


def usual_answer_calls(context: Context) -> int:
    """A `max_calls` that allows a pilot of four paths."""
    directions = sum(map(context.space.first_directions, range(len(context.space.layouts))))
    calls = tuning.FEWEST_PATHS * (1 + directions) / (1 - tuning.LARGE_SHARE)
    return max(int(float(f"{calls:.1g}")), 2 * first_answer_calls(context))


def _rounding(context: Context) -> list[str]:
    points = {
        part.name: part.given._blocks.values if part.given._blocks else part.points
        for part in context.space.inputs
    }
    notes = []
    for source in context.simulator.sources:
        if source.name in context.simulator.model.integers:
            if (values := points.get(source.name)) is None:
                values = np.empty(_TRIAL_DRAWS * math.prod(source.shape))
                known_sampler(source)(np.uint64(0), 0, np.empty(_TRIAL_DRAWS, np.uint32), values)
            if (apart := ~np.isclose(values, np.rint(values), rtol=1e-12, atol=1e-9)).any():
                notes.append(
                    f"inputs.{source.name}.integer = true rounds values such as "
                    f"{values[apart][0]:.6g}, and the distribution and its limits are those before "
                    "rounding. To avoid that, give a support or a distribution of whole numbers."
                )
    return notes


def _logs(space: Space) -> list[str]:
    periods = (part.given for part in space.inputs if isinstance(part.given, Period))
    logs = {period.span.of: period._log for period in periods if period._log}
    return [
        f"inputs.{name}.{note}" for name, log in logs.items() for note in arrivals.log_warnings(log)
    ]


def _side_effects(context: Context) -> list[str]:
    notes = []
    if errors := context.probe.errors:
        notes.append(f"The program wrote this to its standard error:\n{errors}")
    if isinstance(context.simulator.model.function, Program) and not context.probe.repeats:
        notes.append(
            "The program did not repeat a replication, so the bounds are not called converged. "
            "Put {seed} in model.command, and seed all the program's generators from it."
        )
    return notes


def schedule_warnings(settings: Settings) -> list[str]:
    """Steps a/k meet Assumption 1 for any a > 0. Assumption 2 sums k**((a − β)/2 − 1)."""
    if settings.method != "fwsa" or settings.beta > settings.a:
        return []
    return [
        f"a = {settings.a:g} and beta = {settings.beta:g} break Assumption 2 of the method's "
        "convergence theorem: the batches grow too slowly for the steps. Make beta greater than a."
    ]


def early_warnings(context: Context) -> list[str]:
    notes = [
        f"inputs.{part.name}.{note}"
        for part in context.space.inputs
        for note in part.support.warnings
    ]
    notes += _rounding(context) + _logs(context.space) + _side_effects(context)
    return (
        notes
        + schedule_warnings(context.settings)
        + reproducibility.warnings(context.probe.side_effects)
    )
