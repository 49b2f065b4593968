"""From what is known of an input to its points, limits and starting point."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import rsim
from rsim.sets.region import build_region
from tests import cases, exact
from tests.agreement import assert_close, assert_value

DATA = np.random.default_rng(0).gamma(2, size=40)


def built(seed=0, **keys):
    return build_region(rsim.Problem(lambda x: 0, {"x": rsim.Input(1, **keys)}), seed).inputs[0]


def test_a_grid_takes_the_nearest_mass():
    np.testing.assert_allclose(build_region(cases.queue(), 0).centre, exact.BASELINE, atol=1e-14)


def test_likelihood_ratio_weights():
    support = built(support=rsim.Sample(stats.expon(scale=2), 4000), baseline=stats.expon()).support
    ratios = np.exp(-support.points / 2)
    np.testing.assert_allclose(support.baseline, ratios / ratios.sum())
    stderr = np.sqrt(support.baseline**2 @ (support.points - 1) ** 2)
    assert_close(support.baseline @ support.points, stderr, 1, twin=2, errors=3)


def test_few_effective_points_are_warned_of():
    keys = {"support": rsim.Sample(stats.norm(0, 50), 200), "baseline": stats.norm()}
    assert "effective sample size" in built(**keys, divergence=rsim.KL(0.1)).support.warnings[0]


def test_a_sample_follows_the_runs_seed_unless_it_has_its_own():
    def points(seed, own):
        return built(seed, support=rsim.Sample(stats.norm(), 5, own)).points.tolist()

    assert points(1, None) == points(1, None) != points(2, None)
    assert points(1, 7) == points(2, 7)


def test_the_default_support_hardly_disturbs_the_baseline():
    part = built(baseline=stats.beta(6, 2), divergence=rsim.KL(0.1))
    assert part.centre @ part.points == pytest.approx(0.75, abs=2e-4)


def test_the_start_has_the_most_entropy():
    part = built(support=np.arange(60), mean=3)
    np.testing.assert_allclose(part.centre[:20], 0.25 * 0.75 ** np.arange(20), rtol=1e-3)


def test_points_that_can_have_no_mass_are_dropped():
    limits = [rsim.Moment("x > 6", equals=0), rsim.Moment("x == 2", max=0)]
    part = built(support=np.arange(10), moments=limits)
    assert part.points.tolist() == [0, 1, 3, 4, 5, 6]
    assert part.centre.min() > 0.1


def test_a_margin_relaxes_equalities():
    with pytest.raises(rsim.InfeasibleError, match="margin"):
        built(support=[0, 1], mean=0.5, std=0.45)
    assert built(support=[0, 1], mean=0.5, std=0.45, margin=0.06).centre == pytest.approx(0.5)


def test_the_band_holds_on_both_sides_of_a_jump_off_the_support():
    given = rsim.Input(
        1, support=[0, 1, 2, 3], baseline=rsim.Discrete([0.4, 1, 1, 2]), ks=rsim.KS(0.3)
    )
    result = rsim.bounds(rsim.Problem(lambda x: x[0], {"x": given}), seed=0)
    np.testing.assert_allclose(result.lower.inputs["x"].probabilities, [0.3, 0.7, 0, 0], atol=1e-9)
    np.testing.assert_allclose(
        result.upper.inputs["x"].probabilities, [0, 0.45, 0.25, 0.3], atol=1e-9
    )


def test_confidence_sets_the_limits():
    part = built(
        data=pd.Series(DATA),
        moments=[rsim.Moment("x", confidence=0.9)],
        divergence=rsim.Divergence("chi2", confidence=0.95),
        ks=rsim.KS(confidence=0.99),
    )
    low, high = stats.ttest_1samp(DATA, 0).confidence_interval(0.9)
    assert [limit.text for limit in part.constraints] == [
        f"{low:.6g} <= E[x] <= {high:.6g}",
        f"chi2, radius {stats.chi2.ppf(0.95, 39) / 40:.6g}",
        f"radius {stats.kstwo.ppf(0.99, 40):.6g}",
    ]


def test_missing_and_dependent_observations_are_warned_of():
    walk = np.append(np.cumsum(DATA - 2), np.nan)
    missing, dependent = built(data=walk, ks=rsim.KS(0.1)).support.warnings
    assert "1 missing" in missing
    assert "autocorrelated" in dependent
    assert built(data=DATA, ks=rsim.KS(0.1)).support.warnings == []


@pytest.mark.parametrize("shape", [(60_000,), (60_000, 2)])
def test_large_data_is_condensed_and_keeps_its_size(shape):
    data = np.random.default_rng(1).lognormal(size=shape)
    given = rsim.Input(1, data=data)
    result = rsim.bounds(rsim.Problem(lambda x: x.flat[0], {"x": given}, confidence=0.95), seed=0)
    assert len(result.upper.inputs["x"].support) == 2000
    assert "of the variance is lost" in result.problem
    column = data.reshape(len(data), -1)[:, 0]
    assert_value(result.baseline, column.mean(), twin=1.01 * column.mean())
    assert result.upper.support_error != 0
    assert not result.upper.exact
    width = 2 * 1.96 * stats.sem(column)
    assert result.upper.value - result.lower.value == pytest.approx(width, rel=0.02)


@pytest.mark.parametrize("beside", [{}, {"mean": [0.4, 0.6]}])
def test_wasserstein_on_a_line_needs_no_quadratic_memory(beside):
    count = 3000 if beside else 100_000
    keys = {"support": rsim.Grid(0, 1, count), "baseline": stats.beta(5, 5), **beside}
    given = rsim.Input(1, wasserstein=rsim.Wasserstein(0.05), **keys)
    region = build_region(rsim.Problem(lambda x: 0, {"x": given}), 0)
    points = region.inputs[0].points
    assert region.minimise(points) @ points == pytest.approx(0.45, abs=1e-6)


def test_limits_from_data_that_the_support_cannot_meet():
    with pytest.raises(rsim.InfeasibleError, match=r"moments\[0\] .* runs from 0 to 0.5"):
        built(data=DATA, support=[0, 0.5], moments=[rsim.Moment("x", confidence=0.9)])
