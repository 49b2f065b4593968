"""A program written against every name in the reference of release 0.1.0, format 1.

Users have programs like this one. Add to it, but never change it to suit a later release.
"""

import csv
import json
import math
import shlex
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import stats

import rsim
from rsim.cli.main import main

BOUND = (
    "value stderr gap gap_limit converged stop_reason iterations replications "
    "evaluation_replications replications_needed exact gradient starts inputs"
)
TOP = (
    "seed baseline lower upper interval joint_level inputs warnings settings check_replications "
    "model problem versions"
)
STOPS = "tolerance max_replications max_seconds no_variation value_stalled small_gradient"
MODEL = """\
def total(a, b, c, d, e, f, g, pair, noise, weight):
    if weight < 0:
        raise ValueError("a negative weight")
    return weight * (a + b + c + d + e + f + g + pair.sum() + noise).sum()


def first(x):
    return next(x)


def many(x):
    return x.mean(axis=1)
"""
EVERY_KEY = """\
[model]
function = "model.py:total"
params = { weight = 1.0 }
batch = false
files = ["data.csv"]

[inputs.a]
draws = 1
support = { values = [0, 1, 2] }
mean = 1
std = [0, 1]
margin = 0.01

[inputs.b]
draws = 1
support = { grid = [0, 1], points = 5 }
baseline = { mixture = [{ weight = 1, dist = "beta", a = 2, b = 2 }, { weight = 1, values = [0] }] }
divergence = [{ kind = "kl", radius = 0.1 }, { kind = "cressie-read", theta = 1.5, radius = 0.1 }]

[inputs.c]
draws = 1
support = { sample = { dist = "uniform" }, points = 6, seed = 1 }
moments = [{ of = "x", min = 0.3, max = 0.7 }, { of = "x > 2 or not abs(x) < 9", equals = 0 }]

[inputs.d]
draws = 1
data = { file = "data.csv", column = "u" }
mean = { confidence = 0.9 }
moments = [{ of = "max(log(x), sqrt(x), exp(-x), min(x // 2, x % 2))", confidence = 0.9 }]

[inputs.e]
draws = 1
data = { values = [1, 2, 2, 3] }
ks = { confidence = 0.5 }
divergence = { kind = "chi2", confidence = 0.5 }

[inputs.f]
draws = 1
baseline = { values = [0, 1], weights = [1, 3] }
wasserstein = { radius = 0.1 }

[inputs.g]
draws = 1
baseline = { file = "data.csv", column = "v" }
ks = { radius = 0.1 }

[inputs.pair]
draws = 1
support = { file = "data.csv", columns = ["u", "v"] }
moments = [{ of = "x[0] - x[1]", max = 1 }]

[inputs.noise]
draws = 1
known = { dist = "norm", loc = 0, scale = 0.1 }

[solver]
seed = 1
side = "upper"
method = "adaptive"
tolerance = 0.05
max_replications = 1500
max_seconds = 600
starts = 1
gradient = "auto"
a = 1.5
b = 30
beta = 2.75
centre = false
"""
STREAM = """\
[model]
function = "model.py:first"
[inputs.x]
draws = 1
stream = true
data = { file = "data.csv", column = "u" }
[confidence]
level = 0.9
"""


def has(thing, names):
    missing = [name for name in names.split() if not hasattr(thing, name)]
    assert not missing


def mean_over(folder=None, **knowledge):
    problem = rsim.Problem(lambda x: x[0], {"x": rsim.Input(1, **knowledge)})
    return rsim.bounds(problem, seed=1, workers=1, out=folder)


def sets(folder):
    law = rsim.Discrete([0, 1, 2], [1, 2, 1])
    balls = [rsim.Divergence(kind, 0.02) for kind in ("chi2", "neyman", "burg", "hellinger", "tv")]
    balls += [rsim.KL(0.02), rsim.Divergence("cressie-read", 0.02, theta=3)]
    for ball in [*balls, rsim.Divergence(lambda x: (x - 1) ** 2, 0.02)]:
        result = mean_over(baseline=law, divergence=ball)
        assert result.lower.value < result.baseline.value < result.upper.value
    assert result.upper.value == pytest.approx(1.1, abs=1e-3)
    assert mean_over(baseline=law, ks=rsim.KS(0.1)).upper.value == pytest.approx(1.2)
    moved = mean_over(baseline=law, support=rsim.Grid(0, 4, 5), wasserstein=rsim.Wasserstein(0.5))
    assert moved.upper.value == pytest.approx(1.5)
    mixed = rsim.Mixture([(0.5, stats.beta(2, 6)), (0.5, stats.beta(6, 2))])
    sample = rsim.Sample(stats.uniform(), 200, 1)
    assert mean_over(baseline=mixed, support=sample, divergence=rsim.KL(0.1)).upper.value > 0.55
    limits = [rsim.Moment(lambda x: x, min=0.5, max=1.5), rsim.Moment("x > 1", equals=0.25)]
    assert mean_over(support=[0, 1, 2], moments=limits).upper.value == pytest.approx(1.25)
    data = pd.Series(np.random.default_rng(0).normal(size=40))
    levels = {"ks": rsim.KS(confidence=0.9), "divergence": rsim.KL(confidence=0.9)}
    assert 0 < mean_over(data=data, **levels).joint_level < 0.9
    assert mean_over(data=data, moments=[rsim.Moment("x", confidence=0.9)]).converged


