"""The one place that weighs a search's gap, its support, its constraints and the model's conduct.

It gives codes and numbers. `results` makes the sentences.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from rsim.results.findings import Bound, StartValue, WorstCase
from rsim.results.notes import Note, StopReason
from rsim.search import caveats, convergence, tuning, values
from rsim.search.answers import Answer, Answers
from rsim.search.context import Context
from rsim.search.objectives.objective import Value
from rsim.search.state import Search, State
from rsim.search.supports import accounts
from rsim.search.supports.accounts import Account
from rsim.sets.support import Kind
from rsim.simulation.reproducibility import UNSOUND


@dataclass(frozen=True)
class Verdict:
    """On one objective."""

    bounds: dict[str, Bound]
    baseline: Value | None  # its error includes that of putting the true law on points
    notes: list[Note]


def of(context: Context, state: State, objective: int) -> Verdict:
    answers, sides = Answers(context, state, objective), []
    for number, search in enumerate(state.searches):
        if search.objective == objective:
            answer, account = answers.of(number), accounts.of(context, state, number)
            bound = _bound(context, state, number, answer, account)
            if answers.evaluated and answer.misled:
                bound = replace(bound, gap_limit=math.nan)
            sides.append(caveats.Side(search, bound, account, answer.blurred))
    if baseline := answers.baseline:
        # The influence of a search that misses its constraints is theirs, not the objective's.
        sound = (s for s in sides if not (s.search.iterate and s.search.iterate.shortfall))
        error = max((side.account.baseline_error for side in sound), default=0.0)
        baseline = Value(baseline.mean, math.hypot(baseline.stderr, error))
    bounds = {side.search.side: side.bound for side in sides}
    return Verdict(bounds, baseline, caveats.of(context, state, sides))


def _is_proved(context: Context, state: State, search: Search, answer: Answer) -> bool:
    """Whether its point is an optimum on the present support, as far as rsim can show."""
    if not state.finished or state.side_effects & UNSOUND or answer.astray:
        return False
    if not convergence.has_converged(context, search):
        return False
    if context.settings.method == "fwsa":
        return True
    if state.enumeration:  # once every start has been tried
        return search.stop == StopReason.TOLERANCE
    if context.has_jumps(search):
        return False
    # An output that nothing moves is a fault, and no narrow range. A rival start might have won.
    return search.has_responded and state.unscanned is not None and len(search.live) == 1


def _stop_reason(context: Context, state: State, search: Search, proved: bool) -> str:
    if not state.finished:
        return StopReason.INTERRUPTED
    if proved and context.settings.method == "adaptive":
        return StopReason.TOLERANCE
    # A search that was cut off within a few calls has not shown that nothing moves the output.
    looked = search.best and search.best.calls >= tuning.FEW
    if search.iterate and looked and not (search.has_responded or state.enumeration):
        return StopReason.NO_VARIATION
    return search.stop


def _gaps(context: Context, state: State, search: Search, proved: bool) -> tuple[float, float]:
    """The gap and its limit, each NaN unless it can be relied on."""
    if (iterate := search.iterate) is None:
        return math.nan, math.nan
    # The pilot's gap is the one at the centre, and says nothing of what its step has left.
    fwsa = context.settings.method == "fwsa"
    measured = search.rounds or search.verifying_calls or state.enumeration or fwsa
    jumps = context.has_jumps(search) and not state.enumeration
    # A limit rests on the model's outputs and on the value's error, and is no better than they are.
    unsound = state.side_effects & UNSOUND or values.unreached_tail(context, state, search)
    limited = iterate.gap_limit < math.inf and (proved or not (unsound or jumps))
    return iterate.gap if measured else math.nan, iterate.gap_limit if limited else math.nan


def _bound(context: Context, state: State, number: int, answer: Answer, account: Account) -> Bound:
    search, inputs = state.searches[number], context.space.inputs
    proved = _is_proved(context, state, search, answer)
    # A proved point that only noise puts behind another keeps its place, but not its value.
    chosen = answer.found if proved else answer.best
    gave_up = answer.stuck and state.finished and chosen is answer.found
    gap, gap_limit = (math.nan, math.nan) if gave_up else _gaps(context, state, search, proved)
    reason = StopReason.LIMITS_UNMET if gave_up else _stop_reason(context, state, search, proved)
    reason, unbounded = StopReason.POLE if search.pole else reason, search.pole or account.unbounded
    responded = search.has_responded or state.enumeration
    influence = search.iterate.influence if search.iterate else np.full(len(chosen.at), np.nan)
    estimators = search.iterate.gradient if search.iterate else ["tilt"] * len(inputs)
    # No error that can be seen between points is no proof that there is none.
    written = all(part.support.kind in (Kind.LIST, Kind.GRID) for part in inputs)
    return Bound(
        value=answer.best.value.mean,
        stderr=answer.best.value.stderr,
        gap=gap,
        gap_limit=gap_limit,
        converged=proved and not unbounded,
        stop_reason=str(reason),
        iterations=search.best.iterations if search.best and responded else 0,
        replications=search.calls,
        evaluation_replications=state.value_calls[number],
        replications_needed=None if proved or gave_up else calls_needed(context, search),
        exact=values.is_exact(state) and written and account.error == 0,
        gradient={part.name: name for part, name in zip(inputs, estimators, strict=True)},
        starts=_starts(search),
        inputs={
            part.name: WorstCase(
                part.support.points, part.widened(chosen.at), part.widened(influence, np.nan)
            )
            for part in inputs
        },
        move=answer.move.mean if answer.move else None,
        move_stderr=answer.move.stderr if answer.move else None,
        support_error=account.error,
        unbounded=unbounded,
        outer=account.outer,
        given=chosen.limits,
        local_optima=bool(convergence.local_optima(context, search)),
    )


def _starts(search: Search) -> list[StartValue]:
    return [
        StartValue(
            local.number,
            "won" if local is search.best else "merged" if local.status == "merged" else "lost",
            local.iterate.value.mean,
            local.iterate.value.stderr,
            local.iterations,
            local.calls,
        )
        for local in search.local_searches
        if local.iterate
    ]


def calls_needed(context: Context, search: Search) -> int | None:
    """Noise in the gap falls as 1/calls on a ball and as their square root on a polytope."""
    iterate, allowed = search.iterate, convergence.allowed_now(context, search)
    if iterate is None or not allowed or not (search.rounds or context.settings.method == "fwsa"):
        return None
    limit = iterate.gap_limit if math.isfinite(iterate.gap_limit) else 2 * iterate.gap
    power = 1 if context.space.strictly_convex else 2
    needed = min(search.calls * max(limit / allowed, 2.0) ** power * 2, tuning.UNLIMITED)
    return int(float(f"{needed:.1g}"))
