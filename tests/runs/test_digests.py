"""A change to any part of a problem is noticed on resume, and nothing else is taken for one."""

import collections
import dataclasses
import enum
import functools
import json
import math
import subprocess
import sys
import threading
import types
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import interpolate, sparse, stats

import rsim
from rsim.runs import parts
from rsim.runs.digest import Digest
from rsim.simulation.fingerprint import Fingerprint
from rsim.storage.older import digests
from tests.helpers import ROOT

Pair = collections.namedtuple("Pair", "a b")


class Colour(enum.Enum):
    RED = 1
    BLUE = 2


@dataclasses.dataclass(slots=True)
class Slotted:
    rate: int


class Costs:
    def __init__(self, rate):
        self.rate = rate

    @functools.cached_property
    def double(self):
        return 2 * self.rate


def with_property(k):
    class Own:
        @property
        def rate(self):
            return k

    return Own()


def histogram(k):
    return stats.rv_histogram(([1, k], [0, 1, 2]), density=False)


def cycle(k):
    own = [k]
    own.append(own)
    return own


# Each makes a value from 1 or 2, beside a use of it that fills its caches.
VALUES = {
    "mvn": (lambda k: stats.multivariate_normal([k, 0]), lambda v: (v.pdf([0, 0]), v.rvs())),
    "covariance": (lambda k: stats.multivariate_normal([0, 0], k), lambda v: (v.cov, v.entropy())),
    "mvt": (lambda k: stats.multivariate_t([0, 0], df=k), lambda v: v.pdf([0, 0])),
    "dirichlet": (lambda k: stats.dirichlet([k, 1]), lambda v: v.rvs()),
    "classic": (lambda k: stats.gamma(k), lambda v: (v.rvs(), v.moment(5))),
    "histogram": (lambda k: histogram(k)(), lambda v: v.mean()),
    "listed": (lambda k: stats.rv_discrete(values=([0, k], [0.5, 0.5])), lambda v: v.rvs()),
    "new": (lambda k: stats.Normal(mu=k, sigma=1), lambda v: (v.mean(), v.icdf(0.2))),
    "truncated": (lambda k: stats.truncate(stats.Normal(), lb=k), lambda v: v.mean()),
    "transformed": (lambda k: stats.Uniform(a=1, b=2) ** (k + 1), lambda v: v.mean()),
    "family": (
        lambda k: stats.make_distribution([stats.gamma, stats.dgamma][k - 1])(a=2),
        lambda v: (v.mean(), v.cdf(1)),
    ),
    "mixture": (
        lambda k: stats.Mixture([stats.Normal(), stats.Normal() + k]),
        lambda v: v.variance(),
    ),
    "kde": (lambda k: stats.gaussian_kde([0.0, 1, 3], k), lambda v: (v(1), v.neff, v.inv_cov)),
    "frame": (lambda k: pd.DataFrame({"a": [1, k], "b": ["x", "y"]}), lambda v: v.loc[0, "a"]),
    "columns": (lambda k: pd.DataFrame({f"c{k}": [1]}), lambda v: v.describe()),
    "index": (lambda k: pd.Series([1, 2], index=[0, k]), lambda v: v[0]),
    "levels": (lambda k: pd.Series([1], index=[["a"], [k]]), lambda v: v["a"]),
    "nullable": (lambda k: pd.array([k, None]), lambda v: v.sum()),
    "zone": (lambda k: pd.Series(pd.to_datetime([k], utc=True)), lambda v: v.dt.year),
    "stamp": (lambda k: pd.Timestamp(2020, 1, k), str),
    "mask": (lambda k: np.ma.masked_equal([1, 2], k), np.sum),
    "objects": (lambda k: np.array([k, "a"], dtype=object), len),
    "long array": (lambda k: np.where(np.arange(9999) == 5000, k, 0), len),
    "sparse": (lambda k: sparse.csr_array([[0, k]]), lambda v: v.has_sorted_indices),
    "spline": (lambda k: interpolate.CubicSpline([0, 1, 2], [0, k, 0]), lambda v: v(0.5)),
    "namespace": (lambda k: types.SimpleNamespace(rate=k), repr),
    "deque": (lambda k: collections.deque([k]), len),
    "counter": (lambda k: collections.Counter("a" * k), len),
    "pair": (lambda k: Pair(k, {"x", "y", "z"}), len),
    "set of objects": (lambda k: {Costs(k), Costs(7)}, len),
    "enum": (Colour, repr),
    "slots": (Slotted, repr),
    "cached property": (Costs, lambda v: v.double),
    "property": (with_property, lambda v: v.rate),
    "cached function": (lambda k: functools.cache(lambda x: k * x), lambda v: v(3)),
    "vectorised": (lambda k: np.vectorize(lambda x: k * x), lambda v: v([3])),
    "ufunc": (lambda k: [np.sin, np.cos][k - 1], lambda v: v(1)),
    "method": (lambda k: stats.expon(scale=k).ppf, lambda v: v(0.5)),
    "builtin": (lambda k: rsim.builtin(["mean_wait", "wait_exceeds"][k - 1]), repr),
    "cycle": (cycle, len),
}


