"""Places to start from."""

import numpy as np

from rsim.arrays import Floats
from rsim.search import tuning
from rsim.search.context import Context
from rsim.search.estimators import paired
from rsim.search.layout import Layout
from rsim.search.objectives.objective import GroupValues
from rsim.search.space import Space
from rsim.search.state import Search
from rsim.search.work import Work, together
from rsim.simulation.sums import GROUPS

_KINDS = 4  # of random cost, taken in turn: a hollow, a wave, the same wave reversed, a bump


def _cost(layout: Layout, number: int, rng: np.random.Generator) -> Floats:
    speeds = rng.normal(size=(layout.dimension, _KINDS)) * rng.choice(tuning.WAVE_SPEEDS)
    waves: Floats = np.cos(layout.places @ speeds + rng.uniform(0, 2 * np.pi, _KINDS)).sum(axis=1)
    if number <= 2:  # under limits on moments of any order, this picks out the classical extremes
        rising: Floats = np.exp(2 * layout.values).sum(axis=1)
        return (-1.0) ** number * rising + tuning.TIE_BREAK**2 * waves
    if number % _KINDS in (1, 2):
        return (-1.0) ** number * waves
    apart = ((layout.places - rng.choice(layout.places)) ** 2).sum(axis=1)
    return np.asarray(tuning.TIE_BREAK * waves - np.exp(-apart / rng.choice(tuning.BUMP_WIDTHS)))


def _corner(space: Space, seed: int, number: int, near: Floats | None = None) -> Work[Floats]:
    """Half of them are in opposite pairs. With `near`, most differ from that in one factor only."""
    factors = space.factors
    rng = np.random.default_rng([seed, number - (number % _KINDS == 2)])
    cost = np.concatenate([_cost(layout, number, rng) for layout in space.layouts])
    corner: Floats = (yield from space.vertices(cost[None]))[0]
    if near is None or len(factors) == 1 or number <= 2 or rng.random() < 1 / _KINDS:
        return corner
    point, cells = near.copy(), factors[rng.integers(len(factors))].cells
    point[cells] = corner[cells]
    return point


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
    return corner + tuning.CENTRE_IN_START * (centre - corner)


def is_near(space: Space, one: Floats, other: Floats) -> bool:
    apart, out = (float(np.abs(other - at).sum()) for at in (one, space.centre))
    return apart <= tuning.SAME_PLACE * out


def promising(
    context: Context, search: Search, count: int, calls: int
) -> Work[tuple[list[Floats], int]]:
    """Up to `count` further starts, and the calls, at most `calls`, that choosing them took.

    An optimum on a polytope can be one corner among thousands, with no slope leading to it. So
    many corners are valued on common paths, and the local searches begin at the best.
    """
    tried, strictly_convex = (
        len(search.local_searches),
        context.space.strictly_convex,
    )
    many = min(tuning.CANDIDATES * count, tuning.CANDIDATE_CELLS // len(context.space.centre))
    paths = min(search.first_batch // GROUPS, calls // (2 * many + 1))
    if (
        strictly_convex
        or not _has_swaps(context)
        or many <= count
        or paths < 2
        or search.best is None
    ):
        numbers = range(tried, tried + count)
        return (yield from together(starting_point(context, number) for number in numbers)), 0
    first = 1 + (tried - 1) * tuning.CANDIDATES
    numbers, near = range(first, first + many), search.best.at
    points: list[Floats] = []
    for point in (
        yield from together(
            _corner(context.space, context.seed, number, near) for number in numbers
        )
    ):
        known = (*points, *(local.at for local in search.local_searches))
        points += [] if any(np.allclose(point, other) for other in known) else [point]
    spent, objective = 0, context.target(search).objective
    for kept in (max(len(points) // tuning.SHORTLIST, count), count):
        if len(points) > kept and spent + len(points) * paths <= calls:
            address = (context.seed, search.objective, search.side, "corners", tried, kept)
            sums = yield [*paired.batches(context.space, context.features, address, points, paths)]
            values = [search.sign * GroupValues.of(objective, own).mean for own in sums]
            spent, paths = spent + len(points) * paths, tuning.SHORTLIST * paths
            points = [points[index] for index in np.argsort(values, kind="stable")[:kept]]
    return points[:count], spent
