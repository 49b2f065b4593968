"""Swapping to a few of the points and interpolating the rest, with more where that goes wrong."""

import numpy as np

from rsim.arrays import Floats, Integers

SURVEY_POINTS = 2048


class Knots:
    """Knots are positions in an input's points. Profiles have one column for each knot."""

    def __init__(self, points: Floats, centre: Floats) -> None:
        table = points.reshape(len(points), -1)
        varying = np.ptp(table, axis=0) > 0
        table = table[:, varying] if varying.any() else table[:, :1]
        _, self._distinct, owner = np.unique(table, axis=0, return_index=True, return_inverse=True)
        self._owner = owner.ravel()
        self.dimension = table.shape[1]
        self.values = (table - table.min(axis=0)) / np.maximum(np.ptp(table, axis=0), 1e-300)
        # Even spacing should mean even in value, in rank and in mass, since any may matter.
        self.places = np.column_stack([_blended(column, centre) for column in self.values.T])
        self._order = [int(self._distinct[0])]
        self._distance = np.full(len(self._distinct), np.inf)

    def _spread(self, count: int) -> Integers:
        """The first points of an order in which each is the furthest from those before it."""
        places = self.places[self._distinct]
        if self.dimension == 1 and count > 256:
            return self._distinct[np.linspace(0, len(places) - 1, count).round().astype(np.int64)]
        while len(self._order) < count:
            latest = ((places - self.places[self._order[-1]]) ** 2).sum(axis=1)
            self._distance = np.minimum(self._distance, latest)
            self._order.append(int(self._distinct[self._distance.argmax()]))
        return np.array(self._order[:count], dtype=np.int64)

    def _tidy(self, knots: Integers) -> Integers:
        return self._distinct[np.unique(self._owner[knots])]

    def for_batch(self, calls: float, extra: Integers) -> Integers:
        """More knots in a larger batch, so that the error of interpolation fades."""
        count = int(max(9.0, calls**0.25) * (self.dimension + 1) ** 2 / 4)
        if count + len(extra) >= 0.75 * len(self._distinct):
            return self._distinct
        return self._tidy(np.concatenate([self._spread(count), extra]))

    def for_survey(self, most: int) -> Integers:
        count = min(most, SURVEY_POINTS)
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
        nearby = 60 if len(knots) > 600 else None
        for kernel, degree in (("cubic", 2), ("linear", 0)):
            try:
                surface = RBFInterpolator(
                    self.values[knots], profiles.T, nearby, 0, kernel, 1, degree
                )
                fitted = np.asarray(surface(self.values[targets]).T)
            except (ValueError, np.linalg.LinAlgError):  # the knots lie on a line or a conic
                continue
            if np.abs(fitted).max() <= 10 * np.abs(profiles).max():
                break
        return fitted

    def surprises(self, surveyed: Integers, profiles: Floats) -> Integers:
        """Surveyed points where most paths do something that the first knots would not show."""
        extra = np.empty(0, dtype=np.int64)
        columns = dict(zip(surveyed.tolist(), range(len(surveyed)), strict=True))
        start = surveyed[np.isin(surveyed, self.for_batch(0, extra))]
        start = self._tidy(np.concatenate([start, surveyed[:: max(len(surveyed) // 4, 1)]]))
        floor = 0.02 * np.ptp(profiles.mean(axis=0))
        while len(extra) < 40:
            knots = self._tidy(np.concatenate([start, extra]))
            known = profiles[:, [columns[knot] for knot in knots.tolist()]]
            size, steady = _misfit(profiles - self._interpolated(knots, known, surveyed), 2.0)
            size = np.where(steady & (size > max(floor, 7 * float(np.median(size)))), size, 0.0)
            if not size.any():
                break
            extra = np.append(extra, surveyed[size.argmax()])
        return extra

    def refinements(self, knots: Integers, profiles: Floats, allowed: float) -> Integers:
        """New knots beside those that the others predict wrongly by more than `allowed`."""
        if self.complete(knots):
            return np.empty(0, dtype=np.int64)
        parts = 2 if self.dimension == 1 else 4
        wrong = np.zeros(len(knots), dtype=bool)
        for part in range(parts):
            held = np.zeros(len(knots), dtype=bool)
            held[1 + part : -1 : parts] = True
            if held.any():
                guess = self._interpolated(knots[~held], profiles[:, ~held], knots[held])
                size, steady = _misfit(profiles[:, held] - guess, 5.0)
                wrong[held] = steady & (size > allowed)
        if self.dimension == 1:
            ranks = self._owner[knots]
            cells = np.flatnonzero(wrong[1:] | wrong[:-1])
            added = self._distinct[(ranks[cells] + ranks[cells + 1]) // 2]
        elif wrong.any():
            from scipy.spatial import KDTree

            others = np.setdiff1d(self._distinct, knots)
            near = min(len(others), max(len(others) // len(knots), 2))
            ranked = KDTree(self.places[others]).query(self.places[knots[wrong]], [1, near])[1]
            added = others[ranked.ravel().clip(max=len(others) - 1)]
        else:
            added = knots
        return np.setdiff1d(added, knots)


def _blended(values: Floats, masses: Floats) -> Floats:
    levels, owner = np.unique(values, return_inverse=True)
    held = np.bincount(owner, masses)
    blend = values + np.linspace(0, 1, len(levels))[owner] + (held.cumsum() - held / 2)[owner]
    return np.asarray(blend / 3)


def _misfit(residuals: Floats, errors: float) -> tuple[Floats, np.ndarray]:
    """The size of each column's mean, and whether it is that many standard errors from 0."""
    size = np.abs(residuals.mean(axis=0))
    return size, size > errors * residuals.std(axis=0, ddof=1) / np.sqrt(len(residuals))