def results(folder):
    def model(x, z, rng, shift):
        return x.mean(axis=1) + z[:, 0].sum(axis=1) + shift + 0.1 * rng.normal(size=len(x))

    inputs = {
        "x": rsim.Input(20, data=np.random.default_rng(0).normal(size=30).round(1)),
        "z": rsim.Input(1, known=[stats.norm(0, 0.1), stats.uniform(0, 0.1)]),
    }
    problem = rsim.Problem(
        model, inputs, params={"shift": 3}, batch=True, confidence=0.95, solver={"seed": 2}
    )
    options = {"workers": 1, "ray": None, "subproblems": "auto", "progress": False}
    result = rsim.bounds(problem, out=folder / "run", max_replications=50_000, **options)
    assert isinstance(result, rsim.Result)
    has(result, f"{TOP} converged trace")
    has(result.upper, BOUND)
    has(result.upper.starts[0], "number outcome value stderr iterations replications")
    has(result.upper.inputs["x"], "support probabilities influence")
    has(result.baseline, "value stderr replications")
    has(result.inputs["x"], "description share narrowing observations baseline")
    assert result.interval.level == 0.95
    assert result.interval.low < result.baseline.value < result.interval.high
    assert result.upper.stop_reason in STOPS.split()
    assert 0 < result.upper.replications <= result.settings["max_replications"] == 50_000
    assert result.upper.inputs["x"].sample(5, 1).shape == (5,)
    trace = "side start iteration replications value stderr gap gap_limit gradient"
    assert set(trace.split()) <= set(pd.DataFrame(result.trace))
    assert set(trace.split()) <= set(pd.read_parquet(folder / "run" / "trace.parquet"))
    points = "side input point x coordinates probability baseline influence"
    assert set(points.split()) <= set(pd.read_parquet(folder / "run" / "distributions.parquet"))
    stored = json.loads((folder / "run" / "result.json").read_text())
    assert stored.keys() >= {"format", *TOP.split()}
    assert stored["lower"].keys() >= set(BOUND.split())
    for name in ("checkpoint.npz", "run.json", "report.html"):
        assert (folder / "run" / name).is_file()
    assert rsim.load(folder / "run").upper.value == result.upper.value
    again = rsim.resume(folder / "run", problem, max_replications=60_000, tolerance=0.009)
    assert abs(again.upper.value - result.upper.value) < 0.1
    figures = rsim.plots(result)
    assert all(isinstance(figures[name], Figure) for name in ("range", "worst/x", "influence/x"))


def methods(folder):
    inputs = {
        "service": rsim.Input(9, baseline=stats.randint(0, 2), divergence=rsim.KL(0.1)),
        "gap": rsim.Input(9, known=stats.expon()),
    }
    problem = rsim.Problem(rsim.builtin("mean_wait"), inputs)
    paper = {"method": "fwsa", "a": 1.0, "b": 20, "beta": 2.5, "centre": True, "starts": 2}
    for settings in (paper, {"gradient": "score"}, {"gradient": "swap"}, {"max_seconds": 60}):
        result = rsim.bounds(problem, seed=1, side="lower", max_replications=20_000, **settings)
        assert result.upper is None
        assert result.lower.value < result.baseline.value
        if forced := settings.get("gradient"):
            assert result.lower.gradient == {"service": forced}
    assert rsim.ciw_distribution(iter([1.5])).sample() == 1.5


