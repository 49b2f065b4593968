"""Places to start from."""

import numpy as np

from rsim.arrays import Floats
from rsim.search import tuning
from rsim.search.context import Context
from rsim.search.estimators.oracle import Oracle
from rsim.search.layout import Layout
from rsim.search.work import Work, together
from rsim.simulation.sums import GROUPS


def random_cost(layout: Layout, number: int, rng: np.random.Generator) -> Floats:
    """The two classical extremes, and then waves and hollows in turn."""
    speeds = rng.normal(size=(layout.dimension, 4)) * rng.choice(tuning.WAVE_SPEEDS)
    waves: Floats = np.cos(layout.places @ speeds + rng.uniform(0, 2 * np.pi, 4)).sum(axis=1)
    if number <= 2:  # under limits on moments of any order, this picks out those extremes
        rising: Floats = np.exp(2 * layout.values).sum(axis=1)
        return (-1.0) ** number * rising + tuning.TIE_BREAK**2 * waves
    if number % 2:
        return waves
    apart = ((layout.places - rng.choice(layout.places)) ** 2).sum(axis=1)
    return np.asarray(tuning.TIE_BREAK * waves - np.exp(-apart / rng.choice(tuning.BUMP_WIDTHS)))


def _corner(context: Context, number: int) -> Work[Floats]:
    rng = np.random.default_rng([context.seed, number])
    cost = np.concatenate([random_cost(layout, number, rng) for layout in context.space.layouts])
    return np.asarray((yield from context.space.vertices(cost[None]))[0])


def starting_point(context: Context, number: int) -> Work[Floats]:
    """The centre first, then the two classical extremes, then close to random corners."""
    if number == 0:
        return context.space.centre
    corner = yield from _corner(context, number)
    if number <= 2 and context.may_swap:
        return corner  # even a little of the centre can hide its merit, as from a maximum
    return corner + tuning.CENTRE_KEPT * (context.space.centre - corner)


def promising(oracle: Oracle, count: int, batch: int, calls: int) -> Work[list[Floats]]:
    """Up to `count` further starts, whose first batches will be `batch`, in at most `calls`.

    An optimum on a polytope can be one corner among thousands, with no slope leading to it. So
    many corners are valued, and successive halving picks the best.
    """
    context, tried = oracle.context, len(oracle.search.local_searches)
    many = min(tuning.CANDIDATES * count, tuning.MOST_CELLS // len(context.space.centre))
    calls, first = min(calls, many * batch // 4), 1 + (tried - 1) * tuning.CANDIDATES
    if context.space.strictly_convex or not context.may_swap or calls < GROUPS * many:
        return (yield from together(starting_point(context, tried + n) for n in range(count)))
    corners = yield from together(_corner(context, first + n) for n in range(max(many, count)))
    return (yield from halved(oracle, corners, count, calls))


def halved(oracle: Oracle, points: list[Floats], count: int, calls: int) -> Work[list[Floats]]:
    """The best `count`, by successive halving: each round values the better half on more paths."""
    distinct = np.unique(np.round(points, 6), axis=0, return_index=True)[1]
    points = [points[index] for index in sorted(distinct)]
    totals, rounds = np.zeros(len(points)), ((len(points) - 1) // count).bit_length()
    for _ in range(rounds if calls >= rounds * len(points) else 0):
        paths = calls // rounds // len(points)
        merits = yield from oracle.merits(points, paths)
        totals += [oracle.search.sign * paths * merit.mean for merit in merits]
        kept = np.argsort(totals, kind="stable")[: max((len(points) + 1) // 2, count)]
        points, totals = [points[index] for index in kept], totals[kept]
    return points[:count]
