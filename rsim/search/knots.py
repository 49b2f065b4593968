"""Swapping to a few of the points and interpolating the rest, with more where that goes wrong."""

import numpy as np

from rsim.arrays import Floats, Integers
from rsim.search import tuning
from rsim.search.layout import Layout

NO_KNOTS: Integers = np.empty(0, dtype=np.int64)
_SPREAD_BY_RANK = 256  # knots beyond which finding the furthest point each time is too slow
_NEARBY = (600, 60)  # knots beyond which a surface is fitted locally, and to how many
_OVERSHOOT = 10  # times the data's size, at which a cubic surface has gone wild
_SPARE_KNOTS = 0.75  # of the points: with more knots than this, interpolating saves nothing


class Knots:
    """Knots are positions in an input's points. Profiles have one column for each knot."""

    def __init__(self, layout: Layout) -> None:
        self.dimension, self.values, self.places = layout.dimension, layout.values, layout.places
        found = np.unique(self.values, axis=0, return_index=True, return_inverse=True)
        self._distinct, self._owner = found[1], found[2].ravel()
        self._order = [int(self._distinct[0])]
        self._distance = np.full(len(self._distinct), np.inf)

    def _spread(self, count: int) -> Integers:
        """The first points of an order in which each is the furthest from those before it."""
        places = self.places[self._distinct]
        if self.dimension == 1 and count > _SPREAD_BY_RANK:
            return self._distinct[np.linspace(0, len(places) - 1, count).round().astype(np.int64)]
        while len(self._order) < count:
            latest = ((places - self.places[self._order[-1]]) ** 2).sum(axis=1)
            self._distance = np.minimum(self._distance, latest)
            self._order.append(int(self._distinct[self._distance.argmax()]))
        return np.array(self._order[:count], dtype=np.int64)

    def _tidy(self, knots: Integers) -> Integers:
        return self._distinct[np.unique(self._owner[knots])]

    def for_batch(self, calls: float, extra: Integers = NO_KNOTS) -> Integers:
        """More in a larger batch, so that the error of interpolation fades, and for a vector."""
        count = int(max(tuning.KNOTS, calls**0.25) * ((self.dimension + 1) / 2) ** 2)
        if count + len(extra) >= _SPARE_KNOTS * len(self._distinct):
            return self._distinct
        return self._tidy(np.concatenate([self._spread(count), extra]))

    def for_grid_scan(self, most: int) -> Integers:
        count = min(most, tuning.SCAN_POINTS)
        return self._distinct if count >= len(self._distinct) else self._tidy(self._spread(count))

    def complete(self, knots: Integers) -> bool:
        return len(knots) == len(self._distinct)

    def everywhere(self, knots: Integers, profiles: Floats) -> Floats:
        if self.complete(knots):
            return profiles[:, self._owner]
        return self._interpolated(knots, profiles, np.arange(len(self.values)))

    def _interpolated(self, knots: Integers, profiles: Floats, targets: Integers) -> Floats:
        from scipy.interpolate import PchipInterpolator, RBFInterpolator

        if self.dimension == 1:
            # It keeps the shape of the data, so it neither rings nor overshoots at a jump.
            x, position = np.unique(self.values[knots, 0], return_index=True)
            with np.errstate(all="ignore"):
                curve = PchipInterpolator(x, profiles[:, position], axis=1)
            return np.asarray(curve(self.values[targets, 0]))
        nearby = _NEARBY[1] if len(knots) > _NEARBY[0] else None
        for kernel, degree in (("cubic", 2), ("linear", 0)):
            try:
                surface = RBFInterpolator(
                    self.values[knots], profiles.T, nearby, 0, kernel, 1, degree
                )
                fitted = np.asarray(surface(self.values[targets]).T)
            except (ValueError, np.linalg.LinAlgError):  # the knots lie on a line or a conic
                continue
            if np.abs(fitted).max() <= _OVERSHOOT * np.abs(profiles).max():
                break
        return fitted

    def surprises(self, scanned: Integers, profiles: Floats) -> Integers:
        """Scanned points where most paths do something that the first knots would not show."""
        extra = NO_KNOTS
        columns = dict(zip(scanned.tolist(), range(len(scanned)), strict=True))
        start = scanned[np.isin(scanned, self.for_batch(0, extra))]
        spaced = scanned[:: max(len(scanned) // tuning.KNOTS, 1)]
        start = self._tidy(np.concatenate([start, spaced]))
        floor = tuning.SLIGHT * np.ptp(profiles.mean(axis=0))
        while len(extra) < tuning.MOST_SURPRISES:
            knots = self._tidy(np.concatenate([start, extra]))
            known = profiles[:, [columns[knot] for knot in knots.tolist()]]
            misses = profiles - self._interpolated(knots, known, scanned)
            size, steady = _misfit(misses, tuning.SURE)
            usual = tuning.SURPRISE * float(np.median(size))
            size = np.where(steady & (size > max(floor, usual)), size, 0.0)
            if not size.any():
                break
            extra = np.append(extra, scanned[size.argmax()])
        return extra

    def refinements(
        self, knots: Integers, profiles: Floats, allowed: float
    ) -> tuple[Integers, Floats]:
        """New knots beside any that the others predict worse than `allowed`; and those misses.

        Those are given at every point, in alternate directions, since they may go either way.
        """
        if self.complete(knots):
            return NO_KNOTS, np.zeros(len(self.values))
        parts = 2 * min(self.dimension, 2)
        misses = np.zeros(len(knots))
        for part in range(parts):
            held = np.zeros(len(knots), dtype=bool)
            held[1 + part : -1 : parts] = True
            if held.any():
                guess = self._interpolated(knots[~held], profiles[:, ~held], knots[held])
                size, steady = _misfit(profiles[:, held] - guess, tuning.CERTAIN)
                misses[held] = size * steady * (size > allowed)
        wrong = misses > 0
        if self.dimension == 1:
            ranks = self._owner[knots]
            cells = np.flatnonzero(wrong[1:] | wrong[:-1])
            added = self._distinct[(ranks[cells] + ranks[cells + 1]) // 2]
        else:  # a surface has too many ways to go, so its knots are doubled
            added = self._spread(min(2 * len(knots), len(self._distinct)) if wrong.any() else 1)
        added = np.setdiff1d(added, knots)
        signs = (-1.0) ** np.arange(len(self.values)) * bool(len(added))
        signs[knots] = 0.0
        return added, signs * self.everywhere(knots, misses[None])[0]


def _misfit(residuals: Floats, errors: float) -> tuple[Floats, np.ndarray]:
    """The size of each column's mean, and whether it is that many standard errors from 0."""
    size = np.abs(residuals.mean(axis=0))
    return size, size > errors * residuals.std(axis=0, ddof=1) / np.sqrt(len(residuals))
