"""The warnings that a search earns."""

import functools
import math

import numpy as np

from rsim.results import wording
from rsim.results.result import Result
from rsim.search import convergence, evaluation, heats, tuning
from rsim.search.bounds import Found
from rsim.search.context import Context
from rsim.search.estimators import exact
from rsim.search.state import State, StopReason
from rsim.search.supports import accounts
from rsim.simulation import habits

UNCONVERGED = "did not converge"
_ROUGH, _BLURRED = "level is known only roughly", "Noise cannot tell"
_IN_SHORT = {
    UNCONVERGED: f"The search {UNCONVERGED}, so the true range may be wider. Raise the budget, or "
    "loosen the tolerance.",
    _ROUGH: f"The bounds' {_ROUGH}. More calls would sharpen it.",
    _BLURRED: f"{_BLURRED} a bound from the baseline, or from the other bound. That is no sign of "
    "a narrow range: raise the budget.",
}


def of(context: Context, state: State, found: dict[str, Found]) -> list[str]:
    notes = habits.warnings(state.habits & ~context.probe.habits)
    if context.aims.left_out:
        notes.append(
            f"The model's first call did not return {', '.join(context.aims.left_out)} as one "
            "finite number, so that is not bounded."
        )
    width = float(np.ptp([own.bound.value for own in found.values()]))
    for own in found.values():
        explained = own.bound.unbounded or own.bound.stop_reason == StopReason.LIMITS_UNMET
        if not own.bound.converged and not explained:
            notes.append(_unconverged(context, state, own))
        notes += _caveats(context, state, own, width) + _unmet(own)
    numbered = {state.searches.index(own.search): own.bound for own in found.values()}
    notes += accounts.warnings(context, state, numbered)
    stepped = [own for own in found.values() if own.bound.iterations]
    if stepped and state.finished:
        notes += _precision(stepped) + _thin_tails(context, state, stepped[0])
    if state.finished and all(own.search.reading for own in found.values()):
        notes += _idle(context, state)
    if state.listing and state.finished and not evaluation.is_exact(state):
        notes.append(
            f"Every outcome was listed, but the budget allowed only {state.listing.repeats:,} "
            f"calls to check that the model repeats itself. It takes {tuning.REPEATS:,} for the "
            "answer to be called exact."
        )
    return list(dict.fromkeys(notes))


def of_all(results: list[Result], early: int) -> list[str]:
    """For several objectives: each warning once, and past the first `early`, with whose it is."""
    owners: dict[str, list[str]] = {}
    for result in results:
        for note in result.warnings[early:]:
            short = next((own for start, own in _IN_SHORT.items() if start in note), note)
            owners.setdefault(short, []).append(result.objective)
    whose = {note: list(dict.fromkeys(names)) for note, names in owners.items()}
    return results[0].warnings[:early] + [
        note if len(names) == len(results) else f"For {', '.join(names)}: {note}"
        for note, names in whose.items()
    ]


def _unconverged(context: Context, state: State, found: Found) -> str:
    search, bound = found.search, found.bound
    text = f"The {search.side} bound {UNCONVERGED}, so the true range may be wider."
    if convergence.has_converged(context, search):
        text += (
            " Its gap is within the tolerance, but the run ended before the checks for other "
            "optima and narrow features."
        )
    elif search.reading and math.isfinite(bound.gap_limit) and bound.iterations:
        allowed = convergence.allowed_gap(context, search, search.reading.move)
        text += f" It may be up to {wording.small(bound.gap_limit)} short"
        text += f", where the tolerance allows {wording.small(allowed)}." if allowed else "."
    if bound.replications_needed and not state.listing:
        text += f" That may take roughly {bound.replications_needed:,} replications."
    return f"{text} {StopReason(bound.stop_reason).advice}"


