"""Each search's answer as a Bound, with the range the right way up."""

import dataclasses
import math
from typing import Any

import numpy as np

from rsim.arrays import Floats
from rsim.results.findings import Bound, StartValue, WorstCase
from rsim.search import convergence, evaluation, heats, tuning
from rsim.search.context import Context
from rsim.search.objectives import given
from rsim.search.objectives.objective import GroupValues, Value, means_of
from rsim.search.state import Search, State, StopReason
from rsim.search.supports import accounts
from rsim.sets.protocol import FEASIBLE
from rsim.simulation.habits import UNSOUND

_NO_GAPS: dict[str, Any] = {"gap": math.nan, "gap_limit": math.nan, "replications_needed": None}


@dataclasses.dataclass(frozen=True)
class Found:
    search: Search
    bound: Bound
    blurred: bool  # noise cannot tell it from the baseline, or from the other bound


def _evaluated(context: Context, state: State) -> bool:
    sums = state.evaluation.sums if state.evaluation else None
    return not state.open and bool(
        state.listing or (sums and evaluation.is_current(context, state))
    )


def _centre_is_baseline(context: Context) -> bool:
    return context.baseline is not None and np.allclose(context.baseline, context.region.centre)


def baseline(context: Context, state: State, objective: int) -> Value | None:
    """Its error includes that of putting the true law on points."""
    if (level := _baseline_on_points(context, state, objective)) is None:
        return None
    errors = (
        accounts.of(context, state, number).baseline_error
        for number, search in enumerate(state.searches)
        # The influence of a search that misses its limits is theirs, and not the objective's.
        if search.objective == objective and not (search.reading and search.reading.shortfall)
    )
    error = max(errors, default=0.0)
    return Value(level.mean, math.hypot(level.stderr, error))


def _baseline_on_points(context: Context, state: State, objective: int) -> Value | None:
    target = context.objectives[objective]
    if context.baseline is None:
        return None
    if _evaluated(context, state):
        return evaluation.value(context, state, target, len(state.searches))
    sums = next((s.centre for s in state.searches if s.objective == objective and s.centre), None)
    if sums is None or not _centre_is_baseline(context):
        return None
    reach = target.reach(state.seen, means_of(sums))
    return GroupValues.of(target, sums).summary(reach or math.nan)


def of(context: Context, state: State, objective: int) -> dict[str, Found]:
    """Every evaluated point that is feasible is a bound on both sides, so each takes the best."""
    own = {n: search for n, search in enumerate(state.searches) if search.objective == objective}
    points = {n: evaluation.answer(context, search) for n, search in own.items()}
    base, evaluated = len(state.searches), _evaluated(context, state)
    target = context.objectives[objective]
    values: dict[int, Value] = {}
    for n, search in own.items():
        last = search.reading.value if search.reading else Value()
        values[n] = (evaluation.value(context, state, target, n) if evaluated else None) or last
    level, factors = _baseline_on_points(context, state, objective), context.region.factors
    if level and (masses := context.baseline) is not None:
        values[base] = level
        if all(part.members.violation(masses[part.cells]) <= FEASIBLE for part in factors):
            points[base] = masses
    limits = {n: given.at(context, state, n, evaluated) for n in points}
    admitted = [n for n in points if all(limit.met for limit in limits[n])]

    def difference(one: int, other: int) -> Value:
        paired = evaluation.value(context, state, target, one, other) if evaluated else None
        stderr = math.hypot(values[one].stderr, values[other].stderr)
        return paired or Value(values[one].mean - values[other].mean, stderr)

    found = {}
    for n, search in own.items():
        valued = [m for m in admitted if not math.isnan(values[m].mean + values[n].mean)]
        # A search that was cut short near its limits says more than one that gave up on them.
        stuck = n not in admitted and search.stop == StopReason.TOLERANCE
        rivals = valued if stuck and valued else [n, *valued]
        best = min(rivals, key=lambda m: search.sign * values[m].mean)
        rival = base if base in points else next((m for m in points if m != n), None)
        apart = Value() if rival is None else difference(n, rival)
        astray = n not in admitted or (best != n and _is_real(difference(n, best)))
        # A proved point that only noise puts behind another keeps its place, but not its value.
        proved = _is_converged(context, state, search) and not astray
        chosen = n if proved else best
        move = None
        if level and search.best and search.best.iterations:
            move = Value(values[best].mean - level.mean, difference(n, base).stderr)
        bound = _bound(context, state, n, points[chosen], values[best], move, proved)
        bound = accounts.added_to(bound, context, state, n)
        bound = dataclasses.replace(bound, given=limits[chosen])
        if evaluated and n not in admitted:  # its limit is of a point that is no answer
            bound = dataclasses.replace(bound, gap_limit=math.nan)
        if stuck and state.finished and chosen == n:
            bound = dataclasses.replace(bound, stop_reason=str(StopReason.LIMITS_UNMET), **_NO_GAPS)
        blurred = apart.stderr > 0 and -search.sign * apart.mean <= tuning.SURE * apart.stderr
        found[search.side] = Found(search, bound, blurred)
    return found


