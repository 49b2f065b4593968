"""After the search: the answer's value from fresh replications, and the baseline's."""

import dataclasses
import math

import numpy as np

from rsim.arrays import Floats
from rsim.search import estimates, exact, gradients, race
from rsim.search.context import Context, Work
from rsim.search.estimates import Mean
from rsim.search.state import Reading, SideState, StopReason
from rsim.simulation.batches import Paths, combined

_FIRST_ROUND = 400
_SPARE = 100_000  # calls that a compiled or batch model will hardly notice


def baseline_point(context: Context) -> Floats | None:
    """None unless every uncertain input has a baseline that the simulator can draw from."""
    parts = []
    for part in context.region.inputs:
        masses = part.support.baseline
        if masses is None or masses[~part.kept].sum() > 1e-9:
            return None
        parts.append(masses[part.kept] / masses[part.kept].sum())
    return np.concatenate(parts)


def answer(context: Context, state: SideState) -> tuple[Floats, Reading | None]:
    """The distributions to report, and the latest reading at or just before them."""
    if state.side == "baseline":
        point = baseline_point(context)
        assert point is not None
        return point, None
    if state.best is not None and meets_tolerance(context, state, state.best.value):
        return state.best.probabilities, state.best
    live = race.contenders(state)
    if not live:
        return context.region.centre, None
    leader = live[0]
    assert leader.reading is not None
    if state.stop in ("", StopReason.INTERRUPTED):  # no time is left to evaluate a new point
        return leader.reading.probabilities, leader.reading
    record, latest = leader.record, leader.reading
    if record and state.sign * (latest.value - record.value) > 2 * math.hypot(
        latest.stderr, state.doubt(record)
    ):
        return record.probabilities, record  # noise has since led the search astray
    reading = state.best if context.settings.method == "fwsa" and state.best else leader.reading
    return leader.probabilities, reading


def meets_tolerance(context: Context, state: SideState, value: float) -> bool:
    limit = math.inf if state.best is None else state.best.gap_limit
    return limit <= context.settings.tolerance * state.scale(value)


def evaluated(context: Context, state: SideState) -> Mean | None:
    if state.outcomes is not None:
        value = exact.read(context, state.outcomes, answer(context, state)[0]).value
        return Mean(value, 0.0, 0, 0.0)
    if state.evaluation is None:
        return None
    mean = estimates.mean_output(state.evaluation, context.simulator.controls, context.probe.output)
    if mean.variance == 0 and state.varied and not _is_certain(context, state):
        # Other outputs occur, and one of them may be just too rare here to have been seen.
        return dataclasses.replace(mean, stderr=state.reach / mean.count)
    # The controls may explain every path seen, and yet not a rare one.
    floor = math.sqrt(mean.variance) / mean.count
    return dataclasses.replace(mean, stderr=max(mean.stderr, floor))


def _is_certain(context: Context, state: SideState) -> bool:
    """Whether the answer leaves nothing at all to chance."""
    model = context.simulator.model
    chance = model.takes_rng or not context.probe.repeats
    return not chance and np.count_nonzero(answer(context, state)[0]) == len(model.inputs)


def step(context: Context, state: SideState, most: int) -> Work[None]:
    """One more round of replications, up to `most` in all, or mark the side finished."""
    if state.side == "baseline" and not state.prepared:
        state.prepared = True
        return (yield from exact.list_outcomes(context, state))
    mean = evaluated(context, state)
    count = _still_needed(context, state, mean, most)
    if count > 0:
        at, reading = answer(context, state)
        influence = _stand_in(context) if reading is None else reading.influence
        address = (context.seed, state.side, "evaluation", state.evaluation_rounds)
        control = gradients.centred(context, influence, at)
        [sums] = yield [Paths(address, count, at, context.probe.output, influence=control)]
        state.evaluation = sums if state.evaluation is None else combined(state.evaluation, sums)
        state.evaluation_rounds += 1
        state.evaluation_replications += count
        return None
    yield from _centre_influence(context, state, most)
    state.finished = True
    return None


def _stand_in(context: Context) -> Floats:
    """With no influence at hand, the inputs' own values are the best guess at a control."""
    return np.concatenate([layout.values.sum(axis=1) for layout in context.knots])


def _still_needed(context: Context, state: SideState, mean: Mean | None, most: int) -> int:
    if state.outcomes is not None:
        return 0
    if mean is None:
        return min(_FIRST_ROUND, most)
    tolerance, scale = context.settings.tolerance, state.scale(mean.value)
    if mean.variance == 0:
        # By the rule of three, an event not seen yet could still move the value this far.
        reach = state.reach if mean.stderr and state.varied else 0.0
        wanted = 3 * reach / (tolerance * scale) if reach and scale else 10 * _FIRST_ROUND
    elif scale == 0:
        wanted = most
    else:
        wanted = mean.count * (mean.stderr / (tolerance * scale / 2)) ** 2
        if state.first is not None:
            # Sharper where the range is narrow beside the value, if that is cheap.
            moved = max(abs(mean.value - state.first.value), 1e-9 * scale)
            spare = _SPARE if context.simulator.fast and moved < scale / 8 else 0
            left = max(context.budget - state.replications, context.budget / 10)
            cheap = min(max(state.replications / 2, spare), left)
            wanted = max(wanted, min(wanted * (scale / moved) ** 2, cheap))
    if wanted <= mean.count:
        return 0
    # Overshoot, so that a lucky dip in the variance is seldom what ends the evaluation.
    return int(min(1.3 * wanted, 30 * mean.count, most)) - mean.count


def _centre_influence(context: Context, state: SideState, most: int) -> Work[None]:
    """The influence where the search began, for splitting the range among several inputs."""
    live = race.contenders(state)
    if len(context.region.inputs) < 2 or not live or state.outcomes is not None:
        return
    if context.settings.method != "adaptive" or state.stop == StopReason.MAX_SECONDS:
        return
    batch = min(max(state.replications // 8, 2000), most // 8)
    start = dataclasses.replace(
        live[0], probabilities=context.region.centre, batch=batch, auditing=True
    )
    asked = gradients.plan(context, start, (context.seed, state.side, "centre"), 0.02)
    assert state.first is not None
    if asked.calls > state.first.calls:
        found = yield from gradients.measure(context, state, start, asked)
        state.centre_influence = found.reading.influence
        state.evaluation_replications += asked.calls
