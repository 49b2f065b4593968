"""Problems on ranges and continuous baselines, with their answers derived apart from rsim."""

import math

import numpy as np
from scipy import optimize, special, stats

import rsim
from rsim.sets.region import build_region


def one(model, draws=1, **keys):
    """`model` takes the rows of draws."""
    return rsim.Problem(lambda x: 1.0 * model(x), {"x": rsim.Input(draws, **keys)}, batch=True)


def first(x):
    return x[:, 0]


def raised_probability(chance, radius):
    """The most that a KL ball lets an event's probability be."""

    def excess(p):
        return special.rel_entr(p, chance) + special.rel_entr(1 - p, 1 - chance) - radius

    return optimize.brentq(excess, chance, 1 - 1e-12, xtol=1e-15)


def gamma_means(shape, radius):
    """Tilting a gamma only changes its scale, at a divergence of shape·(s − 1 − log s)."""

    def excess(scale):
        return shape * (scale - 1 - math.log(scale)) - radius

    ends = {"lower": (1e-9, 1), "upper": (1, 1e3)}
    return {side: shape * optimize.brentq(excess, *pair) for side, pair in ends.items()}


def known():
    """Each problem, and its true values."""
    expon, pareto, chi2 = stats.expon(), stats.pareto(2.5), rsim.Divergence("chi2", 0.01)
    square = [rsim.Moment("x**2", equals=1)]
    return {
        "tail probability": (
            one(lambda x: first(x) > 8, baseline=expon, divergence=rsim.KL(0.01)),
            {"baseline": math.exp(-8), "upper": raised_probability(math.exp(-8), 0.01)},
        ),
        "exponential mean": (
            one(first, baseline=expon, divergence=rsim.KL(0.1)),
            gamma_means(1, 0.1),
        ),
        "largest of 1,000": (
            one(lambda x: x.max(axis=1), 1000, baseline=expon, divergence=rsim.KL(0.01)),
            {"baseline": (1 / np.arange(1, 1001)).sum()},
        ),
        "Pareto mean": (
            one(first, baseline=pareto, divergence=chi2),
            {"upper": pareto.mean() + math.sqrt(0.01 * pareto.var())},
        ),
        "lognormal mean": (
            one(first, baseline=stats.lognorm(1), divergence=rsim.KL(0.05)),
            {"upper": math.inf},
        ),
        "Cantelli": (
            one(lambda x: first(x) >= 155, support=rsim.Range(0, 400), mean=100, std=30),
            {"upper": 30**2 / (30**2 + 55**2)},
        ),
        "Gauss": (
            one(lambda x: abs(first(x)) >= 3, support=rsim.Range(-8, 8), mode=0, moments=square),
            {"upper": 4 / 81},
        ),
        "gamma mean": (
            one(first, baseline=stats.gamma(0.5), divergence=rsim.KL(0.5)),
            gamma_means(0.5, 0.5),
        ),
    }


# Stenger, Gamboa, Keller and Iooss (2020): each input's range, mean and mean square.
FLOOD = {
    "flow": (160, 3580, 1320.42, 2.1632e6),
    "friction": (12.55, 47.45, 30, 949.137),
    "downstream": (49, 51, 50, 7501 / 3),
    "upstream": (54, 55, 54.5, 8911 / 3),
}


def height(flow, friction, downstream, upstream):
    return (flow / (300 * friction * np.sqrt((upstream - downstream) / 5000))) ** 0.6


def flood(second_moments, threshold=None):
    def model(flow, friction, downstream, upstream):
        found = height(flow, friction, downstream, upstream)[:, 0]
        return found if threshold is None else 1.0 * (found >= threshold)

    inputs = {
        name: rsim.Input(
            1,
            support=rsim.Range(low, high),
            mean=mean,
            moments=[rsim.Moment("x**2", equals=square)] * second_moments,
        )
        for name, (low, high, mean, square) in FLOOD.items()
    }
    return rsim.Problem(model, inputs, batch=True)


def _listed_input(rng, draws):
    count = int(rng.integers(3, 7))
    points, masses = np.arange(count), rng.dirichlet(np.ones(count))
    mean, baseline = float(masses @ points), rsim.Discrete(points, masses)
    square = [rsim.Moment("x**2", max=float(masses @ points**2))]
    kinds = [
        {"mean": mean},
        {"mean": mean, "moments": square},
        {"mean": [0.8 * mean, mean]},
        {"mode": int(rng.integers(count))},
        {"baseline": baseline, "ks": rsim.KS(0.15)},
        {"baseline": baseline, "wasserstein": rsim.Wasserstein(0.3)},
        {"baseline": baseline, "divergence": rsim.Divergence("tv", 0.3)},
    ]
    return rsim.Input(draws, support=points, **kinds[rng.integers(len(kinds))])


def proof_trial(seed):
    """On a random table of outputs, for each side: how far `outer` lies beyond the bound, and
    beyond the best of that and of other members, as shares of the table's range."""
    rng = np.random.default_rng(seed)
    draws = [(1, 1), (2, 1), (1, 2)][seed % 3]
    inputs = {name: _listed_input(rng, count) for name, count in zip("ab", draws, strict=True)}
    table = rng.normal(size=[len(own.support) for own in inputs.values() for _ in range(own.draws)])
    table = 1.0 * (table > 0) if seed % 2 else table

    def model(a, b):
        return table[tuple(np.hstack([a, b]).astype(int).T)]

    problem = rsim.Problem(model, inputs, batch=True)
    result, region = rsim.bounds(problem, seed=seed, workers=1, starts=6), build_region(problem, 0)
    attained = []
    for _ in range(20):
        at, value = region.minimise(rng.normal(size=len(region.centre))), table
        for part in region.inputs:
            for _ in range(part.draws):
                value = np.tensordot(part.widened(at), value, 1)
        attained.append(float(value))
    found, span = [], np.ptp(table) or 1.0
    for way, bound in ((-1, result.lower), (1, result.upper)):
        outer = np.nan if bound.outer is None else way * bound.outer
        best = max(way * value for value in (*attained, bound.value))
        found.append(((outer - way * bound.value) / span, (outer - best) / span))
    return found
