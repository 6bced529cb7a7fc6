"""Ends a DaskJob whose runner is gone, or past its deadline, so that its cluster does not stay.

The operator acts only on a runner that ends while its pod exists. It never sees an evicted one,
nor one that found no node. The argument is the folder of this pod's service account.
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

NAME = "eegdask"
POLL_SECONDS = 5


def ask(account: Path, method: str, path: str, body: Any = None) -> Any:
    """The API server's answer, or None if there is no such object."""
    host = os.environ["KUBERNETES_SERVICE_HOST"]
    server = f"[{host}]" if ":" in host else host
    headers = {
        "Authorization": f"Bearer {(account / 'token').read_text()}",  # which is renewed
        "Content-Type": "application/merge-patch+json",
    }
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


def look(account: Path) -> None:
    namespace = (account / "namespace").read_text()
    of_dask = f"/apis/kubernetes.dask.org/v1/namespaces/{namespace}"
    job = ask(account, "GET", f"{of_dask}/daskjobs/{NAME}")
    status = (job or {}).get("status", {})
    if status.get("jobStatus") not in ("ClusterCreated", "Running"):
        return
    runner = f"/api/v1/namespaces/{namespace}/pods/{status['jobRunnerPodName']}"
    now = datetime.now(UTC)
    age = now - datetime.fromisoformat(job["metadata"]["creationTimestamp"])
    is_late = age.total_seconds() > job["spec"]["job"]["spec"]["activeDeadlineSeconds"]
    if ask(account, "GET", runner) and not is_late:
        return
    print(
        f"The runner is {'past its deadline' if is_late else 'gone'}. Ending the job.", flush=True
    )
    ask(account, "DELETE", runner)
    ask(account, "DELETE", f"{of_dask}/daskclusters/{NAME}")
    ended = {"jobStatus": "Failed", "endTime": f"{now:%Y-%m-%dT%H:%M:%SZ}"}
    ask(account, "PATCH", f"{of_dask}/daskjobs/{NAME}/status", {"status": ended})


if __name__ == "__main__":
    signal.signal(signal.SIGTERM, lambda *_: sys.exit())  # a container's first process has none
    while True:
        try:
            look(Path(sys.argv[1]))
        except OSError as error:
            print(f"The API server refused or did not answer: {error}", flush=True)
        time.sleep(POLL_SECONDS)
