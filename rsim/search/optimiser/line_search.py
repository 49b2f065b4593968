"""A step on an estimated influence, kept only as far as common paths along it bear it out."""

import dataclasses
import math

import numpy as np

from rsim.arrays import Floats
from rsim.search import subproblems, tuning
from rsim.search.estimators import paired
from rsim.search.estimators.paired import PairedValue
from rsim.search.objectives.objective import GroupValues
from rsim.search.space import Space
from rsim.search.state import Iterate
from rsim.search.work import Simulated, Work, simulated
from rsim.simulation.batches import Address
from rsim.simulation.features import Features

_LENGTHS = (0.0, 1 / 3, 1.0)  # of the step; a third still gains where the whole loses half
POINTS = len(_LENGTHS)


@dataclasses.dataclass(frozen=True, eq=False)
class Move:
    at: Floats
    way: Floats
    gain: float
    error_bound: float  # the gain's standard deviation
    unsure: float  # how much less it may have gained than the influence says


def paths(calls: int) -> int:
    """For each point of the trial, in a round of so many calls."""
    count = int(tuning.TRIAL_SHARE * calls / POINTS)
    return count * (count >= tuning.FEWEST_VALUE_PATHS)


def proposed(space: Space, sign: int, at: Floats, costs: Floats, first: Iterate) -> Work[Move]:
    """`costs` are the best estimate and draws about it. The `first` iterate shows the curvature."""
    # Noise in the first influence chose the way from the centre, so it overstates that slope.
    start = sign * max(1 - 2 * first.noise**2, 0.0) * first.influence
    vectors = (at, costs[0], space.centre, start)
    parts = yield from space.solve(
        subproblems.secant_step, lambda _, cells: tuple(own[cells] for own in vectors)
    )
    way, gain = np.concatenate([way for way, _ in parts]), sum(gain for _, gain in parts)
    return Move(at, way, gain, float((costs @ way).std()), tuning.CURVATURE_LOSS * gain)


def tried(
    space: Space,
    features: Features,
    sign: int,
    here: PairedValue,
    move: Move,
    address: Address,
    count: int,
) -> Work[tuple[Move, Simulated]]:
    """The part of the move that gains most, by prediction and measurement together."""
    # Steps on a polytope are long, and its influence was measured with mass lent to empty points.
    wary = not all(space.in_ball)
    if not count or move.gain <= 0:
        return dataclasses.replace(move, gain=move.gain * (not wary)), {}
    points = [move.at + length * move.way for length in _LENGTHS]
    sums = yield from simulated(paired.batches(space, features, address, points, count))
    start, *others = (GroupValues.of(here.target.objective, own) for own in sums.values())
    best, most = dataclasses.replace(move, gain=0.0), 0.0
    for length, values in zip(_LENGTHS[1:], others, strict=True):
        hoped, found = length * move.gain, (start - values).summary(here.reach)
        spread = length * math.hypot(move.error_bound, (1 + wary) * tuning.CURVATURE_LOSS * hoped)
        apart, noise = sign * found.mean - hoped, found.stderr**2
        # A measurement that is far from the prediction shows that the prediction was poor.
        variance = max(spread**2, apart**2 - tuning.VERY_SURE * noise)
        weight = variance / (variance + noise or 1.0)
        gain = hoped + weight * apart
        if (sure := gain - wary * math.sqrt(weight * noise)) > most:
            unsure = max(hoped - gain, 0.0) + length * move.unsure
            best, most = Move(move.at, length * move.way, gain, spread, unsure), sure
    return best, sums
