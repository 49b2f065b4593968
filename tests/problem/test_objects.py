"""Python objects as inputs: each is read rightly, or refused by name."""

import datetime
import doctest
import importlib
import itertools
import os
import pickle
import random
import subprocess
import sys

import cloudpickle
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import rsim
from rsim.problem import checks
from rsim.problem.distributions import as_distribution
from tests.agreement import assert_mean, assert_value
from tests.helpers import ROOT
from tests.sets.test_region import built

pytestmark = pytest.mark.filterwarnings("ignore::rsim.RsimWarning")
NORMAL = stats.Normal(mu=5, sigma=1)


class OwnGenerator:
    """As the distributions of sim-tools are."""

    def __init__(self, mean, seed=None):
        self.mean, self.rng = mean, np.random.default_rng(seed)

    def sample(self, size=None):
        return self.rng.exponential(self.mean, size)


class Sum:
    def __init__(self, *parts):
        self.parts = parts

    def sample(self, n):
        return sum(part.sample(n) for part in self.parts)


class Legacy:
    def __init__(self):
        self.state, self.python = np.random.RandomState(), random.Random()

    def rvs(self, size):
        return [value + self.python.gauss(0, 1) for value in self.state.normal(size=size)]


class Global:
    def sample(self, size):
        return np.random.poisson(2, size)


class Passed:
    def rvs(self, size=1, random_state=None):
        return random_state.uniform(0, 6, size)


class Wrapping:
    def __init__(self, draw):
        self.draw = draw

    def sample(self, size):
        return self.draw(size)


LAWS = {  # with the mean and the variance
    "Normal": (NORMAL, 5, 1),
    "truncate": (stats.truncate(stats.Normal(), lb=0), np.sqrt(2 / np.pi), 1 - 2 / np.pi),
    "make_distribution": (stats.make_distribution(stats.gamma)(a=3), 3, 3),
    "Mixture": (stats.Mixture([NORMAL, 2 * NORMAL + 1], weights=[0.3, 0.7]), 9.2, 10.66),
    "Binomial": (stats.Binomial(n=4, p=0.5), 2, 1),
    "made discrete": (stats.make_distribution(stats.poisson)(mu=3), 3, 3),
    "transformed": (stats.Uniform(a=0, b=1) ** 2, 1 / 3, 4 / 45),
    "gaussian_kde": (stats.gaussian_kde([0.0, 2, 4], 0.5), 2, 8 / 3 + 1),
    "shifted": (stats.poisson(3, 0.1), 3.1, 3),
    "shifted, too long to list": (stats.randint(0, 10**7, loc=0.5), 5e6, 1e14 / 12),
    "listed": (stats.rv_discrete(values=([0.5, 2.5], [0.5, 0.5]))(loc=0.25), 1.75, 1),
    "histogram": (stats.rv_histogram(([1, 1], [0, 1, 2]), density=False), 1, 1 / 3),
    "own generator": (OwnGenerator(2), 2, 4),
    "nested, seeded alike": (Sum(OwnGenerator(1, 0), OwnGenerator(1, 0)), 2, 2),
    "legacy generators": (Legacy(), 0, 2),
    "global generator": (Global(), 2, 2),
    "passed generator": (Passed(), 3, 3),
    "sampler in a mixture": (rsim.Mixture([(1, Passed()), (1, rsim.Discrete([3]))]), 3, 1.5),
}


@pytest.mark.parametrize("name", LAWS)
def test_as_known(name):
    given, mean, variance = LAWS[name]
    law = rsim.Input(1, known=given)._law
    draws = law.sample(20_000, 1)
    assert_mean(draws, mean, twin=mean + 0.1 * variance**0.5 + 1e-9)
    assert_mean((draws - mean) ** 2, variance, 1.5 * variance + 1e-9, slack=1e-3 * variance)
    np.testing.assert_array_equal(pickle.loads(cloudpickle.dumps(law)).sample(20_000, 1), draws)
    assert [law.sample(size, 1).shape for size in (0, 1)] == [(0,), (1,)]
    for own in (law, law._atoms()):
        if own is not None and not own._opaque():
            assert own._moments() == pytest.approx((mean, variance))


