import pytest

import rsim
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
