"""Changes to a problem that must not change its answer, on seeded random problems."""

import dataclasses

import numpy as np
import pytest

import rsim
from scripts.benchmark.problems import random_case
from tests.agreement import assert_value
from tests.helpers import bits

pytestmark = pytest.mark.filterwarnings("ignore::rsim.RsimWarning")
SEEDS = range(100, 108)
SETS = ("kl", "chi2", "tv", "ks", "wasserstein", "moments", "data")


def run(problem, calls=1500, **options):
    return rsim.bounds(problem, **{"seed": 1, "max_calls": calls, "workers": 1} | options)


@dataclasses.dataclass(frozen=True)
class Small:
    """Two inputs, and an output that is a random table of their draws, so its mean is exact.

    With more `draws` the output is the mean over so many pairs, and outcomes cannot be listed.
    """

    kind: str
    draws: int
    shift: float = 0.0
    scale: float = 1.0
    size: float = 1.0  # of the sets
    shuffled: bool = False  # the points
    names: str = "ab"

    @property
    def _random(self):
        rng = np.random.default_rng([SETS.index(self.kind), self.draws])
        slopes = np.add.outer(np.arange(7), np.arange(7)) / 3
        return slopes + rng.normal(0, 0.3, (7, 7)), rng.dirichlet(np.full(7, 5.0), 2)

    def _input(self, masses):
        order = np.random.default_rng(0).permutation(7) if self.shuffled else np.arange(7)
        x, masses = (self.shift + self.scale * np.arange(7.0))[order], masses[order]
        mean, radius = masses @ x, 0.05 * self.size
        spread = np.sqrt(masses @ (x - mean) ** 2)
        if self.kind == "data":
            return rsim.Input(self.draws, data=np.repeat(x, np.ceil(60 * masses).astype(int)))
        keys = {
            "ks": lambda: {"ks": rsim.KS(radius)},
            "wasserstein": lambda: {"wasserstein": rsim.Wasserstein(radius * spread)},
            "moments": lambda: {
                "mean": [mean - radius * spread, mean + radius * spread],
                "moments": [rsim.Moment(f"(x - {float(mean)!r})**2", max=spread**2 * (1 + radius))],
            },
        }.get(self.kind, lambda: {"divergence": rsim.Divergence(self.kind, radius)})()
        return rsim.Input(self.draws, support=x, baseline=rsim.Discrete(x, masses), **keys)

    def _places(self, x):
        return np.rint((x - self.shift) / self.scale).astype(int)

    def exact_range(self):
        """The exact values of the distributions found."""
        table, masses = self._random
        inputs = {name: self._input(masses["ab".index(name)]) for name in self.names}
        model = lambda a, b: table[self._places(a), self._places(b)].mean(axis=1)  # noqa: E731
        level = 1 - 0.1 / self.size if self.kind == "data" else None
        problem = rsim.Problem(model, inputs, batch=True, confidence=level)
        result = run(problem, 2_000_000, starts=None if self.kind == "moments" else 1)
        assert result.converged
        values = []
        for bound in (result.lower, result.upper):
            a, b = bound.inputs["a"], bound.inputs["b"]
            own = table[np.ix_(self._places(a.support), self._places(b.support))]
            values.append(a.probabilities @ own @ b.probabilities)
            assert_value(bound, values[-1], values[-1] + 0.1 * table.std(), slack=1e-7, errors=4.5)
        return np.array(values)


@pytest.mark.parametrize("draws", [1, 20])
@pytest.mark.parametrize("kind", SETS)
def test_how_the_inputs_are_written_changes_nothing_and_a_larger_set_is_wider(kind, draws):
    plain = Small(kind, draws)
    low, high = usual = plain.exact_range()
    slack = (1e-5 if draws == 1 else 0.01) * (high - low)
    for change in (
        {"shift": 1e6, "names": "ba"},
        {"scale": 1e-6, "shuffled": True},
        {"shift": -50.0, "scale": -1e4},
    ):
        found = dataclasses.replace(plain, **change).exact_range()
        assert found == pytest.approx(usual, abs=slack), change
    wider = dataclasses.replace(plain, size=1.3).exact_range()
    assert wider[0] < low
    assert wider[1] > high


def rewritten(problem, shift, scale):
    model = problem.model
    if "rng" in model.__code__.co_varnames:
        return dataclasses.replace(problem, model=lambda rng, **x: shift + scale * model(rng, **x))
    return dataclasses.replace(problem, model=lambda **x: shift + scale * model(**x))


@pytest.mark.parametrize("seed", SEEDS)
def test_a_stretched_output_gives_the_very_same_search(seed):
    """A power of two changes no digit, so any difference is a constant with units."""
    problem = random_case(seed).problem
    usual = run(problem, 3000)
    for scale in (2.0**-40, 2.0**40):
        found = run(rewritten(problem, 0, scale), 3000)
        assert (found.calls, found.converged) == (usual.calls, usual.converged)
        for side, bound in found._bounds().items():
            own = getattr(usual, side)
            assert (bound.value / scale, bound.stderr / scale) == pytest.approx(
                (own.value, own.stderr)
            )
            for name, law in bound.inputs.items():
                assert law.probabilities == pytest.approx(own.inputs[name].probabilities, abs=1e-6)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_shifted_output_loses_none_of_the_range(seed):
    """Rounding may send a run to another local optimum, so two runs in three must agree."""
    case = random_case(seed)
    width = case.bounds["upper"] - case.bounds["lower"]
    problems = [rewritten(case.problem, k * width - case.shift, 1) for k in (0, 1e4)]
    pairs = ([run(problem, 3000, seed=number) for problem in problems] for number in (1, 2, 3))
    agreeing = [
        abs(case.missed(shifted) - case.missed(usual)) <= 0.01
        and shifted.converged == usual.converged
        for usual, shifted in pairs
    ]
    assert sum(agreeing) >= 2


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.usefixtures("no_report")
def test_storing_loading_and_resuming_change_nothing(seed, tmp_path):
    problem = random_case(seed).problem
    stored = run(problem, out=tmp_path)
    files = {path: path.read_bytes() for path in tmp_path.iterdir()}
    for other in (run(problem), rsim.load(tmp_path), rsim.resume(tmp_path, problem, workers=1)):
        assert (bits(other), str(other)) == (bits(stored), str(stored))
        np.testing.assert_equal(other.trace, stored.trace)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == files


@pytest.mark.usefixtures("no_report")
def test_a_model_with_its_own_generator_is_not_moved_by_a_resume(tmp_path):
    own = np.random.default_rng(0)
    given = rsim.Input(20, baseline=rsim.Discrete([0, 1]), divergence=rsim.Divergence("chi2", 0.16))
    problem = rsim.Problem(
        lambda x: x.mean(axis=1) + own.normal(size=len(x)), {"x": given}, batch=True
    )
    first = run(problem, 20_000, out=tmp_path)
    assert bits(rsim.resume(tmp_path, problem, workers=1)) == bits(first)
    more = rsim.resume(tmp_path, problem, max_calls=60_000, workers=1)
    for bound, best in ((more.lower, 0.3), (more.baseline, 0.5), (more.upper, 0.7)):
        assert abs(bound.value - best) < 4 * bound.stderr < 0.1
