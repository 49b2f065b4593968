import json
import os
import pty
import shlex
import subprocess
import sys

import pytest

import rsim
from rsim import examples
from rsim.cli.main import main
from tests.helpers import command

NAMES = {"format", "seed", "baseline", "lower", "upper"}
BOUND = {
    "value",
    "stderr",
    "gap",
    "converged",
    "stop_reason",
    "iterations",
    "replications",
    "inputs",
}


def test_json_is_alone_on_standard_output_and_a_drawn_seed_repeats(project):
    model = project.parent / "model.py"
    model.write_text(model.read_text() + "\nprint('loading')\nos.system('echo from a child')\n")
    project.write_text(project.read_text().replace("seed = 5\n", ""))
    flags = ["--json", "--side", "lower", "--max-replications", "1e3"]
    output, errors = command("run", project, *flags)
    found = json.loads(output)
    assert found.keys() >= NAMES
    assert found["lower"].keys() >= BOUND | {"evaluation_replications"}
    assert found["upper"] is found["baseline"] is None
    assert found["lower"]["replications"] <= 1000
    assert "warning: The lower bound did not converge" in errors
    assert command("run", project, *flags, "--seed", found["seed"])[0] == output


def test_a_failure_names_the_command_that_replays_it(project):
    (project.parent / "parts" / "penalty.py").write_text(
        "def penalty(miss):\n    assert miss < 2, f'missed by {miss}'\n    return miss\n"
    )
    _, errors = command("run", project, status=1)
    assert 'penalty.py", line 2, in penalty' in errors
    words = shlex.split(errors.rpartition("To run that replication again: ")[2])
    _, again = command(*words[1:], status=1)
    os.remove(words[-1])
    assert again.splitlines()[-1].startswith("AssertionError: missed by")
    assert again.splitlines()[-1] in errors


def test_check_shows_what_each_set_came_to(project, capsys):
    assert main(["check", str(project)]) == 0
    output = capsys.readouterr().out
    for line in (
        "15 points, from 0 to 2",
        "mean: 0.9 <= E[x] <= 1.1",
        "divergence: kl, radius 0.05",
    ):
        assert line in output


def test_progress_in_a_terminal(project):
    ours, theirs = pty.openpty()
    words = [sys.executable, "-m", "rsim", "run", project]
    env = os.environ | {"PAUSE_IN_MODEL": "0.0001", "TERM": "xterm", "COLUMNS": "120"}
    with subprocess.Popen(words, stderr=theirs, stdout=subprocess.DEVNULL, env=env):
        os.close(theirs)
        screen = b""
        try:
            while chunk := os.read(ours, 65536):
                screen += chunk
        except OSError:  # how Linux reports that the other end has closed
            pass
    assert b"gap" in screen
    assert b"s left" in screen


def test_help_imports_nothing_heavy():
    script = (
        "import sys, rsim.cli.main; print({'numpy', 'numba', 'scipy', 'rich'} & sys.modules.keys())"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "set()\n"


def test_every_public_name_exists():
    assert [name for name in rsim.__all__ if not hasattr(rsim, name)] == []


@pytest.mark.parametrize("name", examples.titles())
def test_examples(name, tmp_path, capsys):
    assert main(["example", name, str(tmp_path)]) == 0
    assert main(["example", name, str(tmp_path)]) == 2
    capsys.readouterr()
    assert main(["run", str(tmp_path / "problem.toml"), "--seed", "1", "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    lower, upper = found["lower"], found["upper"]
    assert lower["value"] < upper["value"]
    if name != "multiclass":
        limited = name in ("call-centre", "clinic")  # they set max_calls, as a slow model would
        assert all(own["converged"] or limited for own in (lower, upper))
        assert lower["value"] < found["baseline"]["value"] < upper["value"]


@pytest.mark.parametrize("library", ["simpy", "ciw"])
def test_event_driven_libraries_give_lindleys_answer(library, tmp_path):
    import ciw
    import numpy as np

    from tests.cases import mean_wait

    service, gap = np.random.default_rng(0).exponential([[0.8], [1.0]], (2, 200))
    if library == "simpy":
        examples.copy("simpy", tmp_path)
        found = rsim.read_problem(tmp_path / "problem.toml").model(iter(service), iter(gap), 50)
    else:
        arrivals, services = (
            rsim.ciw_distribution(iter(own.tolist())) for own in (np.append(1, gap), service)
        )
        simulation = ciw.Simulation(
            ciw.create_network([arrivals], service_distributions=[services], number_of_servers=[1])
        )
        simulation.simulate_until_max_customers(50)
        found = np.mean([visit.waiting_time for visit in simulation.get_all_records()])
    assert found == pytest.approx(mean_wait(service[:50], gap[:50]))


def test_ciw_never_wraps_around(tmp_path):
    examples.copy("ciw", tmp_path)
    path = tmp_path / "problem.toml"
    path.write_text(path.read_text().replace("stream = true", "stream = true\ndraws = 5"))
    with pytest.raises(rsim.ModelError, match=r"draws = 5 ran out"):
        rsim.bounds(path)
