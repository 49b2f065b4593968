"""What every estimator gives: one input's influence, in groups whose spread shows its noise."""

import dataclasses
import math

import numpy as np

from rsim.arrays import Floats
from rsim.search import tuning


@dataclasses.dataclass(frozen=True, eq=False)
class Estimate:
    groups: Floats  # shape (groups, points)
    calls: float
    effects: float = 0.0  # how often a change of the input was seen to change the output
    # What events too rare to have shown could add to the gap, as a share of the outputs' range.
    unseen: float = 0.0
    complete: bool = False  # it sees every point and has no bias, so it can bound the gap


def typical_errors(groups: Floats) -> Floats:
    """One row for each group, distributed about as the error of the groups' mean is."""
    return np.asarray((groups - groups.mean(axis=0)) / math.sqrt(max(len(groups) - 1, 1)))


def spread_along(errors: Floats, direction: Floats) -> float:
    """The standard error of the influence's product with `direction`."""
    return float(np.sqrt(np.mean((errors @ direction) ** 2))) if errors.size else 0.0


def split(groups: Floats, frame: Floats, masses: Floats) -> tuple[Floats, Floats]:
    """The coordinates in a frame that is orthonormal under `masses`, and the rough remainder."""
    coordinates = groups @ (frame * masses[:, None])
    rest = groups - coordinates @ frame.T
    return coordinates, rest - (rest @ masses)[..., None]


def shrunk(groups: Floats, frame: Floats, masses: Floats, trusted: int) -> Floats:
    """For steering: beyond the first `trusted` coordinates, keep what stands out from the noise."""
    coordinates, rest = split(groups, frame, masses)

    def kept(squares: Floats, variances: Floats, prior: Floats | float) -> Floats:
        signal = prior + np.maximum(squares - tuning.SHRINK * variances, 0.0)
        return np.where(variances > 0, signal / np.maximum(signal + variances, 1e-300), 1.0)

    if not tuning.SHRINK:
        return groups
    squares = coordinates.mean(axis=0) ** 2
    ranks = np.maximum(np.arange(len(squares)) - trusted + 1, 1)
    prior = squares[:trusted].sum() / trusted * (tuning.PRIOR / ranks**2) ** 2
    factors = kept(squares, (typical_errors(coordinates) ** 2).mean(axis=0), prior)
    factors[:trusted] = 1.0
    rough = (rest.mean(axis=0) ** 2 @ masses, (typical_errors(rest) ** 2).mean(axis=0) @ masses)
    return np.asarray((coordinates * factors) @ frame.T + kept(*rough, 0.0) * rest)
