"""Every kind of set against the same program, written plainly in CVXPY."""

import cloudpickle
import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import rsim
from rsim.sets.protocol import FEASIBLE
from rsim.sets.region import build_region

pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate")

DIVERGENCES = {
    "kl": lambda p, b: cp.sum(cp.kl_div(p, b)),
    "chi2": lambda p, b: cp.sum(cp.square(p - b) / b),
    "neyman": lambda p, b: b**2 @ cp.inv_pos(p) - 1,
    "burg": lambda p, b: cp.sum(cp.rel_entr(b, p)),
    "hellinger": lambda p, b: 2 - 2 * np.sqrt(b) @ cp.sqrt(p),
    "tv": lambda p, b: cp.norm1(p - b),
}


def ball(kind):
    return lambda y, b, r, p: (
        {"divergence": rsim.Divergence(kind, r)},
        [DIVERGENCES[kind](p, b) <= r],
    )


def cressie_read(theta):
    return lambda y, b, r, p: (
        {"divergence": rsim.Divergence("cressie-read", r, theta=theta)},
        [(1 - b @ cp.power(p / b, theta)) / (theta * (1 - theta)) <= r],
    )


def own(phi, like):
    return lambda y, b, r, p: ({"divergence": rsim.Divergence(phi, r)}, ball(like)(y, b, r, p)[1])


def moments(y, b, r, p):
    unit = y / np.abs(y).max()
    limits = [
        rsim.Moment("x**2", min=(1 - r / 3) * b @ y**2, max=(1 + r) * b @ y**2),
        rsim.Moment(f"x > {float(np.median(y))!r}", max=b @ (y > np.median(y)) + r),
    ]
    return {"mean": b @ y, "moments": limits}, [
        unit @ p == unit @ b,
        unit**2 @ p >= (1 - r / 3) * b @ unit**2,
        unit**2 @ p <= (1 + r) * b @ unit**2,
        (y > np.median(y)) @ p <= b @ (y > np.median(y)) + r,
    ]


def band(y, b, r, p):
    return {"ks": rsim.KS(r / 2)}, [cp.abs(cp.cumsum((p - b)[np.argsort(y)])) <= r / 2]


def wasserstein(y, b, r, p):
    plan, span = cp.Variable((len(b), len(b)), nonneg=True), np.ptp(y)
    moved = cp.sum(cp.multiply(plan, np.abs(y[:, None] - y) / span))
    limits = [cp.sum(plan, axis=0) == p, cp.sum(plan, axis=1) == b, moved <= r / 5]
    return {"wasserstein": rsim.Wasserstein(r * span / 5)}, limits


def both(first, second):
    def made(*arguments):
        (keys, limits), (more_keys, more_limits) = first(*arguments), second(*arguments)
        return keys | more_keys, limits + more_limits

    return made


SETS = {
    **{kind: ball(kind) for kind in DIVERGENCES},
    **{f"cressie-read {theta}": cressie_read(theta) for theta in (-2, 0.25, 1.5, 3)},
    "own kl": own(lambda x: x * np.log(x) - x + 1, "kl"),
    "own tv": own(lambda x: abs(x - 1), "tv"),
    "moments": moments,
    "ks": band,
    "wasserstein": wasserstein,
    "ks and moments": both(band, moments),
    "tv and ks": both(ball("tv"), band),
    "wasserstein and moments": both(wasserstein, moments),
    "kl and moments": both(ball("kl"), moments),
    "chi2 and wasserstein": both(ball("chi2"), wasserstein),
    "burg and ks": both(ball("burg"), band),
    "neyman and moments": both(ball("neyman"), moments),
    "own kl and moments": both(own(lambda x: x * np.log(x) - x + 1, "kl"), moments),
}


def members(points, baseline, **keys):
    given = rsim.Input(1, support=points, baseline=rsim.Discrete(points, baseline), **keys)
    return build_region(rsim.Problem(lambda x: 0, {"x": given}), 0).factors[0].members


