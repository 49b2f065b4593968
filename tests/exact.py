"""Exact expected outputs and gradients, derived independently of rsim's simulation."""

import numpy as np
from scipy import fft, special, stats


def binned(cdf, points):
    """Each point takes the mass nearest to it."""
    return np.diff(cdf((points[1:] + points[:-1]) / 2), prepend=0, append=1)


GRID = np.arange(1, 101) / 100
BASELINE = binned(lambda x: 0.3 * stats.beta.cdf(x, 2, 6) + 0.7 * stats.beta.cdf(x, 6, 2), GRID)


class Queue:
    """The mean wait of an M/G/1 queue with service on multiples of 1/points, by Spitzer's identity.

    E[W_{t+1}] is the sum over k ≤ t of E[(k services − k gaps)⁺] / k.
    """

    def __init__(self, customers=500, points=100):
        self.size = fft.next_fast_len(customers * points + 1)
        totals = np.arange(self.size) / points
        self.spectra = np.empty((customers - 1, self.size // 2 + 1), complex)
        below, logs = -np.expm1(-totals), np.log(totals.clip(1e-300))  # P(k gaps ≤ a total)
        for k in range(1, customers):
            further = below - np.exp(k * logs - totals - special.gammaln(k + 1))
            excess, below = (totals * below - k * further)[: k * points + 1], further
            self.spectra[k - 1] = fft.rfft(excess * (customers - k) / (customers * k), self.size)

    def __call__(self, masses):
        """The value and the influence of each point."""
        transform = fft.rfft(np.concatenate([[0], masses]), self.size).conj()
        value, slope = np.zeros((2, len(transform)), complex)
        lasting = np.flatnonzero(np.abs(transform) > 0.3)  # the rest vanish by their 40th power
        for k in range(len(self.spectra), 0, -1):  # Horner's rule in the transform
            some = lasting if k > 40 else slice(None)
            term = self.spectra[k - 1, some]
            value[some] = (value[some] + term) * transform[some]
            slope[some] = slope[some] * transform[some] + k * term
        gradient = fft.irfft(slope, self.size)[1 : len(masses) + 1]
        return fft.irfft(value, self.size)[0], gradient - gradient @ masses


def of_sum(draws, payoff):
    """For h = payoff(sum of the draws' positions on an even grid, counted from 0)."""

    def exact(masses):
        size = draws * (len(masses) - 1) + 1
        length = fft.next_fast_len(size)
        others = fft.rfft(masses, length) ** (draws - 1)
        table = fft.rfft(payoff(np.arange(size)).astype(float), length)
        given = fft.irfft(table * others.conj(), length)[: len(masses)]
        value = given @ masses
        return value, draws * (given - value)

    return exact


def of_maximum(draws, points):
    """For h = the largest draw, on sorted points."""

    def exact(masses):
        below = np.cumsum(masses)[:-1]
        steps = np.diff(points)
        gradient = -np.append(np.cumsum((draws * below ** (draws - 1) * steps)[::-1])[::-1], 0)
        return points[-1] - steps @ below**draws, gradient - gradient @ masses

    return exact


def kl_tilt(baseline, cost, radius):
    """Proposition 4 by plain bisection."""
    if not np.ptp(cost):
        return baseline
    low, high = 0.0, 1e3 / np.ptp(cost)
    for _ in range(100):
        middle = (low + high) / 2
        masses = special.softmax(np.log(baseline) - middle * cost)
        inside = special.rel_entr(masses, baseline).sum() < radius
        low, high = (middle, high) if inside else (low, middle)
    return masses


def fixed_point(exact, minimise, start, sign, steps=12):
    """Full Frank-Wolfe steps on the exact gradient. Returns the value where they settle."""
    masses = start
    for _ in range(steps):
        masses = minimise(sign * exact(masses)[1])
    return exact(masses)[0]
