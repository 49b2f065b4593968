"""The points that stand for every value of a range, or of a box of vectors. They are its nodes."""

import itertools

import numpy as np

from rsim.arrays import Floats, Integers
from rsim.problem.constraints import Range, interval
from rsim.problem.distributions import Discrete, Distribution
from rsim.problem.problem import Input

_LINE_STEPS = 100  # about; each is a round number, as a model's thresholds often are
_ROUND = np.array([1, 2, 2.5, 5, 10])
_BOX_POINTS = 350  # about as many as a grid scan can afford; each side has three at the least
_MOST_ATOMS = (2000, 500)  # of a baseline, on a line and in a box, that become points themselves
_QUANTILES = 100  # which stand for any other baseline, in case it is narrow beside the range
_DEVIATIONS = np.linspace(-4, 4, 17)  # points about the mean, for the same reason
_CLOSE = 1e-9  # of the range: two points this near are one


def even(ends: Range, count: int) -> Floats:
    """About `count` points, evenly spread."""
    low, high = ends._ends
    if not low.shape:
        return rounded(np.linspace(low, high, count))
    each = max(int(count ** (1 / len(low)) - 1) // 2 * 2 + 1, 3)
    sides = [rounded(np.linspace(*pair, each)) for pair in zip(low, high, strict=True)]
    return np.array(list(itertools.product(*sides)))


def rounded(grid: Floats) -> Floats:
    """So that a point is the 0.07 that a model compares it with, not 0.06999999999999999."""
    digits = 14 - int(np.ceil(np.log10(np.abs(grid).max())))
    tidy = grid.round(digits) if 0 <= digits <= 22 else grid
    return tidy if np.abs(tidy - grid).max() < 1e-6 * (grid[1] - grid[0]) else grid


def _round_steps(low: Floats, high: Floats) -> Floats:
    even_step = float(high - low) / _LINE_STEPS
    steps = _ROUND * 10.0 ** np.floor(np.log10(even_step))
    step = steps[np.abs(np.log(steps / even_step)).argmin()]
    # None is within a third of a step of an end.
    first, last = np.ceil(low / step + 1 / 3), np.floor(high / step - 1 / 3)
    return np.hstack([low, rounded(step * np.linspace(first, last, int(last - first) + 1)), high])


def first(given: Input, law: Distribution | None, atoms: Discrete | None) -> Floats:
    ends = given.support
    assert isinstance(ends, Range)
    low, high = ends._ends
    nodes = (even(ends, _BOX_POINTS) if low.shape else _round_steps(low, high)).clip(low, high)
    special = [np.empty((0, *low.shape))]
    if atoms is not None and len(atoms.support) <= _MOST_ATOMS[low.ndim]:
        special.append(atoms.support.reshape(-1, *low.shape))
    elif law is not None and not low.shape:
        levels = (np.arange(_QUANTILES) + 0.5) / _QUANTILES
        quantiles = np.quantile(law._spread(100 * _QUANTILES, np.random.default_rng(0)), levels)
        step = nodes[2] - nodes[1]
        crowded = quantiles[np.gradient(quantiles) < step / 4]
        special.append(crowded)
    if not low.shape:
        special.append(np.array([] if given.mode is None else [given.mode], dtype=np.float64))
        if given.mean is not None:
            means = np.array(interval("mean", given.mean))
            spread = 0.0 if given.std is None else interval("std", given.std)[1]
            special += [means, means[0] + spread * _DEVIATIONS]
    wanted = np.concatenate(special)
    wanted = wanted[((wanted >= low) & (wanted <= high)).reshape(len(wanted), low.size).all(axis=1)]
    return joined(np.concatenate([wanted, nodes[[0, -1]]]), nodes)


def joined(nodes: Floats, more: Floats) -> Floats:
    """Sorted, without those of `more` that all but repeat another point."""
    both = np.concatenate([nodes, more])
    table = both.reshape(len(both), -1)
    places = (
        (table - table.min(axis=0)) / np.maximum(np.ptp(table, axis=0), 1e-300) / _CLOSE
    ).round()
    return both[np.unique(places, axis=0, return_index=True)[1]]


def nearest(points: Floats, targets: Floats) -> Integers:
    """For each target, the position of the nearest point."""
    from scipy.spatial import KDTree

    table, wanted = (array.reshape(len(array), -1) for array in (points, targets))
    spans = np.ptp(table, axis=0) if table.shape[1] > 1 else np.ones(1)
    spans = np.where(spans > 0, spans, 1.0)
    return np.asarray(KDTree(table / spans).query(wanted / spans, p=1)[1], dtype=np.int64)


def split(nodes: Floats, gaps: np.ndarray, shares: Floats) -> Floats:
    """On a line: with points at these `shares` of the way across each of `gaps`."""
    return joined(nodes, (nodes[gaps] + np.outer(shares, np.diff(nodes)[gaps])).ravel())


def around(nodes: Floats, atoms: Floats) -> Floats:
    """In a box: with points on all sides of each of `atoms`, half as far as its nearest one."""
    from scipy.spatial import KDTree

    low, high = nodes.min(axis=0), nodes.max(axis=0)
    steps = KDTree(nodes / (high - low)).query(atoms / (high - low), [2], p=np.inf)[0] / 2
    ways = np.array(list(itertools.product((-1, 0, 1), repeat=len(low))))
    ways = ways[np.abs(ways).sum(axis=1) <= 2]  # pairs of coordinates can follow a slanted edge
    near = atoms[:, None] + steps[:, None] * ways * (high - low)
    return joined(nodes, near.reshape(-1, len(low)).clip(low, high))
