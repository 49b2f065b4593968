"""Racing several starts: who is dropped, when more are tried, and when the side is done."""

import math

import numpy as np

from rsim.search import gradients, moves
from rsim.search.context import Context, Work, together
from rsim.search.estimates import spread_along
from rsim.search.state import Reading, Record, SideState, Start, StopReason

_GRACE = 3  # iterations before a start can be dropped
_FIRST_CUT = 7
_RIPE = 17  # iterations after which a start is compared as it stands, converged or not
_STALE_HEATS = 2
_MOST_STARTS = 64
_POLISH = (5_000, 200_000)  # calls within which going beyond the tolerance is worth it


def record(state: SideState, start: Start, own: Reading, gradient: str) -> Record:
    where = (state.side, start.number, start.iterations, state.replications)
    return Record(*where, own.value, own.stderr, own.gap, own.gap_limit, gradient)


def _reading(start: Start) -> Reading:
    assert start.reading is not None
    return start.reading


def contenders(state: SideState) -> list[Start]:
    """The starts still in the race that have a value, best first."""
    live = [s for s in state.starts if s.status in ("running", "settled") and s.reading]
    return sorted(live, key=lambda start: state.sign * _reading(start).value)


def _heat_size(context: Context, state: SideState) -> int:
    usual = 3 if all(factor.rounded for factor in context.region.factors) else 7
    cost = 16 * gradients.new_start(context, state, 0, context.region.centre).batch
    affordable = (context.budget - state.replications) // cost
    return context.settings.starts or (1 if context.linear else max(min(usual, affordable), 1))


def add_heat(context: Context, state: SideState, leader: Start | None = None) -> Work[None]:
    numbers = range(len(state.starts), len(state.starts) + _heat_size(context, state))
    near = None if leader is None else _reading(leader).probabilities
    points = yield from together(
        moves.starting_point(context, number, near if number % 4 else None) for number in numbers
    )
    fresh = [
        gradients.new_start(context, state, *pair) for pair in zip(numbers, points, strict=True)
    ]
    state.starts = [*state.starts, *fresh]


def judge(context: Context, state: SideState) -> Work[None]:
    """Drop the starts that cannot win, and stop the side once the last one has converged."""
    _thin_out(context, state)
    live = contenders(state)
    leader, reading = live[0], _reading(live[0])
    if len(live) > 1:
        for start in live:
            # It has little more to gain and its value is sharp: it can wait for the others.
            own = _reading(start)
            if _ripe(context, state, start) and own.stderr <= allowed_gap(context, state, own) / 3:
                start.status = "settled"
        if any(start.status == "running" for start in live):
            return
        for start in live[1:]:
            start.status = "lost"
    leader.status = "running"
    if _converged(context, state, reading):
        state.best, state.winner = reading, leader.number
    elif state.winner != leader.number:  # a better start has outdone the one that converged
        state.best, state.converged_at = None, 0
    if _ripe(context, state, leader) and _wants_another_heat(context, state, leader):
        leader.status = "settled"
        yield from add_heat(context, state, leader)
        return
    if not _converged(context, state, reading):
        return
    # Where the range is narrow beside the value, the tolerance alone would leave much of it out.
    state.converged_at = state.converged_at or leader.replications
    assert state.first is not None
    moved = abs(float(state.first.influence @ (reading.probabilities - state.first.probabilities)))
    sharp = (
        reading.gap_limit <= context.settings.tolerance * min(moved, state.scale(reading.value)) / 2
    )
    effort = 8 if moved < state.scale(reading.value) / 5 else 1.5
    if sharp or leader.replications >= np.clip(effort * state.converged_at, *_POLISH):
        state.stop = StopReason.TOLERANCE


def allowed_gap(context: Context, state: SideState, reading: Reading) -> float:
    return context.settings.tolerance * state.scale(reading.value)


def _converged(context: Context, state: SideState, reading: Reading) -> bool:
    doubt = 2 * context.settings.tolerance * reading.stderr
    return reading.gap_limit <= allowed_gap(context, state, reading) - doubt


