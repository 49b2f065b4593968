"""Problems with exact answers, shared by the tests and the benchmarks. All data is synthetic."""

import dataclasses
import functools
from collections.abc import Callable

import numba
import numpy as np
from scipy import optimize, stats

import rsim
from rsim.sets.region import build_region
from tests import exact

SIGNS = {"lower": 1, "upper": -1}
SERVICE = rsim.Mixture([(0.3, stats.beta(2, 6)), (0.7, stats.beta(6, 2))])


@numba.njit
def mean_wait(service, gap):
    wait = total = 0.0
    for index in range(len(service) - 1):
        wait = max(wait + service[index] - gap[index], 0.0)
        total += wait
    return total / len(service)


def queue(model=mean_wait, draws=500, batch=False, **knowledge):
    knowledge = knowledge or {"baseline": SERVICE, "divergence": rsim.KL(0.025)}
    service = rsim.Input(draws, support=rsim.Grid(0.01, 1.0, 100), **knowledge)
    inputs = {"service": service, "gap": rsim.Input(draws, known=stats.expon())}
    return rsim.Problem(model, inputs, batch=batch)


exact_queue = functools.cache(exact.Queue)


@dataclasses.dataclass
class Case:
    """`exact` maps the uncertain inputs' probabilities, end to end, to value and influence.

    The model's output is that value plus `shift`.
    """

    problem: rsim.Problem
    exact: Callable
    starts: int = 2
    shift: float = 0.0

    @functools.cached_property
    def region(self):
        return build_region(self.problem, 0)

    def masses(self, bound):
        return np.concatenate([case.probabilities for case in bound.inputs.values()])

    def judged(self, bound, side):
        """The exact value of the returned distributions, their exact gap, and their scale."""
        masses = self.masses(bound)
        value, influence = self.exact(masses)
        cost, width = SIGNS[side] * influence, self.bounds["upper"] - self.bounds["lower"]
        scale = max(abs(value - self.exact(self.region.centre)[0]), width / 4)
        return value, cost @ (masses - self.region.minimise(cost)), scale

    def missed(self, result):
        """The part of the true range that the returned distributions leave out."""
        lower, upper = (self.exact(self.masses(own))[0] for own in (result.lower, result.upper))
        return 1 - (upper - lower) / (self.bounds["upper"] - self.bounds["lower"])

    @functools.cached_property
    def bounds(self):
        rng = np.random.default_rng(0)
        places = np.linspace(0, 1, len(self.region.centre))
        waves = rng.uniform(0, 25, (self.starts, 2))
        costs = [np.cos(speed * places + phase) for speed, phase in waves]
        starts = [self.region.centre, *map(self.region.minimise, costs)]
        return {
            side: sign * min(sign * self.descended(start, sign) for start in starts)
            for side, sign in SIGNS.items()
        }

    def descended(self, start, sign):
        """The value that fully corrective Frank-Wolfe reaches on the exact gradient."""
        corners, shares, (first, slope) = [start], np.ones(1), self.exact(start)
        unit = np.ptp(slope) or 1.0

        def cost(shares):
            value, influence = self.exact(shares @ np.array(corners) / shares.sum())
            slopes = np.array(corners) @ influence / shares.sum()
            return sign * (value - first) / unit, sign * slopes / unit

        best = sign * first
        for _ in range(40):
            masses = shares @ np.array(corners)
            value, influence = self.exact(masses)
            best, vertex = min(best, sign * value), self.region.minimise(sign * influence)
            if sign * influence @ (masses - vertex) <= 1e-5 * abs(value - first) + 1e-12 * unit:
                break
            corners, shares = [*corners, vertex], np.append(shares, 0)
            limits = [(0, 1)] * len(shares)
            total = {"type": "eq", "fun": lambda shares: shares.sum() - 1, "jac": np.ones_like}
            shares = optimize.minimize(
                cost, shares, jac=True, bounds=limits, constraints=total, tol=1e-13
            ).x
            corners = [own for own, share in zip(corners, shares, strict=True) if share > 1e-12]
            shares = shares[shares > 1e-12] / shares[shares > 1e-12].sum()
        return sign * best


def _of_total(draws, points, payoff, starts=2, **knowledge):
    """h = payoff(the sum of the draws), on the points 0, 1, ..."""
    given = rsim.Input(draws, support=np.arange(points), **knowledge)
    problem = rsim.Problem(lambda x: payoff(x.sum(axis=1)), {"x": given}, batch=True)
    return Case(problem, exact.of_sum(draws, payoff), starts)


def _of_maximum(draws, points, **knowledge):
    given = rsim.Input(draws, support=points, **knowledge)
    problem = rsim.Problem(lambda x: x.max(axis=1), {"x": given}, batch=True)
    return Case(problem, exact.of_maximum(draws, points))


def _noisy_call_option():
    points = np.linspace(0, 400, 5000)
    inputs = {
        "x": rsim.Input(1, support=points, mean=100, std=30),
        "noise": rsim.Input(1, known=stats.norm(0, 10)),
    }
    z = (points - 140) / 10
    payoff = 10 * (z * stats.norm.cdf(z) + stats.norm.pdf(z))
    problem = rsim.Problem(
        lambda x, noise: np.maximum(x + noise - 140, 0)[:, 0], inputs, batch=True
    )
    return Case(problem, lambda masses: (payoff @ masses, payoff - payoff @ masses))


