import pytest

import rsim
from rsim.cli.main import main
from tests.helpers import bits

pytestmark = [
    pytest.mark.filterwarnings("ignore::rsim.RsimWarning"),
    pytest.mark.usefixtures("no_report"),
]
JOB = {"job": rsim.Input(12, baseline=rsim.Discrete([1, 2, 3]), divergence=rsim.KL(0.05))}
OPTIONS = {"seed": 1, "max_calls": 100, "workers": 1}


def test_a_models_own_counter_is_no_change_and_the_users_edit_is(tmp_path):
    book = {"calls": 0, "rate": 2}

    def model(job):
        book["calls"] += 1
        return book["rate"] * job.mean()

    problem = rsim.Problem(model, JOB)
    for name in "ab":
        rsim.bounds(problem, out=tmp_path / name, **OPTIONS)
    for calls in (200, 300):
        assert 100 < rsim.resume(tmp_path / "a", problem, max_calls=calls, workers=1).calls <= calls
    book["rate"] = 3
    with pytest.raises(rsim.ProblemError, match="began: model"):
        rsim.resume(tmp_path / "a", problem)


def test_state_that_leaks_is_left_as_it_was_found(tmp_path):
    seen = []
    problem = rsim.Problem(lambda job: seen.extend(job) or sum(seen) / len(seen), JOB)
    first = rsim.bounds(problem, out=tmp_path, **OPTIONS)
    assert seen == []
    assert bits(rsim.bounds(problem, **OPTIONS)) == bits(first)
    assert rsim.resume(tmp_path, problem, max_calls=200, workers=1).calls > 100


def test_a_new_file_in_a_listed_folder_is_a_change(project):
    project.write_text(project.read_text().replace("[model]", '[model]\nfiles = ["data"]'))
    out = project.parent / "data" / "run"
    first = rsim.bounds(project, out=out, **OPTIONS)
    assert bits(rsim.resume(out)) == bits(first)
    (project.parent / "data" / "march.csv").write_text("1")
    with pytest.raises(rsim.ProblemError, match=r"march\.csv \(new\)"):
        rsim.resume(out)
    assert bits(rsim.resume(out, out / "problem/problem.toml")) == bits(first)


def test_a_refusal_names_the_value_and_force_goes_on(tmp_path, no_report):
    def made(log, rate=2, servers=1, mean=1):
        def load(x, servers, log=log):
            return rate * x.max() / servers

        x = rsim.Input(30, support=range(4), mean=mean)
        return rsim.Problem(load, {"x": x}, params={"servers": servers})

    rsim.bounds(made("monday.log"), out=tmp_path, max_calls=100, seed=1, workers=1)
    assert "monday" not in (tmp_path / "run.json").read_text()
    for problem, named in [
        (made("tuesday.log"), r"model \(log of .*load\)\. .*force=True"),
        (made("monday.log", rate=3), "rate of .*load was 2, is 3"),
        (made("monday.log", servers=2), r"model.params.servers \(was 1, is 2\)"),
    ]:
        with pytest.raises(rsim.ProblemError, match=named):
            rsim.resume(tmp_path, problem)
    with pytest.raises(rsim.ProblemError, match=r"inputs.x.mean \(was 1, is 2\)"):
        rsim.resume(tmp_path, made("monday.log", mean=2), force=True)
    with pytest.warns(rsim.RsimWarning, match="goes on although"):
        result = rsim.resume(tmp_path, made("tuesday.log"), force=True, max_calls=600, workers=1)
    assert result.calls > 500 and not any("repeat" in warning for warning in result.warnings)
    result = rsim.resume(tmp_path, made("monday.log", 3), force=True, max_calls=1200, workers=2)
    assert any("did not repeat" in warning for warning in result.warnings)


def test_force_covers_a_models_file_and_not_its_data(tmp_path, no_report, capsys):
    (tmp_path / "m.py").write_text("def f(x):\n    return x.max()\n")
    (tmp_path / "x.csv").write_text("x\n" + "1\n3\n2\n" * 9)
    (tmp_path / "p.toml").write_text(
        'model.function = "m.py:f"\nconfidence.level = 0.9\n'
        'inputs.x = { draws = 30, data.file = "x.csv" }\n'
    )
    rsim.bounds(tmp_path / "p.toml", out=tmp_path / "run", max_calls=100, workers=1)
    words = ["resume", str(tmp_path / "run"), "--max-calls", "300", "--workers", "1"]
    (tmp_path / "m.py").write_text("# The longest.\ndef f(x):\n    return x.max()\n")
    assert main(words) == 2 and "--force" in capsys.readouterr().err
    assert main([*words, "--force"]) == 0 and rsim.load(tmp_path / "run").calls > 100
    (tmp_path / "x.csv").write_text("x\n1\n2\n")
    assert main([*words, "--force"]) == 2 and "inputs read from" in capsys.readouterr().err
