"""Raw moments far from zero give the set that they give near it."""

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import linprog

import rsim
from rsim.sets.region import build_region

UNIT = np.linspace(0, 1, 41)
TRUE = stats.beta(2, 3).pdf(UNIT) / stats.beta(2, 3).pdf(UNIT).sum()
PAYOFF = np.maximum(UNIT - 0.6, 0)


def exact(count):
    rows = np.vstack([UNIT**k for k in range(count + 1)])
    return [sign * linprog(sign * PAYOFF, A_eq=rows, b_eq=rows @ TRUE).fun for sign in (1, -1)]


def raw(x, powers=(1, 2, 3, 4), written=float):
    return [rsim.Moment(f"x**{k}", equals=written(TRUE @ x**k)) for k in powers]


def solved(x, moments, **keys):
    given = rsim.Input(1, support=x, moments=moments, **keys)
    region = build_region(rsim.Problem(lambda x: 0, {"x": given}), 0)
    part, members = region.inputs[0], region.factors[0].members
    worst = [region.minimise(sign * PAYOFF[part.kept]) for sign in (1, -1)]
    assert max(map(members.violation, [*worst, part.centre])) <= 1e-7
    worst = [part.widened(own) for own in worst]
    return [own @ PAYOFF for own in worst], worst, " ".join(part.support.warnings)


def kurtosis(masses):
    centred = UNIT - masses @ UNIT
    return masses @ centred**4 / (masses @ centred**2) ** 2


@pytest.mark.parametrize("powers", [(1, 2, 3, 4), (4, 2, 3, 1, 2)])
@pytest.mark.parametrize(
    ("low", "width"), [(0, 1), (12, 1), (20, 1), (50, 1), (-51, 1), (5e7, 1e6), (5e-5, 1e-6)]
)
def test_four_raw_moments(low, width, powers):
    x = low + width * UNIT
    found, worst, warned = solved(x, raw(x, powers))
    assert found == pytest.approx(exact(4), abs=1e-6)
    assert list(map(kurtosis, worst)) == pytest.approx([kurtosis(TRUE)] * 2, abs=1e-3)
    assert warned == ""


@pytest.mark.parametrize("low", [500, 2000, 1e4, 1e5, 1e7])
def test_past_a_floats_digits_the_range_widens_and_says_so(low):
    (lower, upper), _, warned = solved(low + UNIT, raw(low + UNIT))
    assert "the digits given cannot settle the set" in warned
    assert lower <= exact(4)[0] + 1e-8
    assert upper >= exact(4)[1] - 1e-8


@pytest.mark.parametrize("low", [12, 50])
@pytest.mark.parametrize("figures", [5, 6, 7, 8, 9])
def test_rounded_moments_are_never_called_infeasible(low, figures):
    moments = raw(low + UNIT, written=lambda value: float(f"{value:.{figures}g}"))
    try:
        said = solved(low + UNIT, moments)[2]
    except rsim.ProblemError as error:
        assert not isinstance(error, rsim.InfeasibleError)
        said = str(error)
    assert "the digits given cannot settle the set" in said


def test_a_true_conflict_is_still_infeasible():
    x = 50 + UNIT
    with pytest.raises(rsim.InfeasibleError, match=r"moments\[0\] .* and moments\[1\] .* together"):
        solved(x, [rsim.Moment("x", equals=50.4), rsim.Moment("x**2", equals=50.4**2 - 0.01)])


def test_a_one_sided_limit_beside_equalities():
    def found(x):
        return solved(x, [*raw(x, (1, 2, 3)), rsim.Moment("x**4", max=float(TRUE @ x**4))])[0]

    assert found(50 + UNIT) == pytest.approx(found(UNIT), abs=1e-6)


@pytest.mark.parametrize("low", [12, 50])
def test_a_larger_margin_never_narrows(low):
    x, ranges = low + UNIT, [exact(4)]
    for margin in 10.0 ** np.arange(-12, 0):
        ranges.append(solved(x, raw(x), margin=margin)[0])
    assert (np.diff(ranges, axis=0) * [-1, 1] >= -1e-6).all()
    assert ranges[1] == pytest.approx(exact(4), abs=1e-5)


def test_beside_a_ball():
    def found(x):
        baseline = rsim.Discrete(x, TRUE + 0.002)
        return solved(x, raw(x), baseline=baseline, divergence=rsim.KL(0.1))[0]

    assert found(50 + UNIT) == pytest.approx(found(UNIT), abs=2e-6)
