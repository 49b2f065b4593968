"""Real programs as models: awk, and Python where a test needs a program to misbehave."""

import gc
import json
import re
import shlex
import sys
import tempfile
import venv
from pathlib import Path

import numpy as np
import psutil
import pytest

import rsim
from rsim import examples
from rsim.cli.main import main
from rsim.simulation import programs
from tests.cases import mean_wait
from tests.helpers import ROOT, alive, bits, start, until

pytestmark = pytest.mark.filterwarnings("ignore::rsim.RsimWarning")
INPUTS = {"x": rsim.Input(1, support=[0, 1, 2], mean=1)}
# It starts a child, writes down both their ids, and then ends or hangs.
PARENT = """\
import os, subprocess, sys, time
child = subprocess.Popen(["sleep", "600"])
with open(sys.argv[1], "a") as file:
    print(os.getpid(), child.pid, file=file)
print("working", flush=True)
time.sleep(float(sys.argv[2]))
print(1)
"""


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    (folder := tmp_path / "scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    monkeypatch.setenv("TMPDIR", str(folder))
    monkeypatch.chdir(tmp_path)
    return folder


def run(words, inputs=INPUTS, files=(), **more):
    problem = rsim.Problem(rsim.command(words, files), inputs, **more)
    return rsim.bounds(problem, seed=1, workers=1, max_calls=60)


def still_running(path):
    ids = [int(own) for own in path.read_text().split()]
    assert ids
    return alive([psutil.Process(own) for own in ids if psutil.pid_exists(own)])


def test_the_example_agrees_with_python_and_with_itself_on_workers(tmp_path):
    examples.copy("command", tmp_path)
    problem = rsim.read_problem("problem.toml")
    options = {"seed": 1, "max_calls": 80}
    one, two = (rsim.bounds(problem, workers=count, **options) for count in (1, 2))
    assert bits(one) == bits(two)
    times = np.random.default_rng(0).exponential(10, 200)
    found = programs.Program(problem.model, None)({"slot": 12}, consultation=times)
    assert found == pytest.approx(mean_wait(times, np.full(200, 12.0)), rel=1e-12)


def test_a_json_object_names_the_outputs():
    text = r'NR == 2 { printf "{\"square\": %d, \"cube\": %d}", $1^2, $1^3 }'
    outputs = run(["awk", text, "{x}"]).outputs
    assert {name: round(own.upper.value, 6) for name, own in outputs.items()} == {
        "square": 2,
        "cube": 4,
    }


def test_a_program_gets_every_digit_and_all_its_files(tmp_path):
    Path("data").mkdir()
    Path("data/shift.txt").write_text("10\n")
    Path("model.py").write_text(
        f"#!{sys.executable} -S\nimport json, sys\n"
        "pair, count, params, seed, word, seen = sys.argv[1:]\n"
        "texts = [open(own).read() for own in (pair, count, params, 'data/shift.txt')]\n"
        "print(json.dumps([*texts, seed, word]), file=open(seen, 'a'))\n"
        "open('data/shift.txt', 'w').write('spoilt')\n"
        "print('chatter\\n1e0\\n')\n"
    )
    inputs = {
        "pair": rsim.Input(2, known=rsim.Discrete([[1 / 3, 1e-20]])),
        "count": rsim.Input(1, support=[3, 4], integer=True),
    }
    words = ["./model.py", "{pair}", "{count}", "{params}", "{seed}", "{word}", f"{tmp_path}/seen"]
    params = {"word": "$(a) {seed}; *", "table": np.arange(2)}
    assert run(words, inputs, ["data"], params=params).upper.value == 1
    calls = map(json.loads, Path("seen").read_text().splitlines())
    pair, count, given, shift, seeds, word = zip(*calls, strict=True)
    assert set(pair) == {"pair_1,pair_2\n" + "0.3333333333333333,1e-20\n" * 2}
    assert set(count) == {"count\n3\n", "count\n4\n"}
    assert json.loads(given[0]) == {"word": params["word"], "table": [0, 1]}
    assert (set(shift), set(word)) == ({"10\n"}, {params["word"]})
    assert 1 < len(set(seeds)) < len(seeds)  # paths differ, and are repeated
    assert Path("data/shift.txt").read_text() == "10\n"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('print "oh" > "/dev/stderr"; exit 3', r"exit status 3.*of its errors:\n  oh\n"),
        ('print "[1] 4.5"', r"did not print a number.*\n  \[1\] 4.5\n"),
        ("", r"did not print a number"),
        ('print "nan"', r"returned nan"),
        ('while (1) print "again"', r"printed more than the limit"),
    ],
)
def test_a_failure_shows_the_last_lines(text, message, monkeypatch):
    monkeypatch.setattr(programs, "MAX_PRINTED", 10**5)
    with pytest.raises(rsim.ModelError, match=f"(?s){message}.*Its draws: x ="):
        run(["awk", f"BEGIN {{ {text} }}"])


