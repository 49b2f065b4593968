import re

import numpy as np
import pytest
from scipy import stats

import rsim
from rsim.cli.main import main
from rsim.sets.region import build_region

HEAD = '[model]\nfunction = "model.py:h"\n[inputs.x]\n'
GRID = "draws = 2\nsupport = { grid = [0, 1], points = 11 }\n"
BASE = GRID + 'baseline = { dist = "beta", a = 2, b = 2 }\n'


@pytest.fixture
def write(tmp_path):
    (tmp_path / "model.py").write_text("def h(x):\n    return x.sum()\n")
    (tmp_path / "data.csv").write_text("a,b\n1,5\n2,6\n2,6\n4,9\n")

    def written(text, encoding="utf-8"):
        (tmp_path / "problem.toml").write_bytes(text.encode(encoding))
        return tmp_path / "problem.toml"

    return written


@pytest.mark.parametrize(
    ("body", "message"),
    [
        (GRID + "mena = 0.5", r"inputs.x.mena is not a known key. Did you mean 'mean'"),
        (GRID + 'baseline = { dist = "betta" }', r"baseline.dist = 'betta' is unknown.*'beta'"),
        (GRID + 'baseline = { dist = "beta", a = 1 }', r"baseline.b is missing"),
        (GRID + 'baseline = { dist = "expon", rate = 1 }', r"rate is not a parameter.*scale"),
        (GRID + 'baseline = { dist = "expon", scale = -1 }', r"expon\(scale=-1\) has parameters"),
        (GRID + "baseline = { values = [0, 1], weights = [1, -2] }", r"weights\[1\] = -2 is neg"),
        (GRID + "mean = 1.4", r"inputs.x.mean = 1.4 cannot be met: the support runs from 0 to 1"),
        (GRID + "mean = [0.2, 0.4]\nstd = 0.1", r"std = 0.1 needs an exact mean"),
        (GRID + 'mean = "high"', r"mean = 'high' must be a finite number"),
        (GRID + "ks = { radius = 0.1 }", r"ks needs a centre"),
        (GRID + 'moments = [{ of = "x" }]', r"moments\[0\].of = 'x' needs exactly one"),
        (GRID + 'moments = [{ of = "log(x)", max = 1 }]', r"is -inf at x = 0"),
        (BASE + 'divergence = { kind = "KL", radius = 1 }', r"Did you mean 'kl'"),
        (BASE + 'divergence = { kind = "kl", radius = nan }', r"radius = nan must be a finite"),
        (BASE + 'divergence = { kind = "kl", confidence = 0.9 }', r"confidence = 0.9 needs data"),
        (BASE + 'divergence = { kind = "cressie-read", radius = 1 }', r"theta goes with"),
        (BASE + "divergence = 0.1", r"divergence = 0.1 must be a table"),
        (GRID.replace("11", "2_000_000_000"), r"points = 2000000000 is out of range"),
        (GRID.replace("2", "1e12", 1), r"draws = 1000000000000 is out of range"),
        ("support = { values = [1] }", r"inputs.x.draws is missing"),
        ('draws = 1\nknown = { dist = "norm" }', r"inputs are all known"),
        ('draws = 1\ndata = { file = "gone.csv" }', r"inputs.x.data.*gone.csv"),
        (GRID + "[inputs.y]\n" + GRID, r"inputs.y is not a named argument of h\(x\)"),
        (GRID + "[solver]\ntolerence = 0.1", r"solver.tolerence .* 'tolerance'"),
        (GRID + "[solver]\nstarts = 0", r"solver.starts = 0 is out of range"),
        (GRID + "[confidence]\nlevel = 95", r"level = 95 must lie between 0 and 1"),
        (GRID + "mean = ", r"is not valid TOML"),
        (
            GRID + 'mean = 0.5\nmoments = [{ of = "x", max = 0.9 }, { of = "x**2", max = 0.2 }]',
            r"mean \(E\[x\] = 0.5\) and moments\[1\] \(E\[x\*\*2\] <= 0.2\) cannot be met together",
        ),
        (
            BASE + 'mean = 0.9\ndivergence = { kind = "kl", radius = 0.01 }',
            r"mean .* and divergence \(kl, radius 0.01\) cannot be met together",
        ),
        (
            'draws = 1\nsupport = { sample = { dist = "expon" }, points = 5 }\nmean = 40',
            r"more points, or from a distribution with a heavier tail",
        ),
    ],
)
def test_bad_input_is_named(write, capsys, body, message):
    assert main(["run", str(write(HEAD + body))]) == 2
    output, errors = capsys.readouterr()
    assert output == ""
    assert "problem.toml" in errors
    assert re.search(message, errors), errors


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_windows_files(write, encoding):
    problem = rsim.read_problem(write((HEAD + GRID).replace("\n", "\r\n"), encoding))
    assert problem.inputs["x"].support == rsim.Grid(0, 1, 11)


@pytest.mark.parametrize(
    ("body", "points", "baseline"),
    [
        ("baseline = { values = [3, 1], weights = [3, 1] }", [1, 3], [0.25, 0.75]),
        ('baseline = { file = "data.csv", column = "a" }', [1, 2, 4], [0.25, 0.5, 0.25]),
        ('baseline = { dist = "binom", n = 2, p = 0.5 }', [0, 1, 2], [0.25, 0.5, 0.25]),
        (
            'data = { file = "data.csv", columns = ["b", "a"] }',
            [[5, 1], [6, 2], [9, 4]],
            [0.25, 0.5, 0.25],
        ),
        (
            'baseline = [{ values = [0, 1] }, { dist = "bernoulli", p = 0.25 }]',
            [[0, 0], [0, 1], [1, 0], [1, 1]],
            [0.375, 0.125, 0.375, 0.125],
        ),
        (
            "support = { grid = [0, 2], points = 3 }\nbaseline = { mixture = "
            '[{ weight = 1, dist = "uniform" }, { weight = 3, values = [1.9] }] }',
            [0, 1, 2],
            [0.125, 0.125, 0.75],
        ),
        (
            'support = { values = [0, 1] }\nbaseline = { dist = "norm", scale = 0.5 }',
            [0, 1],
            stats.norm.cdf([1, -1]),
        ),
    ],
)
def test_forms_of_support_and_baseline(write, body, points, baseline):
    problem = rsim.read_problem(write(f"{HEAD}draws = 1\n{body}"))
    support = build_region(problem, 0).inputs[0].support
    np.testing.assert_allclose(support.points, points)
    np.testing.assert_allclose(support.baseline, baseline)


def test_an_edited_module_is_read_again(project):
    draws = {"size": np.ones(1), "load": np.ones(1), "target": 0.0}
    before = rsim.read_problem(project).model(**draws, rng=np.random.default_rng(0))
    (project.parent / "parts" / "penalty.py").write_text("def penalty(miss):\n    return miss**3\n")
    after = rsim.read_problem(project).model(**draws, rng=np.random.default_rng(0))
    assert after - before == pytest.approx(4)


def test_a_model_in_a_package(project):
    (project.parent / "parts" / "main.py").write_text("def h(size, load, target):\n    return 7\n")
    project.write_text(project.read_text().replace("model.py:cost", "parts.main:h"))
    assert rsim.read_problem(project).model(0, 0, 0) == 7


def test_a_time_limit_for_the_model(write):
    text = HEAD.replace("[inputs", "timeout = 2.5\n[inputs") + GRID
    assert rsim.read_problem(write(text)).timeout == 2.5
    with pytest.raises(rsim.ProblemError, match=r"problem.toml: model.timeout = -1"):
        rsim.read_problem(write(text.replace("2.5", "-1")))
