"""How one climb's batch is shared among the inputs and the estimators."""

import dataclasses
import math

import numpy as np

from rsim.search import tuning
from rsim.search.context import Context
from rsim.search.estimators import idle, score, swap, tilt
from rsim.search.state import NO_KNOTS, Climb, Effort, Search, State
from rsim.simulation.batches import Address, Batch, Paths, Swaps, Variants
from rsim.simulation.sums import GROUPS


@dataclasses.dataclass(frozen=True)
class Plan:
    inputs: list[int]  # those that are measured singly
    tilts: dict[int, tilt.Plan]
    swaps: dict[int, Swaps]
    scores: list[Paths]
    idle: Variants | None

    @property
    def batches(self) -> list[Batch]:
        tilts = [batch for plan in self.tilts.values() for batch in plan.batches]
        return [*tilts, *self.swaps.values(), *self.scores, *filter(None, [self.idle])]

    @property
    def calls(self) -> int:
        return sum(batch.calls for batch in self.batches)


def first_efforts(context: Context) -> list[Effort]:
    # Without common random numbers, a swap's differences are mostly noise.
    forced, repeats = context.settings.gradient, context.probe.repeats
    return [
        Effort(
            NO_KNOTS,
            swap.first_width(context, index),
            by_score=forced == "score" or (forced == "auto" and in_ball and not repeats),
        )
        for index, in_ball in enumerate(context.in_ball)
    ]


def _tilted(context: Context, index: int) -> bool:
    forced = context.settings.gradient
    return forced == "tilt" or (forced == "auto" and context.in_ball[index])


def _measured(context: Context, search: Search) -> list[int]:
    aside = idle.set_aside(search)
    return [index for index in range(len(context.layouts)) if index not in aside]


def first_batch(context: Context, search: Search) -> int:
    """Enough for a first idea of each input's influence."""
    return sum(
        tuning.OPENING_PATHS * (2 + context.first_directions(index))
        if _tilted(context, index)
        else tuning.FIRST_PATHS * swap.path_calls(context, index, NO_KNOTS)
        for index in _measured(context, search)
    )


def plan(context: Context, state: State, search: Search, climb: Climb, address: Address) -> Plan:
    """At most `climb.batch` calls, unless that is below the least that can be measured."""
    inputs, forced, calls = _measured(context, search), context.settings.gradient, climb.batch
    test = None
    if aside := idle.set_aside(search):
        test = idle.plan(context, address, climb.at, aside, tuning.IDLE_SHARE * calls)
        calls -= test.calls
    efforts = {index: climb.efforts[index] for index in inputs}
    if state.survey:
        efforts = {
            index: dataclasses.replace(own, knots=np.append(own.knots, state.survey.knots[index]))
            for index, own in efforts.items()
        }
    directions = {index: _directions(context, index, calls / len(inputs)) for index in inputs}
    tilt_path = {i: (1 + directions[i]) * _tilted(context, i) for i in inputs}
    swap_path = {i: swap.path_calls(context, i, efforts[i].knots) for i in inputs}
    # Tilts alone steer best, until there are calls enough to see the rest as well.
    floors = {i: GROUPS * (2 * tilt_path[i] + swap_path[i]) for i in inputs}
    whole = forced != "tilt" and calls >= 2 * sum(floors.values())
    piloting = whole and forced == "auto" and any(context.in_ball[index] for index in inputs)
    paths = tuning.PILOT_SHARE * calls * piloting
    if not whole:
        floors = {i: 2 * (tilt_path[i] or swap_path[i]) for i in inputs}
    scale = min((calls - paths) / sum(floors.values()), 1.0)
    spare = max(calls - paths - sum(floors.values()), 0) / sum(e.share for e in efforts.values())

    point, tilts, swaps = context.point(climb.at), {}, {}
    for index, effort in efforts.items():
        extra = spare * effort.share
        own = scale * floors[index] + extra
        if tilt_path[index]:
            pairs = max(int(own / tilt_path[index] / 2), 1)
            if whole:
                pairs = GROUPS + int(effort.tilts * extra / tilt_path[index] / 2)
            strength = tuning.LATER_TILT * min(GROUPS / pairs, 1.0) ** tuning.TILT_FADE
            along = {index: directions[index]}
            tilts[index] = tilt.plan(
                context, (*address, index), climb.at, along, 2 * pairs, strength
            )
            own = (own - 2 * pairs * tilt_path[index]) * whole
        if effort.by_score and (whole or not tilt_path[index]):
            pilot = min(max(tuning.PILOT_SHARE * own, GROUPS * swap_path[index]), own) * piloting
            paths, own = paths + own - pilot, pilot
        if own > 0 or not (tilt_path[index] or effort.by_score):
            swaps[index] = swap.plan(context, address, index, point, effort, own)
    scored = any(efforts[index].by_score and not tilt_path[index] for index in inputs)
    scores = score.plan(context, address, point, max(int(paths), 2)) if paths or scored else []
    return Plan(inputs, tilts, swaps, scores, test)


def _directions(context: Context, index: int, calls: float) -> int:
    """More as the batch grows, as with knots."""
    dimension, points = context.layouts[index].dimension, len(context.layouts[index].values)
    count = min(round(math.sqrt(math.sqrt(max(calls, 0)))), tuning.MOST_DIRECTIONS * dimension)
    return max(min(max(count, context.first_directions(index)), points - 1), 1)