def test_a_missing_program_is_named():
    with pytest.raises(rsim.ModelError, match=r"`no-such-program x.csv`, which could not start"):
        run(["no-such-program", "{x}"])


def test_a_replay_keeps_the_folder(capsys):
    Path("p.toml").write_text(
        'model.command = ["awk", "NR == 2 { print; exit $1 == 2 }", "{x}"]\n'
        "inputs.x = { draws = 1, support.values = [0, 1, 2] }\n"
    )
    assert main(["run", "p.toml", "--seed", "1", "--workers", "1", "--out", "out"]) == 1
    assert main(shlex.split(capsys.readouterr().err.rpartition("again: ")[2])[1:]) == 1
    folder = re.search(r"go to (.*)", capsys.readouterr().err)[1]
    assert Path(folder, "x.csv").read_text() == "x\n2.0\n"


@pytest.mark.parametrize("seconds", [0, 600])
def test_nothing_is_left_behind(seconds, tmp_path, scratch):
    words = [sys.executable, "-S", "-c", PARENT, f"{tmp_path}/ids", str(seconds)]
    if seconds:
        with pytest.raises(rsim.ModelError, match=r"(?s)timeout = 2 s.*\n  working\n"):
            run(words, timeout=2)
    else:
        assert run(words).upper.value == 1
    gc.collect()
    until(lambda: not still_running(tmp_path / "ids") and not any(scratch.iterdir()), 30)


def test_nothing_outlives_a_run_that_is_killed(tmp_path, scratch):
    Path("parent.py").write_text(PARENT)
    words = [sys.executable, "-S", "parent.py", f"{tmp_path}/ids", "600"]
    Path("p.toml").write_text(
        f"model.command = {json.dumps(words)}\ninputs.x = {{ draws = 1, support.values = [0, 1] }}"
    )
    driver = start("check", tmp_path / "p.toml")
    until(lambda: Path("ids").exists() and Path("ids").read_text())
    assert len(still_running(tmp_path / "ids")) == 2
    driver.kill()
    driver.communicate()
    until(lambda: not still_running(tmp_path / "ids") and not any(scratch.iterdir()), 30)


@pytest.mark.parametrize(
    ("words", "more", "message"),
    [
        ("awk -f queue.awk", {}, "must be a list of words"),
        ([], {}, "must be a list of words"),
        (["awk", "{y}"], {}, r"has \{y\}, which is no input"),
        (["awk", "--seed={seeds}"], {}, r"Use one of \{seed\}"),
        (["awk", "n={n}"], {"params": {"n": [1]}}, "no single number"),
        (["awk"], {"params": {"n": object()}}, "which a command cannot be given"),
        (["awk"], {"batch": True}, "batch cannot go with command"),
        (["awk"], {"inputs": {"../x": INPUTS["x"]}}, "cannot be named in a command"),
        (["awk"], {"inputs": {"x": rsim.Input(stream=True, support=[1])}}, "stream cannot go"),
        (["awk"], {"files": ["absent"]}, "files names 'absent'"),
    ],
)
def test_bad_commands(words, more, message):
    with pytest.raises(rsim.ProblemError, match=message):
        run(words, **more)


def test_a_stored_run_notices_an_edited_program(tmp_path):
    def made(text):
        Path("model.awk").write_text(text)
        return rsim.Problem(rsim.command(["awk", "-f", "model.awk", "{x}"]), INPUTS)

    rsim.bounds(made("NR == 2"), seed=1, workers=1, max_calls=60, out="run")
    assert rsim.resume("run", made("NR == 2"), workers=1).upper.value == pytest.approx(1)
    with pytest.raises(rsim.ProblemError, match="model"):
        rsim.resume("run", made("NR == 2 { print 0 }"), workers=1)


