"""Random problems with exact answers, for the honesty benchmark. All data is synthetic.

Each has one to three inputs on a lattice. An input enters the output through one statistic of its
draws whose mean is known exactly, and the statistics are added or multiplied. The output is then
stretched and shifted, and may have noise of its own.
"""

import dataclasses

import numpy as np
from scipy import stats

import rsim
from tests import exact
from tests.cases import SIGNS, Case

SETS = ("kl", "kl", "chi2", "hellinger", "burg", "tv", "ks", "wasserstein", "mean", "std", "cut")
STATISTICS = ("exceeds", "excess", "miss", "growth", "wave", "largest", "rough")


def _input(rng, draws, points, kind):
    x = np.arange(points, dtype=float)
    masses = stats.beta(*rng.uniform(1, 5, 2)).pdf((x + 0.5) / points)
    masses /= masses.sum()
    mean, radius = masses @ x, 10 ** rng.uniform(-2.7, -1)
    spread = (masses @ (x - mean) ** 2) ** 0.5
    if kind == "data":
        knowledge = {"data": rng.permutation(np.append(x, rng.choice(x, 100, p=masses)))}
        return rsim.Input(draws, **knowledge), mean, spread
    knowledge = {"support": x, "baseline": rsim.Discrete(x, masses)}
    if kind == "mean":
        knowledge = {"support": x, "mean": [mean - 0.1 * spread, mean + 0.1 * spread]}
    elif kind == "std":
        knowledge = {"support": x, "mean": mean, "std": [0.8 * spread, spread]}
    elif kind == "ks":
        knowledge["ks"] = rsim.KS(radius)
    elif kind == "wasserstein":
        knowledge["wasserstein"] = rsim.Wasserstein(2 * radius * spread)
    elif kind == "cut":
        knowledge |= {"divergence": rsim.KL(radius), "mean": mean}
    else:
        knowledge["divergence"] = rsim.Divergence(kind, radius)
    return rsim.Input(draws, **knowledge), mean, spread


def _statistic(rng, kind, draws, points, mean, spread):
    """A function of a batch of draws, and one from the masses to its mean and influence."""
    if kind == "largest":
        levels = np.arange(points) / spread
        return lambda x: x.max(axis=1) / spread, exact.of_maximum(draws, levels)
    if kind == "rough":
        table = rng.normal() * np.arange(points) / spread + rng.normal(0, 0.5, points)
        return (
            lambda x: table[x.astype(int)].mean(axis=1),
            lambda masses: (table @ masses, table - table @ masses),
        )
    centre, scale, place = draws * mean, draws**0.5 * spread, rng.uniform(-1, 2)
    shape = {
        "exceeds": lambda z: 1.0 * (z > place),
        "excess": lambda z: np.maximum(z - place, 0),
        "miss": lambda z: (z - place) ** 2,
        "growth": lambda z: np.exp(z / draws**0.5 / 2),
        "wave": lambda z: z + np.cos(2 * z + place),
    }[kind]

    def payoff(total):
        return shape((total - centre) / scale)

    return lambda x: payoff(x.sum(axis=1)), exact.of_sum(draws, payoff)


def random_case(seed):
    """The case, and a description of it."""
    rng = np.random.default_rng([seed, 2026])
    from_data = rng.random() < 0.1
    inputs, functions, exacts, words = {}, [], [], []
    for name in "abc"[: rng.choice([1, 1, 1, 2, 2, 3])]:
        draws, points = int(rng.choice([1, 3, 8, 30, 200])), int(rng.choice([5, 12, 30, 100]))
        kind, statistic = "data" if from_data else rng.choice(SETS), rng.choice(STATISTICS)
        inputs[name], mean, spread = _input(rng, draws, points, str(kind))
        function, truth = _statistic(rng, statistic, draws, points, mean, spread)
        functions.append(function)
        exacts.append((truth, points))
        words.append(f"{statistic} of {draws} on {points}, {kind}")
    product = len(inputs) > 1 and rng.random() < 0.4
    stretch = rng.choice([1, 1, -1, 1e-4, -1e3])
    shift, noise = abs(stretch) * rng.choice([0, 0, 100, -1e6]), rng.choice([0, 0, 0.1, 1])

    def model(rng, **draws):
        parts = np.array([own(draws[name]) for name, own in zip(inputs, functions, strict=True)])
        output = (1 + parts).prod(axis=0) if product else parts.sum(axis=0)
        return shift + stretch * (output + noise * rng.normal(size=len(output)))

    def value(masses):
        pieces = np.split(masses, np.cumsum([points for _, points in exacts])[:-1])
        means, slopes = zip(
            *(own(p) for (own, _), p in zip(exacts, pieces, strict=True)), strict=True
        )
        if not product:
            return stretch * sum(means), stretch * np.concatenate(slopes)
        factors = 1 + np.array(means)
        others = [np.delete(factors, index).prod() for index in range(len(factors))]
        return stretch * factors.prod(), stretch * np.concatenate(
            [weight * slope for weight, slope in zip(others, slopes, strict=True)]
        )

    function = model if noise else lambda **draws: model(np.random.default_rng(0), **draws)
    problem = rsim.Problem(function, inputs, batch=True, confidence=0.95 if from_data else None)
    text = f"{(' × ' if product else ' + ').join(words)}; noise {noise:g}"
    return Case(problem, value, starts=10, shift=shift), text


@dataclasses.dataclass(frozen=True)
class Verdict:
    """A result beside the exact answer. The counts are of its two sides."""

    missed: float  # the part of the true range
    claims: int  # said to have converged
    false_claims: int  # of those, with an exact gap beyond the tolerance
    short_claims: int  # of those, further than the tolerance from the best optimum known
    uncovered: int  # with the exact value more than 1.96 standard errors from the printed one
    warned: bool
    calls: int


def verdict(case, result):
    found = {side: case.judged(bound, side) for side, bound in result._bounds().items()}
    # rsim may have found a better optimum than the exact search did.
    best = {side: s * min(s * case.bounds[side], s * found[side][0]) for side, s in SIGNS.items()}
    width = best["upper"] - best["lower"]
    rounding = 1e-7 * max(map(abs, best.values())) + 1e-12 * abs(case.shift)
    counts, short = np.zeros(4, int), 0.0
    for side, (value, gap, scale) in found.items():
        bound, allowed = getattr(result, side), result.settings["tolerance"] * scale + rounding
        short += abs(value - best[side])
        claims = (
            np.array([True, gap > allowed, abs(value - best[side]) > allowed]) & bound.converged
        )
        covered = abs(bound.value - case.shift - value) <= 1.96 * bound.stderr + rounding
        counts += [*claims, not covered]
    missed = short / width if width > rounding else 0.0
    return Verdict(missed, *counts.tolist(), bool(result.warnings), result.calls)
