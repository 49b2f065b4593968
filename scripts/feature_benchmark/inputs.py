"""A random input of each kind of support and set, with the same set on a dense lattice.

Lattices are in units of about the input's mean. The input itself has any scale.
"""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special, stats

import rsim
from scripts.benchmark import sets
from scripts.benchmark.sets import Minimiser
from scripts.feature_benchmark import laws

BALLS = ("kl", "chi2", "tv", "ks")
MOMENTS = ("mean", "two moments")
SETS = {  # those that each kind of support can have
    "list": BALLS + MOMENTS,
    "grid": BALLS + MOMENTS,
    "range": MOMENTS,
    "vector range": MOMENTS,
    "continuous": BALLS,
    "counts": BALLS,
    "sampler": BALLS,
    "large data": ("kl", "confidence"),
}
_LEVEL = 0.95
_CELLS = (600, 12_000)  # in general; where the whole range may be a few of the first
_DEEPEST = 1e-40  # of a tail's mass


@dataclasses.dataclass(frozen=True)
class Drawn:
    keys: dict[str, Any]  # of the `rsim.Input`
    unit: float
    points: np.ndarray
    members: Callable[[float], Minimiser]  # for a multiple of the radius
    endless: bool = False
    runs_away: bool = False  # the mean has no upper bound


class Sampler:
    def __init__(self, law: Any) -> None:
        self.law, self.rng = law, np.random.default_rng(0)

    def sample(self, size: int | None = None) -> np.ndarray:
        return self.law.rvs(size, random_state=self.rng)


def _ball(
    rng: np.random.Generator, kind: str, masses: np.ndarray
) -> tuple[dict[str, Any], Callable[[float], Minimiser]]:
    radius = float(10 ** rng.uniform(-2.3, -0.8))
    if kind == "ks":
        return {"ks": rsim.KS(radius)}, lambda factor: laws.band(masses, factor * radius)
    keys = {"divergence": rsim.Divergence(kind, radius)}
    if kind == "tv":
        return keys, lambda factor: laws.variation(masses, min(factor * radius, 2))
    return keys, lambda factor: sets.ball(kind, masses, factor * radius)


def _moments(
    rng: np.random.Generator, kind: str, points: np.ndarray, unit: float, size: int = 0
) -> tuple[dict[str, Any], Callable[[float], Minimiser]]:
    """On a vector, these limits on each coordinate give their average just the same set."""
    slack = rng.choice([0, 0.1])
    rows, lows, highs = [points], [1 - slack], [1 + slack]
    if kind == "two moments":
        square = 1 + rng.uniform(0.5, 1) ** 2
        rows, lows, highs = [*rows, points**2], [*lows, 0 if size else square], [*highs, square]
    limits = [
        rsim.Moment(f"{name}**{power}", min=low * unit**power, max=high * unit**power)
        for name in [f"x[{k}]" for k in range(size)] or ["x"]
        for power, (low, high) in enumerate(zip(lows, highs, strict=True), 1)
    ]
    return {"moments": limits}, lambda _: laws.Moments(rows, lows, highs)


def _written(rng: np.random.Generator, support: str, kind: str, unit: float) -> Drawn:
    count, end = int(rng.integers(12, 60)), float(rng.integers(3, 8))
    points = np.linspace(0, end, count)
    keys: dict[str, Any] = {"support": rsim.Grid(0, end * unit, count)}
    if support == "list":
        points = np.sort(np.append([0, end], rng.uniform(0, 1, count) ** 2 * end))
        keys = {"support": points * unit}
    listed = points * unit
    points = listed / unit if support == "list" else points  # to the last digit, as the model does
    if kind in MOMENTS:
        limits, members = _moments(rng, kind, points, unit)
    else:
        masses = np.exp(-points) * rng.uniform(0.3, 1, len(points))
        limits, members = _ball(rng, kind, masses := masses / masses.sum())
        limits["baseline"] = rsim.Discrete(listed, masses)
    return Drawn(keys | limits, unit, points, members)


