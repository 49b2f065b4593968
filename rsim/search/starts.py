"""Places to start from."""

import numpy as np

from rsim.arrays import Floats
from rsim.search import tuning
from rsim.search.context import Context
from rsim.search.layout import Layout
from rsim.search.work import Work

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


def starting_point(context: Context, number: int, near: Floats | None = None) -> Work[Floats]:
    """The centre first; then close to corners, half of them in opposite pairs.

    With `near`, most starts move only one factor, and the others stay as they are there.
    """
    centre, factors = context.region.centre, context.region.factors
    if number == 0:
        return centre
    rng = np.random.default_rng([context.seed, number - (number % _KINDS == 2)])
    cost = np.concatenate([_cost(layout, number, rng) for layout in context.layouts])
    [corner] = yield from context.vertices(cost[None])
    # Even a little of the centre can hide an extreme's merit, as from a maximum.
    settings = context.settings
    swapped = settings.method == "adaptive" and settings.gradient in ("auto", "swap")
    point: Floats = corner
    if number > 2 or not swapped:
        point = corner + tuning.CENTRE_IN_START * (centre - corner)
    if near is not None and len(factors) > 1 and number % _KINDS:
        cells = factors[number % len(factors)].cells
        point, moved = near.copy(), point
        point[cells] = moved[cells]
    return point
