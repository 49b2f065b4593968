"""The default method: one iteration of one start, and one round of all of them."""

import dataclasses
import math

import numpy as np

from rsim.arrays import Floats
from rsim.search import exact, gradients, moves, origin, race, swaps
from rsim.search.context import Context, Work, together
from rsim.search.estimates import spread_along
from rsim.search.gradients import Measurement, Plan
from rsim.search.state import Reading, Record, SideState, Start, StopReason

_PATIENCE = 200_000  # calls without any variation, after which a default budget is not spent
_NOISY_GROWTH, _USUAL_GROWTH = 1.3, 1.08


def step(context: Context, state: SideState) -> Work[list[Record]]:
    if not state.prepared:
        yield from exact.list_outcomes(context, state)
        state.knots = [swaps.NO_KNOTS] * len(context.knots)
        state.widths = [1] * len(context.knots)
        if (
            state.outcomes is None
            and context.settings.gradient != "score"
            and context.probe.repeats
        ):
            yield from swaps.survey(context, state)
        state.prepared = True
        return []
    if state.outcomes is not None:
        return (yield from exact.step(context, state))
    if not state.starts:
        yield from race.add_heat(context, state)
    plans = _plans(context, state)
    if not plans:
        state.stop = StopReason.MAX_REPLICATIONS if state.varied else StopReason.NO_VARIATION
        return []
    state.replications += sum(asked.calls for _, asked in plans)
    records = yield from together(_iterate(context, state, *pair) for pair in plans)
    if state.varied:
        yield from origin.firm_up(context, state)
        yield from race.judge(context, state)
    elif context.settings.max_replications is None and state.replications >= _PATIENCE:
        state.stop = StopReason.NO_VARIATION
    return records


def _plans(context: Context, state: SideState) -> list[tuple[Start, Plan]]:
    """A batch for each running start, cut down to what is left of the budget."""
    running = [start for start in state.starts if start.status == "running"]
    racing = sum(start.status in ("running", "settled") for start in state.starts) > 1
    left = context.budget - state.replications
    wanted = sum(start.batch for start in running)
    if left < 0.3 * wanted and state.first:
        return []
    # A last, small batch would be noisier than the one before, so that one takes the rest.
    factor = left / wanted if left < 1.8 * wanted and (state.first or left < wanted) else 1.0
    for _ in range(8):
        plans = []
        for start in running:
            start.batch = int(factor * start.batch)
            address = (context.seed, state.side, start.number, start.iterations)
            share = _value_share(context, state, start.reading, racing)
            plans.append((start, gradients.plan(context, start, address, share)))
        if sum(asked.calls for _, asked in plans) <= left:
            return plans
        factor = 0.8
    return []


def _value_share(context: Context, state: SideState, last: Reading | None, racing: bool) -> float:
    """The part of a batch for plain paths, as what is in doubt shifts from slope to value."""
    if last is None or last.gap > race.allowed_gap(context, state, last):
        return 0.2 if racing else 0.12
    if last.stderr == 0 and state.is_best_seen(last.value):
        return 0.8
    return 0.4 if racing else 0.12


def _iterate(context: Context, state: SideState, start: Start, asked: Plan) -> Work[Record]:
    names = "+".join(sorted({"score" if by_score else "swap" for by_score in start.by_score}))
    found = yield from gradients.measure(context, state, start, asked)
    start.iterations += 1
    start.replications += asked.calls
    start.batch = max(start.batch, asked.calls)
    reading = found.reading
    state.first = state.first or reading

    # What the step learns goes to a copy, since an audit may yet be set aside.
    learned = dataclasses.replace(start)
    steps = yield from moves.damped_steps(context, learned, reading, state.sign)
    vertex = np.concatenate([own.vertex for own in steps])
    reading.gap = sum(own.gap for own in steps)
    if found.mean.variance == 0 and not state.is_best_seen(reading.value):
        reading.stderr = state.doubt(reading)  # better outputs do occur
    allowed = race.allowed_gap(context, state, reading)
    close = _refine_knots(context, learned, found, vertex, allowed) and reading.gap <= allowed
    biased = any(estimate.biased for estimate in found.used)
    if close and state.varied and not biased:
        reading.gap_limit = yield from _gap_limit(context, state, start, found)
    stderr = spread_along(reading.errors, vertex - reading.probabilities)
    repeatable = sum(own.repeatable_gap for own in steps)
    noisy = repeatable < reading.gap / 2 or reading.gap <= 2 * stderr

    if found.mean.variance > 0:
        swaps.note_inert(start, found.swaps)
    if not biased:
        start.audit_gap = 0.0
    if start.auditing and not _heed_audit(start, reading.gap, allowed, noisy):
        return race.record(state, start, reading, names)
    alone = sum(other.status in ("running", "settled") for other in state.starts) == 1
    start.batch = int(start.batch * (2 if close else _NOISY_GROWTH if noisy else _USUAL_GROWTH))
    start.auditing = close and biased and alone and start.batch >= start.audit_from
    start.damping, start.directions = learned.damping, learned.directions
    start.stride = moves.stride(start, reading, state.sign)
    start.knots, start.reading = learned.knots, reading
    target = np.concatenate([own.probabilities for own in steps])
    start.probabilities = start.stride * target + (1 - start.stride) * reading.probabilities
    _keep_score_usable(context, start, reading, state.sign, allowed)
    yield from gradients.choose_estimators(context, start, found, vertex, state.reach)
    candidates = (start.record or reading, reading)
    start.record = min(candidates, key=lambda own: state.sign * own.value + 2 * state.doubt(own))
    return race.record(state, start, reading, names)


