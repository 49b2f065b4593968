import importlib.util
import json
import os
import subprocess
import sys
from pathlib import Path

import jsonschema
import pytest
import yaml

ROOT = Path(__file__).parents[2]
LAUNCHER = yaml.safe_load((ROOT / "cluster/aws.yaml").read_text())


def test_launcher_fits_the_schema_in_rays_wheel():
    ray = importlib.util.find_spec("ray")
    if ray is None:
        pytest.skip("Ray is not installed")
    schema = json.loads((Path(ray.origin).parent / "autoscaler/ray-schema.json").read_text())
    jsonschema.validate(LAUNCHER, schema)
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(LAUNCHER | {"max_worker": 8}, schema)


def test_launcher_asks_for_a_token_and_opens_no_port():
    head = LAUNCHER["head_start_ray_commands"][-1]
    assert LAUNCHER["auth_mode"] == "token"
    assert "--dashboard-host=127.0.0.1" in head
    assert "security_group" not in LAUNCHER["provider"]


def test_every_node_keeps_the_processes_that_solve_subproblems():
    key = "RAY_idle_worker_killing_time_threshold_ms"
    setting = f"{key}=600000"
    for name in ("docs/cluster.md", "deploy/Dockerfile", "cluster/slurm.sh"):
        assert setting in (ROOT / name).read_text()
    for kind in ("head", "worker"):
        assert f"{setting} ray start" in LAUNCHER[f"{kind}_start_ray_commands"][-1]
    for name in ("raycluster", "rayjob"):
        spec = yaml.safe_load((ROOT / f"deploy/{name}.yaml").read_text())["spec"]
        spec = spec.get("rayClusterSpec", spec)
        for group in (spec["headGroupSpec"], *spec["workerGroupSpecs"]):
            [container] = group["template"]["spec"]["containers"]
            assert {"name": key, "value": "600000"} in container["env"]


def test_launcher_commands_parse():
    commands = [line for key in LAUNCHER if key.endswith("_commands") for line in LAUNCHER[key]]
    subprocess.run(["bash", "-n"], input="\n".join(commands), text=True, check=True)


@pytest.mark.parametrize("script", ["cluster/slurm.sh", "deploy/run-or-resume.sh"])
def test_scripts_parse(script):
    subprocess.run(["bash", "-n", ROOT / script], check=True)


def test_slurm_directives_come_before_the_first_command():
    header = (ROOT / "cluster/slurm.sh").read_text().partition("\nset ")[0].splitlines()
    assert all(line.startswith("#") for line in header)
    assert {"#SBATCH --exclusive", "#SBATCH --requeue"} <= set(header)


def test_a_retry_resumes_and_keeps_the_exit_status(tmp_path):
    stub = tmp_path / "rsim"
    stub.write_text('#!/bin/sh\nprintf "%s\\n" "$@"\nexit 7\n')
    stub.chmod(0o755)
    out = tmp_path / "my run"

    def attempt(out):
        done = subprocess.run(
            ["bash", ROOT / "deploy/run-or-resume.sh", "a b.toml", out],
            env=os.environ | {"PATH": f"{tmp_path}{os.pathsep}{os.environ['PATH']}"},
            capture_output=True,
            text=True,
        )
        return done.returncode, done.stdout.splitlines()

    assert attempt(out) == (7, ["run", "a b.toml", "--ray", "auto", "--out", str(out)])
    out.mkdir()
    (out / "run.json").touch()
    assert attempt(out) == (7, ["resume", str(out), "--ray", "auto"])
    assert attempt(out.as_uri()) == (2, [])


@pytest.mark.parametrize("flags", [("--nodes", "0"), ("--cpus", "-1"), ("--info", "no/such.json")])
def test_local_nodes_names_a_bad_flag(flags, tmp_path):
    done = subprocess.run(
        [sys.executable, ROOT / "cluster/local_nodes.py", *flags],
        cwd=tmp_path,
        capture_output=True,
        text=True,
        timeout=30,
    )
    assert done.returncode == 2
    assert " ".join(flags) in done.stderr
