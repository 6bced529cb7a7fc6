"""Playing a Kubernetes node: each pod's command runs as a process, and its status is written.

There is no image, no network of the pods' own and no limit on their resources.
"""

import os
import re
import signal
import subprocess
import threading
from contextlib import contextmanager

from helpers import free_port
from manifests import TOOLS, stop

_ON_LOOPBACK = ["--host=127.0.0.1", "--dashboard-address=127.0.0.1:0"]


class Node:
    def __init__(self, api, namespace, folder):
        self.api = api
        self.namespace = namespace
        self.folder = folder
        self.held_back = set()  # the containers that are not started for now
        self._base = f"/api/v1/namespaces/{namespace}"
        self._port = free_port()
        self._processes = {}  # by the pod's uid
        self._told_to_stop = set()

    def pods(self, container=None):
        pods = self.api.ask("GET", f"{self._base}/pods").json()["items"]
        return [pod for pod in pods if container in (None, pod["spec"]["containers"][0]["name"])]

    def said(self, pod):
        log = self.folder / f"{pod['metadata']['uid']}.log"
        return log.read_text() if log.exists() else ""

    def evict(self, pod):
        name = pod["metadata"]["name"]
        eviction = {"apiVersion": "policy/v1", "kind": "Eviction", "metadata": {"name": name}}
        self.api.ask("POST", f"{self._base}/pods/{name}/eviction", eviction).raise_for_status()

    @contextmanager
    def running(self):
        room = {"cpu": "64", "memory": "256Gi", "ephemeral-storage": "1Ti", "pods": "100"}
        node = {"metadata": {"name": "node"}, "status": {"capacity": room, "allocatable": room}}
        self.api.ask("POST", "/api/v1/nodes", node)
        done = threading.Event()

        def loop():
            while not done.wait(0.3):
                for pod in self.pods():
                    if pod["spec"].get("nodeName"):
                        self._tend(pod)

        thread = threading.Thread(target=loop)
        thread.start()
        try:
            yield self
        finally:
            done.set()
            thread.join()
            for process in self._processes.values():
                stop(process)
                process.wait()

    def _tend(self, pod):
        uid = pod["metadata"]["uid"]
        process = self._processes.get(uid)
        is_leaving = "deletionTimestamp" in pod["metadata"]
        has_ended = pod["status"]["phase"] in ("Succeeded", "Failed")
        if process and process.poll() is None:
            if is_leaving and uid not in self._told_to_stop:
                self._told_to_stop.add(uid)
                process.send_signal(signal.SIGTERM)
        elif has_ended:
            if is_leaving:
                path = f"{self._base}/pods/{pod['metadata']['name']}"
                self.api.ask("DELETE", path, {"gracePeriodSeconds": 0})
        elif is_leaving or (process and pod["spec"]["restartPolicy"] == "Never"):
            code = process.returncode if process else -signal.SIGKILL
            ending = {"terminated": {"exitCode": code if code >= 0 else 128 - code}}
            self._report(pod, "Failed" if code else "Succeeded", ending)
        elif pod["spec"]["containers"][0]["name"] not in self.held_back:
            self._processes[uid] = self._started(pod)
            self._report(pod, "Running", {"running": {}})

    def _report(self, pod, phase, state):
        (container,) = pod["spec"]["containers"]
        is_ready = phase == "Running"
        own = {"name": container["name"], "image": container["image"], "imageID": ""}
        status = {
            "phase": phase,
            "conditions": [{"type": "Ready", "status": str(is_ready)}],
            "containerStatuses": [own | {"state": state, "ready": is_ready, "restartCount": 0}],
        }
        path = f"{self._base}/pods/{pod['metadata']['name']}/status"
        self.api.ask("PATCH", path, {"status": status})

    def _config_map(self, name):
        return self.api.ask("GET", f"{self._base}/configmaps/{name}").json()["data"]

    def _files_of(self, volume, pod):
        if "configMap" in volume:
            return self._config_map(volume["configMap"]["name"])
        if "projected" not in volume:
            return {}
        account = pod["spec"]["serviceAccountName"]
        token = self.api.ask("POST", f"{self._base}/serviceaccounts/{account}/token", {"spec": {}})
        return {
            "token": token.json()["status"]["token"],
            "ca.crt": self.api.authority.read_text(),
            "namespace": self.namespace,
        }

    def _started(self, pod):
        (container,) = pod["spec"]["containers"]
        root = self.folder / pod["metadata"]["uid"]
        volumes = {volume["name"]: volume for volume in pod["spec"]["volumes"]}
        for mount in container["volumeMounts"]:
            (folder := root / mount["mountPath"][1:]).mkdir(parents=True, exist_ok=True)
            for name, text in self._files_of(volumes[mount["name"]], pod).items():
                (folder / name).write_text(text)
        env = {
            "KUBERNETES_SERVICE_HOST": "127.0.0.1",
            "KUBERNETES_SERVICE_PORT": str(self.api.port),
        }
        for source in container.get("envFrom", []):
            if "configMapRef" in source:
                env |= self._config_map(source["configMapRef"]["name"])
        env |= {item["name"]: item["value"] for item in container.get("env", [])}

        def as_here(word):
            word = re.sub(r"(^|=)/", lambda match: f"{match[1]}{root}/", word)
            word = re.sub(r"\$\((\w+)\)", lambda match: env[match[1]], word)
            return re.sub(r"eegdask-scheduler[\w.-]*", "127.0.0.1", word).replace(
                ":8786", f":{self._port}"
            )

        program, *words = map(as_here, container["args"])
        if program == "dask":  # the last of two equal options counts
            words += _ON_LOOPBACK + [f"--port={self._port}"] * (words[0] == "scheduler")
        with open(f"{root}.log", "a") as log:
            options = {"stdout": log, "stderr": log, "start_new_session": True}
            return subprocess.Popen([TOOLS / program, *words], env=os.environ | env, **options)
