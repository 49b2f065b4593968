"""The points that stand for every value of a range, or of a box of vectors. They are its nodes."""

import itertools

import numpy as np

from rsim.arrays import Floats, Integers
from rsim.problem.constraints import Range, interval
from rsim.problem.distributions import Discrete, Distribution
from rsim.problem.inputs import Input

BOX_POINTS = 350  # about as many as a grid scan can afford; each side has three at the least
_LINE_STEPS = 100  # about; each is a round number, as a model's thresholds often are
_ROUND = np.array([1, 2, 2.5, 5, 10])
_UNROUND = 12  # points between those, or an output that steps at round numbers would look smooth
_MOST_ATOMS = (2000, 500)  # of a baseline, on a line and in a box, that become points themselves
_QUANTILES = 100  # which stand for any other baseline, in case it is narrow beside the range
_NARROW = 0.25  # of the range: a bulk any narrower gets the even points to itself
_OUTSIDE = 24  # points on each side of such a bulk, each further by the same factor
_FINEST, _SCALES = 1e-12, 150  # of the range: the least distance that is tried, and how many are
_CLOSE = 1e-9  # of the middle half of the points: two this near are one


def rounded(grid: Floats) -> Floats:
    """So that a point is the 0.07 that a model compares it with, not 0.06999999999999999."""
    digits = 14 - int(np.ceil(np.log10(np.abs(grid).max())))
    tidy = grid.round(digits) if 0 <= digits <= 22 else grid
    return tidy if np.abs(tidy - grid).max() < 1e-6 * (grid[1] - grid[0]) else grid


def _round_steps(low: float, high: float, count: int) -> Floats:
    even_step = (high - low) / count
    steps = _ROUND * 10.0 ** np.floor(np.log10(even_step))
    step = steps[np.abs(np.log(steps / even_step)).argmin()]
    # None is within a third of a step of an end.
    first, last = np.ceil(low / step + 1 / 3), np.floor(high / step - 1 / 3)
    return rounded(step * np.linspace(first, last, int(last - first) + 1))


def named(given: Input, law: Distribution | None, atoms: Discrete | None) -> Floats:
    """The values that the input itself points to: its baseline's, its mode and its mean."""
    assert isinstance(given.support, Range)
    low, high = given.support._ends
    special = [np.empty((0, *low.shape))]
    if atoms is not None and len(atoms.support) <= _MOST_ATOMS[low.ndim]:
        special.append(atoms.support.reshape(-1, *low.shape))
    elif law is not None and not low.shape:
        levels = (np.arange(_QUANTILES) + 0.5) / _QUANTILES
        quantiles = np.quantile(law._spread(100 * _QUANTILES, np.random.default_rng(0)), levels)
        special.append(quantiles[np.gradient(quantiles) < (high - low) / _LINE_STEPS / 4])
    if not low.shape:
        special.append(np.array([] if given.mode is None else [given.mode], dtype=np.float64))
        special.append(np.array([] if given.mean is None else interval("mean", given.mean)))
    return np.concatenate(special)


def _focused(ends: Floats, bulk: Floats) -> Floats:
    """Where the even points go."""
    share = (bulk[1] - bulk[0]) / (ends[1] - ends[0])
    return np.where((share > _FINEST) & (share < _NARROW), bulk, ends)


def _outside(ends: Floats, bulk: Floats, count: int) -> Floats:
    """From the edges of the `bulk` to the `ends`, each further from its middle by one factor."""
    middle, shares = bulk.mean(axis=0), np.linspace(0, 1, count)
    ratios = np.power.outer((ends - middle) / (bulk - middle), shares)
    points = middle + (bulk - middle) * np.moveaxis(ratios, -1, 0)
    return np.asarray(points[:-1].reshape(-1, *ends.shape[1:]).clip(*ends))


def _inside(ends: Floats, points: Floats) -> Floats:
    within = (points >= ends[0]) & (points <= ends[1])
    return np.asarray(points[within.reshape(len(points), ends[0].size).all(axis=1)])


def on_a_line(ends: Floats, bulk: Floats, special: Floats) -> Floats:
    low, high = bulk = _focused(ends, bulk)
    sides = int(np.count_nonzero(bulk != ends))
    steps = _round_steps(low, high, _LINE_STEPS - sides * _OUTSIDE).clip(low, high)
    places = np.linspace(0, len(steps) - 2, _UNROUND).astype(int)
    unround = steps[places] + (steps[1] - steps[0]) * (1 + np.sqrt(2) * np.arange(_UNROUND) % 1) / 3
    others = np.concatenate([steps, unround, _outside(ends, bulk, _OUTSIDE)])
    return joined(np.append(ends, _inside(ends, special)), others)


def in_a_box(ends: Floats, bulk: Floats, special: Floats) -> Floats:
    bulk = _focused(ends, bulk)
    each = max(int(BOX_POINTS ** (1 / ends.shape[1]) - 1) // 2 * 2 + 1, 3)
    sides = [rounded(np.linspace(low, high, each)) for low, high in bulk.T]
    lattice = np.array([*itertools.product(*sides)]).clip(*ends)
    others = np.concatenate([lattice, _outside(ends, bulk, _OUTSIDE)])
    corners = np.array([*itertools.product(*ends.T)])  # first, so no near point takes their place
    return joined(np.concatenate([corners, _inside(ends, special)]), others)


def receding(place: float, low: float, high: float) -> Floats:
    """Points at every scale of distance from `place`."""
    distances = (high - low) * np.geomspace(_FINEST, 1, _SCALES)
    return np.asarray(np.append(place - distances, place + distances).clip(low, high))


def joined(nodes: Floats, more: Floats) -> Floats:
    """Sorted, without those of `more` that all but repeat another point."""
    both = np.concatenate([nodes, more])
    table = both.reshape(len(both), -1)
    low, middle, high = np.quantile(table, [0.25, 0.5, 0.75], axis=0)
    units = np.where(high > low, high - low, np.maximum(np.ptp(table, axis=0), 1e-300))
    places = ((table - middle) / units / _CLOSE).round() + 0.0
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


def fresh(nodes: Floats, atoms: Floats, count: int, rng: np.random.Generator) -> Floats:
    """Random points on the lines from `atoms` to one another and to the nodes, at every scale.

    Between two atoms, all coordinates move together, as they must to follow a slanted edge.
    """
    table, heads = nodes.reshape(len(nodes), -1), atoms.reshape(len(atoms), -1)

    def some(share: float) -> Floats:
        chosen = rng.random((count, 1)) < share
        return np.where(chosen, rng.choice(heads, count), rng.choice(table, count))

    starts, targets = some(3 / 4), some(1 / 2)
    tiny = rng.choice([-1, 1], count) * _FINEST ** (rng.random(count) ** 3 / 2)
    shares = np.choose(rng.integers(5, size=count), [tiny, tiny, *rng.random((2, count)), 1])
    moving = rng.random(starts.shape) < rng.choice([1 / 2, 1], (count, 1)) + (nodes.ndim == 1)
    points = starts + shares[:, None] * moving * (targets - starts)
    return np.asarray(points.clip(table.min(0), table.max(0)).reshape(count, *nodes.shape[1:]))
