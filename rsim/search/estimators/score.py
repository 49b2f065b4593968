"""The score estimator, equation (14): plain paths, which serve every input at once."""

import functools
import math
import operator

import numpy as np

from rsim.arrays import Floats
from rsim.search import tuning
from rsim.search.estimators.estimate import Estimate
from rsim.search.estimators.smoothing import smoothed
from rsim.search.space import Space
from rsim.search.work import Work
from rsim.simulation.batches import Address, Paths
from rsim.simulation.features import Features
from rsim.simulation.point import Point
from rsim.simulation.sums import GROUPS, Moments, Scores


def plan(features: Features, address: Address, point: Point, paths: int) -> list[Paths]:
    """Each group is a batch of its own, since its sums are as long as the supports."""
    groups = min(GROUPS, paths)
    sizes = (paths // groups + (group < paths % groups) for group in range(groups))
    return [
        Paths((*address, "paths", group), size, point, features) for group, size in enumerate(sizes)
    ]


def moments(sums: list[Scores]) -> Moments:
    return functools.reduce(operator.add, (part.moments for part in sums))


def groups(
    space: Space, sums: list[Scores], at: Floats, gradient: Floats, centre: bool = True
) -> Floats:
    """Each group's influence of all inputs. With `centre`, the mean output is taken off first."""
    whole = moments(sums)
    shift = whole.means if centre else np.zeros(len(whole.means))
    outputs = np.array([gradient @ part.about(shift) for part in sums])
    # The mean is this batch's own, which shrinks the estimate as it does a sample covariance.
    paths = max(whole.paths - centre, 1) / len(sums)
    return space.centred(outputs / np.maximum(at, 1e-300), at) / paths


def estimates(
    space: Space, sums: list[Scores], at: Floats, gradient: Floats, inputs: list[int]
) -> dict[int, Estimate]:
    whole, raw = moments(sums), groups(space, sums, at, gradient)
    variance = float(gradient @ whole.products @ gradient) / whole.paths
    draws = space.by_input(np.sum([part.hits for part in sums], axis=0) / whole.paths)
    found = {}
    for index in inputs:
        part, paths = space.inputs[index], whole.paths
        terms = round(math.log10(paths))
        if not space.factor_of[index].strictly_convex:
            terms = tuning.SCORE_TERMS + math.isqrt(math.isqrt(paths))
        masses, noise = at[part.cells], variance * draws[index] / paths
        own = smoothed(raw[:, part.cells], masses, noise, space.layouts[index], terms)
        unseen = 0.0 if variance > 0 else tuning.RULE_OF_THREE * part.draws / paths
        complete = len(sums) == GROUPS
        found[index] = Estimate(own - (own @ masses)[:, None], paths, 0, unseen, complete)
    return found


def reaches(space: Space, at: Floats, paths: float) -> Work[Floats]:
    """For each input, whether the paths visit wherever the set could move real mass to."""
    thin = np.zeros(len(at))
    for part in space.inputs:
        pooled = max(len(part.points) / tuning.SCORE_POOL, 1.0)
        thin[part.cells] = at[part.cells] * part.draws * paths * pooled < tuning.SCORE_HITS
    filled = (yield from space.vertices(-thin[None]))[0] if thin.any() else thin
    return np.asarray(space.by_input(filled * thin) <= tuning.SCORE_BLIND_MASS)
