"""The warning that neighbouring observations depend on each other."""

import numpy as np
import pytest

import rsim
from rsim.problem import dependence
from rsim.sets.region import build_region
from scripts.log_coverage import SAMPLES, correlated_normals


def warnings_of(**keys):
    problem = rsim.Problem(lambda x: 0, {"x": rsim.Input(50, **keys)}, confidence=0.95)
    return build_region(problem, 0).inputs[0].support.warnings


def rate(name, count, sets):
    rng = np.random.default_rng(count)
    samples = (SAMPLES[name](rng, count).astype(float) for _ in range(sets))
    return np.mean([bool(dependence.evidence(sample)) for sample in samples])


@pytest.mark.parametrize("name", list(SAMPLES)[:5])
@pytest.mark.parametrize("count", [30, 1000])
def test_independent_data_is_seldom_warned_of(name, count):
    assert rate(name, count, 600) <= 0.01


def test_correlated_neighbours_and_a_drifting_level_are_noticed():
    assert rate("normal, correlation 0.2", 1000, 200) >= 0.9
    assert rate("days of 50 whose level varies by 15%", 10_000, 50) >= 0.9


def test_the_warning_says_what_to_write_and_that_ends_it():
    data = correlated_normals(np.random.default_rng(0), 2500, 0.3)
    [warning] = warnings_of(data=data)
    assert "runs = 50" in warning and "by" in warning
    assert warnings_of(data=data, runs=50) == []
    [warning] = warnings_of(data=correlated_normals(np.random.default_rng(0), 2500, 0.95), runs=5)
    assert "Make the runs longer" in warning


def test_only_the_censored_times_themselves_must_be_independent():
    rng = np.random.default_rng(0)

    def warned(times, ends):
        return dependence.evidence_if_censored(np.minimum(times, ends), ends < times) is not None

    def pairs():
        slow = np.exp(correlated_normals(rng, 1000, 0.9))
        return warned(rng.exponential(size=1000), slow), warned(slow, rng.exponential(size=1000))

    harmless, harmful = np.mean([pairs() for _ in range(300)], axis=0)
    assert harmless <= 0.01 and harmful >= 0.9
