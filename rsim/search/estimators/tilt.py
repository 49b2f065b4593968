"""The tilt estimator: rerun a path with an input's whole distribution tilted a little.

Every draw then moves at once, so one call says far more than a swap does. But a few directions see
only the smooth part of the influence, and a finite tilt is a secant. Each path is tilted both
ways, which cancels the secant's leading bias and doubles the signal.
"""

import dataclasses

import numpy as np

from rsim.arrays import Floats
from rsim.search import tuning
from rsim.search.estimators.estimate import Estimate
from rsim.search.space import Space
from rsim.search.state import Coordinates
from rsim.simulation.batches import Address, Variants
from rsim.simulation.features import Features
from rsim.simulation.point import Point
from rsim.simulation.sums import Totals

_ROUNDING = 1e-14  # two totals of equal outputs can differ this much, by the order of adding


@dataclasses.dataclass(frozen=True)
class Plan:
    """The batch's variants are in pairs, one for each direction of each frame."""

    frames: dict[int, Floats]
    batch: Variants


def plan(
    space: Space,
    features: Features,
    address: Address,
    at: Floats,
    directions: dict[int, int],
    paths: int,
    strength: float,
) -> Plan:
    """So many `directions` for each input, at `strength` times their usual size."""
    point, inputs = space.point(at), space.inputs
    frames = {i: space.layouts[i].frame(at[inputs[i].cells], n) for i, n in directions.items()}
    variants: list[Point] = []
    for index, frame in frames.items():
        name, sizes = inputs[index].name, space.tilt_sizes[index]
        for number, direction in enumerate(frame.T):
            size = min(strength * sizes[min(number, len(sizes) - 1)], tuning.LARGEST_TILT)
            for way in (size, -size):
                masses = point[name].masses * np.maximum(1 + way * direction, tuning.LEAST_MASS)
                variants.append({name: point[name].weighted(masses / masses.sum())})
    return Plan(frames, Variants((*address, "tilt"), paths, point, features, variants or [{}]))


def differences(totals: Floats, others: Floats) -> Floats:
    return np.where(np.abs(totals - others) > _ROUNDING * np.abs(others), totals - others, 0.0)


def coordinates(space: Space, asked: Plan, sums: Totals) -> dict[int, Coordinates]:
    found, first = {}, 0
    for index, frame in asked.frames.items():
        name, own = space.inputs[index].name, slice(first, first + 2 * frame.shape[1])
        # By the moves that were made, which differ from those meant where a mass met its floor.
        masses = np.reshape(
            [each[name].masses for each in asked.batch.variants[own]], (-1, len(frame))
        )
        apart = differences(sums.totals[:, own][:, ::2], sums.totals[:, own][:, 1::2])
        totals = np.linalg.pinv((masses[::2] - masses[1::2]) @ frame) @ apart
        found[index], first = Coordinates(totals, sums.paths), own.stop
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
    return Estimate(groups @ frame.T, paths.sum() * 2 * len(mean), float((totals != 0).sum()))
