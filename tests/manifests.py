"""The Kubernetes manifests: rendering them, and running their pods as processes."""

import json
import os
import shutil
import signal
import socket
import subprocess
import sys
from contextlib import ExitStack, suppress
from functools import cache
from pathlib import Path

import pods
import pytest
import yaml
from helpers import ROOT, wait_until

from eegdask.compute.keys import make_key

TOOLS = Path(sys.executable).parent


@cache
def rendered(way, folder=ROOT / "deploy"):
    text = subprocess.check_output([TOOLS / "kubectl", "kustomize", folder / way], text=True)
    return {(item["kind"], item["metadata"]["name"]): item for item in yaml.safe_load_all(text)}


def pods_of(items):
    if job := items.get(("DaskJob", "eegdask")):
        parts = {"runner": job["spec"]["job"], **job["spec"]["cluster"]["spec"]}
    else:
        workloads = (item for (kind, _), item in items.items() if kind == "Job")
        parts = {
            item["metadata"]["name"].split("-")[1]: item["spec"]["template"] for item in workloads
        }
    return {role: part["spec"] for role, part in parts.items()}


def run_manifests(way, pipeline, recordings, wheel_site, tmp_path):
    """Against an S3 server. The results are fetched into `tmp_path / "out"`."""
    if not shutil.which("ip") or subprocess.run(["unshare", "--net", "--mount", "true"]).returncode:
        pytest.skip("cannot make namespaces here")
    items = rendered(way)
    config_maps = {
        name: item["data"] for (kind, name), item in items.items() if kind == "ConfigMap"
    }
    (pipeline_name,) = (name for name in config_maps if name.startswith("eegdask-pipeline"))
    config_maps[pipeline_name] = {"pipeline.toml": pipeline.read_text()}
    (places,) = (values for values in config_maps.values() if "DATA" in values)
    data = places["DATA"]
    out = places["OUT"]
    environment = pods.image_environment((ROOT / "deploy/Containerfile").read_text())
    service = "eegdask-scheduler.lab.svc.cluster.local"
    with (
        pods.network(["s3", "scheduler", "worker1", "worker2", "runner"]) as hosts,
        ExitStack() as stack,
    ):
        secret = {key: value for key, value in os.environ.items() if key.startswith("AWS_")}
        secret["AWS_ENDPOINT_URL"] = f"http://{hosts['s3'][1]}:5000"
        secrets = {"eegdask-storage": secret, "eegdask-key": {"key.pem": "".join(make_key())}}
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
        on_s3(f"s3.mkdir({data.split('/')[2]!r}); s3.put('{recordings}', {data!r}, recursive=True)")
        for name, (space, address) in list(hosts.items())[1:]:
            (tmp_path / name).write_text(f"{names}{address} {socket.gethostname()}\n")
            # What the operator adds to the pods of a DaskJob.
            added = {"DASK_SCHEDULER_ADDRESS": f"tcp://{service}:8786", "DASK_WORKER_NAME": name}
            words = pods.pod_command(
                pods_of(items)[name.rstrip("12")], space, site=wheel_site, config_maps=config_maps,
                secrets=secrets, hosts_file=tmp_path / name,
                environment=environment | (added if way == "daskjob" else {}),
            )  # fmt: skip
            if name == "runner":  # a short run could end before the second worker is up
                log = tmp_path / "scheduler.log"
                wait_until(lambda log=log: log.read_text().count("Register worker") >= 2, 120)
                assert_closed_to_strangers(hosts)
            runner = start(name, words)
        assert runner.wait(300) == 0, (tmp_path / "runner.log").read_text()
        assert (tmp_path / "scheduler.log").read_text().count("Register worker") == 2
        on_s3(f"s3.get({out + '/*.*'!r}, '{tmp_path}/out/')")


def assert_closed_to_strangers(hosts):
    """The stranger is a pod of the same network, as one that a NetworkPolicy lets by."""

    def within(name, *words):
        return subprocess.check_output(["ip", "netns", "exec", hosts[name][0], *words], text=True)

    def answers_of(name):
        listening = [line.split()[3] for line in within(name, "ss", "-Hltn").splitlines()]
        ports = {port.rpartition(":")[2] for port in listening if not port.startswith("127.")}
        addresses = [f"{hosts[name][1]}:{port}" for port in ports]
        return json.loads(within("s3", sys.executable, ROOT / "tests/strangers.py", *addresses))

    assert answers_of("scheduler") == ["http /health", "needs-key"]
    assert answers_of("worker1") == ["needs-key", "needs-key"]  # the worker and its nanny


def stop(process):
    with suppress(ProcessLookupError):
        os.killpg(process.pid, signal.SIGKILL)
