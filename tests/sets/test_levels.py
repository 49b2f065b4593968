import numpy as np
import pytest

import rsim
from tests.sets.test_region import built


def test_only_the_band_has_a_level_that_is_not_nominal():
    part = built(
        data=np.random.default_rng(0).normal(size=50),
        moments=[rsim.Moment("x", confidence=0.9), rsim.Moment("x", max=1)],
        divergence=rsim.KL(confidence=0.9),
        ks=rsim.KS(confidence=0.9),
    )
    assert [limit.nominal for limit in part.constraints] == [True, False, True, False]
    assert part.support.warnings == []


def test_skewed_data_is_warned_of():
    from scripts.moment_coverage import trial

    covered, warned = np.transpose([trial("lognormal", 50, number) for number in range(100)])
    assert abs(covered.mean() - 0.70) < 4 * np.sqrt(0.7 * 0.3 / 100)
    assert (covered | warned).mean() >= 0.9


@pytest.mark.parametrize("of", ["x > 9", "x < 9"])
def test_an_event_that_never_varied_is_warned_of(of):
    [text] = built(data=[1, 3, 2, 2], moments=[rsim.Moment(of, confidence=0.95)]).support.warnings
    assert text.startswith("moments[0] has limits of no width")
