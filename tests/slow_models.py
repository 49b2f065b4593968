"""Problems like those of real, slow models: long paths and many inputs. All are synthetic."""

import dataclasses
import functools

import numba
import numpy as np
from scipy import special, stats

import rsim
from tests import cases, exact

STATIONS = (0.5, 0.8, 0.6, 0.7, 0.3, 0.75, 0.4)
_LEVELS = (np.arange(50) + 0.5) / 50


@numba.njit
def _time_through(draws):
    """`draws` has the gaps, then each station's services, for each path."""
    outputs = np.zeros(draws.shape[1])
    for path in range(len(outputs)):
        free, arrival = np.zeros(len(draws)), 0.0
        for job in range(draws.shape[2]):
            arrival += draws[0, path, job]
            clock = arrival
            for station in range(1, len(draws)):
                clock = free[station] = max(clock, free[station]) + draws[station, path, job]
            outputs[path] += (clock - arrival) / draws.shape[2]
    return outputs


@numba.njit
def _reorder_cost(demand, lead):
    """Order up to 60 whenever stock and orders fall below 25."""
    outputs = np.zeros(len(demand))
    for path in range(len(demand)):
        stock, due = 60.0, np.zeros(demand.shape[1] + 10)
        for week in range(demand.shape[1]):
            stock += due[week] - demand[path, week]
            position = stock + due[week + 1 :].sum()
            if position < 25:
                due[week + int(lead[path, week])] += 60 - position
                outputs[path] += 40
            outputs[path] += 0.3 * max(stock, 0.0) + 4 * max(-stock, 0.0)
    return outputs / demand.shape[1]


@dataclasses.dataclass
class Simulated:
    """A problem on KL balls with no formula, judged on the same fixed uniforms every time.

    Where its baselines are continuous, the best range is sought on `listed`, a fine copy of it.
    """

    problem: rsim.Problem
    paths: int
    listed: rsim.Problem | None = None

    @functools.cached_property
    def _uniforms(self):
        rng, inputs = np.random.default_rng(0), self.problem.inputs
        return {name: rng.random((self.paths, own.draws)) for name, own in inputs.items()}

    def _draws(self, name, points, masses):
        order = np.argsort(points)
        return points[order][np.cumsum(masses[order])[:-1].searchsorted(self._uniforms[name])]

    def value(self, laws):
        """`laws` has each input's points and masses."""
        draws = {name: self._draws(name, *own) for name, own in laws.items()}
        return self.problem.model(**draws).mean()

    def _best(self, sign):
        """Full steps on secants along four polynomials, with every one of the fixed paths."""
        inputs = (self.listed or self.problem).inputs
        laws = {name: (p.baseline.support, p.baseline.probabilities) for name, p in inputs.items()}
        for _ in range(3):
            draws, stepped = {name: self._draws(name, *own) for name, own in laws.items()}, {}
            for name, (x, own) in laws.items():
                z, roots = stats.zscore(x), np.sqrt(own)[:, None]
                powers = np.vander(z.clip(max=4), min(5, len(x)), increasing=True)
                powers[:, 1] = z  # only the higher powers are held level in the tail
                frame = (np.linalg.qr(powers * roots)[0] / roots)[:, 1:]
                slopes = []
                for direction in frame.T:
                    tilts = (special.softmax(np.log(own) + e * direction) for e in (0.05, -0.05))
                    up, down = (
                        self.problem.model(**draws | {name: self._draws(name, x, tilted)}).mean()
                        for tilted in tilts
                    )
                    slopes.append(up - down)
                ball = inputs[name].baseline.probabilities, inputs[name].divergence.radius
                stepped[name] = x, exact.kl_tilt(ball[0], sign * frame @ slopes, ball[1])
            laws = stepped
        return self.value(laws)

    @functools.cached_property
    def bounds(self):
        return {side: self._best(sign) for side, sign in cases.SIGNS.items()}

    def missed(self, result):
        lower, upper = (
            self.value(
                {name: (own.support, own.probabilities) for name, own in bound.inputs.items()}
            )
            for bound in (result.lower, result.upper)
        )
        return 1 - (upper - lower) / (self.bounds["upper"] - self.bounds["lower"])


def _doubted(draws, law, radius, points=50):
    """On so many mid-quantiles of the law, or with no `points`, on the law itself."""
    baseline = rsim.Discrete(law.ppf((np.arange(points) + 0.5) / points)) if points else law
    return rsim.Input(draws, baseline=baseline, divergence=rsim.KL(radius))


def line_inputs(points=50):
    laws = [stats.expon(), *(stats.gamma(2, scale=mean / 2) for mean in STATIONS)]
    return {f"x{index}": _doubted(200, law, 0.005, points) for index, law in enumerate(laws)}


def time_through(draws):
    return _time_through(np.array([draws[name] for name in sorted(draws)]))


def _line(points):
    return rsim.Problem(lambda **draws: time_through(draws), line_inputs(points), batch=True)


def _reorder():
    lead = rsim.Discrete([1, 2, 3, 4], [0.3, 0.4, 0.2, 0.1])
    inputs = {
        "demand": _doubted(40, stats.gamma(3, scale=3), 0.02),
        "lead": rsim.Input(40, baseline=lead, divergence=rsim.KL(0.02)),
    }
    model = lambda demand, lead: _reorder_cost(demand, lead)  # noqa: E731
    return Simulated(rsim.Problem(model, inputs, batch=True), 8_000)


def _many(active):
    """Fifty inputs, of which the first `active` matter, each less than the one before."""
    x = stats.gamma(2).ppf(_LEVELS)
    weights = 1 / np.arange(1, active + 1)
    bends = np.random.default_rng(0).uniform(-1, 2, active)
    effects = weights[:, None] * (x + bends[:, None] * np.maximum(x - 2, 0))

    def model(**draws):
        used = np.array([draws[f"x{index}"] for index in range(active)])
        parts = (used + bends[:, None, None] * np.maximum(used - 2, 0)).mean(axis=2)
        return (weights @ parts) ** 2

    def value(masses):
        table = masses.reshape(50, -1)[:active]
        means = (effects * table).sum(axis=1)
        apart = effects - means[:, None]
        variances = (apart**2 * table).sum(axis=1)
        slopes = 2 * means.sum() * apart + (apart**2 - variances[:, None]) / 30
        return means.sum() ** 2 + variances.sum() / 30, np.resize(
            np.append(slopes, np.zeros(len(masses))), len(masses)
        )

    inputs = {f"x{index}": _doubted(30, stats.gamma(2), 0.02) for index in range(50)}
    return cases.Case(rsim.Problem(model, inputs, batch=True), value, starts=0)


MODELS = {
    "line of seven stations": lambda: Simulated(_line(50), 600),
    "line of seven stations, continuous": lambda: Simulated(_line(None), 600, _line(2000)),
    "queue, KL": lambda: cases.case("queue, KL"),
    "indicator of a sum of 30": lambda: cases._of_total(
        30,
        20,
        lambda total: total > 215,
        baseline=stats.betabinom(19, 2, 4),
        divergence=rsim.KL(0.02),
    ),
    "reorder policy": _reorder,
    "queue, moments": lambda: cases.case("queue, moments"),
    "pairs, moments": lambda: cases.case("pairs, moments"),
    "50 inputs": lambda: _many(50),
    "50 inputs, 45 idle": lambda: _many(5),
}


@functools.cache
def model(name):
    return MODELS[name]()
