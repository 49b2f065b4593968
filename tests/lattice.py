"""Objectives of a sum of lattice draws, whose whole law a convolution gives."""

import dataclasses
import functools

import numpy as np
from scipy import optimize, special

import rsim

POINTS = np.arange(6.0)
BASELINE = np.array([0.1, 0.25, 0.3, 0.2, 0.1, 0.05])
RADIUS, MEAN = 0.05, 2.1
# Each replication adds one of these to its total, which leaves the law all but continuous.
FINE = np.arange(50) / 50


def model(x, jitter):
    total = x.sum(axis=1)
    return {"total": total, "smooth": total + jitter[:, 0], "large": (x >= 4).sum(axis=1) + 1.0}


def law(p, draws, name):
    """The values and probabilities of an output."""
    if name == "large":
        one = np.array([p[:4].sum(), p[4:].sum()])
        return 1.0 + np.arange(draws + 1), functools.reduce(np.convolve, [one] * draws)
    masses = functools.reduce(np.convolve, [p] * draws)
    values = np.arange(len(masses), dtype=float)
    if name == "total":
        return values, masses
    return np.add.outer(values, FINE).ravel(), np.repeat(masses, len(FINE)) / len(FINE)


def statistics(p, draws):
    """Functions of an output's name, so that an objective's text can be evaluated as Python."""

    def mean(name, power=1):
        values, masses = law(p, draws, name)
        return masses @ values**power

    def quantile(name, level):
        values, masses = law(p, draws, name)
        return values[np.searchsorted(masses.cumsum(), level - 1e-12)]

    def cvar(name, level):
        values, masses = law(p, draws, name)
        return values @ np.diff(np.clip(masses.cumsum(), level, 1), prepend=level) / (1 - level)

    def over(name, threshold):
        values, masses = law(p, draws, name)
        return masses[values > threshold].sum()

    def var(name):
        return max(mean(name, 2) - mean(name) ** 2, 0.0)

    return {
        "mean": mean,
        "quantile": quantile,
        "cvar": cvar,
        "over": over,
        "var": var,
        "std": lambda n: var(n) ** 0.5,
    }


def exact(text, p, draws):
    names = {name: name for name in ("total", "smooth", "large")}
    python = text.replace("prob(", "over(").replace(" >", ",")
    return float(eval(python, statistics(np.maximum(p, 0), draws) | names))


@dataclasses.dataclass(frozen=True)
class Lattice:
    objective: str
    draws: int
    ball: bool
    given: tuple[str, float, float] | None = None

    def problem(self):
        doubt = {"baseline": rsim.Discrete(POINTS, BASELINE), "divergence": rsim.KL(RADIUS)}
        doubt = doubt if self.ball else {"support": POINTS, "mean": MEAN, "std": [0.8, 1.6]}
        jitter = rsim.Discrete(FINE if "smooth" in self.objective else [0.0])
        inputs = {"x": rsim.Input(self.draws, **doubt), "jitter": rsim.Input(1, known=jitter)}
        given = [rsim.Moment(own[0], min=own[1], max=own[2]) for own in filter(None, [self.given])]
        return rsim.Problem(model, inputs, batch=True, objective=self.objective, given=given)

    def value(self, bound):
        return exact(self.objective, bound.inputs["x"].probabilities, self.draws)

    def _slacks(self, p):
        if self.ball:
            slacks = [RADIUS - special.rel_entr(np.maximum(p, 0), BASELINE).sum()]
        else:
            variance = p @ (POINTS - MEAN) ** 2
            slacks = [variance - 0.8**2, 1.6**2 - variance]
        if self.given:
            level = exact(self.given[0], p, self.draws)
            slacks += [level - self.given[1], self.given[2] - level]
        return np.array(slacks)

    def _best(self, text, sign):
        rows, sums = np.array([np.ones(6), POINTS]), np.array([1.0, MEAN])
        equal = {"type": "eq", "fun": lambda p: (rows @ p - sums)[: 2 - self.ball]}
        found = []
        for start in (
            BASELINE,
            *np.random.default_rng(0).dirichlet(np.ones(6), 3 if self.ball else 12),
        ):
            p = optimize.minimize(
                lambda p: sign * exact(text, p, self.draws),
                start,
                method="SLSQP",
                bounds=[(1e-12, 1)] * 6,
                constraints=[equal, {"type": "ineq", "fun": self._slacks}],
                options={"ftol": 1e-11, "maxiter": 200},
            ).x
            if self._slacks(p).min() > -1e-7 and np.abs(equal["fun"](p)).max() < 1e-7:
                found.append(p)
        return min(found, key=lambda p: sign * exact(text, p, self.draws))

    def _end(self, sign):
        if not self.objective.startswith("quantile"):
            return exact(self.objective, self._best(self.objective, sign), self.draws)
        # Push the chance of passing the quantile as far as it goes, until the quantile stays.
        name = self.objective.removeprefix("quantile(").partition(",")[0]
        value = exact(self.objective, self._best(f"mean({name})", sign), self.draws)
        while True:
            p = self._best(f"prob({name} > {value - sign * 1e-9})", sign)
            if sign * (moved := exact(self.objective, p, self.draws)) >= sign * value:
                return value
            value = moved

    @functools.cached_property
    def truth(self):
        return self._end(1), self._end(-1)

    def missed(self, result):
        """As a share of the range, on the worse side. Passing the truth counts too."""
        low, high = self.truth
        apart = (self.value(result.lower) - low, self.value(result.upper) - high)
        return max(map(abs, apart)) / (high - low)


def cases(draws):
    far = round(MEAN * draws + 1.5 * draws**0.5)
    texts = [
        f"prob(total > {far})",
        "mean(total) / mean(large)",
        "var(total)",
        "std(total) / mean(total)",
        "quantile(total, 0.9)",
        "quantile(smooth, 0.9)",
        "cvar(total, 0.9)",
    ]
    found = [Lattice(text, draws, ball) for text in texts for ball in (True, False)]
    chance = exact(texts[0], BASELINE, draws)
    large = ("mean(large)", 1 + 0.14 * draws, 1 + 0.17 * draws)
    return [
        *found,
        Lattice("mean(total)", draws, True, large),
        Lattice("cvar(total, 0.9)", draws, True, large),
        Lattice("var(total)", draws, False, large),
        Lattice("mean(large)", draws, True, (texts[0], 0.9 * chance, 1.1 * chance)),
    ]
