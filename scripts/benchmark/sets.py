"""For each kind of set, a function from a cost to the member with the least expected cost."""

from collections.abc import Callable

import numpy as np
from scipy import optimize, sparse, special

Minimiser = Callable[[np.ndarray], np.ndarray]

# Each divergence's φ, and p / baseline at a cost that is `pull` above the least.
DIVERGENCES = {
    "kl": (lambda r: special.xlogy(r, r), lambda pull: np.exp(-pull)),
    "chi2": (lambda r: (r - 1) ** 2, lambda pull: np.maximum(1 - pull, 0)),
    "neyman": (lambda r: (r - 1) ** 2 / r, lambda pull: (1 + pull) ** -0.5),
    "burg": (lambda r: -np.log(r), lambda pull: 1 / (1 + pull)),
    "hellinger": (lambda r: (np.sqrt(r) - 1) ** 2, lambda pull: (1 + pull) ** -2.0),
}


def _on_the_edge(member: Callable[[float], np.ndarray], excess: Callable) -> np.ndarray:
    """The member for the strongest pull that keeps `excess` from passing 0."""
    if excess(furthest := member(np.exp(25.0))) <= 0:
        return furthest
    return member(np.exp(optimize.brentq(lambda t: excess(member(np.exp(t))), -25, 25, xtol=1e-9)))


def _unit(cost: np.ndarray) -> np.ndarray:
    return (cost - cost.min()) / (np.ptp(cost) or 1.0)


def ball(kind: str, baseline: np.ndarray, radius: float) -> Minimiser:
    phi, ratio = DIVERGENCES[kind]

    def minimise(cost: np.ndarray) -> np.ndarray:
        unit = _unit(cost)

        def member(strength: float) -> np.ndarray:
            masses = baseline * ratio(strength * unit)
            return masses / masses.sum()

        return _on_the_edge(member, lambda masses: baseline @ phi(masses / baseline) - radius)

    return minimise


def ball_with_mean(points: np.ndarray, baseline: np.ndarray, radius: float) -> Minimiser:
    """A KL ball whose members keep the baseline's mean, by that constraint's multiplier."""
    within, apart = ball("kl", baseline, radius), (points - points @ baseline) / np.ptp(points)

    def minimise(cost: np.ndarray) -> np.ndarray:
        unit, tried = _unit(cost), []

        def drift(multiplier: float) -> float:
            tried.append(within(unit + multiplier * apart))
            return tried[-1] @ apart

        optimize.brentq(drift, -200, 200, xtol=1e-7)
        above, below = (next(p for p in tried[::-1] if way * p @ apart >= 0) for way in (1, -1))
        return above + (below - above) * (above @ apart) / ((above - below) @ apart or 1.0)

    return minimise


def likelihood(counts: list[np.ndarray], level: float) -> Minimiser:
    """One empirical-likelihood budget for several inputs, laid end to end."""
    cuts, every = np.cumsum([len(own) for own in counts])[:-1], np.concatenate(counts)
    baseline = np.concatenate([own / own.sum() for own in counts])

    def weighted(pull: np.ndarray, own: np.ndarray) -> np.ndarray:
        pull = pull - pull.min()
        return own / (
            pull
            + optimize.brentq(lambda shift: (own / (pull + shift)).sum() - 1, 0.5, 2 * own.sum())
        )

    def minimise(cost: np.ndarray) -> np.ndarray:
        parts = np.split(_unit(cost), cuts)
        return _on_the_edge(
            lambda t: np.concatenate(
                [weighted(t * c, n) for c, n in zip(parts, counts, strict=True)]
            ),
            lambda masses: -2 * every @ np.log(masses / baseline) - special.chdtri(1, 1 - level),
        )

    return minimise


def _linear(count: int, rows: object, lows: object, highs: object) -> Minimiser:
    """Columns past the first `count` are helpers, with no cost."""
    rows = sparse.csr_array(rows)
    total = np.arange(rows.shape[1]) < count
    limits = [optimize.LinearConstraint(rows, lows, highs), optimize.LinearConstraint(total, 1, 1)]

    def minimise(cost: np.ndarray) -> np.ndarray:
        costs = np.append(_unit(cost), np.zeros(len(total) - count))
        return optimize.milp(costs, constraints=limits, options={"presolve": False}).x[:count]

    return minimise


def moments(rows: list[np.ndarray], lows: list[float], highs: list[float]) -> Minimiser:
    return _linear(len(rows[0]), np.array(rows), lows, highs)


def band(baseline: np.ndarray, radius: float) -> Minimiser:
    below = baseline.cumsum()
    return _linear(len(below), np.tri(len(below)), below - radius, below + radius)


def _within(table: np.ndarray, baseline: np.ndarray, radius: float) -> Minimiser:
    """The absolute values of `table` times the change of mass add up to at most `radius`."""
    same, centre = np.eye(len(table)), table @ baseline
    rows = np.block([[table, -same, same], [np.zeros(len(table)), np.ones(2 * len(table))]])
    return _linear(len(baseline), rows, np.append(centre, 0), np.append(centre, radius))


def variation(baseline: np.ndarray, radius: float) -> Minimiser:
    return _within(np.eye(len(baseline)), baseline, radius)


def transport(baseline: np.ndarray, radius: float) -> Minimiser:
    """On points that are 1 apart."""
    return _within(np.tri(len(baseline)), baseline, radius)
