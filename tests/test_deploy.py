import copy
import importlib.util
import re
import shutil
import subprocess
from collections import ChainMap
from pathlib import Path

import dask
import jsonschema
import kubernetes_validate
import pytest
import yaml
from dask.utils import parse_bytes
from helpers import ROOT
from manifests import TOOLS, pods_of, rendered

import eegdask

pytestmark = pytest.mark.slow

WAYS = ["job", "daskjob"]
OPERATOR = Path(importlib.util.find_spec("dask_kubernetes").origin).parent


@pytest.mark.parametrize("way", WAYS)
def test_manifests_are_valid_and_safe(way):
    items = rendered(way)
    own_pods = pods_of(items)
    as_pods = [
        {"apiVersion": "v1", "kind": "Pod", "metadata": {"name": role}, "spec": pod}
        for role, pod in own_pods.items()
    ]
    for item in [*(item for (kind, _), item in items.items() if kind != "DaskJob"), *as_pods]:
        kubernetes_validate.validate(item, "1.36", strict=True)
    assert (
        set(own_pods) == {"scheduler", "worker", "runner"} and ("NetworkPolicy", "eegdask") in items
    )
    for pod in own_pods.values():
        (container,) = pod["containers"]
        assert (
            pod["securityContext"]["runAsNonRoot"]
            and container["securityContext"]["readOnlyRootFilesystem"]
        )
        assert container["image"] == f"eegdask:{eegdask.__version__}"
    (worker,) = own_pods["worker"]["containers"]
    limit = next(word for word in worker["args"] if word.startswith("--memory-limit"))
    assert parse_bytes(limit.split("=")[1]) == parse_bytes(worker["resources"]["limits"]["memory"])
    assert own_pods["runner"]["restartPolicy"] == "Never"


def closed(schema):
    """Kubernetes drops unknown fields silently. Here they must fail."""
    if not isinstance(schema, dict):
        return schema
    inner = {key: closed(value) for key, value in schema.items()}
    is_object = schema.get("type") == "object" and "properties" in schema
    return {"additionalProperties": False} | inner if is_object else inner


def test_the_daskjob_fits_the_operators_schema():
    definition = yaml.load(next(OPERATOR.rglob("crds/daskjob.yaml")).read_text(), yaml.CSafeLoader)
    schema = closed(
        definition["spec"]["versions"][0]["schema"]["openAPIV3Schema"]["properties"]["spec"]
    )
    spec = copy.deepcopy(rendered("daskjob")["DaskJob", "eegdask"]["spec"])
    jsonschema.Draft4Validator(schema).validate(spec)
    spec["cluster"]["spec"]["worker"]["replica"] = 2
    assert not jsonschema.Draft4Validator(schema).is_valid(spec)


def test_the_container_file_passes_hadolint():
    done = subprocess.run(
        [TOOLS / "hadolint", ROOT / "deploy/Containerfile"], capture_output=True, text=True
    )
    assert (done.returncode, done.stdout) == (0, "")


@pytest.mark.parametrize("way", WAYS)
def test_pods_ask_for_little_disk_and_may_fill_their_scratch(way):
    for pod in pods_of(rendered(way)).values():
        resources = pod["containers"][0]["resources"]
        assert parse_bytes(resources["requests"]["ephemeral-storage"]) <= 2 * 2**30
        scratch = pod["volumes"][0]["emptyDir"]
        assert scratch["sizeLimit"] == resources["limits"]["ephemeral-storage"]


def test_an_eviction_or_a_mistake_costs_the_job_no_retry():
    rules = rendered("job")["Job", "eegdask-runner"]["spec"]["podFailurePolicy"]["rules"]
    eviction = {"type": "DisruptionTarget", "status": "True"}
    assert rules[0] == {"action": "Ignore", "onPodConditions": [eviction]}
    assert (rules[1]["action"], rules[1]["onExitCodes"]["values"]) == ("FailJob", [2])


def test_every_run_has_a_deadline():
    # On the Job and not its pod, whose clock would start again with each retry.
    assert rendered("job")["Job", "eegdask-runner"]["spec"]["activeDeadlineSeconds"] >= 86400
    assert pods_of(rendered("daskjob"))["runner"]["activeDeadlineSeconds"] >= 86400


def test_applying_again_leaves_the_number_of_workers_alone():
    assert "parallelism" not in rendered("job")["Job", "eegdask-worker"]["spec"]


@pytest.mark.parametrize("way", WAYS)
def test_a_runner_keeps_the_settings_that_it_started_with(way, tmp_path):
    def settings_of(items):
        runner = pods_of(items)["runner"]
        names = {
            runner["volumes"][1]["configMap"]["name"],
            runner["containers"][0]["envFrom"][1]["configMapRef"]["name"],
        }
        assert all(items["ConfigMap", name]["immutable"] for name in names)
        return names

    edited = shutil.copytree(ROOT / "deploy", tmp_path / "deploy")
    for name, old in (("pipeline.toml", "adhd-children"), ("kustomization.yaml", "my-bucket")):
        file = edited / "base" / name
        file.write_text(file.read_text().replace(old, "other"))
    assert not settings_of(rendered(way)) & settings_of(rendered(way, edited))


def test_the_operator_takes_no_plain_pod_for_its_own():
    controller = (OPERATOR / "operator/controller/controller.py").read_text()
    watched = set(re.findall(r'"pod",[^)]*labels=\{"dask.org/component": "(.*?)"', controller))
    assert "job-runner" in watched
    for (kind, _), item in rendered("job").items():
        if kind in ("Job", "Deployment"):
            labels = item["spec"]["template"]["metadata"]["labels"]
            assert labels["dask.org/component"] not in watched
            # The NetworkPolicy admits this label, which the janitor does not need.
            assert (labels.get("dask.org/cluster-name") == "eegdask") == (kind == "Job")


@pytest.mark.parametrize("way", WAYS)
def test_every_pod_waits_for_the_runs_key_and_asks_its_peers_for_it(way):
    items = rendered(way)
    assert not {"data", "stringData"} & set(items["Secret", "eegdask-key"])
    for role, pod in pods_of(items).items():
        (container,) = pod["containers"]
        sources = [each["configMapRef"] for each in container["envFrom"] if "configMapRef" in each]
        env = dict(ChainMap(*(items["ConfigMap", source["name"]]["data"] for source in sources)))
        env |= {item["name"]: item["value"] for item in container.get("env", [])}
        (volume,) = (volume for volume in pod["volumes"] if "secret" in volume)
        (item,) = volume["secret"]["items"]
        (mount,) = (each for each in container["volumeMounts"] if each["name"] == volume["name"])
        settings = dask.config.collect_env(env)
        comm = settings["distributed"]["comm"]
        own = comm["tls"]["client" if role == "runner" else role]["cert"]
        assert comm["require_encryption"] is True
        assert own == comm["tls"]["ca_file"] == f"{mount['mountPath']}/{item['path']}"
        assert volume["secret"]["secretName"] == "eegdask-key" and item["mode"] & 0o007 == 0
        assert role == "scheduler" or settings["scheduler_address"].startswith("tls://")


@pytest.mark.parametrize("way", WAYS)
def test_the_janitor_may_touch_only_objects_that_its_role_names(way):
    rules = rendered(way)["Role", "eegdask-janitor"]["rules"]
    assert all(rule["resourceNames"] and "create" not in rule["verbs"] for rule in rules)
    secrets = [rule["resourceNames"] for rule in rules if "secrets" in rule["resources"]]
    assert secrets == [["eegdask-key"]]
