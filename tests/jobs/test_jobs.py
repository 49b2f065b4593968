"""Jobs on two real nodes with token authentication."""

import base64
import hashlib
import io
import itertools
import json
import os
import random
import shlex
import subprocess
import sys
import sysconfig
import venv
import zipfile

import pytest

import rsim
from rsim.jobs import kept, upload
from rsim.storage import codec
from rsim.storage.older import parcel
from tests.helpers import ROOT, Nodes, Relay, command, python_path, until, with_files

pytestmark = pytest.mark.xdist_group("jobs")
BRIEF = ("--max-replications", 500)


@pytest.fixture(scope="module")
def head(tmp_path_factory):
    """scripts/test does not install rsim, so this cluster lacks it and each job must bring it."""
    slow = {"PAUSE_IN_MODEL": "0.0005", "RSIM_CHECKPOINT_SECONDS": "0.1"}
    with Nodes(tmp_path_factory.mktemp("head"), nodes=2, cpus=1, env=slow) as started:
        yield started


@pytest.fixture
def ask(head, tmp_path):
    """Commands run from another folder, with a decoy where Ray would look for an address."""
    env = head.env | {"RAY_ADDRESS": "http://127.0.0.1:9"}

    def asked(*words, **options):
        address = options.pop("address", head.info["jobs_url"])
        return command(*words, "--address", address, **{"env": env, "cwd": tmp_path, **options})

    return asked


def stored_checkpoints(head, job):
    """A function that is true once the job has stored more calls than its first checkpoint had."""
    path, seen = head.kept(job) / "checkpoint.npz", set()

    def renewed():
        if path.exists():
            _checksum, _, archive = path.read_bytes().partition(b"\n")
            seen.add(codec.from_archive(archive, str(path))["so_far"]["calls"])
        return len(seen) > 1

    return renewed


def edit_model(project, old, new):
    model = project.parent / "model.py"
    assert old in model.read_text()
    model.write_text(model.read_text().replace(old, new))


def test_submit_follow_and_fetch(project, ask, head, tmp_path):
    """With a long log that is not UTF-8, over a connection that drops every fifth request."""
    local = json.loads(command("run", with_files(project), "--json", *BRIEF, cwd=project.parent)[0])
    chatter = (
        "if 'RAY_JOB_CONFIG_JSON_ENV_VAR' in os.environ:\n"
        "    for burst in range(4):\n"
        "        os.write(1, b'caf\\xe9, and the same again\\n' * 20_000)\n"
        "        time.sleep(1)\n"
    )
    edit_model(project, "def cost", chatter + "def cost")
    requests = itertools.count(1)

    def drop(data):
        return b"" if data.startswith(b"GET") and next(requests) % 5 == 0 else None

    with Relay(int(head.info["jobs_url"].rpartition(":")[2]), drop) as relay:
        way = {"address": f"http://127.0.0.1:{relay.port}", "cwd": project.parent}
        output, log = ask(
            "submit", project, "--wait", "--json", *BRIEF, "--out", tmp_path / "out", **way
        )
    assert json.loads(output) == json.loads((tmp_path / "out" / "result.json").read_text()) == local
    assert log.count("caf\ufffd, and the same again\n") == 80_000
    assert relay.received < 2 * len(log) + 2**15 * next(requests) / 4
    assert "the expected output" not in log
    assert "Waiting for a free CPU" not in log
    assert (tmp_path / "out" / "report.html").exists()
    job = log.split("Submitted ")[1].split(".")[0]
    assert "the expected output" in ask("jobs", "logs", job)[0]
    assert job in ask("jobs", "list")[0]
    assert ask("jobs", "status", job)[0] == "succeeded\n"


def test_a_comparison_has_the_same_bits_as_a_job(project, ask):
    words = ["--vary", "model.params.target=1,4", "--json", "--max-calls", 300]
    local = json.loads(command("compare", project, *words, "--workers", 1)[0])
    assert json.loads(ask("submit", project, "--compare", "--wait", *words)[0]) == local
    assert "comparison" in ask("jobs", "list")[0]