@pytest.mark.parametrize("name", SETS)
@given(
    seed=st.integers(0, 10**6),
    count=st.integers(3, 25),
    radius=st.sampled_from([1e-3, 0.05, 0.4, 2.5]),
    units=st.sampled_from([1e-6, 1.0, 1e7]),
    stretch=st.sampled_from([(1e-12, 0), (1, 0), (1e11, 0), (1, 1e6)]),
    tied=st.booleans(),
)
def test_minimum(name, seed, count, radius, units, stretch, tied):
    rng = np.random.default_rng(seed)
    points, baseline = units * rng.lognormal(size=count), rng.dirichlet(np.full(count, 3.0))
    cost = rng.integers(3, size=count) / 2 if tied else rng.random(count)
    p = cp.Variable(count, nonneg=True)
    keys, limits = SETS[name](points, baseline, radius, p)
    program = cp.Problem(cp.Minimize(cost @ p), [cp.sum(p) == 1, *limits])
    try:
        best = program.solve(solver="CLARABEL")
    except cp.SolverError:
        best = program.solve(solver="SCS", eps=1e-9)
    ours = members(points, baseline, **keys)
    answer = ours.minimise(stretch[0] * cost + stretch[1])
    assert answer.min() >= 0
    assert answer.sum() == pytest.approx(1, abs=1e-9)
    assert ours.violation(answer) <= FEASIBLE
    # Within an intersection, the user's own φ is a few dozen chords.
    assert cost @ answer == pytest.approx(best, abs=2e-3 if "own kl and" in name else 2e-5)


@pytest.mark.parametrize("name", SETS)
def test_answers_do_not_depend_on_history(name):
    rng = np.random.default_rng(1)
    points, baseline = rng.random(30), rng.dirichlet(np.ones(30))
    used = members(points, baseline, **SETS[name](points, baseline, 0.1, cp.Variable(30))[0])
    tied = rng.integers(3, size=30).astype(float)
    first = used.minimise(tied)
    for cost in rng.random((3, 30)):
        used.minimise(cost)
    assert used.minimise(tied).tobytes() == first.tobytes()
    assert cloudpickle.loads(cloudpickle.dumps(used)).minimise(tied).tobytes() == first.tobytes()
    assert used.violation(used.minimise(np.zeros(30))) <= FEASIBLE


@pytest.mark.parametrize("kind", DIVERGENCES)
def test_baseline_masses_that_span_sixty_orders(kind):
    points = np.linspace(-16, 16, 201)
    baseline = stats.norm.pdf(points) / stats.norm.pdf(points).sum()
    ours = members(points, baseline, divergence=rsim.Divergence(kind, 0.01))
    answer = ours.minimise(points)
    assert ours.violation(answer) <= FEASIBLE
    closed_form = {"kl": -np.sqrt(0.02), "chi2": -0.1}
    assert answer @ points == pytest.approx(closed_form.get(kind, answer @ points), abs=1e-6)
    assert answer @ points <= -0.09


def test_kl_boundary_case_keeps_the_baselines_proportions():
    ours = members(np.arange(3.0), [0.2, 0.6, 0.2], divergence=rsim.KL(0.3))
    np.testing.assert_allclose(ours.minimise(np.array([0.0, 0, 1])), [0.25, 0.75, 0])


@pytest.mark.parametrize(("kind", "mass"), [("kl", 0), ("tv", 0.05), ("burg", 1 - np.exp(-0.1))])
def test_a_point_without_baseline_mass(kind, mass):
    given = rsim.Input(
        1, support=[0, 1], baseline=rsim.Discrete([0]), divergence=rsim.Divergence(kind, 0.1)
    )
    result = rsim.bounds(rsim.Problem(lambda x: x[0], {"x": given}), seed=0, side="upper")
    assert result.upper.value == pytest.approx(mass, abs=1e-8)


