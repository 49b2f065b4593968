"""Where on a range the limits on moments keep nearly all of the mass, found without the model.

A range is often far wider than that, and evenly spread points would then all miss it.
"""

import ast
import dataclasses

import numpy as np

from rsim.arrays import Floats
from rsim.problem import expressions
from rsim.problem.constraints import Range
from rsim.problem.inputs import Input, listed
from rsim.sets import ranges
from rsim.sets.conditioning import Expectation
from rsim.sets.constraints import expectations
from rsim.sets.support import Kind, Support, checked

_SPREADS = 4  # times the largest mean deviation: the bulk's reach beyond the means
_SLOWEST = 0.99  # of the last round's miss: with less gain, no member is in sight
_MOST_PIVOTS = 5000  # the solver can cycle among points that all but coincide
_BESIDE = 1e-7  # of a threshold: a point this near stands for one just short of it, or just past


@dataclasses.dataclass(frozen=True)
class Bulk:
    low: float
    high: float
    members: list[tuple[Floats, Floats]]  # atoms and masses, of some laws that meet the limits


def placed(given: Input, support: Support) -> Support:
    """A range's support, with its first points where the mass can be."""
    if support.kind != Kind.RANGE:
        return support
    assert isinstance(given.support, Range)
    ends = np.reshape(given.support._ends, (2, -1))
    bulks = [_of_coordinate(given, support, ends, axis) for axis in range(ends.shape[1])]
    inner = np.array([(bulk.low, bulk.high) for bulk in bulks]).T
    if support.points.ndim == 1:
        special = np.append(_thresholds(given), ranges.named(given, support.law, support.atoms))
        nodes = ranges.on_a_line(ends[:, 0], inner[:, 0], special)
    else:
        special = np.concatenate([ranges.named(given, support.law, support.atoms), _coupled(bulks)])
        nodes = ranges.in_a_box(ends, inner, special)
    earlier, support = support.warnings, support.on(nodes)
    support.warnings[:0] = earlier
    return checked(given, support)


