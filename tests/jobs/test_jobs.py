"""Jobs on a real head with token authentication."""

import json
import os
import subprocess
import sys
import zipfile

import pytest

import rsim
from rsim.jobs import parcel, upload
from rsim.storage.folders import open_folder
from tests.helpers import Nodes, command, until

pytestmark = pytest.mark.xdist_group("jobs")


@pytest.fixture(scope="module")
def head(tmp_path_factory):
    """scripts/test does not install rsim, so this cluster lacks it and each job must bring it."""
    slow = {"PAUSE_IN_MODEL": "0.0005", "RSIM_CHECKPOINT_SECONDS": "0.1"}
    with Nodes(tmp_path_factory.mktemp("head"), nodes=1, cpus=2, env=slow) as started:
        yield started


@pytest.fixture
def ask(head, tmp_path):
    """Commands run from another folder, with a decoy where Ray would look for an address."""
    env = head.env | {"RAY_ADDRESS": "http://127.0.0.1:9"}

    def asked(*words, **options):
        return command(
            *words, "--address", head.info["jobs_url"], **{"env": env, **options}, cwd=tmp_path
        )

    return asked


def test_submit_follow_and_fetch(project, ask, tmp_path):
    local = json.loads(command("run", project, "--json")[0])
    output, log = ask("submit", project, "--wait", "--json", "--out", "fetched")
    assert (
        json.loads(output)
        == json.loads((tmp_path / "fetched" / "result.json").read_text())
        == local
    )
    assert "the expected output" in log
    assert "rsim-parcel" not in log
    assert (tmp_path / "fetched" / "report.html").exists()
    job = log.split("Submitted ")[1].split(".")[0]
    assert job in ask("jobs", "list")[0]
    assert ask("jobs", "status", job)[0] == "succeeded\n"


def test_a_stopped_job_resumes_to_the_same_bits(project, ask, tmp_path):
    budget = ("--max-replications", 15_000)
    local = json.loads(command("run", project, "--json", *budget)[0])
    job = ask("submit", project, *budget)[0].strip()
    until(lambda: "gap" in ask("jobs", "logs", job)[0])
    assert ask("jobs", "stop", job)[0] == "stopped\n"
    assert "interrupted" in ask("jobs", "fetch", job, "--out", "part")[0]
    assert json.loads(ask("submit", "part", "--wait", "--json")[0]) == local


def test_a_sweep_of_a_problem_made_in_python(head, tmp_path):
    script = (
        "import sys, rsim\n"
        "inputs = {'x': rsim.Input(1, support=[0, 1, 2], mean=1)}\n"
        "problem, vary = rsim.Problem(lambda x: x[0] ** 2, inputs), {'inputs.x.mean': [0.5, 1]}\n"
        "job = rsim.Cluster(sys.argv[1]).submit(problem, vary, side='upper')\n"
        "print(job.wait(), job.fetch(sys.argv[2]).table['value'])\n"
    )
    words = [sys.executable, "-c", script, head.info["jobs_url"], tmp_path / "out"]
    assert (
        subprocess.check_output(words, env=os.environ | head.env, text=True)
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


def test_another_version_on_the_cluster(project, tmp_path):
    (tmp_path / "job.zip").write_bytes(upload.upload(project, None, None, {}))
    zipfile.ZipFile(tmp_path / "job.zip").extractall(tmp_path / "job")
    order = tmp_path / "job" / "order.json"
    order.write_text(order.read_text().replace(f'"{rsim.__version__}"', '"99.0"'))
    ended = subprocess.run(
        [sys.executable, order.with_name("launch.py")], capture_output=True, text=True
    )
    [line] = ended.stdout.splitlines()
    assert ended.returncode == 2
    assert f"the cluster has rsim {rsim.__version__}, and the job was made by 99.0" in line


def test_a_damaged_parcel_is_noticed(tmp_path):
    (tmp_path / "result.json").write_bytes(content := os.urandom(9000))
    lines = parcel.as_lines(open_folder(tmp_path))
    assert parcel.from_log("\nchatter\n".join(lines)) == {"result.json": content}
    with pytest.raises(rsim.RunError, match="checksum"):
        parcel.from_log("\n".join(lines[:2] + lines[3:]))
