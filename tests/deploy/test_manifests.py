import runpy
import shlex
import tomllib
from pathlib import Path

import pytest
import yaml
from packaging.requirements import Requirement

ROOT = Path(__file__).parents[2]
CLUSTER = yaml.safe_load((ROOT / "deploy/raycluster.yaml").read_text())
JOB = yaml.safe_load((ROOT / "deploy/rayjob.yaml").read_text())
DOCKERFILE = (ROOT / "deploy/Dockerfile").read_text().splitlines()
SPECS = [CLUSTER["spec"], JOB["spec"]["rayClusterSpec"]]
PODS = [
    *(g["template"]["spec"] for s in SPECS for g in [s["headGroupSpec"], *s["workerGroupSpecs"]]),
    JOB["spec"]["submitterPodTemplate"]["spec"],
]
CONTAINERS = [container for pod in PODS for container in pod["containers"]]

each_cluster = pytest.mark.parametrize("spec", SPECS, ids=["RayCluster", "RayJob"])


@each_cluster
def test_the_jobs_api_needs_a_token_and_is_not_published(spec):
    head = spec["headGroupSpec"]
    assert spec["authOptions"] == {"mode": "token"}
    assert head["serviceType"] == "ClusterIP"
    assert not head["enableIngress"]
    assert "headService" not in head


@each_cluster
def test_autoscaling_is_on_and_bounded(spec):
    assert spec["enableInTreeAutoscaling"]
    for group in spec["workerGroupSpecs"]:
        assert group["minReplicas"] <= group["replicas"] < group["maxReplicas"]


@each_cluster
def test_ray_version_is_one_that_rsim_accepts(spec):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    assert spec["rayVersion"] in Requirement(project["optional-dependencies"]["ray"][0]).specifier


def test_pods_run_as_the_images_user_and_apart_from_the_host():
    user = [line for line in DOCKERFILE if line.startswith("USER ")][-1]
    for pod in PODS:
        context = pod["securityContext"]
        assert context["runAsNonRoot"] and context["runAsUser"] != 0
        assert user == f"USER {context['runAsUser']}:{context['runAsGroup']}"
    for field in ("hostNetwork", "hostPID", "hostPath", "hostPort"):
        assert field not in yaml.safe_dump(PODS)


def test_containers_are_limited_and_unprivileged():
    for container in [*CONTAINERS, *(spec["autoscalerOptions"] for spec in SPECS)]:
        assert container["resources"]["limits"].keys() == {"cpu", "memory"}
        assert container["securityContext"] == {
            "allowPrivilegeEscalation": False,
            "capabilities": {"drop": ["ALL"]},
        }


def test_a_retried_job_finds_its_checkpoint():
    command, _, out = shlex.split(JOB["spec"]["entrypoint"])
    head = JOB["spec"]["rayClusterSpec"]["headGroupSpec"]["template"]["spec"]
    (mount,) = head["containers"][0]["volumeMounts"]
    (volume,) = head["volumes"]
    assert JOB["spec"]["backoffLimit"] > 0
    assert f"COPY deploy/run-or-resume.sh /usr/local/bin/{command}" in DOCKERFILE
    assert Path(out).is_relative_to(mount["mountPath"])
    assert volume["name"] == mount["name"] and "persistentVolumeClaim" in volume


def test_the_jobs_name_is_short_enough_for_kuberay():
    assert len(JOB["metadata"]["name"]) <= 47


def test_the_build_context_holds_what_the_dockerfile_copies():
    copies = [line.split()[1:-1] for line in DOCKERFILE if line.startswith("COPY ")]
    sources = {name for names in copies if not names[0].startswith("--from") for name in names}
    lines = (ROOT / ".dockerignore").read_text().splitlines()
    assert sources == {line[1:] for line in lines if line.startswith("!")}


def test_the_checker_finds_wrong_and_unknown_fields(tmp_path):
    checker = runpy.run_path(str(ROOT / "deploy/check_manifests.py"))
    group = {"properties": {"replicas": {"type": "integer"}}}
    schema = {"properties": {"apiVersion": {}, "kind": {}, "groups": {"items": group}}}
    versions = [{"name": "v1", "schema": {"openAPIV3Schema": schema}}]
    spec = {"group": "test", "names": {"kind": "Pool"}, "versions": versions}
    crd = tmp_path / "crd.yaml"
    crd.write_text(yaml.safe_dump({"kind": "CustomResourceDefinition", "spec": spec}))
    schemas = checker["read_schemas"]([crd])

    def faults(kind="Pool", **group):
        manifest = {"apiVersion": "test/v1", "kind": kind, "groups": [group]}
        return "\n".join(checker["faults"](manifest, schemas))

    assert faults(replicas=1) == ""
    assert "$.groups[0].replicas" in faults(replicas="1")
    assert "'replica' was unexpected" in faults(replica=1)
    assert "no definition of Other" in faults(kind="Other")