def _heed_audit(start: Start, gap: float, allowed: float, noisy: bool) -> bool:
    """Take in the single swaps that checked the wide ones. False if too noisy to steer by."""
    start.auditing, start.audit_gap = False, gap
    if noisy and gap > allowed:
        start.audit_from = int(start.batch * min(max(gap / allowed, 2), 16)) if allowed else 0
        return False
    # Single swaps are quiet enough, or they show that the wide ones were misleading.
    start.widths = [1 if gap <= allowed else max(width // 3, 1) for width in start.widths]
    return True


def _refine_knots(
    context: Context, start: Start, found: Measurement, vertex: Floats, allowed: float
) -> bool:
    """Add knots where interpolation errs or the mass is heading. True if it errs nowhere."""
    resolved, start.knots = True, list(start.knots)
    for index, (part, layout) in enumerate(zip(context.region.inputs, context.knots, strict=True)):
        swap = found.used[index]
        if swap.knots is None or swap.profiles is None or layout.complete(swap.knots):
            continue
        # The test drops every other knot, which makes the error several times the real one.
        added = layout.refinements(swap.knots, swap.profiles, max(2 * allowed, found.reading.gap))
        resolved &= not len(added)
        if len(added) and layout.dimension > 1 and found.reading.gap <= allowed and not swap.biased:
            added = np.arange(len(part.points))  # refining a surface bit by bit would cost more
        heavy = np.flatnonzero(
            np.maximum(vertex, start.probabilities)[part.cells] > _heavy(part.centre)
        )
        start.knots[index] = np.unique(np.concatenate([start.knots[index], added, heavy]))
    return resolved


def _heavy(centre: Floats) -> Floats:
    return 0.05 + 2 * centre


def _gap_limit(context: Context, state: SideState, start: Start, found: Measurement) -> Work[float]:
    reading, (low, high) = found.reading, found.extremes
    if low == high and state.is_best_seen(low):
        # Every path gave the best output ever seen, so only an event not yet seen could be worse.
        return float(reading.gap + 3 * state.reach / found.mean.count)
    for index, by_score in enumerate(start.by_score):
        at, paths = reading.probabilities, found.mean.count
        if by_score and not (yield from gradients.score_reaches(context, index, at, paths)):
            return math.inf
    limit = yield from moves.gap_limit(context, reading, state.sign)
    return limit + state.reach * sum(estimate.blind_spot for estimate in found.used)


def _keep_score_usable(
    context: Context, start: Start, reading: Reading, sign: int, allowed: float
) -> None:
    """The score needs mass everywhere: keep as much of the centre as costs a part of the gap."""
    centre, at = context.region.centre, start.probabilities.copy()
    scored = [own for own, used in zip(context.factor_of, start.by_score, strict=True) if used]
    for factor in context.region.factors:
        cells = factor.cells
        if any(factor is own for own in scored):
            loss = float(sign * reading.influence[cells] @ (centre - at)[cells])
            spare = max(allowed / 4, reading.gap / 10) / len(context.region.factors)
            share = min(spare / loss, 0.3) if loss > 0 else 0.3
            held = float((at[cells] / np.maximum(centre[cells], 1e-300)).min())
            if held < share and not (factor.rounded and held > 1e-3):
                at[cells] += (share - held) / (1 - held) * (centre - at)[cells]
    start.probabilities = at
