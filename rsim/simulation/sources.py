"""Where each input's draws come from."""

import dataclasses
from collections.abc import Callable

import numpy as np

from rsim.arrays import Floats, Words
from rsim.problem.distributions import Discrete, Distribution, Frozen
from rsim.simulation import kernels


@dataclasses.dataclass(frozen=True)
class Source:
    """One input as the simulation sees it. `cells` is None for a known one."""

    name: str
    draws: int
    shape: tuple[int, ...]
    stream: bool
    cells: slice | None = None
    points: Floats | None = None  # if it is discrete
    weights: Floats | None = None  # if it is discrete and known
    law: Distribution | None = None  # if SciPy samples it
    formula: tuple[bool, float, float] | None = None  # whether exponential, shift and scale
    mean: Floats | None = None  # if it is known and has a variance


def known_source(name: str, draws: int, stream: bool, law: Distribution) -> Source:
    mean, variance = law._moments()
    steady = np.isfinite(variance).all()
    source = Source(name, draws, law.shape, stream, mean=np.ravel(mean) if steady else None)
    if isinstance(law, Frozen) and law.name in ("expon", "uniform"):
        low, high = map(float, law.frozen.support())
        scale = float(law.frozen.std()) if law.name == "expon" else high - low
        return dataclasses.replace(source, formula=(law.name == "expon", low, scale))
    atoms = law if isinstance(law, Discrete) else law._atoms()
    if atoms is None:
        return dataclasses.replace(source, law=law)
    return dataclasses.replace(source, points=atoms.support, weights=atoms.probabilities)


Sampler = Callable[[np.uint64, int, kernels.Picks, Floats], None]


def sampler(source: Source, probabilities: Floats) -> Sampler:
    """A function that fills flat picks and values, from a stream's key and a draw's number."""
    if source.points is not None:
        weights = source.weights if source.cells is None else probabilities[source.cells]
        assert weights is not None
        table, points = kernels.alias_table(weights), source.points.ravel()
        return lambda key, first, picks, values: kernels.fill_discrete(
            key, first, table, points, picks, values
        )
    if formula := source.formula:
        return lambda key, first, _, values: kernels.fill_continuous(key, first, *formula, values)

    def by_scipy(key: np.uint64, first: int, picks: kernels.Picks, values: Floats) -> None:
        assert source.law is not None
        rng = np.random.Generator(np.random.SFC64([int(key), first]))
        values[:] = source.law.sample(len(picks), rng).ravel()

    return by_scipy


def words(key: np.uint64, first: int, count: int) -> Words:
    filled = np.empty(count, np.uint64)
    kernels.fill_words(key, first, filled)
    return filled