def _range(rng: np.random.Generator, size: int, kind: str, unit: float, jumps: np.ndarray) -> Drawn:
    end = float(f"{10 ** rng.uniform(0.6, 4):.1g}")
    beside = np.outer(jumps, [1 - 1e-9, 1 + 1e-9]).ravel()
    points = np.concatenate([np.linspace(0, 8, 801), np.geomspace(8, 1e4, 300), beside, [1e-9]])
    points = np.unique(points.clip(0, end))
    limits, members = _moments(rng, kind, points, unit, size)
    support = rsim.Range([[0, end * unit]] * size) if size else rsim.Range(0, end * unit)
    return Drawn({"support": support} | limits, unit, points, members)


def _continuous(
    rng: np.random.Generator, support: str, kind: str, unit: float, jumps: np.ndarray, cells: int
) -> Drawn:
    name, shapes, scale = [
        ("expon", (), 1),
        ("gamma", (3,), 1 / 3),
        ("uniform", (), 2),
        ("lognorm", (0.7,), 0.8),
    ][rng.integers(4)]
    law, given = (getattr(stats, name)(*shapes, scale=scale * each) for each in (1, unit))
    beyond = [np.linspace(1, 0.02, cells), np.geomspace(0.02, _DEEPEST, 400), law.sf(jumps), [0]]
    beyond = np.unique(np.concatenate([*beyond, 1 - np.geomspace(1e-9, 1e-3, 20)]))[::-1]
    limits, members = _ball(rng, kind, -np.diff(beyond))
    limits["baseline"] = Sampler(given) if support == "sampler" else given
    endless = name != "uniform"
    runs_away = endless and (kind in ("tv", "ks") or (kind, name) == ("kl", "lognorm"))
    return Drawn(limits, unit, law.isf((beyond[1:] + beyond[:-1]) / 2), members, endless, runs_away)


def _counts(rng: np.random.Generator, kind: str) -> Drawn:
    mean, choice = int(rng.integers(2, 20)), rng.integers(3)
    law = [stats.poisson(mean), stats.nbinom(2, 2 / (2 + mean)), stats.binom(4 * mean, 0.25)][
        choice
    ]
    values = np.arange(1500.0)
    values = values[law.pmf(values) > _DEEPEST**2]
    limits, members = _ball(rng, kind, law.pmf(values))
    runs_away = choice < 2 and kind in ("tv", "ks")
    return Drawn(limits | {"baseline": law}, mean, values / mean, members, choice < 2, runs_away)


def _data(rng: np.random.Generator, kind: str, unit: float, limited: bool) -> Drawn:
    count, zeros = int(rng.integers(12_000, 20_000)), rng.uniform(0.2, 0.5)
    data = rng.exponential(1 / (1 - zeros), count) * (rng.random(count) > zeros)
    points, counts = np.unique(data, return_counts=True)
    limits, members = _ball(rng, "kl", counts / count)
    if kind == "confidence":
        radius = special.chdtri(1 + limited, 1 - _LEVEL) / (2 * count)
        limits, members = {}, lambda factor: sets.ball("burg", counts / count, factor * radius)
    return Drawn(limits | {"data": data * unit}, unit, points, members)


def drawn(
    rng: np.random.Generator, traits: dict[str, str], unit: float, jumps: np.ndarray
) -> Drawn:
    """The outputs may jump at `jumps`, so the lattice needs points or edges there."""
    support, kind = traits["support"], traits["set"]
    match support:
        case "list" | "grid":
            return _written(rng, support, kind, unit)
        case "range" | "vector range":
            return _range(rng, int(rng.integers(2, 5)) * (support != "range"), kind, unit, jumps)
        case "continuous" | "sampler":
            cells = _CELLS[traits["objective"] in ("quantile", "prob")]
            return _continuous(rng, support, kind, unit, jumps, cells)
        case "counts":
            return _counts(rng, kind)
    return _data(rng, kind, unit, traits["given"] != "none")


def confidence(kind: str) -> float | None:
    return _LEVEL if kind == "confidence" else None
