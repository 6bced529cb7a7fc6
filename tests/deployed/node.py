"""Playing a Kubernetes node: each pod's command runs as a process, and its status is written.

There is no image, no network of the pods' own and no limit on their resources.
"""

import base64
import os
import re
import signal
import subprocess
import threading
from contextlib import contextmanager

from helpers import free_port
from manifests import TOOLS, stop


class Node:
    def __init__(self, api, namespace, folder):
        self.api = api
        self.namespace = namespace
        self.folder = folder
        self.held_back = set()  # the containers that are not started for now
        self._base = f"/api/v1/namespaces/{namespace}"
        self.ports = {8786: free_port(), 8787: free_port()}  # the scheduler's, as they are here
        self._processes = {}  # by the pod's uid
        self._told_to_stop = set()

    def pods(self, container=None):
        pods = self.api.ask("GET", f"{self._base}/pods").json()["items"]
        return [pod for pod in pods if container in (None, pod["spec"]["containers"][0]["name"])]

    def said(self, pod):
        log = self.folder / f"{pod['metadata']['uid']}.log"
        return log.read_text() if log.exists() else ""

    def process_of(self, pod):
        return self._processes.get(pod["metadata"]["uid"])

    def key(self):
        secret = self.api.ask("GET", f"{self._base}/secrets/eegdask-key").json()
        return base64.b64decode(secret.get("data", {}).get("key.pem", "")).decode()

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
            volumes = {each["name"]: self._files_of(each, pod) for each in pod["spec"]["volumes"]}
            if None not in volumes.values():
                self._processes[uid] = self._started(pod, volumes)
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
        """None while a kubelet would wait, which is for a Secret and for its named items."""
        if secret := volume.get("secret"):
            answer = self.api.ask("GET", f"{self._base}/secrets/{secret['secretName']}")
            data = answer.json().get("data", {})
            paths = {item["key"]: item["path"] for item in secret.get("items", [])}
            if not answer.ok or paths.keys() - data.keys():
                return None
            return {paths.get(key, key): base64.b64decode(data[key]).decode() for key in data}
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

    def _started(self, pod, volumes):
        (container,) = pod["spec"]["containers"]
        root = self.folder / pod["metadata"]["uid"]
        for mount in container["volumeMounts"]:
            (folder := root / mount["mountPath"][1:]).mkdir(parents=True, exist_ok=True)
            for name, text in volumes[mount["name"]].items():
                (folder / name).write_text(text)
        env = {
            "KUBERNETES_SERVICE_HOST": "127.0.0.1",
            "KUBERNETES_SERVICE_PORT": str(self.api.port),
        }
        for source in container.get("envFrom", []):
            if "configMapRef" in source:
                env |= self._config_map(source["configMapRef"]["name"])
        env |= {item["name"]: item["value"] for item in container.get("env", [])}
        env = {name: re.sub("^/mnt/", f"{root}/mnt/", value) for name, value in env.items()}

        def as_here(word):
            word = re.sub(r"(^|=)/", lambda match: f"{match[1]}{root}/", word)
            word = re.sub(r"\$\((\w+)\)", lambda match: env[match[1]], word)
            word = re.sub(r"eegdask-scheduler[\w.-]*|(?<==)(?=:8787)", "127.0.0.1", word)
            return re.sub(r"(?<=[:=])878[67]$", lambda match: str(self.ports[int(match[0])]), word)

        program, *words = map(as_here, container["args"])
        words += ["--host=127.0.0.1"] * (program == "dask")
        with open(f"{root}.log", "a") as log:
            options = {"stdout": log, "stderr": log, "start_new_session": True}
            return subprocess.Popen([TOOLS / program, *words], env=os.environ | env, **options)
