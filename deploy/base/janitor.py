"""Gives a run its key, and removes the key and the cluster once the run has ended.

The arguments are the folder of this pod's service account, and the run's kind: Job or DaskJob.
"""

import json
import os
import signal
import ssl
import sys
import time
from datetime import UTC, datetime
from pathlib import Path
from typing import Any
from urllib.error import HTTPError
from urllib.request import Request, urlopen

from eegdask.compute.keys import make_key

POLL_SECONDS = 5
CORE = "/api/v1/namespaces/{}"
JOBS = "/apis/batch/v1/namespaces/{}/jobs"
DASK = "/apis/kubernetes.dask.org/v1/namespaces/{}"
KEY = f"{CORE}/secrets/eegdask-key"
RUNS = {"Job": f"{JOBS}/eegdask-runner", "DaskJob": f"{DASK}/daskjobs/eegdask"}
CLUSTERS = {
    "Job": [f"{JOBS}/eegdask-scheduler", f"{JOBS}/eegdask-worker"],
    "DaskJob": [f"{DASK}/daskclusters/eegdask"],
}
# A Job gets FailureTarget at once, and Failed only when its pod is gone, which a lost node delays.
ENDINGS = {"Complete", "Successful", "FailureTarget", "Failed"}


def ask(account: Path, method: str, path: str, body: Any = None) -> Any:
    """Return the API server's answer, or None if this namespace has no such object."""
    host = os.environ["KUBERNETES_SERVICE_HOST"]
    server = f"[{host}]" if ":" in host else host
    headers = {
        "Authorization": f"Bearer {(account / 'token').read_text()}",  # which is renewed
        "Content-Type": "application/merge-patch+json" if method == "PATCH" else "application/json",
    }
    path = path.format((account / "namespace").read_text())
    url = f"https://{server}:{os.environ['KUBERNETES_SERVICE_PORT']}{path}"
    request = Request(url, body and json.dumps(body).encode(), headers, method=method)
    trust = ssl.create_default_context(cafile=account / "ca.crt")
    try:
        with urlopen(request, timeout=30, context=trust) as answer:
            return json.load(answer)
    except HTTPError as error:
        if error.code != 404:
            raise
        return None


def look(account: Path, kind: str) -> None:
    run = ask(account, "GET", RUNS[kind])
    if not run:
        return
    found = {path: ask(account, "GET", path) for path in (*CLUSTERS[kind], KEY)}
    parts = {path: part for path, part in found.items() if part}
    if has_ended(run):
        for path, part in parts.items():
            print(f"The run has ended. Removing {part['metadata']['name']}.", flush=True)
            # Without this policy a Job leaves its pods running.
            ask(account, "DELETE", path, {"propagationPolicy": "Background"})
        return
    # Kubernetes removes what a deleted run owns, so the next run cannot inherit it.
    owner = {name: (run | run["metadata"])[name] for name in ("apiVersion", "kind", "name", "uid")}
    for path, part in parts.items():
        if not part["metadata"].get("ownerReferences"):
            ask(account, "PATCH", path, {"metadata": {"ownerReferences": [owner]}})
    if KEY in parts and not parts[KEY].get("data"):
        key = {"stringData": {"key.pem": "".join(make_key())}, "immutable": True}
        ask(account, "PATCH", KEY, key)
    if run.get("status", {}).get("jobStatus") in ("ClusterCreated", "Running"):
        fail_if_stranded(account, run)


def has_ended(run: dict[str, Any]) -> bool:
    status = run.get("status", {})
    met = [each["type"] for each in status.get("conditions", []) if each["status"] == "True"]
    return not ENDINGS.isdisjoint([*met, status.get("jobStatus")])


def fail_if_stranded(account: Path, job: dict[str, Any]) -> None:
    """Mark a DaskJob as failed if its runner is gone, or is past its deadline.

    The operator acts only on a runner that ends while its pod exists. It never sees an evicted
    one, nor one that found no node.
    """
    runner = f"{CORE}/pods/{job['status']['jobRunnerPodName']}"
    now = datetime.now(UTC)
    age = now - datetime.fromisoformat(job["metadata"]["creationTimestamp"])
    is_late = age.total_seconds() > job["spec"]["job"]["spec"]["activeDeadlineSeconds"]
    if ask(account, "GET", runner) and not is_late:
        return
    print(
        f"The runner is {'past its deadline' if is_late else 'gone'}. Ending the job.", flush=True
    )
    ask(account, "DELETE", runner)
    ended = {"jobStatus": "Failed", "endTime": f"{now:%Y-%m-%dT%H:%M:%SZ}"}
    ask(account, "PATCH", f"{RUNS['DaskJob']}/status", {"status": ended})


if __name__ == "__main__":
    signal.signal(signal.SIGTERM, lambda *_: sys.exit())  # a container's first process has none
    while True:
        try:
            look(Path(sys.argv[1]), sys.argv[2])
        except OSError as error:
            print(f"The API server refused or did not answer: {error}", flush=True)
        time.sleep(POLL_SECONDS)