@pytest.mark.parametrize("name", VALUES)
def test_a_digest_follows_the_value_and_not_its_use(name):
    make, use = VALUES[name]
    value = make(1)
    before = Digest(value)
    use(value)
    assert before.unread == set()
    assert before.text == Digest(value).text == Digest(make(1)).text != Digest(make(2)).text


def test_digests_are_the_same_in_another_process():
    code = (
        "import rsim; from rsim.runs.digest import Digest; from tests.runs import test_digests as t"
        "\nprint(Digest(t.problem).text, *(Digest(make(1)).text for make, _ in t.VALUES.values()))"
    )
    theirs = subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, text=True).split()
    problem()
    ours = [Digest(problem).text, *(Digest(make(1)).text for make, _ in VALUES.values())]
    assert dict(zip(["", *VALUES], theirs, strict=True)) == dict(
        zip(["", *VALUES], ours, strict=True)
    )


def problem(known=None, extra=0, timeout=None, support=(0, 1, 2)):
    inputs = {"x": rsim.Input(1, support=support, mean=1)}
    inputs["z"] = rsim.Input(1, known=known or rsim.Discrete([0]))
    return rsim.Problem(
        lambda x, z, extra: x[0] ** 2, inputs, params={"extra": extra}, timeout=timeout
    )


@pytest.fixture
def stored(tmp_path, no_report):
    def run(made):
        with warnings.catch_warnings(action="ignore"):
            rsim.bounds(made, out=tmp_path, seed=1, workers=1, max_replications=500)
        return tmp_path

    return run


def test_another_known_input_is_refused_by_name(stored):
    folder = stored(problem(stats.multivariate_normal([10.0, 0])))
    with pytest.raises(rsim.ProblemError, match=r"began: inputs\.z\.known\. Undo"):
        rsim.resume(folder, problem(stats.multivariate_normal([100.0, 0])))


def test_what_cannot_be_compared_is_named(stored):
    def made():
        return problem(extra=[np.random.default_rng(), Path("rates.csv")])

    with pytest.warns(rsim.RsimWarning) as caught:
        rsim.resume(stored(made()), made(), workers=1)
    assert "model.params.extra (a random generator, what the file rates.csv" in str(
        caught[0].message
    )
    assert Digest({"guard": threading.Lock()}).unread == {"a lock"}


def test_a_timeout_and_a_container_are_no_change():
    began = parts.digests(problem())
    now = problem(timeout=5, support=pd.Series([0.0, 1, 2]))
    assert parts.compared(began, parts.VERSION, now) == ([], [])
    with pytest.raises(rsim.ProblemError, match=r"model\.timeout = 0 must be greater than 0"):
        problem(timeout=0)