def _thin_out(context: Context, state: SideState) -> None:
    kept: list[Start] = []
    live = contenders(state)
    for start in live:
        own = _reading(start)
        twin = next((rival for rival in kept if _same_basin(context, state, start, rival)), None)
        if twin is not None:
            worse = _worse_twin(state, start, twin)
            worse.status = "merged"
            kept = [start if rival is worse else rival for rival in kept]
        elif (
            kept and start.iterations >= _GRACE and _beaten(context, state, own, _reading(kept[0]))
        ):
            start.status = "lost"
        else:
            kept.append(start)
    # Noise can keep every gap large, and every hope alive. Then the values alone must decide.
    running = [start for start in kept if start.status == "running"]
    age = min((start.iterations for start in running), default=0)
    spent = (state.replications + sum(start.batch for start in running)) / context.budget
    if spent > 0.6:
        for start in kept[(len(kept) + 1) // 2 :]:
            start.status = "lost"
    elif age >= _FIRST_CUT and (age - _FIRST_CUT) % 3 == 0:
        for start in running[(len(running) + 1) // 2 :]:
            own, best = _reading(start), _reading(kept[0])
            if state.sign * (own.value - best.value) > math.hypot(own.stderr, best.stderr):
                start.status = "lost"


def _ripe(context: Context, state: SideState, start: Start) -> bool:
    own = _reading(start)
    close = own.gap <= allowed_gap(context, state, own) and start.iterations >= _GRACE
    return _converged(context, state, own) or start.iterations >= _RIPE or close


def _same_basin(context: Context, state: SideState, one: Start, other: Start) -> bool:
    """Whether no ridge shows between the two: the output is convex along the line joining them."""
    if min(one.iterations, other.iterations) < _GRACE:
        return False
    first, second = _reading(one), _reading(other)
    line = second.probabilities - first.probabilities
    ridge = state.sign * float((first.influence - second.influence) @ line)
    doubt = math.hypot(spread_along(first.errors, line), spread_along(second.errors, line))
    # The slopes at the two ends must also account for the difference in value.
    rise = float((first.influence + second.influence) @ line) / 2
    unexplained = abs(second.value - first.value - rise) - 3 * math.hypot(
        first.stderr, second.stderr
    )
    allowed = allowed_gap(context, state, second)
    # Two slopes say little about a long line, unless both ends are nearly at rest.
    near = (
        np.abs(line).sum() <= 0.5 * len(context.knots) or max(first.gap, second.gap) <= 3 * allowed
    )
    flat = not first.influence.any() or not second.influence.any()
    return (
        near and ridge + doubt <= allowed and unexplained <= allowed + abs(ridge) / 2 and not flat
    )


def _worse_twin(state: SideState, one: Start, other: Start) -> Start:
    """By the slopes between them, which tell near points apart far better than their values."""
    first, second = _reading(one), _reading(other)
    if abs(one.iterations - other.iterations) > _GRACE:
        return min(one, other, key=lambda start: start.replications)
    line = second.probabilities - first.probabilities
    return other if state.sign * (first.influence + second.influence) @ line > 0 else one


def _beaten(context: Context, state: SideState, own: Reading, leader: Reading) -> bool:
    behind = state.sign * (own.value - leader.value)
    hope = 2 * math.hypot(own.stderr, leader.stderr) + 2 * own.gap
    return behind - hope >= -allowed_gap(context, state, leader) / 2


def distinct_optima(context: Context, state: SideState, value: float, stderr: float) -> list[Start]:
    """Starts that had all but stopped climbing, at a value clearly short of `value`."""
    allowed = context.settings.tolerance * state.scale(value)
    return [
        start
        for start in state.starts
        if start.status != "merged"
        and (own := start.reading)
        and (own.influence.any() or state.outcomes is not None)  # else it saw nothing to follow
        and state.sign * (own.value - value)
        > allowed + own.gap + 3 * math.hypot(own.stderr, stderr)
    ]


def _elsewhere(context: Context, state: SideState, own: Reading, best: Reading) -> bool:
    """Whether a start that lost was far from the best, and its slope led away from it."""
    line = best.probabilities - own.probabilities
    far = np.abs(line).sum() > len(context.knots)
    return bool(far and state.sign * own.influence @ line > spread_along(own.errors, line))


def _wants_another_heat(context: Context, state: SideState, leader: Start) -> bool:
    """Once local optima show up, try new starts while they find better ones or cost little."""
    best = _reading(leader)
    if context.settings.starts or context.linear or len(state.starts) >= _MOST_STARTS:
        return False
    if state.replications > 0.4 * context.budget:
        return False
    if len(state.starts) == 1:  # the budget allowed no more at first, and may have been raised
        return _heat_size(context, state) > 1
    # Where the leader is still short of converging, noise may be hiding a disagreement.
    doubtful = best.gap > allowed_gap(context, state, best) and leader.iterations >= _RIPE
    several = bool(distinct_optima(context, state, best.value, best.stderr)) or any(
        start.status == "lost" and _elsewhere(context, state, _reading(start), best)
        for start in state.starts
    )
    if not doubtful and not several:
        return False
    margin = max(allowed_gap(context, state, best) / 2, 2 * best.stderr)
    if state.sign * best.value < state.heat_record - margin:
        state.heat_record, state.stale_heats = state.sign * best.value, 0
    # An optimum that no other start has reached may well not be the best.
    readings = [start.reading for start in state.starts if start.reading and start is not leader]
    again = sum(state.sign * (own.value - best.value) <= 2 * margin for own in readings)
    cheap = leader.replications > 0.6 * state.replications
    if state.stale_heats < _STALE_HEATS or (several and (cheap or again < 2)):
        state.stale_heats += 1
        return True
    return False
