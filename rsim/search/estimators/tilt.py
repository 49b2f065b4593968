"""The tilt estimator: rerun a path with an input's whole distribution tilted a little.

Every draw then moves at once, so one call says far more than a swap does. But a few directions see
only the smooth part of the influence, and a finite tilt is a secant. Each path is tilted both
ways, which cancels the secant's leading bias and doubles the signal.
"""

import numpy as np

from rsim.arrays import Floats
from rsim.matrices import pseudo_inverse
from rsim.search import tuning
from rsim.search.estimators.estimate import Estimate, Task, per_path, plausible
from rsim.search.objectives.objective import means_of
from rsim.search.space import Space
from rsim.simulation.batches import Address, Variants
from rsim.simulation.features import Features
from rsim.simulation.point import Point
from rsim.simulation.sums import GROUPS, Totals


class Tilts:
    """So many `directions` for each input, at `strength` times the size that its set allows."""

    def __init__(
        self, space: Space, at: Floats, directions: dict[int, int], strength: float
    ) -> None:
        self._space, self._point = space, space.point(at)
        self.frames, self._moves = {}, {}
        self._variants: list[Point] = []
        for index, count in directions.items():
            name, sizes = space.inputs[index].name, space.tilt_sizes[index]
            atoms = self._point[name]
            frame = self.frames[index] = space.layouts[index].frame(atoms.masses, count)
            sizes = sizes[np.arange(frame.shape[1]).clip(max=len(sizes) - 1)]
            shares = (frame * np.minimum(strength * sizes, tuning.LARGEST_TILT)).T
            ends = atoms.masses * np.maximum([1 + shares, 1 - shares], tuning.LEAST_MASS)
            ends /= ends.sum(axis=2, keepdims=True)
            # The moves that are made differ from those meant where a mass meets its floor.
            self._moves[index] = (ends[0] - ends[1]) @ frame
            self._variants += [{name: atoms.weighted(end)} for end in np.concatenate(ends)]

    def planned(self, features: Features, address: Address, paths: int) -> "Tilts":
        self.batches = [Variants(address, paths, self._point, features, self._variants or [{}])]
        return self

    def means(self, sums: list[Totals]) -> Floats:
        return means_of(sums[0])

    def estimate(self, sums: list[Totals], gradient: Floats, reach: float) -> Estimate:
        space, totals = self._space, sums[0].totals
        rows, effects = np.zeros((1 + 2 * GROUPS, len(space.centre))), np.zeros(len(space.inputs))
        for index, frame in self.frames.items():
            up, down, totals = np.split(totals, [frame.shape[1], 2 * frame.shape[1]], axis=1)
            # Two totals of equal outputs can differ in the last digits, by the order of adding.
            changes = np.where(np.abs(up - down) > 1e-14 * np.abs(down), up - down, 0.0) @ gradient
            coordinates = per_path(changes, sums[0].paths) @ pseudo_inverse(self._moves[index]).T
            trusted = space.first_directions(index) - space.layouts[index].dimension
            trusted = max(trusted, 1) if space.in_ball[index] else frame.shape[1]
            rows[:, space.inputs[index].cells] = _shrunk(plausible(coordinates), trusted) @ frame.T
            effects[index] = np.count_nonzero(changes)
        return Estimate(rows, effects)


def _shrunk(rows: Floats, trusted: int) -> Floats:
    """Beyond the first `trusted` coordinates, keep what stands out from the noise."""
    mean, errors = rows[0], rows[1:] - rows[0]
    variances, ranks = (errors**2).mean(axis=0), np.maximum(np.arange(len(mean)) - trusted + 1, 1)
    prior = (mean[:trusted] ** 2).sum() / max(trusted, 1) * (tuning.PRIOR / ranks**2) ** 2
    signal = prior + np.maximum(mean**2 - tuning.SURE * variances, 0.0)
    kept = np.where(variances > 0, signal / np.maximum(signal + variances, 1e-300), 1.0)
    kept[:trusted] = 1.0
    return np.vstack([kept * mean, kept * mean + errors])


def estimator(task: Task) -> Tilts:
    """A larger batch has more directions, and smaller tilts."""
    space, directions = task.context.space, {}
    wanted = round((task.calls / len(task.inputs)) ** 0.25)
    for index in task.inputs:
        layout = space.layouts[index]
        count = min(wanted, tuning.MOST_DIRECTIONS * layout.dimension)
        count = min(max(count, space.first_directions(index)), len(layout.values) - 1)
        directions[index] = max(count, 1)
    paths = max(task.calls // (2 * sum(directions.values())), 1)
    strength = tuning.LATER_TILT * min(GROUPS / paths, 1.0) ** tuning.TILT_FADE
    tilts = Tilts(space, task.local.at, directions, strength)
    return tilts.planned(task.context.features, (*task.address, "tilt"), paths)
