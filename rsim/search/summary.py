"""From the states of the searches, finished or not, to a result."""

import dataclasses
import math
import platform
import statistics
from collections.abc import Mapping

import numba
import numpy as np
import scipy

from rsim.arrays import Floats
from rsim.problem.problem import Problem
from rsim.results import wording
from rsim.results.result import (
    Baseline,
    Bound,
    InputSummary,
    Interval,
    Result,
    StartValue,
    WorstCase,
)
from rsim.search import describe, evaluation, race, swaps
from rsim.search.context import Context
from rsim.search.state import Reading, Record, SideState, StopReason
from rsim.version import __version__

UNCONVERGED = "did not converge"


def summarise(
    problem: Problem,
    context: Context,
    sides: Mapping[str, tuple[SideState, list[Record]]],
    notes: list[str],
) -> Result:
    states = {name: state for name, (state, _) in sides.items() if name != "baseline"}
    bounds = {name: _bound(context, state) for name, state in states.items()}
    baseline = None
    if "baseline" in sides and (mean := evaluation.evaluated(context, sides["baseline"][0])):
        state = sides["baseline"][0]
        baseline = Baseline(mean.value, mean.stderr, state.replications + mean.count)
    notes = list(notes)
    for name, state in states.items():
        notes += _side_warnings(context, state, bounds[name])
    records = [record for _, trace in sides.values() for record in trace]
    names = [field.name for field in dataclasses.fields(Record)]
    return Result(
        seed=context.seed,
        baseline=baseline,
        lower=bounds.get("lower"),
        upper=bounds.get("upper"),
        interval=_interval(problem, bounds),
        joint_level=describe.joint_level(context),
        inputs=_inputs(problem, context, list(states.values())),
        warnings=notes,
        settings=dataclasses.asdict(context.settings) | {"max_replications": context.budget},
        check_replications=2,
        model=describe.model_name(problem),
        problem=describe.problem_text(problem, context),
        versions={
            "rsim": __version__,
            "python": platform.python_version(),
            "numpy": np.__version__,
            "scipy": scipy.__version__,
            "numba": numba.__version__,
        },
        trace={name: [getattr(record, name) for record in records] for name in names},
    )


def _open_gap(state: SideState, reading: Reading | None) -> float:
    """Wide swaps can show no gap at all, while single ones still do."""
    audits = [start.audit_gap for start in race.contenders(state)[:1]]
    return math.nan if reading is None else max([reading.gap, *audits])


def replications_needed(context: Context, state: SideState) -> int | None:
    """Noise in the gap falls as 1/calls on a ball and as their square root on a polytope."""
    reading = evaluation.answer(context, state)[1]
    allowed = context.settings.tolerance * state.scale(reading.value) if reading else 0.0
    if reading is None or not allowed or not state.varied:
        return None
    limit = reading.gap_limit if math.isfinite(reading.gap_limit) else 2 * _open_gap(state, reading)
    power = 1 if all(factor.rounded for factor in context.region.factors) else 2
    needed = state.replications * min(max(limit / allowed, 1.0) ** power * 2, 1e6)
    return int(float(f"{needed:.1g}"))


def _bound(context: Context, state: SideState) -> Bound:
    at, reading = evaluation.answer(context, state)
    mean = evaluation.evaluated(context, state) if state.stop else None
    estimate = mean or reading
    value, stderr = (estimate.value, estimate.stderr) if estimate else (math.nan, math.nan)
    converged = (
        state.finished
        and state.best is not None
        and np.array_equal(at, state.best.probabilities)
        and evaluation.meets_tolerance(context, state, value)
        and (state.stop == StopReason.TOLERANCE or not _race_was_open(context, state))
    )
    reason = state.stop if state.finished else StopReason.INTERRUPTED
    if converged and context.settings.method == "adaptive":
        reason = StopReason.TOLERANCE
    elif reason == StopReason.MAX_SECONDS and state.first and not state.varied:
        reason = StopReason.NO_VARIATION
    influence = np.full(len(at), np.nan) if reading is None else reading.influence
    live = race.contenders(state)
    winner = state.starts[state.winner] if converged else live[0] if live else None
    return Bound(
        value=value,
        stderr=stderr,
        gap=reading.gap if converged and reading else _open_gap(state, reading),
        gap_limit=reading.gap_limit if reading and reading.gap_limit < math.inf else math.nan,
        converged=bool(converged),
        stop_reason=str(reason),
        iterations=winner.iterations if winner else 0,
        replications=state.replications,
        evaluation_replications=state.evaluation_replications,
        replications_needed=None if converged else replications_needed(context, state),
        exact=state.outcomes is not None,
        gradient=_estimators(context, state, winner.by_score if winner else []),
        starts=[
            StartValue(
                start.number,
                "won" if start is winner else "merged" if start.status == "merged" else "lost",
                start.reading.value,
                start.reading.stderr,
                start.iterations,
                start.replications,
            )
            for start in state.starts
            if start.reading
        ],
        inputs={
            part.name: WorstCase(
                part.support.points, part.widened(at), part.widened(influence, np.nan)
            )
            for part in context.region.inputs
        },
    )


