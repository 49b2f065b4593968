"""The swap estimator: rerun a path with one draw set to each of some knots.

On a long path one swapped draw says little. Swapping several at once, far apart, says several
times as much for the same call, but is biased as far as they interact. So that only steers.
"""

from dataclasses import replace

import numpy as np

from rsim.arrays import Floats, Integers
from rsim.search import convergence, tuning
from rsim.search.context import Context
from rsim.search.estimators.estimate import Estimate, Task, per_path, plausible, rare_gain
from rsim.search.knots import NO_KNOTS
from rsim.search.state import LocalSearch
from rsim.sets.region import Uncertain
from rsim.simulation.batches import Address, Swaps
from rsim.simulation.sums import GROUPS, Totals


def batch(context: Context, address: Address, index: int, at: Floats, knots: Integers) -> Swaps:
    """Of one path."""
    name, point = context.space.inputs[index].name, context.space.point(at)
    counted = name in context.simulator.model.uneven
    return Swaps((*address, "swap", name), 1, point, context.features, name, knots, counted)


def width(part: Uncertain, local: LocalSearch) -> int:
    """How many draws are swapped at once."""
    return 1 if local.proving else min(max(part.draws // tuning.SWAP_SPACING, 1), tuning.WIDEST)


def _single(task: Task, index: int) -> Swaps:
    """To evenly spread knots, those that interpolation has needed, and points with much mass."""
    space, part = task.context.space, task.context.space.inputs[index]
    # What a refinement gained is read from the influence at the atoms that it left.
    masses = np.max([task.local.at, *(each.at for each in task.search.refined_from)], axis=0)
    heavy = np.flatnonzero(masses[part.cells] > tuning.ATOM + 2 * part.centre)
    needed = [holder.knots.get(part.name, NO_KNOTS) for holder in (task.search, task.local)]
    extra = np.unique(np.concatenate([heavy, *needed]))
    knots = space.knots[index].for_batch(task.calls / len(task.inputs), extra)
    single = batch(task.context, task.address, index, task.local.at, knots)
    return replace(single, width=width(part, task.local))


class SwapEstimator:
    def __init__(self, task: Task) -> None:
        singles = [_single(task, index) for index in task.inputs]
        self._task, self._paths = task, max(task.calls // sum(each.calls for each in singles), 2)
        self.batches = [replace(single, count=self._paths) for single in singles]

    def means(self, sums: list[Totals]) -> None:
        return None

    def estimate(self, sums: list[Totals], gradient: Floats, reach: float) -> Estimate:
        task, space, paths = self._task, self._task.context.space, self._paths
        rows, effects = np.zeros((1 + 2 * GROUPS, len(space.centre))), np.zeros(len(space.inputs))
        sound, unseen, added, allowed = paths >= GROUPS, 0.0, {}, np.inf
        if last := task.local.iterate:  # the test drops every other knot, so it overstates errors
            allowed = max(
                2 * convergence.allowed_gap(task.context, task.search, last.move), last.gap
            )
        for index, asked, found in zip(task.inputs, self.batches, sums, strict=True):
            part, knots = space.inputs[index], space.knots[index]
            profiles = per_path(found.totals @ gradient, found.paths)
            more, misfit = knots.refinements(asked.knots, profiles, allowed)
            if len(more):
                added[part.name] = np.union1d(task.local.knots.get(part.name, NO_KNOTS), more)
            rows[:, part.cells] = plausible(knots.everywhere(asked.knots, profiles))
            rows[1:, part.cells] += np.repeat([misfit, -misfit], GROUPS, axis=0)
            effects[index] = found.changed[gradient != 0].max(initial=0)
            if effects[index] < min(tuning.FEW, paths) and len(asked.knots) > 1:
                unseen += rare_gain(reach, paths * asked.width / part.draws)
            sound &= asked.width == 1
        return Estimate(space.centred(rows, task.local.at), effects, sound, unseen, added)