def candidates(given: Input, support: Support, count: int) -> Floats:
    """Points at every scale, among which to look for a member if the first points hold none."""
    assert isinstance(given.support, Range)
    ends, rng = np.reshape(given.support._ends, (2, -1)), np.random.default_rng(0)
    lines = [_line(given, *pair) for pair in ends.T]
    if support.points.ndim == 1:
        return np.append(lines[0], np.linspace(ends[0, 0], ends[1, 0], count))
    mixed = np.column_stack([rng.choice(line, count // 2) for line in lines])
    points = np.concatenate([mixed, ranges.fresh(support.nodes, support.nodes, count // 2, rng)])
    priced = _priced(given, support, points, rng)
    return points if priced is None else priced


def _priced(
    given: Input, support: Support, points: Floats, rng: np.random.Generator
) -> Floats | None:
    """The atoms of a law that meets the moments, and points among them. None if none was found.

    This is column generation, by fresh points about the law that misses the limits least.
    """
    atoms, least, count = support.nodes, np.inf, len(points) // 4
    while least:
        points = np.concatenate([atoms, points])
        limits = list(expectations(given, dataclasses.replace(support, points=points)))
        scales = np.array([abs(limit.target) or 1.0 for limit in limits])  # the same in each round
        if not limits or not (found := _program(limits, scales, None))[1] < _SLOWEST * least:
            return None
        atoms, least = points[found[0] > 0], found[1]
        points = ranges.fresh(support.nodes, atoms, count, rng)
    return np.concatenate([atoms, ranges.fresh(atoms, atoms, count, rng)])


def _thresholds(given: Input) -> Floats:
    """The numbers that the moments compare with, and a point on each side of each."""
    trees = (expressions.known_tree(m.of) for m in listed(given.moments) if isinstance(m.of, str))
    compared = (node for tree in trees for node in ast.walk(tree) if isinstance(node, ast.Compare))
    sides = (side for node in compared for side in (node.left, *node.comparators))
    plain = (side for side in sides if not any(isinstance(n, ast.Name) for n in ast.walk(side)))
    numbers = np.array([expressions.evaluate(ast.unparse(side), np.zeros(1))[0] for side in plain])
    return np.outer([1, 1 - _BESIDE, 1 + _BESIDE], numbers).ravel()


def _line(given: Input, low: float, high: float, about: float = 0.0) -> Floats:
    limits = [getattr(m, key) for m in listed(given.moments) for key in ("equals", "min", "max")]
    stated = np.hstack([limit for limit in (about, given.mean, *limits) if limit is not None])
    near = [ranges.receding(place, low, high) for place in (low, high, about)]
    points = np.hstack([np.linspace(low, high, ranges.BOX_POINTS), *near, stated])
    return np.unique(np.append(points, _thresholds(given)).clip(low, high))


def _of_coordinate(given: Input, support: Support, ends: Floats, axis: int) -> Bulk:
    """By the moments of that coordinate alone."""
    low, high = ends[:, axis]

    def cheapest(line: Floats, cost: Floats) -> tuple[Floats, Floats] | None:
        # A moment that reads another coordinate differs between two places of the others.
        places = ends[0] + np.outer([2**-0.5, 3**-2], ends[1] - ends[0])
        points = places.repeat(len(line), axis=0)
        points[:, axis] = np.tile(line, 2)
        there = dataclasses.replace(support, points=points.reshape(-1, *support.points.shape[1:]))
        limits = [
            dataclasses.replace(limit, values=limit.values[: len(line)])
            for limit in expectations(given, there)
            if np.array_equal(*limit.values.reshape(2, -1)) and np.ptp(limit.values)
        ]
        if not limits:
            return None
        apart = (np.abs(limit.values - limit.target) for limit in limits)
        scales = np.array([np.quantile(row[row > 0], 0.25) for row in apart])
        masses = _program(limits, scales, cost)[0]
        return (line[masses > 0], masses[masses > 0]) if masses.any() else None

    line = _line(given, low, high)
    if not (least := cheapest(line, line)) or not (most := cheapest(line, -line)):
        return Bulk(low, high, [])
    means = [float(atoms @ masses) for atoms, masses in (least, most)]
    line = _line(given, low, high, middle := sum(means) / 2)
    if not (widest := cheapest(line, -np.abs(line - middle))):
        return Bulk(low, high, [])
    reach = _SPREADS * float(np.abs(widest[0] - middle) @ widest[1])
    return Bulk(max(means[0] - reach, low), min(means[1] + reach, high), [least, most, widest])


def _program(
    limits: list[Expectation], scales: Floats, cost: Floats | None
) -> tuple[Floats, float]:
    """The masses that meet the limits at the least `cost`; or with none, that miss them least.

    With them comes that least, which is infinite if none was found. Misses are in `scales`.
    """
    from scipy.optimize import linprog

    rows = np.array([limit.values - limit.target for limit in limits]) / scales[:, None]
    ends = np.array([(limit.low - limit.target, limit.high - limit.target) for limit in limits])
    rows = np.vstack([np.ones(rows.shape[1]), rows])
    sizes = np.abs(rows).max(axis=0)  # a far point's tiny mass would be lost in the tolerance
    each, misses = np.eye(len(rows))[:, 1:], 2 * len(limits) * (cost is None)
    cost = 0 * sizes if cost is None else cost / sizes
    # The columns are the masses, each limit's level within its ends, and its miss either way.
    found = linprog(
        np.concatenate([cost / (np.ptp(cost) or 1.0), np.zeros(len(limits)), np.ones(misses)]),
        A_eq=np.hstack([rows / sizes, -each, np.hstack([each, -each])[:, :misses]]),
        b_eq=np.arange(len(rows)) == 0,
        bounds=[(0, None)] * len(sizes) + [*ends / scales[:, None]] + [(0, None)] * misses,
        options={"maxiter": _MOST_PIVOTS, "presolve": False},
    )
    return (found.x[: len(sizes)] / sizes, found.fun) if found.success else (0 * sizes, np.inf)


def _coupled(bulks: list[Bulk]) -> Floats:
    """Atoms on which the coordinates have those members' laws, and all rise together."""
    middles = [(np.array([(bulk.low + bulk.high) / 2]), np.ones(1)) for bulk in bulks]
    found = [np.empty((0, len(bulks)))]
    for number in range(max(len(bulk.members) for bulk in bulks)):
        pairs = zip(bulks, middles, strict=True)
        laws = [bulk.members[number] if bulk.members else middle for bulk, middle in pairs]
        below = [masses.cumsum() / masses.sum() for _, masses in laws]
        cuts = np.unique(np.concatenate([[0], *below]).clip(max=1))
        levels = (cuts[1:] + cuts[:-1]) / 2
        columns = zip(laws, below, strict=True)
        found.append(np.column_stack([x[own[:-1].searchsorted(levels)] for (x, _), own in columns]))
    return np.concatenate(found)
