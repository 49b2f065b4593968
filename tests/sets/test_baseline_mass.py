"""A baseline keeps its mass on the support, or the user is told."""

import numpy as np
import pytest
from scipy import optimize, stats

import rsim
from tests.agreement import assert_close
from tests.sets.test_region import built

ZERO_INFLATED = rsim.Mixture([(0.3, rsim.Discrete([0])), (0.7, stats.expon())])


def warned(seed=0, **keys):
    return " ".join(built(seed, divergence=rsim.KL(0.01), **keys).support.warnings)


def mean_range(radius, **keys):
    given = rsim.Input(1, divergence=rsim.KL(radius), **keys)
    return rsim.bounds(rsim.Problem(lambda x: x[0], {"x": given}), seed=3, workers=1)


def exact_range(radius, cumulant):
    """The dual of a mean over a KL ball."""

    def furthest(sign):
        def dual(tilt):
            return (cumulant(sign * tilt) + radius) / tilt

        return sign * optimize.minimize_scalar(dual, bounds=(1e-4, 0.9)).fun

    return furthest(-1), furthest(1)


def test_an_atom_in_a_mixture_on_a_sampled_support():
    sample = rsim.Sample(stats.expon(0, 2), 2000)
    with pytest.warns(rsim.RsimWarning, match="Sample more points"):
        result = mean_range(0.01, baseline=ZERO_INFLATED, support=sample)
    stderr = 0.7 * np.sqrt(20 / 27 / 2000)  # of the importance sample's mean
    truths = exact_range(0.01, lambda t: np.log(0.3 + 0.7 / (1 - t)))
    for bound, truth in zip((result.lower, result.upper), truths, strict=True):
        assert_close(bound.value, stderr, truth, twin=truth / 0.7, errors=3)  # with the atom lost
    assert stderr / 2 < result.upper.support_error < 5 * stderr


def test_a_shifted_discrete_law():
    truth = exact_range(0.001, lambda t: 0.1 * t + 3 * np.expm1(t))
    result = mean_range(0.001, baseline=stats.poisson(3, loc=0.1))
    assert (result.lower.value, result.upper.value) == pytest.approx(truth, abs=1e-6)
    assert result.warnings == []


@pytest.mark.parametrize(
    "support", [None, rsim.Sample(stats.expon(), 500), rsim.Sample(ZERO_INFLATED, 500)]
)
def test_atoms_keep_their_mass_however_rare_or_nested(support):
    law = rsim.Mixture(
        [(1e-5, rsim.Discrete([50])), (1 - 1e-5, ZERO_INFLATED), (0, stats.cauchy())]
    )
    part = built(baseline=law, support=support, divergence=rsim.KL(0.01))
    assert part.points[[0, -1]].tolist() == [0, 50]
    assert part.centre[[0, -1]] == pytest.approx([0.3, 1e-5], rel=0.01)


def test_masses_are_not_divided_by_densities():
    source = rsim.Sample([stats.uniform(-1, 3), stats.norm(0, 1.5)], 3000)
    part = built(
        baseline=[stats.bernoulli(0.3), stats.norm()], support=source, divergence=rsim.KL(1)
    )
    assert part.centre @ part.points == pytest.approx([0.3, 0], abs=0.03)


HOLED = rsim.Mixture([(1, stats.uniform(0, 0.4)), (1, stats.uniform(0.6, 0.4))])


@pytest.mark.parametrize(
    ("baseline", "source", "missing", "error"),
    [
        (stats.expon(), stats.uniform(0, 2), np.exp(-2), 0.001),
        (stats.uniform(), HOLED, 0.2, 0.005),
        (stats.poisson(3), stats.randint(0, 5), stats.poisson(3).sf(4), 0.001),
        (ZERO_INFLATED, stats.uniform(0, 2), 0.7 * np.exp(-2), 0.001),
        (
            [stats.expon(), stats.uniform()],
            [stats.uniform(0, 2), stats.uniform()],
            np.exp(-2),
            0.02,
        ),
    ],
)
def test_a_sample_that_misses_mass_says_how_much(baseline, source, missing, error):
    text = warned(baseline=baseline, support=rsim.Sample(source, 2000))
    share = float(text.partition("baseline has ")[2].partition("% of its mass")[0]) / 100
    assert share == pytest.approx(missing, abs=error)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"baseline": stats.norm(0.3, 0.1), "support": [-1, 0, 1]}, "has mean 0.3 and"),
        ({"baseline": stats.norm(0, 0.1), "support": [-1, 0, 1]}, "standard deviation 0.1, but"),
        ({"data": [0.3, 0.4, 0.2, 0.3], "support": [0, 1]}, "has mean 0.3 and"),
        ({"baseline": stats.multivariate_normal([0, 5]), "support": [[-1, 0], [1, 0]]}, "in x[1]"),
        ({"baseline": stats.pareto(1.5)}, "no finite variance"),
        ({"baseline": stats.cauchy()}, "no finite variance"),
    ],
)
def test_a_moved_mean_or_spread_is_said(keys, message):
    assert message in warned(**keys)


@pytest.mark.parametrize(
    ("law", "mean"),
    [
        (stats.expon(), 1),
        (stats.norm(1e6), 1e6),
        (stats.gamma(0.5), 0.5),
        (stats.lognorm(0.5), np.exp(1 / 8)),
        (stats.beta(0.3, 0.6), 1 / 3),
        (ZERO_INFLATED, 0.7),
        (HOLED, 0.5),
        (rsim.Mixture([(1 - 1e-6, stats.norm()), (1e-6, stats.norm(1e6))]), 1),
    ],
)
def test_the_default_support_keeps_the_mean_whatever_the_seed(law, mean):
    one, other = (built(seed, baseline=law, divergence=rsim.KL(0.01)) for seed in (0, 1))
    assert np.array_equal(one.points, other.points)
    assert one.centre @ one.points == pytest.approx(mean, abs=5e-4)
    assert one.support.warnings == []
