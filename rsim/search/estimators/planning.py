"""How one local search's batch is shared among the inputs and the estimators."""

import dataclasses
import math

import numpy as np

from rsim.search import tuning
from rsim.search.context import Context
from rsim.search.estimators import idle, score, swap, tilt
from rsim.search.space import Space
from rsim.search.state import NO_KNOTS, Allocation, LocalSearch, Search, State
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
        tilts = [plan.batch for plan in self.tilts.values()]
        return [*tilts, *self.swaps.values(), *self.scores, *filter(None, [self.idle])]

    @property
    def calls(self) -> int:
        return sum(batch.calls for batch in self.batches)


def first_allocations(context: Context) -> list[Allocation]:
    # Without common random numbers, a swap's differences are mostly noise.
    forced, repeats = context.settings.gradient, context.probe.repeats
    return [
        Allocation(
            NO_KNOTS,
            swap.first_width(context.space, index),
            by_score=forced == "score" or (forced == "auto" and in_ball and not repeats),
        )
        for index, in_ball in enumerate(context.space.in_ball)
    ]


def _tilted(context: Context, index: int) -> bool:
    forced = context.settings.gradient
    return forced == "tilt" or (forced == "auto" and context.space.in_ball[index])


def _measured(space: Space, search: Search) -> list[int]:
    aside = idle.set_aside(search)
    return [index for index in range(len(space.layouts)) if index not in aside]


def first_batch(context: Context, search: Search) -> int:
    """Enough for a first idea of each input's influence."""
    return sum(
        tuning.PILOT_PATHS * 2 * context.space.first_directions(index)
        if _tilted(context, index)
        else tuning.FIRST_PATHS * swap.path_calls(context, index, NO_KNOTS)
        for index in _measured(context.space, search)
    )


def plan(
    context: Context, state: State, search: Search, local: LocalSearch, address: Address
) -> Plan:
    """At most `local.batch` calls, unless that is below the least that can be measured."""
    calls, test = float(local.batch), None
    if aside := idle.set_aside(search):
        test = idle.plan(
            context.space, context.features, address, local.at, aside, tuning.IDLE_SHARE * calls
        )
        calls -= test.calls
    allocations = {index: local.allocations[index] for index in _measured(context.space, search)}
    for index, allocation in allocations.items() if state.grid_scan else ():
        assert state.grid_scan is not None
        knots = np.append(allocation.knots, state.grid_scan.knots[index])
        allocations[index] = dataclasses.replace(allocation, knots=knots)
    shares = _shares(context, allocations, calls)
    point, tilts, swaps = context.space.point(local.at), {}, {}
    for index, own in shares.items():
        if own.tilt_paths:
            strength = tuning.LATER_TILT * min(GROUPS / own.tilt_paths, 1.0) ** tuning.TILT_FADE
            along, where = {index: own.directions}, (*address, index)
            tilts[index] = tilt.plan(
                context.space, context.features, where, local.at, along, own.tilt_paths, strength
            )
        if own.swaps:
            swaps[index] = swap.plan(context, address, index, point, allocations[index], own.swaps)
    paths = math.ceil(sum(own.scores for own in shares.values()))
    return Plan(
        [*allocations], tilts, swaps, score.plan(context.features, address, point, paths), test
    )


@dataclasses.dataclass(frozen=True)
class _Share:
    """One input's part of a batch. `swaps` and `scores` are in calls."""

    directions: int = 0
    tilt_paths: int = 0
    swaps: float = 0.0
    scores: float = 0.0


def _shares(
    context: Context, allocations: dict[int, Allocation], calls: float
) -> dict[int, _Share]:
    """Each input gets a floor, and the rest goes by its share."""
    directions = {i: _directions(context.space, i, calls / len(allocations)) for i in allocations}
    tilt_path = {i: 2 * directions[i] * _tilted(context, i) for i in allocations}
    swap_path = {i: swap.path_calls(context, i, own.knots) for i, own in allocations.items()}
    floors = {i: GROUPS * (tilt_path[i] + swap_path[i]) for i in allocations}
    # Tilts alone steer best, until there are calls enough to see the rest as well.
    whole = context.settings.gradient != "tilt" and calls >= tuning.WHOLE * sum(floors.values())
    if not whole:
        floors = {i: tilt_path[i] or 2 * swap_path[i] for i in allocations}
    scale, spare = min(calls / sum(floors.values()), 1.0), max(calls - sum(floors.values()), 0.0)
    spare /= sum(own.share for own in allocations.values())
    shares = {}
    for index, allocation in allocations.items():
        own, extra = max(scale * floors[index], 1.0), spare * allocation.share
        if not tilt_path[index]:
            own += extra
            shares[index] = _Share(scores=own + 1) if allocation.by_score else _Share(swaps=own)
        elif not whole:
            shares[index] = _Share(directions[index], max(int((own + extra) / tilt_path[index]), 1))
        else:
            paths = GROUPS + int(allocation.tilts * extra / tilt_path[index])
            rest = own + extra - paths * tilt_path[index]
            swaps = (tuning.SMALL_SHARE if allocation.by_score else 1 - tuning.SMALL_SHARE) * rest
            swaps = max(swaps, GROUPS * swap_path[index])
            shares[index] = _Share(directions[index], paths, swaps, max(rest - swaps, GROUPS))
    return shares


def _directions(space: Space, index: int, calls: float) -> int:
    """More as the batch grows, as with knots."""
    dimension, points = space.layouts[index].dimension, len(space.layouts[index].values)
    count = min(round(math.sqrt(math.sqrt(max(calls, 0)))), tuning.MOST_DIRECTIONS * dimension)
    return max(min(max(count, space.first_directions(index)), points - 1), 1)