def test_wasserstein_between_vectors():
    points = np.array([[0.0, 0], [3, 4], [6, 8]])
    ours = members(points, [0.5, 0.5, 0], wasserstein=rsim.Wasserstein(1))
    answer = ours.minimise(np.array([0.0, 0, -1]))
    np.testing.assert_allclose(answer, [0.5, 0.3, 0.2], atol=1e-9)
    assert ours.violation(answer) <= FEASIBLE < ours.violation(np.array([0.5, 0.2, 0.3]))


def test_a_phi_that_is_not_convex_is_refused():
    with pytest.raises(rsim.ProblemError, match=r"divergence.kind: your φ is not convex"):
        members(np.arange(3.0), np.ones(3), divergence=rsim.Divergence(np.log, 0.1))


@given(seed=st.integers(0, 10**6))
def test_shared_likelihood_budget(seed):
    rng = np.random.default_rng(seed)
    inputs = {"a": rsim.Input(1, data=rng.random(7)), "b": rsim.Input(1, data=rng.random(12))}
    region = build_region(rsim.Problem(lambda a, b: 0, inputs, confidence=0.9), 0)
    cost, p = rng.random(19), cp.Variable(19)
    statistic = -2 * (cp.sum(cp.log(7 * p[:7])) + cp.sum(cp.log(12 * p[7:])))
    limits = [cp.sum(p[:7]) == 1, cp.sum(p[7:]) == 1, statistic <= stats.chi2.ppf(0.9, 1)]
    best = cp.Problem(cp.Minimize(cost @ p), limits).solve(solver="CLARABEL")
    assert cost @ region.minimise(cost) == pytest.approx(best, abs=1e-5)


@given(seed=st.integers(0, 10**6), share=st.sampled_from([0, 0.3, 0.8]), few=st.booleans())
def test_censored_data_and_a_fit_in_one_budget(seed, share, few):
    rng = np.random.default_rng(seed)
    times = rng.integers(1, 6 if few else 1000, 25).astype(float)
    cut, fit, count = (
        np.append(False, rng.random(24) < share),
        rng.dirichlet([2] * 6),
        3 + seed % 99,
    )
    inputs = {
        "a": rsim.Input(1, data=times, censored=cut, support=rsim.Range(0, 2000)),
        "b": rsim.Input(1, baseline=rsim.Discrete(range(6), fit), observations=count),
    }
    region = build_region(rsim.Problem(lambda a, b: 0, inputs, confidence=0.9), 0)
    points = region.inputs[0].points
    if points[-1] > times.max():  # a longest time that holds much of the mass stands for the tail
        cut |= (times == times.max()) & (times.max() not in points)
    p, q = cp.Variable(len(points), nonneg=True), cp.Variable(6, nonneg=True)
    seen = np.where(cut[:, None], points > times[:, None], points == times[:, None])
    likelihood = cp.sum(cp.log(seen.astype(float) @ p))
    greatest = cp.Problem(cp.Maximize(likelihood), [cp.sum(p) == 1]).solve(solver="CLARABEL")
    assert np.log(seen @ region.inputs[0].support.baseline).sum() == pytest.approx(greatest)
    statistic = 2 * (greatest - likelihood) + count * cp.sum(cp.square(q - fit) / fit)
    limits = [cp.sum(p) == 1, cp.sum(q) == 1, statistic <= stats.chi2.ppf(0.9, 1)]
    cost = rng.random(len(points) + 6) * np.append(np.ones(len(points)), np.full(6, seed % 3))
    best = cp.Problem(cp.Minimize(cost @ cp.hstack([p, q])), limits).solve(solver="CLARABEL")
    answer = region.minimise(cost)
    assert cost @ answer == pytest.approx(best, abs=2e-5)
    assert region.factors[0].members.violation(answer) <= FEASIBLE
