"""Times that were cut short: Kaplan-Meier's baseline, and the likelihood around it.

The points are the whole times. If none is longer than the longest censored one, more points follow
for the tail beyond that. The data tells only their total mass.
"""

import math

import numpy as np

from rsim.arrays import Floats, compiled
from rsim.errors import ProblemError

# Of a tail, where each can be tried alone, and else. A search by sampling may pile the tail on any
# one of them, and so multiplies its noise by their number.
TAIL_POINTS = (32, 3)
_JUST = 1e-9  # of that time: a censored one is truly longer
_PILED = (0.1, 10)  # a mass that is too much for one time: in all, and times its own share
_TRACE = 1e-6  # of an open tail's mass, that the baseline has on its further points


@compiled
def _backward(last: float, pull: Floats, whole: Floats, cut: Floats, masses: Floats) -> float:
    """Fill in the masses that go with the `last`, and return their total. It rises with that.

    At the optimum, whole[j] / masses[j] − pull[j] falls from each point to the next by cut[j] over
    the mass beyond j.
    """
    masses[-1] = beyond = last
    shift = whole[-1] / last - pull[-1]
    for index in range(len(pull) - 2, -1, -1):
        shift += cut[index] / beyond
        if shift + pull[index] <= 0:
            return math.inf
        masses[index] = whole[index] / (shift + pull[index])
        beyond += masses[index]
    return beyond


@compiled
def _tilted(pull: Floats, whole: Floats, cut: Floats) -> Floats:
    """By bisection on the logarithm of the last mass, since the total has a pole."""
    masses, low, high = np.empty(len(pull)), -700.0, 0.0
    for _ in range(64):
        middle = (low + high) / 2
        if _backward(math.exp(middle), pull, whole, cut, masses) > 1:
            high = middle
        else:
            low = middle
    total = _backward(math.exp(low), pull, whole, cut, masses)
    # Beside the pole, rounding leaves the total short. The point whose pole it is takes the rest.
    masses[np.argmax(masses / whole)] += 1 - total
    return masses


class Censored:
    """−2 × the log-likelihood less its greatest: Σ log p(t) over whole times, log P(X > t) else.

    The tail has so many `points`, as far as the support's `end`. With none, they go as far as
    twice the longest time, to see whether that matters.
    """

    def __init__(
        self, times: Floats, counts: Floats, cut: Floats, end: float | None, points: int
    ) -> None:
        """`times` are the distinct whole ones, rising, with their `counts`."""
        after = np.bincount(times.searchsorted(cut, "right"), minlength=len(times) + 1)[1:]
        self.tail = np.empty(0)
        if after[-1]:
            self.tail = np.linspace(*_tail(float(cut.max()), float(times[0]), end), points)
        self.is_open = bool(after[-1]) and end is None
        self.count = counts.sum() + len(cut)
        # The tail counts as one more point, on which the times cut after the last whole one fell.
        self._whole = np.append(counts, after[-1:][after[-1:] > 0]).astype(np.float64)
        self._cut = np.append(after[:-1], [0] * (1 + bool(after[-1]))).astype(np.float64)
        at_risk = (self._whole + self._cut)[::-1].cumsum()[::-1]
        survival = np.cumprod(1 - self._whole / at_risk)
        self._best: Floats = np.append(1, survival[:-1]) * self._whole / at_risk
        self._last = len(self._whole) - 1
        self._best_beyond = self._merged(self._best)[1]
        shares = np.ones(max(len(self.tail), 1))
        shares[1:] *= _TRACE if self.is_open else 1.0
        self._shares = shares / shares.sum()
        self.baseline = self._spread(self._best, self._shares)

    def _spread(self, merged: Floats, shares: Floats) -> Floats:
        return np.asarray(np.append(merged[:-1], merged[-1] * shares))

    def _merged(self, masses: Floats) -> tuple[Floats, Floats]:
        """With the tail as one point; and the mass beyond each point but the last."""
        merged = np.append(masses[: self._last], masses[self._last :].sum())
        return merged, merged[::-1].cumsum()[::-1][1:]

    def statistic(self, masses: Floats) -> float:
        merged, beyond = self._merged(masses)
        if merged.min() <= 0:
            return math.inf
        whole = self._whole @ np.log(merged / self._best)
        return -2 * float(whole + self._cut[:-1] @ np.log(beyond / self._best_beyond))

    def slopes(self, masses: Floats) -> Floats:
        merged, beyond = self._merged(masses)
        slopes = -2 * (self._whole / merged + np.append(0, (self._cut[:-1] / beyond).cumsum()))
        return self._spread(slopes, np.ones(len(self._shares)))

    def tilted(self, pull: Floats) -> Floats:
        """The tail's mass all goes to its cheapest points."""
        tail = pull[self._last :]
        cheapest = self._shares * (tail == tail.min())
        merged = _tilted(np.append(pull[: self._last], tail.min()), self._whole, self._cut)
        return self._spread(merged, cheapest / cheapest.sum())


def piled_on_last(whole: Floats, cut: Floats) -> float:
    """The mass on the longest whole time, if censored ones left it far more than its own. Else 0.

    Those may well have been longer still, so the tail is then as good as open.
    """
    times, counts = np.unique(whole, return_counts=True)
    found = Censored(times, counts.astype(np.float64), cut, None, 1)
    mass, share = float(found.baseline[-1]), counts[-1] / found.count
    return mass * (not found.is_open and mass > max(_PILED[0], _PILED[1] * share))


def _tail(longest: float, shortest: float, end: float | None) -> tuple[float, float]:
    scale = max(abs(longest), longest - shortest) or 1.0
    first = longest + _JUST * scale
    if end is None:
        return first, first + scale
    if end <= first:
        raise ProblemError(
            f"support ends at {end:g}, but data has a time that is longer than {longest:g}. "
            "Let it end at the longest time that can occur."
        )
    return first, end