def test_a_job_that_is_killed_then_stopped_resumes_to_the_same_bits(project, ask, head, tmp_path):
    home = with_files(project).parent
    local = json.loads(command("run", project, "--json", cwd=home)[0])
    job = ask("submit", project, cwd=home)[0].strip()
    home.rename(tmp_path / "gone")
    until(stored_checkpoints(head, job))
    [driver] = head.drivers()
    driver.kill()
    until(lambda: ask("jobs", "status", job)[0] == "failed\n")
    assert "its driver was killed" in ask("jobs", "fetch", job, "--out", "killed")[1]

    job = ask("submit", "killed")[0].strip()
    until(stored_checkpoints(head, job))
    assert ask("jobs", "stop", job)[0] == "stopped\n"
    ask("jobs", "fetch", job, "--out", "part")
    killed, stopped = (rsim.load(tmp_path / name).calls for name in ("killed", "part"))
    assert 0 < killed < stopped < local["calls"]
    assert json.loads(ask("submit", "part", "--wait", "--json")[0]) == local


def test_a_short_job_runs_beside_an_endless_one_which_then_stops_whole(
    project, ask, head, tmp_path
):
    data = random.Random(0).randbytes(80 * 10**6)
    (project.parent / "large.bin").write_bytes(data)
    endless = project.with_name("endless.toml")
    endless.write_text(project.read_text().replace("[model]", '[model]\nfiles = ["large.bin"]'))
    job = ask("submit", endless, "--max-replications", 10**9, "--tolerance", 1e-9)[0].strip()
    try:
        until(lambda: len(head.actors()) == 2)
        assert "the expected output" in ask("submit", project, "--wait", *BRIEF)[0]
        assert ask("jobs", "status", job)[0] == "running\n"
        until(lambda: len(head.actors()) == 2)  # it takes the CPU back
    finally:
        ask("jobs", "stop", job)
    assert "interrupted" in ask("jobs", "fetch", job, "--out", "part")[0]
    assert (tmp_path / "part" / "problem" / "large.bin").read_bytes() == data


def test_an_error_on_a_worker_comes_whole_and_can_be_replayed(project, ask):
    failing = (
        "    if 'Actor' in open('/proc/self/cmdline').read() or 'AGAIN' in os.environ:\n"
        "        raise ValueError('first line\\n' + 'long ' * 100 + 'last word')\n"
    )
    edit_model(project, "    return ", failing + "    return ")
    errors = ask("submit", project, "--wait", status=1)[1]
    assert f'File "{project.parent / "model.py"}", line 11, in cost\n    raise Value' in errors
    assert errors.count("long " * 100 + "last word") == 1
    assert "rsim jobs fetch" in errors
    words = shlex.split(errors.partition("To run that replication again: ")[2])
    assert "ValueError: first line" in command(*words[1:], env={"AGAIN": "1"}, status=1)[1]