def upper_of(words, files=(), workers=2, **more):
    problem = rsim.Problem(
        rsim.command(words, files), {"x": rsim.Input(1, support=[0, 1, 2])}, **more
    )
    return rsim.bounds(problem, seed=1, workers=workers, max_calls=40)


def test_a_program_runs_in_its_own_environment(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    venv.create("venv", symlinks=True)
    (next(tmp_path.glob("venv/lib/*/site-packages")) / "plant.py").write_text("RATE = 2")
    (tmp_path / "run.py").write_text(
        "import plant\nprint(plant.RATE * float(open('x.csv').read().split()[1]))"
    )
    assert upper_of(["venv/bin/python", "run.py"]).upper.value == 4


def test_a_program_finds_its_neighbours_links_and_empty_folders(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for folder in ("tool", "work/results", "tables"):
        (tmp_path / folder).mkdir(parents=True)
    (tmp_path / "work" / "current").symlink_to("../tables")
    for name, text in {"tool/rate": "3", "tables/fee": "1"}.items():
        (tmp_path / name).write_text(text)
    (tmp_path / "tool" / "run").write_text(
        "#!/bin/sh\ntail -1 x.csv > work/results/x\n"
        'paste work/results/x "$(dirname "$0")/rate" work/current/fee | '
        "awk '{ print $1 * $2 + $3 }'"
    )
    (tmp_path / "tool" / "run").chmod(0o755)
    assert upper_of(["tool/run"], ["work"]).upper.value == 7
    assert (tmp_path / "tool" / "rate").exists() and not any((tmp_path / "work/results").iterdir())


def test_calls_share_nothing_that_a_program_writes_beside_itself(tmp_path):
    (tool := tmp_path / "tool").mkdir()
    (tool / "left").write_text("10\n")
    (tool / "run").write_text(
        '#!/bin/sh\nhere=$(dirname "$0")\ntail -1 x.csv | tee -a $here/left >> $here/new\n'
        "awk '{ sum += $1 } END { print sum }' $here/left $here/new"
    )
    (tool / "run").chmod(0o755)
    result = upper_of(["tool/run"])
    assert (result.lower.value, result.upper.value) == (10, 14)
    assert (tool / "left").read_text() == "10\n" and not (tool / "new").exists()


def test_a_programs_standard_error_reaches_the_user(capfd):
    result = upper_of(["sh", "-c", "./helper | awk '{ s += $1 } END { print s + 0 }'"])
    assert "helper" in result.warnings[0] and "helper" not in capfd.readouterr().err
    x = rsim.Input(1, baseline=rsim.Discrete([0, 1], [999, 1]), divergence=rsim.KL(0.01))
    words = ["awk", 'NR == 2 { if ($1) print "odd" > "/dev/stderr"; print $1 }', "{x}"]
    rsim.bounds(rsim.Problem(rsim.command(words), {"x": x}), seed=1, workers=1, max_calls=80)
    assert capfd.readouterr().err.count("odd") == 1
    rsim.bounds(rsim.Problem(rsim.command(words), {"x": x}), seed=1, workers=2, max_calls=80)
    assert capfd.readouterr().err.count("odd") in (1, 2)  # once from each worker that met it


def test_params_are_strict_json():
    script = (
        "import json, sys; given = json.load(open('params.json'), parse_constant=sys.exit)\n"
        "print(int(given == dict(most=float('inf'), gap=None, word='NaN, \"Infinity\"')))"
    )
    params = {"most": np.inf, "gap": np.nan, "word": 'NaN, "Infinity"'}
    assert upper_of([sys.executable, "-S", "-c", script], params=params).upper.value == 1


def test_the_recipe_for_a_fixed_file_name_and_text(tmp_path):
    page = (ROOT / "docs" / "models.md").read_text("utf-8")
    recipe = next(block for block in page.split("```toml") if "./legacy" in block).split("```")[0]
    (tmp_path / "p.toml").write_text(
        f"{recipe}[inputs.service]\ndraws = 1\nsupport.values = [1, 4]"
    )
    (tmp_path / "legacy").write_text('#!/bin/sh\necho "Mean wait: $(cat input.dat) minutes\nDone"')
    result = rsim.bounds(tmp_path / "p.toml", workers=1, max_calls=40)
    assert (result.lower.value, result.upper.value) == (1, 4)