@pytest.mark.parametrize("support", ["default", "grid", "sample"])
@pytest.mark.parametrize("name", LAWS)
def test_as_baseline_and_sample(name, support):
    given, mean, variance = LAWS[name]
    spread = np.sqrt(variance)
    grid = rsim.Grid(mean - 9 * spread, mean + 9 * spread, 500)
    points = {"default": None, "grid": grid, "sample": rsim.Sample(given, 10_000)}[support]
    part = built(baseline=given, support=points, divergence=rsim.KL(0.01))
    assert abs(part.centre @ part.points - mean) < 0.04 * spread
    assert part.centre @ (part.points - mean) ** 2 == pytest.approx(variance, rel=0.12)
    # Only on its own points is a sampler's error measured, and so no cause for a warning.
    opaque = as_distribution("", given)._opaque()
    said = ["can only be sampled" in text for text in part.support.warnings]
    assert said == [True] * (opaque and support != "default")
    noted = any("can only be sampled" in text for text in part.support.notes)
    assert noted == (opaque and support == "default")


def test_a_shift_survives_in_draws_and_masses():
    assert set(as_distribution("", stats.zipf(1.5, loc=0.5)).sample(99, 0) % 1) == {0.5}
    masses = built(baseline=stats.Binomial(n=2, p=0.5), support=[0, 1, 2], ks=rsim.KS(0.1)).centre
    np.testing.assert_allclose(masses, [0.25, 0.5, 0.25])


@pytest.mark.parametrize("heavy", [stats.zipf(1.5), stats.zipf(3), stats.zipf(3.2)])
def test_a_heavy_tail_is_not_listed(heavy):
    assert as_distribution("", heavy)._atoms() is None


def test_a_moment_that_does_not_exist_is_not_given():
    assert not np.isfinite(as_distribution("", 1 / stats.Uniform(a=0, b=1))._moments()[1])


def test_a_family_is_known_by_its_class_and_not_by_its_name():
    assert as_distribution("", stats.rv_histogram(([1, 9], [0, 1, 2]), name="uniform")).name == ""
    assert as_distribution("", stats.uniform()).name == "uniform"


def test_a_run_repeats_and_resumes_and_leaves_the_sampler_alone(tmp_path, monkeypatch):
    monkeypatch.setattr("rsim.report.page.page", lambda result: "")  # only to save time

    def made(own):
        inputs = {"x": rsim.Input(1, support=[0, 1, 2], mean=1), "z": rsim.Input(3, known=own)}
        return rsim.Problem(lambda x, z: x[:, 0] ** 2 + z.mean(axis=1), inputs, batch=True)

    own, options = OwnGenerator(2, 5), {"seed": 1, "workers": 1, "max_replications": 5000}
    upper = rsim.bounds(made(own), out=tmp_path, **options).upper
    assert_value(upper, 4, twin=3)
    assert own.sample() == OwnGenerator(2, 5).sample()
    assert rsim.bounds(made(own), **options).upper.value == upper.value
    assert rsim.resume(tmp_path, made(OwnGenerator(2)), workers=1).upper.value == upper.value
    with pytest.raises(rsim.ProblemError, match=r"inputs\.z\.known"):
        rsim.resume(tmp_path, made(OwnGenerator(3)))


def test_generators_outside_a_sampler_are_not_advanced():
    np.random.seed(3)
    as_distribution("", Global()).sample(5, 0)
    assert np.random.random() == np.random.RandomState(3).random()
    shared = np.random.default_rng(3)
    law = as_distribution("", Wrapping(lambda size: shared.random(size)))
    assert law.sample(5, 0).tolist() == law.sample(5, 0).tolist() != law.sample(5, 1).tolist()
    assert shared.random() == np.random.default_rng(3).random()


class OneAtATime:
    generator = random.Random(1)

    def sample(self):
        return self.generator.uniform(2, 6)