def sweeps(folder):
    def made(top):
        return rsim.Problem(lambda x: x[0], {"x": rsim.Input(1, support=[0, top], mean=[0, 3])})

    found = rsim.sweep(made, {"top": [2, -1]}, seed=1, out=folder / "sweep")
    assert isinstance(found, rsim.Sweep)
    has(found.cells[0], "values status error result")
    assert found.cells[0].result.upper.value == pytest.approx(2)
    columns = "cell top side value stderr gap converged stop_reason baseline seed status error"
    assert set(columns.split()) <= set(pd.DataFrame(found.table))
    assert set(columns.split()) <= set(pd.read_parquet(folder / "sweep" / "sweep.parquet"))
    with (folder / "sweep" / "sweep.csv").open() as file:
        assert {"format", *columns.split()} <= next(csv.DictReader(file)).keys()
    assert (folder / "sweep" / "cells" / "0000" / "result.json").is_file()
    assert len(rsim.resume(folder / "sweep", made).cells) == len(rsim.load(folder / "sweep").cells)
    assert "sweep/top" in rsim.plots(found)


def errors(folder):
    with pytest.raises(rsim.InfeasibleError):
        mean_over(support=[0, 1], mean=2)
    given = {"x": rsim.Input(1, support=[0, 1])}
    with pytest.raises(rsim.ModelError) as caught:
        rsim.bounds(rsim.Problem(lambda x: math.sqrt(-1), given))
    with pytest.raises(ValueError, match="domain"):
        caught.value.replay()
    calls = []

    def impatient(x, rng):
        calls.append(x)
        if len(calls) == 40:
            raise KeyboardInterrupt
        return x[0] + rng.random()

    with pytest.raises(rsim.Interrupted) as stopped:
        rsim.bounds(rsim.Problem(impatient, given), workers=1)
    assert not stopped.value.result.converged
    assert issubclass(rsim.Interrupted, KeyboardInterrupt)
    assert issubclass(rsim.InfeasibleError, rsim.ProblemError)
    assert issubclass(rsim.ModelError, rsim.RunError)
    assert issubclass(rsim.RunError, rsim.RsimError)
    assert issubclass(rsim.ProblemError, rsim.RsimError)
    assert issubclass(rsim.ConvergenceWarning, rsim.RsimWarning)


def jobs(folder):
    """Only the names: tests/jobs runs them on a real cluster."""
    cluster = rsim.Cluster("http://127.0.0.1:9")
    has(cluster, "submit jobs job")
    job = cluster.job("rsim-1")
    assert isinstance(job, rsim.Job)
    has(job, "id status logs wait stop fetch")
    from rsim.cli.parser import parser

    lines = ["submit p.toml --vary seed=1,2 --wait --out o --json", "jobs list", "jobs status J"]
    lines += ["jobs logs J --follow", "jobs stop J", "jobs fetch J --out o --json"]
    for line in lines:
        assert parser().parse_args([*line.split(), "--address", cluster.address])
    assert parser().parse_args(shlex.split("run p.toml --ray local --subproblems driver"))


def commands(folder):
    (folder / "model.py").write_text(MODEL)
    (folder / "data.csv").write_text("u,v\n1,2\n3,1\n2,2\n2,5\n1,1\n")
    (folder / "every.toml").write_text(EVERY_KEY)
    (folder / "stream.toml").write_text(STREAM)
    (folder / "broken.toml").write_text(EVERY_KEY.replace("weight = 1.0", "weight = -1.0"))

    def run(line, status=0):
        assert main([word.replace("@", str(folder)) for word in line.split()]) == status

    assert rsim.read_problem(folder / "every.toml").params == {"weight": 1.0}
    run("check @/every.toml --seed 3")
    run("run @/every.toml --out @/every --json --workers 1")
    assert (folder / "every" / "problem" / "data.csv").is_file()
    flags = "--seed 1 --side both --method fwsa --tolerance 0.1 --max-replications 1e3 --starts 1"
    run(f"run @/stream.toml {flags} --max-seconds 60 --gradient auto --a 1 --b 9 --beta 2 --centre")
    run("resume @/every --problem @/every.toml --tolerance 0.04 --max-replications 1600 --json")
    run("report @/every")
    run("sweep @/stream.toml --vary confidence.level=0.8,0.9 --out @/levels --json")
    run("example")
    run("example queue @/queue")
    run("run @/broken.toml", 1)
    run("replay @/every.toml @/missing.npz", 2)
    run("run @/missing.toml", 2)


PARTS = (sets, results, methods, sweeps, errors, jobs, commands)

if __name__ == "__main__":
    warnings.simplefilter("ignore", rsim.RsimWarning)
    for part in PARTS:
        part(Path(sys.argv[1]))
