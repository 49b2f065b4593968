"""From the state of a run, finished or not, to a result."""

import dataclasses
import math
import platform

import numba
import numpy as np
import scipy

from rsim.arrays import Floats
from rsim.problem import objectives
from rsim.problem.categories import texts_of
from rsim.problem.problem import Problem
from rsim.results import sentences
from rsim.results.findings import Baseline, Bound, DesignLevel, InputSummary, Interval
from rsim.results.notes import Note, StopReason
from rsim.results.result import Result
from rsim.runs import describe, shortfalls
from rsim.search import budget, values, verdict
from rsim.search.context import Context
from rsim.search.objectives.objective import Value
from rsim.search.state import Record, Search, State
from rsim.version import __version__


def summarise(
    problem: Problem, context: Context, state: State, trace: list[Record], early: list[Note]
) -> Result:
    names = [objective.name for objective in context.objectives]
    labels = objectives.words_for("label", problem.label, names)
    units = objectives.words_for("unit", problem.unit, names)
    first, *others = (
        dataclasses.replace(
            _result(problem, context, state, number, trace, early),
            objective=name,
            label=labels[number],
            unit=units[number],
        )
        for number, name in enumerate(names)
    )
    if others:
        first = first._with_notes(
            sentences.merged({r.objective: r._notes for r in (first, *others)})
        )
    return dataclasses.replace(first, _others={result.objective: result for result in others})


def _result(
    problem: Problem,
    context: Context,
    state: State,
    objective: int,
    trace: list[Record],
    early: list[Note],
) -> Result:
    searches = [search for search in state.searches if search.objective == objective]
    found = verdict.of(context, state, objective)
    ends, open_tails = shortfalls.with_open_tails(context.space, found.bounds)
    level, notes = found.baseline, [*early, *sentences.distinct(found.notes), *open_tails]
    trace = [record for record in trace if record.objective == objective]
    limits: dict[str, object] = {"max_replications": budget.max_replications(context)}
    limits |= {"focus": context.focus} if context.focus else {}
    if any(search.stop == StopReason.MAX_CALLS for search in searches):
        limits["max_calls"] = budget.max_calls(context)
    stepped = all(bound.iterations for bound in ends.values())
    # An enumeration's first influence is the exact one at the baseline. A pilot's is smooth.
    iterate = searches[0].first if state.enumeration else searches[0].iterate
    if iterate and stepped and state.finished:
        terms = context.objectives[objective].terms
        tail = min((term.statistic.tail for term in terms if term.is_tail), default=1.0)
        notes += shortfalls.few_observations(context.space, iterate.influence, tail)
    too_few = any(search.stop and search.iterate is None for search in searches)
    names = [field.name for field in dataclasses.fields(Record) if field.name != "objective"]
    return Result(
        seed=context.seed,
        baseline=Baseline(level.mean, level.stderr, state.value_calls[-1]) if level else None,
        lower=ends.get("lower"),
        upper=ends.get("upper"),
        interval=_interval(problem, context, state, ends) if stepped else None,
        joint_level=describe.joint_level(context.space),
        inputs=_inputs(problem, context, searches),
        warnings=[*map(sentences.sentence, notes)],
        _notes=notes,
        _levels=[] if objective else _levels(context, state),
        settings=dataclasses.asdict(context.settings) | limits,
        check_replications=state.check_calls,
        model=describe.model_name(problem),
        problem=describe.problem_text(problem, context),
        versions={
            "rsim": __version__,
            "python": platform.python_version(),
            "numpy": np.__version__,
            "scipy": scipy.__version__,
            "numba": numba.__version__,
        },
        calls=state.calls,
        default_budget=budget.by_clock(context),
        calls_needed=describe.first_answer_calls(context) if too_few else None,
        joint_level_nominal=describe.is_nominal(context.space),
        trace={name: [getattr(record, name) for record in trace] for name in names},
    )


def _levels(context: Context, state: State) -> list[DesignLevel]:
    """From the paths that gave the bounds' values, so they cost no call."""
    sampled = state.evaluation and state.evaluation.sums and values.is_current(context, state)
    if state.open or not (sampled or values.are_enumerated(context, state)):
        return []
    levels, points = [], range(len(values.points_to_value(context, state)))
    for design in context.aims.watched:
        found = [values.value(context, state, design, point) or Value() for point in points]
        means = [value.mean for value in found]
        baseline = math.nan if context.space.baseline is None else means[-1]
        levels.append(DesignLevel(baseline, found[-1].stderr, min(means), max(means)))
    return levels


def _interval(
    problem: Problem, context: Context, state: State, ends: dict[str, Bound]
) -> Interval | None:
    """The data's error and the simulation's are independent, so their half-widths add in squares.

    A fixed set beside the data is no error of that kind: the truth may lie at its very edge.
    """
    from scipy.special import stdtrit

    met = all(limit.met for bound in ends.values() for limit in bound.given)
    if not (problem.confidence and met) or len(ends) < 2:
        return None
    sums = state.evaluation.sums if state.evaluation else None
    quantile = stdtrit(max(sums.paths - 1, 1) if sums else math.inf, (1 + problem.confidence) / 2)
    lower, upper = ends["lower"], ends["upper"]
    only_data = all(part.observations for part in context.space.inputs)
    half = (upper.value - lower.value) / 2 * only_data
    below, above = (math.hypot(half, quantile * bound.stderr) - half for bound in (lower, upper))
    ends_known = math.isfinite(below + above)
    return (
        Interval(problem.confidence, lower.value - below, upper.value + above)
        if ends_known
        else None
    )


def _contributions(context: Context, searches: list[Search]) -> Floats:
    """Each input's part of the move from the centre to the bounds, by the trapezoid rule."""
    totals = np.zeros(len(context.space.inputs))
    at_centre = [search.first.influence for search in searches if search.first]
    ends = [search.iterate for search in searches if search.iterate and search.rounds]
    if context.space.strictly_convex and len(ends) == 2:  # far sharper than the pilot's, and midway
        at_centre = [iterate.influence for iterate in ends]
    for search in searches:
        if search.iterate is not None and at_centre:
            slope = np.mean(at_centre, axis=0) + search.iterate.influence
            move = values.answer(context, search) - context.space.centre
            totals -= search.sign * context.space.by_input(slope * move)
    return np.maximum(totals, 0.0)


def _inputs(problem: Problem, context: Context, searches: list[Search]) -> dict[str, InputSummary]:
    parts, totals = context.space.inputs, _contributions(context, searches)
    shares = totals / totals.sum() if totals.any() else np.full(len(parts), np.nan)
    shared = sum(share for share, part in zip(shares, parts, strict=True) if part.observations)
    summaries = {}
    for part, share, means in zip(
        parts, map(float, shares), context.space.mean_limits, strict=True
    ):
        narrowing = None
        if problem.confidence and part.observations and shared > 0:
            # Under one budget a share is a share of variance, which twice the data halves.
            narrowing = float(shared * (1 - math.sqrt(1 - share / shared / 2)))
        elif any(limit.confidence_level for limit in part.constraints):
            narrowing = share * (1 - math.sqrt(0.5))
        lines = describe.input_lines(problem, part)
        summaries[part.name] = InputSummary(
            lines,
            share,
            narrowing,
            part.observations,
            part.support.baseline,
            None if texts_of(part.given) else means,
            [*texts_of(part.given)] or None,
            *describe.label_and_unit(problem.inputs[part.name]),
            describe.assumed(problem, part),
        )
    return summaries
