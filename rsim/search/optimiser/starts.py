"""Places to start from."""

import numpy as np

from rsim.arrays import Floats
from rsim.search import tuning
from rsim.search.context import Context
from rsim.search.estimators.oracle import Oracle
from rsim.search.layout import Layout
from rsim.search.space import Space
from rsim.search.work import Work, together
from rsim.simulation.sums import GROUPS

_KINDS = 4  # of random cost, taken in turn: a hollow, a wave, the same wave reversed, a bump


def random_cost(layout: Layout, number: int, rng: np.random.Generator) -> Floats:
    speeds = rng.normal(size=(layout.dimension, _KINDS)) * rng.choice(tuning.WAVE_SPEEDS)
    waves: Floats = np.cos(layout.places @ speeds + rng.uniform(0, 2 * np.pi, _KINDS)).sum(axis=1)
    if number <= 2:  # under limits on moments of any order, this picks out the classical extremes
        rising: Floats = np.exp(2 * layout.values).sum(axis=1)
        return (-1.0) ** number * rising + tuning.TIE_BREAK**2 * waves
    if number % _KINDS in (1, 2):
        return (-1.0) ** number * waves
    apart = ((layout.places - rng.choice(layout.places)) ** 2).sum(axis=1)
    return np.asarray(tuning.TIE_BREAK * waves - np.exp(-apart / rng.choice(tuning.BUMP_WIDTHS)))


def _corner(space: Space, seed: int, number: int) -> Work[Floats]:
    """Half of them are in opposite pairs."""
    rng = np.random.default_rng([seed, number - (number % _KINDS == 2)])
    cost = np.concatenate([random_cost(layout, number, rng) for layout in space.layouts])
    return np.asarray((yield from space.vertices(cost[None]))[0])


def _has_swaps(context: Context) -> bool:
    return context.settings.method == "adaptive" and context.settings.gradient in ("auto", "swap")


def starting_point(context: Context, number: int) -> Work[Floats]:
    """The centre first, then the two classical extremes, then close to random corners."""
    centre = context.space.centre
    if number == 0:
        return centre
    corner = yield from _corner(context.space, context.seed, number)
    if number <= 2 and _has_swaps(context):
        return corner  # even a little of the centre can hide its merit, as from a maximum
    return corner + tuning.CENTRE_KEPT * (centre - corner)


def promising(oracle: Oracle, count: int, batch: int, calls: int) -> Work[list[Floats]]:
    """Up to `count` further starts, whose first batches will be `batch`, in at most `calls`.

    An optimum on a polytope can be one corner among thousands, with no slope leading to it. So
    many corners are valued, and the local searches begin at the best.
    """
    context, tried = oracle.context, [local.at for local in oracle.search.local_searches]
    many = min(tuning.CANDIDATES * count, tuning.MOST_CELLS // len(context.space.centre))
    calls, first = min(calls, many * batch // 4), 1 + (len(tried) - 1) * tuning.CANDIDATES
    if context.space.strictly_convex or not _has_swaps(context) or calls < GROUPS * many:
        return (yield from together(starting_point(context, len(tried) + n) for n in range(count)))
    corners = (_corner(context.space, context.seed, first + n) for n in range(max(many, count)))
    points = distinct((yield from together(corners)), tried)
    return (yield from halved(oracle, points, count, calls))


def distinct(points: list[Floats], known: list[Floats]) -> list[Floats]:
    found: list[Floats] = []
    for point in points:
        found += [] if any(np.allclose(point, other) for other in (*found, *known)) else [point]
    return found


def halved(oracle: Oracle, points: list[Floats], count: int, calls: int) -> Work[list[Floats]]:
    """The best `count`, by successive halving: each round values the better half on more paths."""
    totals, rounds = np.zeros(len(points)), (-(-len(points) // count) - 1).bit_length()
    for _ in range(rounds if points else 0):
        if (paths := calls // rounds // len(points)) < 1:
            break
        values = yield from oracle.objectives(points, paths)
        totals += [oracle.search.sign * paths * value.mean for value in values]
        kept = np.argsort(totals, kind="stable")[: max(-(-len(points) // 2), count)]
        points, totals = [points[index] for index in kept], totals[kept]
    return points[:count]
