"""Both ways of running, on a real control plane. `make test-deploy` runs this."""

import json
import shutil
import uuid
from contextlib import contextmanager

import dask
import pytest
from control_plane import control_plane
from helpers import ROOT, assert_same_tables, wait_until
from node import Node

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

    def edit(self, folder, old, new):
        file = self.manifests / folder / "kustomization.yaml"
        assert old in file.read_text()
        file.write_text(file.read_text().replace(old, str(new)))

    def kubectl(self, *words, **options):
        return self.node.api.kubectl("--namespace", self.node.namespace, *words, **options)

    def apply(self, **options):
        return self.kubectl(
            "apply", "--validate=strict", "-k", self.manifests / self.way, **options
        )

    def status(self):
        name = "job/eegdask-runner" if self.way == "job" else "daskjob/eegdask"
        return json.loads(self.kubectl("get", name, "--output=json").stdout).get("status", {})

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
        before = study.cluster()
        study.edit(way, f"newTag: {ed.__version__}", "newTag: 9.9.9")
        refusals = study.apply(check=False).stderr.count("field is immutable")
        assert refusals == (3 if way == "job" else 0)
        if way == "job":
            study.kubectl("patch", "job/eegdask-worker", "-p", '{"spec": {"parallelism": 2}}')
            node.evict(runner)
            runner = study.runner_at_work(but=runner)

        assert before <= study.cluster()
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
        if way == "daskjob":
            wait_until(lambda: not study.cluster(), 120)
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
        wait_until(lambda: not study.cluster(), 120)
        assert "The runner is gone" in study.node.said(*study.node.pods("janitor"))


@pytest.mark.parametrize("way", WAYS)
def test_bad_input_is_not_tried_again(way, api, tmp_path):
    with applied(api, way, tmp_path / "nowhere", tmp_path) as study:
        assert not study.ending()
        (runner,) = study.node.pods("runner")
        assert runner["status"]["containerStatuses"][0]["state"]["terminated"]["exitCode"] == 2
        assert "nowhere" in study.node.said(runner)
        if way == "daskjob":
            wait_until(lambda: not study.cluster(), 120)
