"""Both ways of running, on a real control plane. `make test-deploy` runs this."""

import json
import re
import shutil
import signal
import uuid
from contextlib import contextmanager

import dask
import pytest
from control_plane import control_plane
from distributed import Security
from helpers import ROOT, assert_same_tables, wait_until
from node import Node
from strangers import answers_of, listening

import eegdask as ed

PIPELINE = "study = 'networks'\ninput.sfreq = 128\npreprocess = false\nn_permutations = 50"
WAYS = ["job", "daskjob"]


@pytest.fixture(scope="module")
def api(tmp_path_factory):
    with control_plane(tmp_path_factory.mktemp("control-plane")) as api:
        yield api


class Study:
    """A copy of the manifests, in a namespace that enforces the policy `restricted`."""

    def __init__(self, node, way, data):
        self.node = node
        self.way = way
        self.out = node.folder / "out"
        self.manifests = shutil.copytree(ROOT / "deploy", node.folder / "deploy")
        (self.manifests / "base/pipeline.toml").write_text(PIPELINE)
        self.edit("base", "s3://my-bucket/recordings", data)
        self.edit("base", "s3://my-bucket/results", self.out)
        self.edit("daskjob", "port: 8787,", f"port: {node.ports[8787]},", "daskjob.yaml")
        self.edit("base", "POLL_SECONDS = 5", "POLL_SECONDS = 1", "janitor.py")
        self.run = "job/eegdask-runner" if way == "job" else "daskjob/eegdask"

    def edit(self, folder, old, new, name="kustomization.yaml"):
        file = self.manifests / folder / name
        assert old in file.read_text()
        file.write_text(file.read_text().replace(old, str(new)))

    def kubectl(self, *words, **options):
        return self.node.api.kubectl("--namespace", self.node.namespace, *words, **options)

    def apply(self, **options):
        return self.kubectl(
            "apply", "--validate=strict", "-k", self.manifests / self.way, **options
        )

    def as_in_the_manual(self, row):
        """Run this variant's command from a row of the manual's table."""
        line = re.search(rf"(?m)^\| {row}.*", (ROOT / "docs/clusters.md").read_text())[0]
        words = re.findall("`kubectl (.*?)`", line)[WAYS.index(self.way)].split()
        self.kubectl(*(word.replace("deploy/", f"{self.manifests}/") for word in words))

    def status(self):
        return json.loads(self.kubectl("get", self.run, "--output=json").stdout).get("status", {})

    def ending(self):
        """Once there is one: whether it succeeded."""

        def states():
            status = self.status()
            return {status.get("jobStatus"), *(of["type"] for of in status.get("conditions", []))}

        wait_until(lambda: states() & {"Complete", "Successful", "Failed"}, 240)
        return "Failed" not in states()

    def runner_at_work(self, but=None):
        """It has reached its scheduler, and waits for the workers, which are held back."""

        def started():
            runners = [pod for pod in self.node.pods("runner") if uid(pod) != uid(but)]
            return [pod for pod in runners if "check: started" in self.node.said(pod)]

        wait_until(started, 120)
        return started()[0]

    def cluster(self):
        return {uid(pod) for name in ("scheduler", "worker") for pod in self.node.pods(name)}

    def assert_cleared(self):
        """Neither the key nor a pod that holds the storage's keys is left, and none comes back."""
        owners = "job/eegdask-scheduler", "job/eegdask-worker", "daskcluster/eegdask"
        wait_until(lambda: not self.kubectl("get", "--ignore-not-found", *owners).stdout, 120)
        wait_until(lambda: not self.cluster() and not self.node.key(), 120)


def uid(pod):
    return pod and pod["metadata"]["uid"]


@contextmanager
def applied(api, way, data, folder):
    namespace = f"run-{uuid.uuid4().hex[:8]}"
    api.kubectl("create", "namespace", namespace)
    api.kubectl("label", "namespace", namespace, "pod-security.kubernetes.io/enforce=restricted")
    node = Node(api, namespace, folder)
    node.held_back.add("worker")
    with node.running():
        study = Study(node, way, data)
        study.kubectl("create", "secret", "generic", "eegdask-storage")
        study.apply()
        yield study


@pytest.mark.parametrize("way", WAYS)
def test_a_study_outlasts_a_new_image_and_evictions(way, api, small_study, tmp_path):
    with applied(api, way, small_study / "data", tmp_path) as study:
        node = study.node
        runner = study.runner_at_work()
        before, key = study.cluster(), node.key()
        study.edit(way, f"newTag: {ed.__version__}", "newTag: 9.9.9")
        refusals = study.apply(check=False).stderr.count("field is immutable")
        assert refusals == (3 if way == "job" else 0)
        if way == "job":
            study.kubectl("patch", "job/eegdask-worker", "-p", '{"spec": {"parallelism": 2}}')
            node.evict(runner)
            runner = study.runner_at_work(but=runner)

        assert before <= study.cluster() and node.key() == key
        node.evict(*node.pods("scheduler"))
        wait_until(lambda: node.said(runner).count("check: started") == 2, 120)
        pods = [pod for name in ("scheduler", "worker", "runner") for pod in node.pods(name)]
        assert {pod["spec"]["containers"][0]["image"] for pod in pods} == {
            f"eegdask:{ed.__version__}"
        }
        assert len(node.pods("worker")) == 2
        node.held_back.clear()
        assert study.ending(), node.said(runner)
        assert not study.status().get("failed") and "Report: " in node.said(runner)
        study.assert_cleared()
    (tmp_path / "pipeline.toml").write_text(PIPELINE)
    with dask.config.set(scheduler="synchronous"):
        ed.run(tmp_path / "pipeline.toml", data=small_study / "data", out=tmp_path / "local")
    assert_same_tables(study.out, tmp_path / "local")