def thin_python(folder):
    """An environment that borrows this one's packages, since Ray copies a job's whole."""
    venv.create(folder, symlinks=True)
    [packages] = folder.glob("lib/*/site-packages")
    (packages / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    return folder / "bin" / "python"


def write_wheel(path, factor):
    info = "ours-1.0.dist-info"
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("ours.py", f"def scaled(x):\n    return {factor} * x\n")
        archive.writestr(f"{info}/METADATA", "Metadata-Version: 2.1\nName: ours\nVersion: 1.0\n")
        archive.writestr(f"{info}/WHEEL", "Wheel-Version: 1.0\nRoot-Is-Purelib: true\n")
        archive.writestr(f"{info}/RECORD", f"ours.py,,\n{info}/METADATA,,\n{info}/WHEEL,,\n")


def test_a_job_runs_the_wheel_that_it_was_given(project, tmp_path):
    """Though the node has that version, and the last job had a wheel of the same name.

    On one node: two on one machine would each build the environment in the same folder.
    """
    wheel, python = project.with_name("ours-1.0-py3-none-any.whl"), thin_python(tmp_path / "thin")
    write_wheel(wheel, 7)
    with zipfile.ZipFile(wheel) as archive:
        archive.extractall(next(tmp_path.glob("thin/lib/*/site-packages")))
    project.with_name("model.py").write_text("import ours\ndef f(x):\n    return ours.scaled(x[0])")
    project.write_text(
        f'model = {{ function = "model.py:f", packages = ["{wheel.name}"] }}\n'
        "inputs.x = { draws = 1, support.values = [0, 1] }\nsolver.seed = 1"
    )
    env = python_path(ROOT, wheel)  # here, and not on the cluster
    with Nodes(tmp_path, nodes=1, cpus=1, python=python) as head:
        words = ["submit", project, "--wait", "--json", *BRIEF, "--address", head.info["jobs_url"]]
        for factor in (2, 3):
            write_wheel(wheel, factor)
            as_job = command(*words, env=head.env | env)[0]
            assert json.loads(as_job)["upper"]["value"] == factor
            assert as_job == command("run", project, "--json", "--workers", 1, *BRIEF, env=env)[0]


@pytest.mark.filterwarnings("ignore::rsim.RsimWarning")
def test_a_program_finds_its_empty_folders_in_a_job_and_in_its_copy(ask, tmp_path):
    (home := tmp_path / "home").joinpath("work", "results").mkdir(parents=True)
    (home / "p.toml").write_text(
        'model.command = ["sh", "-c", "tail -1 {x} > work/results/x && cat work/results/x"]\n'
        'model.files = ["work"]\ninputs.x = { draws = 1, support.values = [0, 3] }'
    )
    ask("submit", home / "p.toml", "--wait", "--max-calls", 5, "--out", "part")
    home.rename(tmp_path / "gone")
    assert rsim.resume(tmp_path / "part", max_calls=50, workers=1).upper.value == 3


def test_a_job_made_in_python_takes_a_commands_files(head, tmp_path):
    for name in ("work", "tools"):
        (tmp_path / name).mkdir()
    (tmp_path / "tools" / "model.awk").write_text("NR == 2 { print $1 * $1 }\n")
    script = (
        "import os, sys, rsim\n"
        "model = rsim.command(['awk', '-f', '../tools/model.awk', '{x}'])\n"
        "problem = rsim.Problem(model, {'x': rsim.Input(1, support=[0, 1, 2], mean=1)})\n"
        "job = rsim.Cluster(sys.argv[1]).submit(problem, max_calls=50)\n"
        "os.remove('../tools/model.awk')\n"
        "print(job.wait(), round(job.fetch('run').upper.value, 6))"
    )
    words, env = [sys.executable, "-c", script, head.info["jobs_url"]], os.environ | head.env
    shown = subprocess.check_output(words, cwd=tmp_path / "work", env=env, text=True)
    assert shown == "succeeded 2.0\n"


@pytest.mark.parametrize(
    ("packages", "words"),
    [('["a\\nb"]', "one line"), ("[1]", "holds 1"), ('["a.whl"]', "Build it")],
)
def test_bad_packages(project, packages, words):
    project.write_text(project.read_text().replace("[model]", f"[model]\npackages = {packages}"))
    with pytest.raises(rsim.ProblemError, match=f"model.packages .*{words}"):
        rsim.Cluster("http://127.0.0.1:9").submit(project)


def test_a_job_of_the_released_version_is_fetched_from_its_log(ask, head, tmp_path):
    stored = ROOT / "tests" / "storage" / "format-1"
    files = {
        path.relative_to(stored).as_posix(): path.read_bytes()
        for path in stored.rglob("*")
        if path.is_file()
    }
    (tmp_path / "log").write_bytes(b"caf\xe9\n" + "\n".join(parcel_lines(files)).encode() + b"\n")
    script = (
        "import sys\nfrom ray.job_submission import JobSubmissionClient as Client\n"
        "Client(sys.argv[1]).submit_job(entrypoint=sys.argv[2], submission_id='rsim-old')"
    )
    words = [head.info["jobs_url"], shlex.join(["cat", str(tmp_path / "log")])]
    subprocess.run([sys.executable, "-c", script, *words], env=os.environ | head.env, check=True)
    assert ask("jobs", "logs", "rsim-old", "--follow")[0].count("caf\ufffd\n") == 1
    assert "interrupted" in ask("jobs", "fetch", "rsim-old")[0]
    assert all((tmp_path / "rsim-old" / name).read_bytes() == files[name] for name in files)


def test_a_sweep_of_a_problem_made_in_python(head, tmp_path):
    (tmp_path / "power.txt").write_text("2")
    script = (
        "import os, sys, rsim\n"
        "inputs = {'x': rsim.Input(1, support=[0, 1, 2], mean=1)}\n"
        "model = lambda x: x[0] ** int(open('power.txt').read())\n"
        "problem, vary = rsim.Problem(model, inputs), {'inputs.x.mean': [0.5, 1]}\n"
        "job = rsim.Cluster(sys.argv[1]).submit(problem, vary, side='upper')\n"
        "os.remove('power.txt')\n"
        "print(job.wait(), job.fetch(sys.argv[2]).table['value'])\n"
    )
    words = [sys.executable, "-c", script, head.info["jobs_url"], tmp_path / "out"]
    assert (
        subprocess.check_output(words, env=os.environ | head.env, text=True, cwd=tmp_path)
        == "succeeded [1.0, 2.0]\n"
    )


def test_refusals_take_one_line(project, ask, tmp_path):
    for env in ({"HOME": str(tmp_path)}, {"RAY_AUTH_MODE": "token", "RAY_AUTH_TOKEN": "wrong"}):
        [line] = ask("submit", project, status=2, env=env)[1].splitlines()
        assert "token" in line
    [line] = ask("jobs", "status", "rsim-none", status=2)[1].splitlines()
    assert "no such job" in line
    [line] = command("submit", project, "--address", "http://127.0.0.1:9", status=2)[1].splitlines()
    assert "No Ray Jobs API answers" in line


def test_a_problem_is_checked_before_any_address(project):
    project.write_text(project.read_text().replace("[0.9, 1.1]", "7"))
    with pytest.raises(rsim.InfeasibleError):
        rsim.Cluster("http://127.0.0.1:9").submit(project)


def test_too_large_an_upload(project):
    with (project.parent / "huge.bin").open("wb") as file:
        file.truncate(500 * 2**20)
    project.write_text(project.read_text().replace("[model]", '[model]\nfiles = ["huge.bin"]'))
    with pytest.raises(rsim.ProblemError, match=r"500 MiB.*huge.bin"):
        rsim.Cluster("http://127.0.0.1:9").submit(project)


def test_a_run_folder_cannot_be_varied():
    with pytest.raises(rsim.ProblemError, match="cannot go with the run folder"):
        rsim.Cluster("http://127.0.0.1:9").submit(ROOT / "tests/storage/format-1", {"seed": [1, 2]})


def test_another_python_on_the_cluster(tmp_path):
    problem = rsim.Problem(lambda x: x[0], {"x": rsim.Input(1, support=[0, 1])})
    zipfile.ZipFile(io.BytesIO(upload.upload(problem, None, None, {}).zipped)).extractall(tmp_path)
    order = tmp_path / "order.json"
    order.write_text(json.dumps(json.loads(order.read_text()) | {"python": "3.99"}))
    ended = subprocess.run([sys.executable, tmp_path / "launch.py"], capture_output=True, text=True)
    [line] = ended.stdout.splitlines()
    assert ended.returncode == 2
    assert "this job needs 3.99" in line


def parcel_lines(files):
    """As the released version wrote them to a job's log."""
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    text, checksum = base64.b64encode(buffer.getvalue()).decode(), hashlib.sha256(buffer.getvalue())
    data = [f"data {text[start : start + 3000]}" for start in range(0, len(text), 3000)]
    return [f"rsim-parcel {line}" for line in ("begin 1", *data, f"end {checksum.hexdigest()}")]


def test_damage_on_the_way_back_is_noticed():
    lines = parcel_lines({"result.json": (content := random.Random(0).randbytes(9000))})
    assert parcel.from_log("\nchatter\n".join(lines)) == {"result.json": content}
    with pytest.raises(rsim.RunError, match="checksum"):
        parcel.from_log("\n".join(lines[:2] + lines[3:]))
    assert kept.unsealed(kept.sealed(content), "result.json") == content
    for length in (0, 20, 5000):
        with pytest.raises(rsim.RunError, match="checksum"):
            kept.unsealed(kept.sealed(content)[:length], "result.json")
