"""The tilt estimator: rerun a path with an input's whole distribution tilted a little.

Every draw then moves at once, so one call says far more than a swap does. But a few directions see
only the smooth part of the influence, and a finite tilt is a secant. Half the paths are tilted
each way, which cancels the secant's leading bias.
"""

import dataclasses

import numpy as np

from rsim.arrays import Floats
from rsim.search.context import Context
from rsim.search.estimators.estimate import Estimate
from rsim.search.state import Coordinates
from rsim.search.work import Simulated
from rsim.simulation.batches import Address, Variants
from rsim.simulation.point import Point
from rsim.simulation.sums import GROUPS, Totals

_ROUNDING = 1e-14  # two totals of equal outputs can differ this much, by the order of adding


@dataclasses.dataclass(frozen=True)
class Plan:
    """In each batch the untilted path comes first, and serves all the inputs in `frames`."""

    frames: dict[int, Floats]
    batches: list[Variants]


def plan(
    context: Context,
    address: Address,
    at: Floats,
    directions: dict[int, int],
    paths: int,
    strength: float,
) -> Plan:
    """An even number of `paths`, with so many `directions` for each input."""
    point, inputs = context.point(at), context.region.inputs
    frames = {i: context.layouts[i].frame(at[inputs[i].cells], n) for i, n in directions.items()}
    batches = []
    for way in (1, -1):
        variants: list[Point] = [{}]
        for index, frame in frames.items():
            name, sizes = inputs[index].name, context.tilt_sizes[index]
            for number, direction in enumerate(frame.T):
                size = way * strength * sizes[min(number, len(sizes) - 1)]
                masses = point[name].masses * np.maximum(1 + size * direction, 0.0)
                variants.append({name: point[name].weighted(masses / masses.sum())})
        where = (*address, "tilt", way)
        batches.append(Variants(where, paths // 2, point, context.features, variants))
    return Plan(frames, batches)


def differences(sums: Totals) -> Floats:
    """Each variant's totals less the first one's."""
    apart = sums.totals[:, 1:] - sums.totals[:, :1]
    return np.where(np.abs(apart) > _ROUNDING * np.abs(sums.totals[:, :1]), apart, 0.0)


def coordinates(context: Context, asked: Plan, sums: Simulated) -> dict[int, Coordinates]:
    found, first = {}, 0
    apart = [differences(sums[batch]) for batch in asked.batches]
    paths = sums[asked.batches[0]].paths * len(asked.batches)
    for index, frame in asked.frames.items():
        name, own = context.region.inputs[index].name, slice(first, first + frame.shape[1])
        totals = np.zeros((GROUPS, frame.shape[1], len(context.features)))
        for batch, table in zip(asked.batches, apart, strict=True):
            # By the moves that were made, which differ from those meant where a mass reached 0.
            moves = [v[name].masses - batch.point[name].masses for v in batch.variants[1:][own]]
            totals += np.linalg.pinv(np.reshape(moves, (-1, len(frame))) @ frame) @ table[:, own]
        found[index], first = Coordinates(totals, paths), own.stop
    return found


def pooled(earlier: Coordinates, later: Coordinates) -> Coordinates:
    """A round with few paths fills only the first groups, so it is dealt on from the emptiest."""
    turn = int(earlier.paths.argmin())
    totals, paths = (np.roll(part, turn, axis=0) for part in (later.totals, later.paths))
    return Coordinates(earlier.totals + totals, earlier.paths + paths)


def estimate(frame: Floats, found: Coordinates, gradient: Floats) -> Estimate:
    used = found.paths > 0
    totals, paths = found.totals[used] @ gradient, found.paths[used, None]
    mean = totals.sum(axis=0) / paths.sum()
    # Groups may differ in size. These rows have their mean, and the spread of equal ones.
    apart = (totals - paths * mean) / np.sqrt(paths * paths.mean())
    groups = mean + apart - apart.mean(axis=0)
    return Estimate(groups @ frame.T, paths.sum() * (1 + len(mean)), float((totals != 0).sum()))
