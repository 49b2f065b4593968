"""What must hold of every set. With one draw a bound is one linear minimisation, so it is exact."""

import itertools

import numpy as np
import pytest

import rsim
from rsim.sets.region import build_region


def raw_moments(x, p, size):
    return {
        "moments": [rsim.Moment(f"x**{k}", equals=float(p @ x**k)) for k in (1, 2, 3)[: 4 - size]]
    }


def spread(x, p, size):
    std = np.sqrt(p @ (x - p @ x) ** 2)
    return {"mean": float(p @ x), "std": [std / size, std * size]}


def tail(x, p, size):
    cut = float(np.sort(x)[len(x) // 2])
    return {"moments": [rsim.Moment(f"x >= {cut!r}", max=p @ (x >= cut) + 0.05 * size)]}


def ball(kind):
    return lambda x, p, size: {"divergence": rsim.Divergence(kind, 0.03 * size)}


SETS = {kind: ball(kind) for kind in ("kl", "chi2", "burg", "hellinger", "tv")} | {
    "ks": lambda x, p, size: {"ks": rsim.KS(0.04 * size)},
    "wasserstein": lambda x, p, size: {"wasserstein": rsim.Wasserstein(0.02 * size * np.ptp(x))},
    "raw moments": raw_moments,
    "spread": spread,
    "tail": tail,
}
CHOICES = [(name,) for name in SETS]
CHOICES += [("kl", "spread"), ("kl", "raw moments"), ("ks", "raw moments"), ("wasserstein", "tv")]


def drawn(seed):
    rng = np.random.default_rng(seed)
    count = rng.integers(6, 25)
    return rng.gamma(2, size=count), rng.dirichlet(np.full(count, 2)), rng.normal(size=count)


def ends(names, x, p, cost, size=1):
    keys = {key: own for name in names for key, own in SETS[name](x, p, size).items()}
    given = rsim.Input(1, support=x, baseline=rsim.Discrete(x, p), **keys)
    region = build_region(rsim.Problem(lambda x: 0, {"x": given}), 0)
    kept = cost[region.inputs[0].kept]
    return np.array([region.minimise(sign * kept) @ kept for sign in (1, -1)])


@pytest.mark.parametrize("names", CHOICES, ids=" and ".join)
@pytest.mark.parametrize("seed", range(3))
class TestEverySet:
    def test_units_and_origin_do_not_matter(self, names, seed):
        x, p, cost = drawn(seed)
        expected = ends(names, x, p, cost)
        for shift, scale in [(300, 1), (-300, 1), (0, 1e-9), (0, 1e9), (1e8, 1e6)]:
            assert ends(names, shift + scale * x, p, cost) == pytest.approx(expected, abs=1e-5)

    def test_the_order_of_points_does_not_matter(self, names, seed):
        x, p, cost = drawn(seed)
        order = np.random.default_rng(seed).permutation(len(x))
        expected = ends(names, x, p, cost)
        assert ends(names, x[order], p[order], cost[order]) == pytest.approx(expected, abs=1e-6)

    def test_a_larger_set_never_gives_a_narrower_range(self, names, seed):
        x, p, cost = drawn(seed)
        ranges = [np.full(2, p @ cost), *(ends(names, x, p, cost, size) for size in (1, 2, 3))]
        ranges.append(ends(names[:1], x, p, cost, 3))
        for inner, outer in itertools.pairwise(ranges):
            assert ((outer - inner) * [-1, 1] >= -1e-6).all()
