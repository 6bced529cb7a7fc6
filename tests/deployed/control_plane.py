"""A real Kubernetes control plane and the Dask operator, on loopback, without any node."""

import importlib.util
import os
import secrets
import subprocess
import sys
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import requests
import trustme
import yaml
from helpers import ROOT, free_port, wait_until
from manifests import stop

PROGRAMS = ROOT / ".kube/bin"
OPERATOR = Path(importlib.util.find_spec("dask_kubernetes").origin).parent
# The operator looks a scheduler's service up by its name, and here there is no name server.
_SERVICES = """\
import socket

look_up = socket.getaddrinfo
socket.getaddrinfo = lambda host, *more, **options: look_up("127.0.0.1", *more, **options)
"""


class Api:
    def __init__(self, folder):
        self.folder = folder
        self.port = free_port()
        self.token = secrets.token_hex()
        self.config = folder / "kubeconfig"
        self.authority = folder / "ca.crt"

    def ask(self, method, path, body=None):
        kind = "application/strategic-merge-patch+json" if method == "PATCH" else "application/json"
        headers = {"Authorization": f"Bearer {self.token}", "Content-Type": kind}
        url = f"https://127.0.0.1:{self.port}{path}"
        with requests.Session() as session:
            session.trust_env = False
            return session.request(method, url, json=body, headers=headers, verify=self.authority)

    def is_ready(self):
        with suppress(requests.ConnectionError):
            return self.ask("GET", "/readyz").ok

    def kubectl(self, *words, check=True):
        words = [PROGRAMS / "kubectl", "--kubeconfig", self.config, *words]
        words += ["--cache-dir", self.folder / "cache"]
        done = subprocess.run(words, capture_output=True, text=True)
        assert not (check and done.returncode), done.stderr
        return done

    def write_credentials(self):
        """All of them are thrown away with the folder."""
        authority = trustme.CA()
        authority.cert_pem.write_to_path(self.authority)
        own = authority.issue_cert("127.0.0.1")
        own.cert_chain_pems[0].write_to_path(self.folder / "server.crt")
        own.private_key_pem.write_to_path(self.folder / "server.key")
        (self.folder / "tokens.csv").write_text(f"{self.token},admin,admin,system:masters\n")
        server = f"https://127.0.0.1:{self.port}"
        cluster = {"server": server, "certificate-authority": str(self.authority)}
        config = {
            "apiVersion": "v1",
            "kind": "Config",
            "clusters": [{"name": "test", "cluster": cluster}],
            "users": [{"name": "test", "user": {"token": self.token}}],
            "contexts": [{"name": "test", "context": {"cluster": "test", "user": "test"}}],
            "current-context": "test",
        }
        self.config.write_text(yaml.safe_dump(config))


@contextmanager
def control_plane(folder):
    api = Api(folder)
    api.write_credentials()
    store, peers = (f"http://127.0.0.1:{free_port()}" for _ in range(2))
    with ExitStack() as stack:

        def start(program, *words):
            log = stack.enter_context(open(folder / f"{Path(program).name}.log", "w"))
            options = {"stdout": log, "stderr": log, "start_new_session": True, "cwd": folder}
            env = os.environ | {"KUBECONFIG": str(api.config)}
            process = stack.enter_context(subprocess.Popen([program, *words], env=env, **options))
            stack.callback(stop, process)

        start(
            PROGRAMS / "etcd", f"--listen-client-urls={store}", f"--advertise-client-urls={store}",
            f"--listen-peer-urls={peers}", "--unsafe-no-fsync",
        )  # fmt: skip
        start(
            PROGRAMS / "kube-apiserver", f"--etcd-servers={store}", f"--secure-port={api.port}",
            "--bind-address=127.0.0.1", "--advertise-address=127.0.0.1",
            "--endpoint-reconciler-type=none", "--service-cluster-ip-range=10.96.0.0/24",
            "--tls-cert-file=server.crt", "--tls-private-key-file=server.key", "--cert-dir=.",
            "--token-auth-file=tokens.csv", "--authorization-mode=RBAC",
            "--service-account-issuer=test", "--service-account-key-file=server.key",
            "--service-account-signing-key-file=server.key",
            "--disable-admission-plugins=TaintNodesByCondition",
        )  # fmt: skip
        wait_until(api.is_ready, 120)
        quiet = [f"--kubeconfig={api.config}", "--secure-port=0", "--leader-elect=false"]
        # Our node sends no heartbeats, for which it would be taken for lost.
        controllers = ["--controllers=*,-nodelifecycle", "--flex-volume-plugin-dir=plugins"]
        api.kubectl("apply", "--server-side", "-f", next(OPERATOR.rglob("crds")))
        start(PROGRAMS / "kube-controller-manager", *quiet, *controllers, "--root-ca-file=ca.crt")
        start(PROGRAMS / "kube-scheduler", *quiet)
        operator = ["-m", "dask_kubernetes.operator.controller", "--all-namespaces", "--standalone"]
        (folder / "services.py").write_text(_SERVICES)
        start(sys.executable, "-m", "kopf", "run", "services.py", *operator)
        yield api