def _narrow_window():
    """The output turns on 8 of 1,000 points, which evenly spread knots would all miss."""
    points = np.arange(1000)
    inside = (points >= 611) & (points < 619)
    given = rsim.Input(6, support=points, baseline=stats.randint(0, 1000), ks=rsim.KS(0.05))

    def model(x):
        return ((x >= 611) & (x < 619)).sum(axis=1) + x.mean(axis=1) / 1000

    payoff = 6 * inside + points / 1000
    problem = rsim.Problem(model, {"x": given}, batch=True)
    return Case(problem, lambda masses: (payoff @ masses, payoff - payoff @ masses))


def _target():
    """The least squared miss lies inside the set, where full steps never settle."""
    return _of_total(
        8, 10, lambda total: (total - 30.0) ** 2 + 20 * np.cos(total), starts=20, mean=[2, 7]
    )


def _ball_and_polytope():
    supply, demand = np.linspace(0, 2, 40), np.linspace(0, 3, 60)
    inputs = {
        "supply": rsim.Input(
            20, support=supply, baseline=stats.beta(2, 2, scale=2), divergence=rsim.KL(0.1)
        ),
        "demand": rsim.Input(
            10, support=demand, mean=[1.0, 1.3], moments=[rsim.Moment("x**2", max=2.5)]
        ),
    }

    def model(supply, demand):
        return demand.max(axis=1) * supply.mean(axis=1) ** 2

    def value(masses):
        first, second = masses[:40], masses[40:]
        peak, slope = exact.of_maximum(10, demand)(second)
        mean = first @ supply
        square = 0.95 * mean**2 + first @ supply**2 / 20
        gradient = 1.9 * mean * supply + supply**2 / 20
        return peak * square, np.concatenate([peak * (gradient - gradient @ first), square * slope])

    return Case(rsim.Problem(model, inputs, batch=True), value)


def _pairs():
    points = np.random.default_rng(5).lognormal(0, 0.5, (400, 2))
    limits = [rsim.Moment(f"x[{axis}]", min=1.0, max=1.2) for axis in (0, 1)]
    limits += [rsim.Moment(f"x[{axis}]**2", max=1.8) for axis in (0, 1)]
    products = points.prod(axis=1)

    def value(masses):
        mean = masses @ products
        gradient = (1 - 1 / 30) * 2 * mean * products + products**2 / 30
        return (1 - 1 / 30) * mean**2 + masses @ products**2 / 30, gradient - gradient @ masses

    given = rsim.Input(30, support=points, moments=limits)
    return Case(
        rsim.Problem(lambda x: x.prod(axis=2).mean(axis=1) ** 2, {"x": given}, batch=True), value
    )


def _two_data_sets():
    rng = np.random.default_rng(2)
    first, second = np.sort(rng.exponential(size=60)), np.sort(rng.gamma(3, size=150))

    def value(masses):
        one, slope = exact.of_maximum(5, first)(masses[:60])
        other = masses[60:] @ second
        return one * other, np.concatenate([other * slope, one * (second - other)])

    inputs = {"a": rsim.Input(5, data=first), "b": rsim.Input(12, data=second)}
    model = lambda a, b: a.max(axis=1) * b.mean(axis=1)  # noqa: E731
    return Case(rsim.Problem(model, inputs, batch=True, confidence=0.95), value)


def _ball(kind, radius, **more):
    return {"divergence": rsim.Divergence(kind, radius), **more}


CASES = {
    "queue, KL": lambda: Case(queue(), exact_queue()),
    "queue, moments": lambda: Case(
        queue(mean=0.6, moments=[rsim.Moment("abs(x - 0.6)", equals=0.2)]), exact_queue()
    ),
    "queue, KL and mean": lambda: Case(
        queue(draws=50, baseline=SERVICE, divergence=rsim.KL(0.1), mean=[0.58, 0.62]),
        exact_queue(50),
    ),
    "overload, chi2": lambda: _of_total(
        50, 20, lambda total: total > 420, **_ball("chi2", 0.01, baseline=stats.binom(19, 0.42))
    ),
    "overload, moments": lambda: _of_total(
        5, 30, lambda total: total >= 70, starts=60, mean=12, std=[4, 6]
    ),
    "5,000 draws, Burg": lambda: _of_total(
        5000,
        10,
        lambda total: np.exp(total / 5000),
        **_ball("burg", 0.02, baseline=stats.randint(0, 10)),
    ),
    "stock-out, Wasserstein": lambda: _of_total(
        12,
        50,
        lambda total: np.maximum(total - 240, 0),
        baseline=stats.poisson(20),
        wasserstein=rsim.Wasserstein(0.5),
    ),
    "peak, Hellinger": lambda: _of_maximum(
        20, np.linspace(0, 1, 2000), **_ball("hellinger", 0.01, baseline=stats.beta(2, 3))
    ),
    "peak, total variation": lambda: _of_maximum(
        10, np.linspace(0, 1, 50), **_ball("tv", 0.1, baseline=stats.beta(2, 3))
    ),
    "one draw, 5,000 points": _noisy_call_option,
    "narrow window, KS": _narrow_window,
    "interior optimum": _target,
    "ball and polytope": _ball_and_polytope,
    "pairs, moments": _pairs,
    "two data sets": _two_data_sets,
}


@functools.cache
def case(name):
    return CASES[name]()
