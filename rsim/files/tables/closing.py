"""Notices gaps between events that span closing hours."""

import numpy as np

from rsim.arrays import Floats, Mask
from rsim.files.tables.zones import DAY, HOUR

# Each cycle, and the longest stretch of it that times rounded to hours or days would leave empty.
_CYCLES = ((DAY, HOUR), (7 * DAY, DAY))
# The chance that steady, random arrivals leave a stretch empty that is then called closed.
_FALSE_ALARM = 1e-3
# Of exponential gaps, one in 10**20 is this many times their upper decile.
_OUTLIER = 20
_NIGHT = 4 * HOUR  # a shorter pause may be a break within one working day


def across_closures(local: Floats, outliers: bool) -> Mask:
    """Which gaps between ordered local times span a part of the day or week that has no events.

    `outliers` adds the far longer gaps, such as holidays, or nights with a stray event.
    """
    gaps = np.diff(local)
    closed = np.zeros(len(gaps), dtype=bool)
    if outliers and (decile := np.quantile(gaps[gaps > 0], 0.9) if (gaps > 0).any() else 0):
        closed = gaps > max(HOUR, _OUTLIER * decile)
    for cycle, rounding in _CYCLES:
        for middle in _closures(local, cycle, rounding):
            closed |= np.diff((local - middle) // cycle) > 0
    return closed


def longest_closure(local: Floats) -> float | None:
    """Its middle, if it is long and the events run on through midnight. In seconds of the day."""
    clock, middles = local % DAY, _closures(local, DAY, _NIGHT)
    return middles[0] if middles and np.ptp(clock) > DAY - HOUR else None


def _closures(local: Floats, cycle: int, shortest: int) -> list[float]:
    """The middles of the stretches of a cycle that are emptier than chance, the longest first."""
    phases = np.unique(local % cycle)
    empty = np.diff(phases, append=phases[0] + cycle)
    chance = len(phases) * (1 - empty / cycle) ** (len(phases) - 1)
    closed = np.flatnonzero((empty > shortest) & (chance < _FALSE_ALARM))
    return list((phases + empty / 2)[closed[np.argsort(-empty[closed])]])
