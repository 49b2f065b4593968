"""The score estimator, equation (14): plain paths, which serve every input at once."""

import functools
import operator

import numpy as np

from rsim.arrays import Floats
from rsim.search import tuning
from rsim.search.estimators.estimate import Estimate, Task, plausible, rare_gain
from rsim.simulation.batches import Paths
from rsim.simulation.sums import GROUPS, Moments, Scores


def moments(sums: list[Scores]) -> Moments:
    return functools.reduce(operator.add, (group.moments for group in sums))


class ScoreEstimator:
    """With `centre`, the mean output is taken off first."""

    def __init__(self, task: Task, centre: bool = True) -> None:
        self._space, self._at, self._centre = task.context.space, task.local.at, centre
        point, groups = self._space.point(self._at), min(GROUPS, task.calls)
        sizes = (task.calls // groups + (n < task.calls % groups) for n in range(groups))
        # Each group is a batch of its own, since its sums are as long as the supports.
        self.batches = [
            Paths((*task.address, "paths", group), size, point, task.context.features)
            for group, size in enumerate(sizes)
        ]

    def means(self, sums: list[Scores]) -> Floats:
        return moments(sums).means

    def estimate(self, sums: list[Scores], gradient: Floats, reach: float) -> Estimate:
        space, whole = self._space, moments(sums)
        outputs = np.array([gradient @ group.about(whole.means * self._centre) for group in sums])
        # The mean is this batch's own, which shrinks the estimate as it does a sample covariance.
        paths = max(whole.paths - self._centre, 1) / len(sums)
        groups = space.centred(outputs / np.maximum(self._at, 1e-300), self._at) / paths
        unvisited = 1.0 * (np.sum([group.hits for group in sums], axis=0) == 0)
        blind = space.by_input(unvisited * space.region.minimise(-unvisited)).max()
        varied, draws = gradient @ whole.products @ gradient > 0, sum(p.draws for p in space.inputs)
        unseen = 0.0 if varied else rare_gain(reach, whole.paths / draws)
        sound = len(sums) == GROUPS and bool(blind <= tuning.ATOM)
        return Estimate(plausible(groups) * varied, 0.0, sound, unseen)