def test_an_evicted_runner_takes_the_daskjobs_cluster_along(api, small_study, tmp_path):
    with applied(api, "daskjob", small_study / "data", tmp_path) as study:
        runner = study.runner_at_work()
        assert len(study.cluster()) == 3
        study.node.evict(runner)
        assert not study.ending()
        study.assert_cleared()
        assert "The runner is gone" in study.node.said(*study.node.pods("janitor"))


@pytest.mark.parametrize("way", WAYS)
def test_bad_input_is_not_tried_again_until_it_is_mended(way, api, small_study, tmp_path):
    with applied(api, way, tmp_path / "nowhere", tmp_path) as study:
        assert not study.ending()
        (runner,) = study.node.pods("runner")
        assert runner["status"]["containerStatuses"][0]["state"]["terminated"]["exitCode"] == 2
        assert "nowhere" in study.node.said(runner)
        study.assert_cleared()

        study.as_in_the_manual("Resume")
        study.edit("base", str(tmp_path / "nowhere"), small_study / "data")
        study.apply()
        study.runner_at_work(but=runner)
        study.as_in_the_manual("Clean up")
        study.assert_cleared()
        wait_until(lambda: not study.node.pods(), 120)
        study.kubectl("get", "secret", "eegdask-storage")


def test_a_jobs_cluster_outlasts_each_retry_and_ends_with_the_last(api, small_study, tmp_path):
    with applied(api, "job", small_study / "data", tmp_path) as study:
        runner = study.runner_at_work()
        before, key = study.cluster(), study.node.key()
        study.kubectl("patch", study.run, "-p", '{"spec": {"backoffLimit": 1}}')
        study.node.process_of(runner).send_signal(signal.SIGKILL)
        runner = study.runner_at_work(but=runner)
        assert (study.cluster(), study.node.key()) == (before, key)
        study.node.process_of(runner).send_signal(signal.SIGKILL)
        assert not study.ending() and study.status()["failed"] == 2
        study.assert_cleared()


@pytest.mark.parametrize("way", WAYS)
def test_the_cluster_ends_at_the_runs_deadline(way, api, small_study, tmp_path):
    with applied(api, way, small_study / "data", tmp_path) as study:
        study.runner_at_work()
        spec = {"activeDeadlineSeconds": 1}
        patch = {"spec": spec if way == "job" else {"job": {"spec": spec}}}
        study.kubectl("patch", study.run, "--type=merge", "-p", json.dumps(patch))
        assert not study.ending()
        study.assert_cleared()


@pytest.mark.parametrize("way", WAYS)
def test_each_run_has_a_key_of_its_own_and_admits_nobody_else(way, api, small_study, tmp_path):
    with applied(api, way, small_study / "data", tmp_path) as study:
        node = study.node
        first = study.runner_at_work()
        (old_key := tmp_path / "old.pem").write_text(node.key())
        study.kubectl("delete", study.run)
        study.assert_cleared()
        wait_until(lambda: not node.pods("runner"), 120)

        study.apply()
        study.runner_at_work(but=first)
        assert node.key() != old_key.read_text()
        node.process_of(*node.pods("runner")).send_signal(signal.SIGSTOP)  # so the run stays
        node.held_back.remove("worker")
        (scheduler,), workers = node.pods("scheduler"), node.pods("worker")
        wait_until(lambda: node.said(scheduler).count("Register worker") == len(workers), 120)
        ports = listening(*(node.process_of(pod).pid for pod in (scheduler, workers[0])))
        earlier_run = Security(tls_ca_file=str(old_key), tls_client_cert=str(old_key))
        assert answers_of(ports, earlier_run) == ["http", "http /health", *["needs-key"] * 3]
        secret = node.key().splitlines()[-3]
        shown = study.kubectl("get", "all,configmaps,events", "--output=yaml").stdout
        assert secret not in shown + "".join(map(node.said, node.pods()))


@pytest.mark.parametrize("way", WAYS)
def test_the_janitor_cannot_get_at_the_storages_keys(way, api, tmp_path):
    with applied(api, way, tmp_path, tmp_path) as study:
        janitor = f"--as=system:serviceaccount:{study.node.namespace}:eegdask-janitor"

        def may(*request):
            return study.kubectl("auth", "can-i", janitor, *request, check=False).returncode == 0

        assert may("patch", "secret/eegdask-key") and not may("get", "secret/eegdask-storage")
        assert not may("list", "secrets")
        assert not any(may("create", kind) for kind in ("secrets", "pods", "jobs"))


def test_the_operator_adds_and_removes_workers_without_the_key(api, small_study, tmp_path):
    with applied(api, "daskjob", small_study / "data", tmp_path) as study:
        study.runner_at_work()
        for number in (3, 1):
            study.kubectl("scale", "daskcluster", "eegdask", f"--replicas={number}")
            wait_until(lambda number=number: len(study.node.pods("worker")) == number, 120)
        study.node.held_back.clear()
        assert study.ending()
