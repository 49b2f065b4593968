"""Tests of an estimate against the truth, each with a wrong twin that it must reject."""

import numpy as np
from scipy import stats


def assert_close(value, stderr, truth, twin, slack=0.0, errors=4.0):
    """An error so large that the `twin` would pass too shows nothing."""
    allowed = errors * stderr + slack
    assert abs(value - truth) <= allowed, f"{value} ± {stderr} is not {truth}"
    assert abs(value - twin) > allowed, f"{value} ± {stderr} might as well be {twin}"


def assert_value(found, truth, twin, **options):
    """For a bound, a baseline or a limit on an output."""
    assert_close(found.value, found.stderr, truth, twin, **options)


def assert_mean(sample, truth, twin, **options):
    assert_close(np.mean(sample), stats.sem(sample), truth, twin, **options)
