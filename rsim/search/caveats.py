"""The warnings that a verdict earns, as codes with their numbers."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from rsim.results.findings import Bound
from rsim.results.limits import is_proved
from rsim.results.notes import Code, Note, StopReason
from rsim.search import convergence, tuning, values
from rsim.search.context import Context
from rsim.search.estimators.exact import Table
from rsim.search.state import Search, State
from rsim.search.supports.accounts import Account
from rsim.sets.region import Uncertain
from rsim.sets.support import Kind
from rsim.simulation import reproducibility


@dataclass(frozen=True)
class Side:
    search: Search
    bound: Bound
    account: Account
    blurred: bool


def of(context: Context, state: State, sides: list[Side]) -> list[Note]:
    new_side_effects = state.side_effects & ~context.probe.side_effects
    notes = [*map(Note.of, reproducibility.warnings(new_side_effects))]
    if context.aims.left_out:
        notes.append(Note(Code.LEFT_OUT, None, {"names": context.aims.left_out}))
    width = float(np.ptp([side.bound.value for side in sides]))
    for side in sides:
        notes += _of_search(context, state, side)
        if not (side.bound.unbounded or is_proved(side.bound, width)):
            notes += _of_starts(context, side)
    notes += _of_supports(context, state, sides)
    if state.finished:
        notes += _of_values(context, state, [side for side in sides if side.bound.iterations])
        notes += _of_inputs(context, state) if all(side.search.iterate for side in sides) else []
    if (
        state.finished
        and state.enumeration
        and not (values.is_exact(state) or context.space.stands_in)
    ):
        facts = {"repeats": state.enumeration.repeats, "needed": tuning.REPEATS}
        notes.append(Note(Code.FEW_REPEATS, None, facts))
    return notes


def _of_search(context: Context, state: State, side: Side) -> Iterator[Note]:
    search, bound, centre = side.search, side.bound, context.space.centre
    iterate, stuck = search.iterate, bound.stop_reason == StopReason.LIMITS_UNMET
    if context.has_jumps(search) and state.finished and not (state.enumeration or stuck):
        yield Note(Code.JUMPS, search.side)
    elif not (bound.converged or bound.unbounded or stuck):
        facts = {
            "reason": bound.stop_reason,
            "unchecked": convergence.has_converged(context, search),
            "short": bound.gap_limit if bound.iterations and bound.gap_limit >= 0 else None,
            "needed": None if state.enumeration else bound.replications_needed,
        }
        yield Note(Code.UNCONVERGED, search.side, facts)
    if bound.converged and state.unscanned is not None and not state.enumeration:
        if len(search.local_searches) == 1 and not (
            context.is_linear(search) or context.settings.starts
        ):
            yield Note(Code.ONE_START, search.side)
        if state.unscanned:
            yield Note(Code.SHORT_SCAN, None, {"names": state.unscanned})
    unmoved = iterate and bound.iterations and np.array_equal(iterate.at, centre)
    if unmoved and not np.array_equal(values.answer(context, search), centre):
        yield Note(Code.STALE_INFLUENCE, search.side)
    for limit in bound.given:
        if not limit.met and not math.isnan(limit.value):
            yield Note(Code.UNMET, search.side, {"limit": vars(limit), "stuck": stuck})


def _of_starts(context: Context, side: Side) -> Iterator[Note]:
    search = side.search
    others = (local.iterate for local in convergence.local_optima(context, search))
    if ends := [iterate.value.mean for iterate in others if iterate]:
        facts = {"values": [side.bound.value, *ends], "starts": len(search.local_searches)}
        yield Note(Code.LOCAL_OPTIMA, search.side, facts)


def _of_supports(context: Context, state: State, sides: list[Side]) -> Iterator[Note]:
    parts = context.space.inputs
    for part in parts:
        for end, failed in enumerate(state.failures.get(part.name, [])):
            if not math.isnan(failed):
                facts = {"name": part.name, "failed": failed, "last": part.support.points[-end]}
                yield Note(Code.FAILED_TAIL, None, facts | {"cause": state.last_failure})
    finite = [side.bound.value for side in sides if not side.bound.unbounded] or [0.0]
    for side in sides:
        search, bound, errors = side.search, side.bound, np.nan_to_num(side.account.errors)
        worst = parts[int(errors.argmax())]
        moved = bound.move or (search.iterate.move.mean if search.iterate else 0.0)
        slight = context.settings.tolerance * max(max(finite) - min(finite), abs(moved))
        slight = slight if state.enumeration else max(slight, context.target(search).least_gain / 2)
        pairs = zip(parts, side.account.errors, strict=True)
        unjudged = [
            part.name for part, error in pairs if math.isnan(error) and _may_hide_much(part)
        ]
        if search.pole:
            yield Note(Code.POLE)
        elif bound.unbounded:
            yield Note(Code.UNBOUNDED, search.side, {"name": worst.name})
        elif errors.sum() > slight + bound.stderr + np.nan_to_num(bound.gap):
            facts = {"error": errors.sum(), "name": worst.name, "kind": worst.support.kind.name}
            yield Note(Code.COARSE_SUPPORT, search.side, facts)
        elif bound.converged and unjudged:
            yield Note(Code.UNJUDGED_SUPPORT, None, {"names": unjudged})
        elif bound.converged and (names := _boxes_in_doubt(context, state, search)):
            yield Note(Code.RANDOM_POINTS, None, {"names": names})


def _boxes_in_doubt(context: Context, state: State, search: Search) -> list[str]:
    """Random points often miss a gain if paths are sampled, or if it lies along a threshold."""
    aims, multipliers = context.aims, context.target(search).multipliers
    pairs = zip(aims.constraints, multipliers, strict=False)
    held = any(multiplier and aims.shown[limit.number].needs_paths for limit, multiplier in pairs)
    boxes = (p for p in context.space.inputs if p.support.kind == Kind.RANGE and p.points.ndim > 1)
    return [part.name for part in boxes if held or not state.enumeration]


def _may_hide_much(part: Uncertain) -> bool:
    """Groups of single numbers are narrow. Those of vectors are not."""
    vectors = part.support.kind == Kind.GROUPS and part.points.ndim > 1
    return part.support.movable or part.support.is_cut or vectors


def _of_values(context: Context, state: State, sides: list[Side]) -> Iterator[Note]:
    """How well the values are known, which is another matter than whether a search converged."""
    if not (bounds := [side.bound for side in sides]):
        return
    for side in sides:
        if side.blurred and not (side.bound.converged or side.bound.given or side.search.pole):
            yield Note(Code.BLURRED, side.search.side, {"baseline": side.bound.move is not None})
    width = max(np.ptp([end.value for end in bounds]), *(abs(end.move or 0.0) for end in bounds))
    if (stderr := max(end.stderr for end in bounds)) > tuning.ROUGH_VALUE * width > 0:
        moves = [end.move_stderr for end in bounds if end.move_stderr is not None]
        facts = {"stderr": stderr, "move_stderr": max(moves, default=None)}
        yield Note(Code.ROUGH_VALUES, None, facts)
    if tail := values.unreached_tail(context, state, sides[0].search):
        assert state.evaluation and state.evaluation.sums
        yield Note(Code.THIN_TAIL, None, {"paths": state.evaluation.sums.paths, "tail": tail})


def _of_inputs(context: Context, state: State) -> Iterator[Note]:
    """The inputs that never had an effect, where there were chances enough to show one."""
    # After coordinate programs, the enumeration holds only a few values of each input.
    if context.settings.method != "adaptive" or state.atom_errors:
        return
    effects = np.sum([search.effects for search in state.searches], axis=0)
    if table := Table.of(context, state):
        effects = table.effects()
    elif context.settings.gradient == "score" or (effects.max() < tuning.FEW and effects.any()):
        return
    for part, count in zip(context.space.inputs, effects, strict=True):
        if not count and len(part.points) > 1:
            yield Note(Code.IDLE_INPUT, None, {"name": part.name, "sure": bool(state.enumeration)})
