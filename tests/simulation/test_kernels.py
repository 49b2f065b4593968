import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import rsim
from rsim.simulation import kernels
from rsim.simulation.point import Atoms
from rsim.simulation.sources import by_inversion, known_sampler, source_of, words


def drawn(law, count, first=0):
    source = source_of("x", rsim.Input(1, known=law), None)
    values = np.empty((count, *source.shape))
    known_sampler(source)(np.uint64(11), first, np.empty(count, np.uint32), values.ravel())
    return values


def test_the_generator_is_splitmix64():
    state, expected = 1234567, []
    for _ in range(40):
        state = word = (state + 0x9E3779B97F4A7C15) % 2**64
        word = (word ^ word >> 30) * 0xBF58476D1CE4E5B9 % 2**64
        word = (word ^ word >> 27) * 0x94D049BB133111EB % 2**64
        expected.append(word ^ word >> 31)
    assert expected[0] == 6457827717110365317  # the published first output for this seed
    assert words(np.uint64(1234567), 3, 37).tolist() == expected[3:]


@given(seed=st.integers(0, 10**6), count=st.integers(1, 300), power=st.sampled_from([1, 10, 40]))
def test_the_alias_table_holds_each_probability(seed, count, power):
    """Read off the table exactly, which no sample could do for a probability of 1e-15."""
    rng = np.random.default_rng(seed)
    masses = rng.random(count) ** power * (np.arange(count) % 5 < 4)
    masses /= masses.sum()
    table = kernels.alias_table(masses).tolist()
    size, held = len(table), [0] * len(table)
    for cell, entry in enumerate(table):
        held[cell] += entry // size
        held[entry % size] += 2**64 // size - entry // size
    found = np.array([words / 2**64 for words in held])
    np.testing.assert_allclose(found[:count], masses, rtol=1e-11, atol=2.0**-63)
    assert not found[count:].any()
    assert not found[:count][masses == 0].any()


def test_the_logarithm_is_right_into_both_tails():
    edges = np.array([0, 2**64 - 1, *(2**k + d for k in range(1, 64) for d in (-1, 0))], np.uint64)
    bits = np.concatenate([edges, words(np.uint64(1), 0, 10**5)])
    values = np.empty(len(bits))
    kernels.exponentials(bits, 0.0, 1.0, values)
    np.testing.assert_allclose(values, -np.log((bits // 2 + 0.5) / 2.0**63), rtol=1e-13, atol=1e-15)
    assert values.min() >= 0
    assert values.max() > 44


@pytest.mark.parametrize(
    "law", [stats.expon(1, 3), stats.uniform(-2, 5), stats.lognorm(0.7), stats.pareto(1.5)]
)
def test_continuous_samplers(law):
    levels = law.cdf(drawn(law, 2_000_000))
    edges = np.array([0, 1e-5, 1e-3, *np.linspace(0.02, 0.98, 49), 1 - 1e-3, 1 - 1e-5, 1])

    def fits(levels):
        counts = np.histogram(levels, edges)[0]
        return stats.chisquare(counts, len(levels) * np.diff(edges))[1] > 1e-3

    assert fits(levels)
    assert not fits(levels**1.01)
    assert abs(np.corrcoef(levels[1:], levels[:-1])[0, 1]) < 4 / np.sqrt(len(levels))


def test_discrete_sampler_with_rare_points():
    masses = np.array([0.6, 1e-5, 0, 0.3, 1e-3, 0.1 - 1e-3 - 1e-5])
    counts = np.bincount(drawn(rsim.Discrete(np.arange(6), masses), 4_000_000).astype(int))
    assert counts[2] == 0
    assert stats.chisquare(counts[masses > 0], 4e6 * masses[masses > 0])[1] > 1e-3
    twin = masses + np.array([-1e-5, 1e-5, 0, 0, 0, 0])
    assert stats.chisquare(counts[masses > 0], 4e6 * twin[masses > 0])[1] < 1e-3


def test_vectors_and_mixtures():
    pairs = drawn(rsim.Discrete([[1, 10], [2, 20], [3, 30]]), 3000)
    assert (pairs[:, 1] == 10 * pairs[:, 0]).all()
    mixed = drawn(rsim.Mixture([(1, stats.norm(-9)), (3, stats.norm(9))]), 40_000)
    assert abs((mixed[:20_000] > 0).mean() - 0.75) < 4 * np.sqrt(0.75 * 0.25 / 20_000)


@pytest.mark.parametrize("law", [stats.expon(), stats.poisson(3)])
def test_a_draw_depends_only_on_its_number(law):
    assert drawn(law, 5000)[1237:].tobytes() == drawn(law, 5000 - 1237, first=1237).tobytes()


@given(seed=st.integers(0, 10**6), count=st.integers(1, 300), power=st.sampled_from([1, 10, 40]))
def test_inversion_takes_each_words_quantile(seed, count, power):
    rng = np.random.default_rng(seed)
    masses = rng.random(count) ** power * (np.arange(count) % 5 != 1)
    atoms = Atoms(rng.random((count, 2)), masses / masses.sum(), rng.permutation(count))
    picks, values = np.empty(3000, np.uint32), np.empty((3000, 2))
    by_inversion(atoms)(np.uint64(seed), 7, picks, values.ravel())
    uniforms = words(np.uint64(seed), 7, 3000) / 2.0**64
    expected = atoms.order[np.cumsum(atoms.masses[atoms.order]).searchsorted(uniforms)]
    np.testing.assert_array_equal(picks, expected)
    np.testing.assert_array_equal(values, atoms.values[expected])
