"""Limits on several expectations, rewritten so that each says something of its own.

Far from zero, x**4 is all but a combination of lower powers. A solver then meets its limit to ten
digits while the kurtosis is anything. Taking the others out of each row leaves the same set, in
rows on which a tolerance means what it should. It also shows how many digits were used up.
"""

import dataclasses
import decimal
import functools
from collections.abc import Sequence

import numpy as np
from scipy import sparse

from rsim.arrays import Floats
from rsim.sets.rows import Rows, moment_rows

_ROUNDING = 4 * float(np.finfo(np.float64).eps)  # of a sum of powers, relative to its size
# Each of these is a share of a row's spread over the support.
_NARROW = 1e-4  # limits this close together are treated much as an equality is
_DEPENDENT = 1e-2  # with less than this left of a row, the solver would lose digits that matter
_SOLVED = 1e-10  # the solver's own tolerance, which covers rounding up to here
_REDUNDANT = 1e-13  # a row that vanishes under less rounding than this merely repeats others
_UNSETTLED = 1e-3  # rounding beyond this can show in the bounds
_WRITTEN_DIGITS = 4  # numbers with fewer, such as 0.25, are taken to be exact


@dataclasses.dataclass(frozen=True)
class Expectation:
    """low ≤ E[values] ≤ high, under the key that the user gave it."""

    key: str
    values: Floats
    low: float
    high: float

    @property
    def target(self) -> float:
        return float(np.mean([end for end in (self.low, self.high) if np.isfinite(end)]))

    @property
    def reach(self) -> float:
        return (self.high - self.low) / 2

    @property
    def rounding(self) -> float:
        """The error that floats may leave in it, for any distribution that meets the target."""
        cancelled = max(min(self.values.max(), -self.values.min()), 0.0)
        return _ROUNDING * (abs(self.target) + 2 * float(cancelled))


def last_digits(limits: Sequence[Expectation]) -> Floats:
    """How far each equality may be from what was meant, had all been rounded alike.

    Alike is to as many decimals, or as many figures, as the longest has: 50.4 may be 50.4000.
    """
    written = {
        index: decimal.Decimal(repr(float(limit.low))).normalize()
        for index, limit in enumerate(limits)
        if limit.reach == 0
    }
    errors = np.zeros(len(limits))
    figures = max((len(number.as_tuple().digits) for number in written.values()), default=0)
    if figures >= _WRITTEN_DIGITS:
        finest = min(int(number.as_tuple().exponent) for number in written.values())
        for index, number_written in written.items():
            place = number_written.adjusted() + 1 - figures
            errors[index] = 0.5 * 10.0 ** (max(finest, place) if finest < 0 else place)
    return errors


@dataclasses.dataclass(frozen=True)
class Conditioned:
    parts: list[Rows]
    unsettled: list[str]  # the keys that a float has too few digits for, and which were loosened
    doubtful: list[str]  # the keys that would be, if the numbers written were rounded


@dataclasses.dataclass(frozen=True)
class _Remainder:
    """The sum of `weights` times each limit's values less its target, at each point."""

    values: Floats
    weights: Floats

    @functools.cached_property
    def centred(self) -> Floats:
        return self.values - float(self.values.mean())

    @functools.cached_property
    def spread(self) -> float:
        return float(self.values.std())

    def without(self, others: Sequence["_Remainder"]) -> "_Remainder":
        values, weights = self.values, self.weights
        for other in [*others, *others]:  # the second pass removes what rounding left in the first
            share = np.mean((values - values.mean()) * other.centred) / other.spread**2
            values, weights = values - share * other.values, weights - share * other.weights
        return _Remainder(values, weights)

    def error(self, errors: Floats) -> float:
        return float((np.abs(self.weights) * errors).sum())


def conditioned(limits: Sequence[Expectation]) -> Conditioned | None:
    """The same set in well-scaled rows, or None if the limits are that already."""
    spreads = [float(limit.values.std()) for limit in limits]
    rounding = np.array([limit.rounding for limit in limits])
    written = last_digits(limits)
    tight = [limit.reach <= _NARROW * spread for limit, spread in zip(limits, spreads, strict=True)]
    if len(limits) < 2 or not any(tight):
        return None
    equalities: list[_Remainder] = []
    basis: list[_Remainder] = []
    found, needed = Conditioned([], [], []), False
    for index in sorted(
        range(len(limits)), key=lambda row: (not tight[row], limits[row].reach > 0)
    ):
        limit, spread = limits[index], spreads[index]
        whole = _Remainder(limit.values - limit.target, np.eye(1, len(limits), index)[0])
        # A wide limit can shed only equalities, since their expectations alone are known.
        rest = whole.without(basis if tight[index] else equalities)
        error = rest.error(rounding)
        drowned = rest.spread <= error + _REDUNDANT * spread
        # As many rows as points leave one distribution, and further rows nothing to say.
        lost = error > _REDUNDANT * spread > 0 and len(basis) + 1 < len(limit.values)
        lost &= not any(np.array_equal(limit.values, other.values) for other in limits[:index])
        if lost and error > _UNSETTLED * rest.spread:
            found.unsettled.append(limit.key)
        elif not drowned and rest.spread < _DEPENDENT * spread:
            found.doubtful.extend([limit.key] * (rest.error(written) > _UNSETTLED * rest.spread))
        needed |= lost if drowned else rest.spread < _DEPENDENT * spread
        if drowned:
            if limit.reach > 0 or abs(rest.values.mean()) > error + _SOLVED * spread:
                found.parts.append(moment_rows(limit.values, limit.low - error, limit.high + error))
        elif tight[index]:
            basis.append(rest)
            equalities += [rest] * bool(limit.reach == 0)
        else:
            found.parts.append(
                _rows(rest, limit.low - limit.target, limit.high - limit.target, error)
            )
    if len(basis) == len(equalities):
        found.parts.extend(_rows(rest, 0.0, 0.0, rest.error(rounding)) for rest in basis)
    else:
        found.parts.append(_coupled(basis, np.array([limit.reach for limit in limits]) + rounding))
    return found if needed else None


def _rows(rest: _Remainder, low: float, high: float, error: float) -> Rows:
    """Loosened by the rounding, so that the set holds any distribution that was meant."""
    slack = error if error > _SOLVED * rest.spread else 0.0
    return moment_rows(rest.values, low - slack, high + slack)


def _coupled(basis: Sequence[_Remainder], reaches: Floats) -> Rows:
    """Rows for narrow limits. The helpers are where each expectation lies in its own, -1 to 1."""
    from scipy.optimize import lsq_linear

    masses = np.array([rest.values / rest.spread for rest in basis])
    weights = np.array([rest.weights / rest.spread for rest in basis])
    used = weights.any(axis=0)
    helpers = weights[:, used] * reaches[used]

    def excess(probabilities: Floats) -> float:
        nearest = lsq_linear(helpers, masses @ probabilities, (-1, 1), method="bvls", tol=1e-14)
        return float(np.abs(nearest.fun).max())

    zeros, ones = np.zeros(len(basis)), np.ones(int(used.sum()))
    return Rows(masses, zeros, zeros, sparse.csc_array(-helpers), (-ones, ones), excess)