def _caveats(context: Context, state: State, found: Found, width: float) -> list[str]:
    search, bound, notes = found.search, found.bound, []
    if bound.converged and not state.listing and context.settings.method == "adaptive":
        if len(search.climbs) == 1 and not (context.is_linear(search) or context.settings.starts):
            notes.append(f"The budget allowed the {search.side} bound only one start.")
        if state.survey and state.survey.cut_short:
            notes.append(
                f"The budget let the search try only some points of "
                f"{', '.join(state.survey.cut_short)}, so it may have missed a narrow feature of "
                "the output."
            )
    centre = context.region.centre
    unmoved = search.reading is not None and np.array_equal(search.reading.at, centre)
    if (
        unmoved
        and bound.iterations
        and not np.array_equal(evaluation.answer(context, search), centre)
    ):
        notes.append(
            f"The budget allowed no measurement at the {search.side} bound, so its `influence` is "
            "that at the baseline, or wherever else the search began. It may be far off."
        )
    if not wording.is_proved(bound, width) and (others := heats.local_optima(context, search)):
        values = sorted(climb.reading.value.mean for climb in others if climb.reading)
        short = min(abs(value - bound.value) for value in values)
        figure = functools.partial(wording.figure, stderr=short, width=short)
        ends = " to ".join(dict.fromkeys(map(figure, (values[0], values[-1]))))
        notes.append(
            f"The starts for the {search.side} bound disagree: {len(others)} of "
            f"{len(search.climbs)} levelled off at {ends}, short of "
            f"{figure(bound.value)}. There are local optima, and more starts may "
            "find a wider range."
        )
    return notes


def _unmet(found: Found) -> list[str]:
    bound = found.bound
    stuck = bound.stop_reason == StopReason.LIMITS_UNMET
    advice = StopReason.LIMITS_UNMET.advice if stuck else "The bound may be too far out."
    return [
        f"The {found.search.side} bound does not meet {wording.limit_text(limit)}: the nearest "
        f"found gives {wording.figure(limit.value, limit.stderr)}. {advice}"
        for limit in bound.given
        if not limit.met and not math.isnan(limit.value)
    ]


def _thin_tails(context: Context, state: State, found: Found) -> list[str]:
    if not (tail := evaluation.unreached_tail(context, state, found.search)):
        return []
    assert state.evaluation and state.evaluation.sums
    paths = state.evaluation.sums.paths
    return [
        f"The values rest on {paths:,} paths each, too few to reach a tail of {tail:.2g}: they "
        "lie too near the middle, and their standard errors are too small. Raise the budget."
    ]


def _precision(found: list[Found]) -> list[str]:
    """How well the values are known, which is another matter than whether a search converged."""
    notes = []
    for own in found:
        if own.blurred and not own.bound.converged and not own.bound.given:
            rival = "the baseline" if own.bound.move is not None else "the other bound"
            notes.append(
                f"{_BLURRED} the {own.search.side} bound from {rival}. That is no sign of a "
                "narrow range: raise the budget."
            )
    values = [own.bound.value for own in found]
    width = max(max(values) - min(values), *(abs(own.bound.move or 0.0) for own in found))
    error = max(own.bound.stderr for own in found)
    if error > tuning.ROUGH_LEVEL * width > 0:
        moves = [own.bound.move_stderr for own in found if own.bound.move_stderr is not None]
        sharper = f", and the moves from the baseline {wording.small(max(moves))}" if moves else ""
        notes.append(
            f"The bounds' {_ROUGH}: its standard error is "
            f"{wording.small(error)}{sharper}. More calls would sharpen it."
        )
    return notes


def _idle(context: Context, state: State) -> list[str]:
    """The inputs that never had an effect, where there were chances enough to show one."""
    if context.settings.method != "adaptive":
        return []
    effects = np.sum([search.effects for search in state.searches], axis=0)
    if state.placed:  # the last list holds only a few values of each
        return []
    if state.listing:
        effects = exact.effects(context, state.listing.features)
    elif (
        context.settings.gradient == "score"
        or any(search.idle_from for search in state.searches)
        or (effects.max() < tuning.IDLE_EVIDENCE and effects.any())
    ):
        return []
    seen = "has no effect on" if state.listing else "was never seen to affect"
    advice = "If it should, check that the model reads it, and that nothing replaces it."
    pairs = zip(context.region.inputs, effects, strict=True)
    idle = [part.name for part, count in pairs if not count and len(part.points) > 1]
    return [f"inputs.{name} {seen} the output. {advice}" for name in idle]
