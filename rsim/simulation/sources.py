"""Where each input's draws come from."""

import dataclasses
from collections.abc import Callable

import numpy as np

from rsim.arrays import Floats, Words
from rsim.problem.distributions import Discrete, Distribution, Frozen
from rsim.problem.inputs import Input
from rsim.simulation import kernels
from rsim.simulation.point import Atoms

FIRST_PAGE = 128  # of a stream that grows. Another number would change its draws

# Fills flat picks and values, from a stream's key and the number of the first draw.
Sampler = Callable[[np.uint64, int, kernels.Picks, Floats], None]


@dataclasses.dataclass(frozen=True)
class Source:
    """One input as the simulation sees it. An uncertain one's atoms come with each batch."""

    name: str
    draws: int
    shape: tuple[int, ...]
    stream: bool
    grows: bool  # without a cap: `draws` are then only those made before the model asks
    atoms: Atoms | None = None  # if it is known and discrete
    law: Distribution | None = None  # if SciPy samples it
    formula: tuple[bool, float, float] | None = None  # whether exponential, shift and scale
    mean: Floats | None = None  # if it is known and has a variance
    unpacked: int = 0  # how many values its draws come to, if they are runs or days


def source_of(name: str, given: Input, shape: tuple[int, ...] | None) -> Source:
    """`shape` is that of a draw, if the input is uncertain."""
    source = Source(name, given.draws or FIRST_PAGE, shape or (), given.stream, not given.draws)
    if given._blocks and given.draws:
        return dataclasses.replace(
            source, draws=given._blocks.most(given.draws), unpacked=given.draws
        )
    if shape is not None or (law := given._law) is None:
        return source
    mean, variance = law._moments()
    steady = np.isfinite(variance).all()
    source = dataclasses.replace(source, shape=law.shape, mean=np.ravel(mean) if steady else None)
    if isinstance(law, Frozen) and law.name in ("expon", "uniform"):
        low, high = map(float, law.frozen.support())
        scale = float(law.frozen.std()) if law.name == "expon" else high - low
        return dataclasses.replace(source, formula=(law.name == "expon", low, scale))
    listed = law if isinstance(law, Discrete) else law._atoms()
    if listed is None:
        return dataclasses.replace(source, law=law)
    atoms = Atoms(listed.support, listed.probabilities, np.arange(len(listed.support)))
    return dataclasses.replace(source, atoms=atoms)


def by_alias(atoms: Atoms) -> Sampler:
    """The fastest, but the same uniform gives unrelated values under two distributions."""
    table, points = kernels.alias_table(atoms.masses), atoms.values.ravel()
    return lambda key, first, picks, values: kernels.fill_discrete(
        key, first, table, points, picks, values
    )


def by_inversion(atoms: Atoms) -> Sampler:
    tables, points = kernels.guide_table(atoms.masses[atoms.order]), atoms.values.ravel()

    def sample(key: np.uint64, first: int, picks: kernels.Picks, values: Floats) -> None:
        kernels.fill_inverted(key, first, *tables, atoms.order, points, picks, values)
        if (inside := atoms.inside) is not None:
            table = inside.reshape(*inside.shape[:2], -1)
            kernels.fill_inside(np.uint64(~key), first, table, atoms.smooth, picks, values)

    return sample


def known_sampler(source: Source) -> Sampler:
    if source.atoms is not None:
        return by_alias(source.atoms)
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
