import importlib.util
import os
import shutil
import signal
import socket
import subprocess
import sys
from contextlib import ExitStack, suppress
from pathlib import Path

import jsonschema
import kubernetes_validate
import pods
import pytest
import yaml
from dask.utils import parse_bytes
from helpers import ROOT, assert_same_tables, wait_until

import eegdask

TOOLS = Path(sys.executable).parent


def rendered(way):
    text = subprocess.check_output(
        [TOOLS / "kubectl", "kustomize", ROOT / "deploy" / way], text=True
    )
    return {(item["kind"], item["metadata"]["name"]): item for item in yaml.safe_load_all(text)}


def pods_of(items):
    if job := items.get(("DaskJob", "eegdask")):
        parts = {"runner": job["spec"]["job"], **job["spec"]["cluster"]["spec"]}
    else:
        workloads = (item for (kind, _), item in items.items() if kind in ("Job", "Deployment"))
        parts = {
            item["metadata"]["name"].split("-")[1]: item["spec"]["template"] for item in workloads
        }
    return {role: part["spec"] for role, part in parts.items()}


@pytest.mark.parametrize("way", ["job", "daskjob"])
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
    package = Path(importlib.util.find_spec("dask_kubernetes").origin).parent
    definition = yaml.safe_load(next(package.rglob("crds/daskjob.yaml")).read_text())
    schema = closed(
        definition["spec"]["versions"][0]["schema"]["openAPIV3Schema"]["properties"]["spec"]
    )
    spec = rendered("daskjob")["DaskJob", "eegdask"]["spec"]
    jsonschema.Draft4Validator(schema).validate(spec)
    spec["cluster"]["spec"]["worker"]["replica"] = 2
    assert not jsonschema.Draft4Validator(schema).is_valid(spec)


def test_the_container_file_passes_hadolint():
    done = subprocess.run(
        [TOOLS / "hadolint", ROOT / "deploy/Containerfile"], capture_output=True, text=True
    )
    assert (done.returncode, done.stdout) == (0, "")


@pytest.mark.parametrize("way", ["job", "daskjob"])
def test_the_manifests_commands_give_a_local_runs_result(way, small_study, wheel_site, tmp_path):
    if not shutil.which("ip") or subprocess.run(["unshare", "--net", "--mount", "true"]).returncode:
        pytest.skip("cannot make namespaces here")
    items = rendered(way)
    config_maps = {
        name: item["data"] for (kind, name), item in items.items() if kind == "ConfigMap"
    }
    pipeline, expected = small_study / "pipeline.toml", small_study / "out"
    if way == "daskjob":  # a study without kernels, which every pod would compile once more
        pipeline, expected = tmp_path / "networks.toml", tmp_path / "local"
        pipeline.write_text("study = 'networks'\ninput.sfreq = 128\npreprocess = false")
        eegdask.run(pipeline, data=small_study / "data", out=expected)
    config_maps["eegdask-pipeline"] = {"pipeline.toml": pipeline.read_text()}
    data, out = (config_maps["eegdask-run"][name] for name in ("DATA", "OUT"))
    environment = pods.image_environment((ROOT / "deploy/Containerfile").read_text())
    service = "eegdask-scheduler.lab.svc.cluster.local"
    with (
        pods.network(["s3", "scheduler", "worker1", "worker2", "runner"]) as hosts,
        ExitStack() as stack,
    ):
        secret = {key: value for key, value in os.environ.items() if key.startswith("AWS_")}
        secret["AWS_ENDPOINT_URL"] = f"http://{hosts['s3'][1]}:5000"
        names = f"127.0.0.1 localhost\n{hosts['scheduler'][1]} eegdask-scheduler {service}\n"

        def start(name, words):
            log = stack.enter_context(open(tmp_path / f"{name}.log", "w"))
            process = stack.enter_context(
                subprocess.Popen(words, stdout=log, stderr=log, start_new_session=True)
            )
            stack.callback(stop, process)
            return process

        def on_s3(code):
            words = ["ip", "netns", "exec", hosts["s3"][0], sys.executable, "-c"]
            subprocess.run(
                [*words, f"import s3fs; s3 = s3fs.S3FileSystem(); {code}"],
                env=os.environ | secret,
                check=True,
            )

        start(
            "s3",
            ["ip", "netns", "exec", hosts["s3"][0], TOOLS / "moto_server", "-H", hosts["s3"][1]],
        )
        wait_until(lambda: "Running on" in (tmp_path / "s3.log").read_text())
        on_s3(
            f"s3.mkdir({data.split('/')[2]!r}); s3.put('{small_study}/data', {data!r}, "
            "recursive=True)"
        )
        for name, (space, address) in list(hosts.items())[1:]:
            (tmp_path / name).write_text(f"{names}{address} {socket.gethostname()}\n")
            # What the operator adds to the pods of a DaskJob.
            added = {"DASK_SCHEDULER_ADDRESS": f"tcp://{service}:8786", "DASK_WORKER_NAME": name}
            words = pods.pod_command(
                pods_of(items)[name.rstrip("12")], space, site=wheel_site, config_maps=config_maps,
                secrets={"eegdask-storage": secret}, hosts_file=tmp_path / name,
                environment=environment | (added if way == "daskjob" else {}),
            )  # fmt: skip
            if name == "runner":  # a short run could end before the second worker is up
                log = tmp_path / "scheduler.log"
                wait_until(lambda log=log: log.read_text().count("Register worker") >= 2, 120)
            runner = start(name, words)
        assert runner.wait(300) == 0, (tmp_path / "runner.log").read_text()
        assert (tmp_path / "scheduler.log").read_text().count("Register worker") == 2
        on_s3(f"s3.get({out + '/*.*'!r}, '{tmp_path}/out/')")
    assert_same_tables(tmp_path / "out", expected)


def stop(process):
    with suppress(ProcessLookupError):
        os.killpg(process.pid, signal.SIGKILL)