@pytest.mark.filterwarnings("ignore::rsim.RsimWarning")
@pytest.mark.parametrize(
    "make",
    [
        OneAtATime,
        lambda: importlib.import_module("ciw").dists.Triangular(2, 3, 7),
        lambda: (dists := importlib.import_module("ciw").dists).Poisson(3) + dists.Deterministic(1),
        lambda: importlib.import_module("salabim").Exponential(4),
    ],
    ids=["on its class", "ciw", "ciw's own generator", "salabim"],
)
def test_samplers_that_give_one_value_a_call(make, request):
    """Each has a mean of 4. One goes to workers too."""
    before = OneAtATime.generator.getstate()
    inputs = {
        "x": rsim.Input(20, baseline=make(), divergence=rsim.KL(0.01)),
        "z": rsim.Input(20, known=make()),
    }
    problem = rsim.Problem(lambda x, z: x.mean() + z.mean(), inputs)
    workers = 2 if "own generator" in request.node.name else 1
    result = rsim.bounds(problem, seed=1, max_calls=400, workers=workers)
    assert_value(result.baseline, 8, twin=9)
    assert result.lower.value < result.baseline.value < result.upper.value
    assert OneAtATime.generator.getstate() == before


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (stats.gamma, "gamma is a family"),
        (stats.multivariate_normal, "multivariate_normal is a family"),
        (stats.Normal, "is a class"),
        (stats.Normal(mu=[1, 2], sigma=1), "arrays for parameters"),
        (stats.Normal(mu=1, sigma=-1), "does not allow"),
        (pd.Series([1.0, 2.0]), "Series of values"),
        (Wrapping(lambda size: list(os.urandom(size))), "cannot seed"),
        (Wrapping(np.arange), "same sequence"),
        (Wrapping(lambda size: 1.0), "257 draws were asked for"),
        (Wrapping(lambda size: ["a"] * size), "must be numbers"),
    ],
)
def test_what_is_no_distribution(given, message):
    with pytest.raises(rsim.ProblemError, match=f"^known .*{message}"):
        rsim.Input(1, known=given)


MASKED = np.ma.masked_equal([1, -999, 3, 2], -999)


@pytest.mark.parametrize(
    "values",
    [
        MASKED,
        list(MASKED),
        MASKED[:, None],
        list(MASKED[:, None]),
        MASKED.astype(object),
        [1, pd.NA, 3, 2],
        [1, None, 3, 2],
        pd.Series([1, None, 3, 2], dtype="Int64"),
        pd.Series([1, None, 3, 2], dtype="int64[pyarrow]"),
        pd.Series([1, None, 3, 2], dtype="category"),
        pd.DataFrame({"a": pd.array([1, None, 3, 2]), "b": [1.0, 5, 3, 2]}),
    ],
)
def test_a_missing_value_is_no_observation_and_no_point(values):
    support = built(data=values, divergence=rsim.KL(0.1)).support
    assert support.observations.mean() == 2
    assert "1 missing" in support.warnings[0]
    with pytest.raises(rsim.ProblemError, match=r"support\[1\] .* missing or masked"):
        built(support=values)


NAIVE = pd.Series(pd.date_range("2024-03-30", periods=3))
ZONED = NAIVE.dt.tz_localize("UTC")
TIMES = {
    "timestamps": [NAIVE, ZONED, pd.Index(ZONED), list(ZONED), ZONED.to_frame(), NAIVE.dt.date],
    "durations": [NAIVE.diff(), [datetime.timedelta(1)] * 2, [np.timedelta64(1, "s"), None]],
}


@pytest.mark.parametrize("name", TIMES)
def test_times_are_refused_by_name(name):
    for values, key in itertools.product(TIMES[name], ("data", "support")):
        with pytest.raises(rsim.ProblemError, match=rf"inputs\.x\.{key} holds {name}"):
            built(**{key: values})
    with pytest.raises(rsim.ProblemError, match="must be a finite number"):
        checks.number("mean", np.timedelta64(5, "ns"))


def test_a_varied_input_is_parsed_again():
    from rsim.runs.vary import cell_problem

    given = rsim.Input(1, baseline=stats.expon(), divergence=rsim.KL(0.1))
    problem = rsim.Problem(lambda x: x[0], {"x": given})
    varied = cell_problem(problem, {"inputs.x.baseline.scale": 3})[0].inputs["x"]
    assert (varied._law._moments()[0], given._law._moments()[0]) == (3, 1)


@pytest.mark.parametrize("module", ["constraints", "distributions", "laws", "problem"])
def test_the_examples_in_docstrings(module):
    failed, tried = doctest.testmod(importlib.import_module(f"rsim.problem.{module}"))
    assert failed == 0 < tried


def test_a_normal_is_itself_after_two_processes():
    """SciPy alone turns it into a standard normal, as a job's driver passes it to a worker."""
    problem = rsim.Problem(
        lambda x, law: 0, {"x": rsim.Input(1, support=[0])}, params={"law": NORMAL}
    )
    code = "import pickle as p, sys; p.dump(p.load(sys.stdin.buffer), sys.stdout.buffer)"
    raw = subprocess.check_output(
        [sys.executable, "-c", code], input=cloudpickle.dumps(problem.params), cwd=ROOT
    )
    assert pickle.loads(raw)["law"].sample(rng=0) == NORMAL.sample(rng=0)
