"""The swap estimator: rerun a path with one draw set to each of some knots.

On a long path one swapped draw says little. Swapping several at once, far apart, says several
times as much for the same call, but is biased as far as they interact. So that only steers.
"""

import dataclasses
import math

import numpy as np

from rsim.arrays import Floats, Integers
from rsim.search import convergence, tuning
from rsim.search.context import Context
from rsim.search.estimators.estimate import Estimate, Task, per_path, plausible, rare_gain
from rsim.search.knots import NO_KNOTS
from rsim.simulation.batches import Address, Swaps
from rsim.simulation.sums import GROUPS, Totals


def batch(context: Context, address: Address, index: int, at: Floats, knots: Integers) -> Swaps:
    """Of one path."""
    name, point = context.space.inputs[index].name, context.space.point(at)
    counted = name in context.simulator.model.streams
    return Swaps((*address, "swap", name), 1, point, context.features, name, knots, counted)


def _knots(task: Task, index: int) -> Integers:
    """Evenly spread ones, those that interpolation has needed, and the points with much mass."""
    part, knots = task.context.space.inputs[index], task.context.space.knots[index]
    heavy = np.flatnonzero(task.local.at[part.cells] > tuning.ATOM + 2 * part.centre)
    needed = [holder.knots.get(part.name, NO_KNOTS) for holder in (task.search, task.local)]
    calls = task.calls / len(task.inputs)
    chosen = knots.for_batch(calls, np.unique(np.concatenate([heavy, *needed])))
    return chosen if calls >= 2 * len(chosen) else knots.spread(tuning.FEWEST_KNOTS)


def _width(task: Task, index: int) -> int:
    draws, effects = task.context.space.inputs[index].draws, task.search.effects
    if effects.max() >= tuning.FEW and not effects[index]:
        return math.ceil(tuning.IDLE_CHANGE * draws)  # to show an effect soonest, if there is one
    return 1 if task.proving else int(np.clip(draws // tuning.SWAP_SPACING, 1, tuning.WIDEST))


class SwapEstimator:
    def __init__(self, task: Task) -> None:
        self._task, at = task, task.local.at
        singles = [batch(task.context, task.address, i, at, _knots(task, i)) for i in task.inputs]
        paths = max(task.calls // sum(single.calls for single in singles), 2)
        self.batches = [
            dataclasses.replace(single, count=paths, width=_width(task, index))
            for index, single in zip(task.inputs, singles, strict=True)
        ]

    def means(self, sums: list[Totals]) -> None:
        return None

    def estimate(self, sums: list[Totals], gradient: Floats, reach: float) -> Estimate:
        task, space, paths = self._task, self._task.context.space, self.batches[0].count
        groups = np.zeros((min(paths, GROUPS), len(space.centre)))
        effects, unseen, width, added = np.zeros(len(space.inputs)), 0.0, 1, {}
        last, misfit = task.local.iterate, np.zeros(len(space.centre))
        # The test of interpolation drops every other knot, and so overstates its error.
        allowed = 2 * convergence.allowed_gap(task.context, task.search, last.move) if last else 0.0
        allowed = max(allowed, last.gap if last else math.inf)
        for index, asked, found in zip(task.inputs, self.batches, sums, strict=True):
            part, profiles = space.inputs[index], per_path(found.totals @ gradient, found.paths)
            knots = space.knots[index]
            groups[:, part.cells] = knots.everywhere(asked.knots, profiles)
            effects[index] = found.changed[gradient != 0].max(initial=0)
            if effects[index] < min(tuning.FEW, paths) and len(asked.knots) > 1:
                unseen += rare_gain(reach, paths * asked.width / part.draws)
            width = max(width, asked.width if effects[index] else 1)
            more, misses = knots.refinements(asked.knots, profiles, allowed)
            if len(more):
                added[part.name] = np.union1d(task.local.knots.get(part.name, NO_KNOTS), more)
            # What interpolation misses may go either way at each point between the knots.
            signs = (-1.0) ** np.arange(len(part.points))
            signs[asked.knots] = 0.0
            misfit[part.cells] = signs * knots.everywhere(asked.knots, misses[None])[0]
        ways = np.repeat([0, 1, -1], [1, GROUPS, GROUPS])
        rows = space.centred(plausible(groups) + np.outer(ways, misfit), task.local.at)
        sound = width == 1 and paths >= GROUPS
        return Estimate(rows, effects, sound, unseen, added, width * task.calls)