def _race_was_open(context: Context, state: SideState) -> bool:
    """Whether the run stopped while a start that might have won was still on its way."""
    if state.outcomes is not None:
        return True
    return context.settings.method == "adaptive" and len(race.contenders(state)) > 1


def _estimators(context: Context, state: SideState, by_score: list[bool]) -> dict[str, str]:
    names = [part.name for part in context.region.inputs]
    if not by_score:
        return dict.fromkeys(names, "score" if state.outcomes is None else "exact")
    return {name: "score" if own else "swap" for name, own in zip(names, by_score, strict=True)}


def _side_warnings(context: Context, state: SideState, bound: Bound) -> list[str]:
    notes = []
    allowed = context.settings.tolerance * state.scale(bound.value)
    if not bound.converged:
        text = f"The {state.side} bound {UNCONVERGED}, so the true range may be wider."
        if state.best and bound.gap_limit <= allowed:
            text += " One start had converged, but the run ended before all was settled."
        elif math.isfinite(bound.gap) and state.varied:
            limit = f" and may be {wording.small(bound.gap_limit)}" * math.isfinite(bound.gap_limit)
            text += (
                f" The remaining gap is about {wording.small(bound.gap)}{limit}; the tolerance "
                f"needs it to be surely below {wording.small(allowed)}."
            )
        if bound.replications_needed and not bound.exact:
            text += f" That may take roughly {bound.replications_needed:,} replications."
        reason = StopReason(bound.stop_reason)
        advice = "Loosen the tolerance." if bound.exact and state.finished else reason.advice
        notes.append(f"{text} {advice}")
    elif bound.stderr > allowed / 2 * 1.05:
        notes.append(
            f"The {state.side} bound's standard error, {wording.small(bound.stderr)}, is more than "
            "half the tolerance: the budget ended its evaluation."
        )
    if bound.converged and not bound.exact and context.settings.method == "adaptive":
        if len(state.starts) == 1 and not (context.linear or context.settings.starts):
            notes.append(f"The budget allowed the {state.side} bound only one start.")
        if names := swaps.skimped(context):
            notes.append(
                f"The budget let the {state.side} search try only some points of {', '.join(names)}"
                ", so it may have missed a narrow feature of the output."
            )
    if others := race.distinct_optima(context, state, bound.value, bound.stderr):
        values = sorted(start.reading.value for start in others if start.reading)
        ends = " to ".join(dict.fromkeys(f"{value:.4g}" for value in (values[0], values[-1])))
        notes.append(
            f"The starts for the {state.side} bound disagree: {len(others)} of {len(state.starts)} "
            f"levelled off at {ends}, short of {bound.value:.4g}. There are local optima, and more "
            "starts may find a wider range."
        )
    return notes


def _interval(problem: Problem, bounds: Mapping[str, Bound]) -> Interval | None:
    """Input and simulation error are independent, so their half-widths add in squares."""
    if not problem.confidence or len(bounds) < 2:
        return None
    quantile = statistics.NormalDist().inv_cdf((1 + problem.confidence) / 2)
    lower, upper = bounds["lower"], bounds["upper"]
    half = abs(upper.value - lower.value) / 2
    below, above = (math.hypot(half, quantile * own.stderr) - half for own in (lower, upper))
    return Interval(problem.confidence, lower.value - below, upper.value + above)


def _contributions(context: Context, states: list[SideState]) -> Floats:
    """Each input's part of the move from the centre to the bounds, by the trapezoid rule."""
    totals = np.zeros(len(context.region.inputs))
    begun = [state for state in states if state.first]
    at_centre = [
        state.first.influence if state.centre_influence is None else state.centre_influence
        for state in begun
        if state.first
    ]
    for state in begun:
        at, reading = evaluation.answer(context, state)
        if reading is not None:
            gains = (np.mean(at_centre, axis=0) + reading.influence) * (at - context.region.centre)
            totals -= state.sign * np.array([gains[p.cells].sum() for p in context.region.inputs])
    return np.maximum(totals, 0.0)


def _inputs(problem: Problem, context: Context, states: list[SideState]) -> dict[str, InputSummary]:
    parts, totals = context.region.inputs, _contributions(context, states)
    shares = totals / totals.sum() if totals.any() else np.full(len(parts), np.nan)
    shared = sum(
        s for s, p in zip(shares, parts, strict=True) if p.support.observations is not None
    )
    summaries = {}
    for part, share in zip(parts, map(float, shares), strict=True):
        observations, narrowing = part.support.observations, None
        if problem.confidence and observations is not None and shared > 0:
            # Under one budget a share is a share of variance, which twice the data halves.
            narrowing = float(shared * (1 - math.sqrt(1 - share / shared / 2)))
        elif any(limit.level for limit in part.limits):
            narrowing = share * (1 - math.sqrt(0.5))
        count = None if observations is None else len(observations)
        lines = describe.input_lines(problem, part)
        summaries[part.name] = InputSummary(lines, share, narrowing, count, part.support.baseline)
    return summaries
