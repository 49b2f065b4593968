"""A step on an estimated influence, kept only as far as common paths along it bear it out."""

import dataclasses
import math

import numpy as np

from rsim.arrays import Floats
from rsim.search import standing, subproblems, tuning
from rsim.search.context import Context
from rsim.search.objectives.objective import GroupValues
from rsim.search.standing import Standing
from rsim.search.state import Reading
from rsim.search.work import Simulated, Work, simulated
from rsim.simulation.batches import Address

_LENGTHS = (0.0, 1 / 3, 1.0)  # of the step; a third still gains where the whole loses half
POINTS = len(_LENGTHS)


@dataclasses.dataclass(frozen=True, eq=False)
class Move:
    at: Floats
    way: Floats
    gain: float
    doubt: float  # the gain's standard deviation
    unsure: float  # how much less it may have gained than the influence says


def paths(calls: int) -> int:
    """For each point of the trial, in a round of so many calls."""
    count = int(tuning.TRIAL_SHARE * calls / POINTS)
    return count * (count >= tuning.FEWEST_VALUE_PATHS)


def proposed(context: Context, sign: int, at: Floats, costs: Floats, first: Reading) -> Work[Move]:
    """`costs` are the best estimate and draws about it. The `first` reading shows the curvature."""
    # Noise in the first influence chose the way from the centre, so it overstates that slope.
    start = sign * max(1 - 2 * first.noise**2, 0.0) * first.influence
    vectors = (at, costs[0], context.region.centre, start)
    parts = yield from context.solve(
        subproblems.secant_step, lambda _, cells: tuple(own[cells] for own in vectors)
    )
    way, gain = np.concatenate([way for way, _ in parts]), sum(gain for _, gain in parts)
    return Move(at, way, gain, float((costs @ way).std()), tuning.CURVATURE_DOUBT * gain)


def tried(
    context: Context, sign: int, here: Standing, move: Move, address: Address, count: int
) -> Work[tuple[Move, Simulated]]:
    """The part of the move that gains most, by prediction and measurement together."""
    # Steps on a polytope are long, and its influence was measured with mass lent to empty points.
    wary = not all(context.in_ball)
    if not count or move.gain <= 0:
        return dataclasses.replace(move, gain=move.gain * (not wary)), {}
    points = [move.at + length * move.way for length in _LENGTHS]
    sums = yield from simulated(standing.batches(context, address, points, count))
    start, *others = (GroupValues.of(here.target.objective, own) for own in sums.values())
    best, most = dataclasses.replace(move, gain=0.0), 0.0
    for length, values in zip(_LENGTHS[1:], others, strict=True):
        hoped, found = length * move.gain, (start - values).summary(here.reach)
        spread = length * math.hypot(move.doubt, (1 + wary) * tuning.CURVATURE_DOUBT * hoped)
        apart, noise = sign * found.mean - hoped, found.stderr**2
        # A measurement that is far from the prediction shows that the prediction was poor.
        variance = max(spread**2, apart**2 - tuning.VERY_SURE * noise)
        weight = variance / (variance + noise or 1.0)
        gain = hoped + weight * apart
        if (sure := gain - wary * math.sqrt(weight * noise)) > most:
            unsure = max(hoped - gain, 0.0) + length * move.unsure
            best, most = Move(move.at, length * move.way, gain, spread, unsure), sure
    return best, sums