def _is_real(difference: Value) -> bool:
    return abs(difference.mean) > (1 + tuning.SURE) * difference.stderr > 0


def _is_converged(context: Context, state: State, search: Search) -> bool:
    """Not while a start that might have won was still on its way, or the survey was still due."""
    if state.habits & UNSOUND:
        return False
    if not state.finished or not convergence.has_converged(context, search):
        return False
    if state.listing or context.settings.method == "fwsa":
        return context.settings.method == "fwsa" or search.stop == StopReason.TOLERANCE
    if not search.has_responded:  # an output that nothing moves is a fault, and no narrow range
        return False
    return state.survey is not None and sum(climb.live for climb in search.climbs) == 1


def calls_needed(context: Context, search: Search) -> int | None:
    """Noise in the gap falls as 1/calls on a ball and as their square root on a polytope."""
    reading = search.reading
    allowed = convergence.allowed_gap(context, search, reading.move) if reading else 0.0
    if reading is None or not allowed or not search.rounds + (context.settings.method == "fwsa"):
        return None
    limit = reading.gap_limit if math.isfinite(reading.gap_limit) else 2 * reading.gap
    power = 1 if all(factor.rounded for factor in context.region.factors) else 2
    needed = search.calls * min(max(limit / allowed, 2.0) ** power * 2, tuning.PYTHON_CALLS)
    return int(float(f"{needed:.1g}"))


def _bound(
    context: Context,
    state: State,
    number: int,
    at: Floats,
    value: Value,
    move: Value | None,
    converged: bool,
) -> Bound:
    search = state.searches[number]
    reading, reason = search.reading, search.stop if state.finished else StopReason.INTERRUPTED
    responded = search.has_responded or state.listing is not None
    if converged and context.settings.method == "adaptive":
        reason = StopReason.TOLERANCE
    elif state.finished and reading and not responded:
        reason = StopReason.NO_VARIATION
    influence = np.full(len(at), np.nan) if reading is None else reading.influence
    inputs = context.region.inputs
    names = reading.gradient if reading else ["tilt"] * len(inputs)
    # The opening's gap is the one at the centre, and says nothing of what its step has left.
    measured = reading is not None and (
        search.rounds or search.verifying_calls or state.listing or not state.opening
    )
    # A limit rests on the model's outputs and on the value's error, and is no better than they are.
    sound = converged or not (
        state.habits & UNSOUND or evaluation.unreached_tail(context, state, search)
    )
    limit = reading.gap_limit if reading and sound else math.inf
    return Bound(
        value=value.mean,
        stderr=value.stderr,
        gap=reading.gap if reading and measured else math.nan,
        gap_limit=limit if limit < math.inf else math.nan,
        converged=converged,
        stop_reason=str(reason),
        iterations=search.best.iterations if search.best and responded else 0,
        replications=search.calls,
        evaluation_replications=state.value_calls[number],
        replications_needed=None if converged else calls_needed(context, search),
        exact=evaluation.is_exact(state),
        gradient={part.name: name for part, name in zip(inputs, names, strict=True)},
        starts=[
            StartValue(
                climb.number,
                "won" if climb is search.best else "merged" if climb.status == "merged" else "lost",
                climb.reading.value.mean,
                climb.reading.value.stderr,
                climb.iterations,
                climb.calls,
            )
            for climb in search.climbs
            if climb.reading
        ],
        inputs={
            part.name: WorstCase(
                part.support.points, part.widened(at), part.widened(influence, np.nan)
            )
            for part in inputs
        },
        move=move.mean if move else None,
        move_stderr=move.stderr if move else None,
        local_optima=bool(heats.local_optima(context, search)),
    )
