"""Whether neighbouring observations depend on each other.

Both tests add up products of ranks over pairs of observations: over neighbours, and over all pairs
within stretches of √n. The second sees a level that drifts, which neighbours hardly show.
"""

import math

import numpy as np

from rsim.arrays import Floats, Mask
from rsim.problem.blocks import FEWEST_BLOCKS

_FALSE_ALARM = 1e-3  # of each test, for all the columns together
_SLIGHT = 0.1  # a smaller change in the variance of a mean moves a 95% level by about a point
_FEWEST = 10  # observations, below which no order is rare enough


def evidence(values: Floats) -> str | None:
    """In words, or None if the order looks random. `values` has shape (n,) or (n, d)."""
    columns = values.reshape(len(values), -1).T
    for column in columns if len(values) >= _FEWEST else ():
        if np.ptp(column) and (found := _in_ranks(_ranks(column), _FALSE_ALARM / len(columns))):
            return found
    return None


def evidence_if_censored(times: Floats, cut: Mask) -> str | None:
    """The times at which they were cut may well depend on each other, as waits do, with no harm.

    So this takes each time's martingale residual, and judges the products by their own spread.
    """
    from scipy.special import ndtr

    _, owners, counts = np.unique(times, return_inverse=True, return_counts=True)
    hazards = np.bincount(owners, ~cut) / counts[::-1].cumsum()[::-1]
    residuals, length = ~cut - hazards.cumsum()[owners], math.isqrt(len(times))
    stretches = residuals[: len(times) // length * length].reshape(-1, length)
    earlier = stretches.cumsum(axis=1) - stretches
    for products in (residuals[1:] * residuals[:-1], stretches * earlier):
        total, spread = products.sum(), math.sqrt((products**2).sum())
        if 2 * total > _SLIGHT * residuals @ residuals and ndtr(-total / spread) < _FALSE_ALARM:
            return "neighbours end early, or late, together"
    return None


def run_length(count: int) -> int:
    """As long as the stretches that were tested, if that leaves enough runs."""
    return max(min(math.isqrt(count), count // FEWEST_BLOCKS), 2)


def _ranks(column: Floats) -> Floats:
    """With mean 0 and variance 1. Ties share theirs."""
    _, owners, counts = np.unique(column, return_inverse=True, return_counts=True)
    ranks = (counts.cumsum() - counts / 2)[owners]
    return np.asarray((ranks - ranks.mean()) / ranks.std())


def _in_ranks(ranks: Floats, false_alarm: float) -> str | None:
    count, total = len(ranks), float(ranks[1:] @ ranks[:-1])
    chance = _chance(ranks, total, count - 1, 0)
    if 2 * abs(total) / count > _SLIGHT and min(chance) < false_alarm / 2:
        return f"neighbours have a rank correlation of {total / count:.2f}"
    length = math.isqrt(count)
    stretches = ranks[: count // length * length].reshape(-1, length)
    total = float((stretches.sum(axis=1) ** 2).sum() - (stretches**2).sum()) / 2
    pairs, triangles = (len(stretches) * math.comb(length, size) for size in (2, 3))
    excess = 2 * total / stretches.size
    if excess > _SLIGHT and _chance(ranks, total, pairs, triangles)[1] < false_alarm:
        return (
            f"the means of {length:,} neighbours vary {1 + excess:.1f} times as much as "
            "independent values would"
        )
    return None


def _chance(ranks: Floats, total: float, pairs: int, triangles: int) -> tuple[float, float]:
    """That a random order gives so low a total, and so high a one.

    Where few values differ from the rest, the total is skewed and moves in jumps. So the upper
    tail is that of a gamma law with its skewness, and one largest product is not counted.
    """
    from scipy.special import gammaincc, ndtr

    excess = total + pairs / (len(ranks) - 1)
    skewness = (pairs * np.mean(ranks**3) ** 2 + 6 * triangles) / pairs**1.5
    shape = 4 / max(skewness, 1e-3) ** 2
    high = (excess - (ranks**2).max()) * math.sqrt(shape / pairs)
    return float(ndtr(excess / math.sqrt(pairs))), float(gammaincc(shape, max(shape + high, 0)))