def test_a_module_that_the_model_imports_when_called(tmp_path, monkeypatch):
    def model():
        import late_rates

        return late_rates.RATE

    monkeypatch.syspath_prepend(tmp_path)
    texts = []
    for rate in (1, 1, 22):
        (tmp_path / "late_rates.py").write_text(f"RATE = {rate}")
        texts.append(Digest(model).text)
        del sys.modules["late_rates"]
    assert texts[0] == texts[1] != texts[2]


def test_a_released_digest_holds_whichever_names_had_been_imported(monkeypatch):
    def made():
        return rsim.Problem, rsim.Grid, rsim.KS

    made()
    monkeypatch.delitem(vars(rsim), "Grid")
    monkeypatch.setattr(rsim, "__version__", "0.1.0")
    began = {"the function that makes each problem": Fingerprint(made).digest}
    monkeypatch.setattr(rsim, "__version__", "9.0")
    assert digests.compared(began, made) == ([], [])
    assert digests.compared(began, lambda: rsim.Problem)[0] == list(began)


def capped(cap):
    given = {"x": rsim.Input(1, support=np.arange(5), mean=2)}
    return rsim.Problem(lambda x, cap: min(x[0], cap), given, params={"cap": cap})


@pytest.mark.filterwarnings("ignore::rsim.RsimWarning")
def test_a_sweep_keeps_infinities(tmp_path, stored):
    from rsim.storage.results import sweep_json

    values = [3.0, math.inf, -math.inf, math.nan]
    rsim.sweep(capped(1), {"model.params.cap": values}, seed=1, workers=1, out=tmp_path)
    for found in (rsim.load(tmp_path), rsim.resume(tmp_path, capped(1), workers=1)):
        np.testing.assert_equal([cell.values["model.params.cap"] for cell in found.cells], values)
        assert found.cells[1].result.upper.value == pytest.approx(2)
    for table in (pd.read_parquet(tmp_path / "sweep.parquet"), pd.read_csv(tmp_path / "sweep.csv")):
        np.testing.assert_equal(table.groupby("cell")["model.params.cap"].first().tolist(), values)
    assert json.loads(sweep_json(found))["rows"][2]["model.params.cap"] == "Infinity"

    text = (tmp_path / "run.json").read_text()
    (tmp_path / "run.json").write_text(text.replace(" Infinity", " null"))  # as 0.1.0 left it
    with pytest.raises(rsim.ProblemError, match=r"does not hold the values of model\.params\.cap"):
        rsim.resume(tmp_path, capped(1))
    assert rsim.load(tmp_path).cells[1].status == "ok"


def test_a_sweep_that_cannot_be_stored_says_so(tmp_path, stored):
    with pytest.warns(rsim.RsimWarning, match="cannot be resumed"):
        rsim.sweep(lambda rates: capped(rates[1]), {"rates": [{1: 3}]}, workers=1, out=tmp_path)
    with pytest.raises(rsim.ProblemError, match="values of rates"):
        rsim.resume(tmp_path, capped)


@pytest.mark.filterwarnings("ignore::rsim.RsimWarning")
def test_a_files_timeout_may_change_and_its_order_of_inputs_may_not(tmp_path_factory, stored):
    path = tmp_path_factory.mktemp("problem") / "problem.toml"
    path.with_name("added.py").write_text("def total(a, b):\n    return a[0] + b[0]\n")
    model = '[model]\nfunction = "added.py:total"\n'
    a, b = (f"[inputs.{name}]\ndraws = 1\nsupport = {{ values = [0, 1] }}\n" for name in "ab")
    path.write_text(model + a + b)
    folder = stored(path)
    before = (folder / "run.json").read_bytes()
    path.write_text(f"{model}timeout = 600\n{a}{b}")
    assert rsim.resume(folder, workers=1).upper.value == pytest.approx(2)
    assert (folder / "run.json").read_bytes() == before
    path.write_text(model + b + a)
    with pytest.raises(rsim.ProblemError, match="the order of inputs"):
        rsim.resume(folder)
