"""What the ports of a test's own cluster give to a client that lacks the run's key."""

import asyncio
import http.client
import json
import ssl
import sys

import psutil
from distributed import Security
from distributed.comm import connect

_PAGES = ("health", "metrics", "status", "info/main/logs.html", "json/counts.json", "statics/js")


def listening(*pids):
    """The hosts and ports on which these processes and their descendants listen."""
    parents = [psutil.Process(pid) for pid in pids]
    family = parents + [child for parent in parents for child in parent.children(recursive=True)]
    sockets = [socket for process in family for socket in process.net_connections()]
    return {tuple(socket.laddr) for socket in sockets if socket.status == "LISTEN"}


def pages(host, port):
    """The pages that a port serves, or None if it speaks no plain HTTP."""

    def get(page):
        connection = http.client.HTTPConnection(host, port, timeout=30)
        try:
            connection.request("GET", f"/{page}")
            answer = connection.getresponse()
            return answer.status, answer.read()
        finally:
            connection.close()

    try:
        listed = json.loads(get("sitemap.json")[1])["paths"]
    except (ConnectionError, http.client.HTTPException):
        return None
    found = {f"/{page}" for page in _PAGES if get(page)[0] != 404}
    return sorted(found.union(listed) - {"/sitemap.json"})


def is_admitted(address, context=None):
    """Whether a scheduler, a worker or a nanny answers a request in Dask's own protocol."""

    async def ask():
        comm = await connect(address, timeout=30, ssl_context=context, require_encryption=False)
        try:
            await comm.write({"op": "identity", "reply": True})
            return "type" in await comm.read()
        finally:
            comm.abort()

    try:
        return asyncio.run(ask())
    except OSError as error:
        assert "Timed out" not in str(error), error  # silence would prove nothing
        return False


def _trusting(context):
    """A stranger must be turned away by the server, and not by its own doubts."""
    context.check_hostname = False
    context.verify_mode = ssl.CERT_NONE
    return context


def answer_of(host, port, other_run):
    """The pages of an HTTP port; for Dask's own port, "needs-key" or "open"."""
    if (served := pages(host, port)) is not None:
        return " ".join(["http", *served])
    tries = [
        ("tcp", None),
        ("tls", _trusting(ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT))),
        ("tls", _trusting(other_run.get_connection_args("client")["ssl_context"])),
    ]
    admitted = (is_admitted(f"{scheme}://{host}:{port}", context) for scheme, context in tries)
    return "open" if any(admitted) else "needs-key"


def answers_of(ports, other_run=None):
    other_run = other_run or Security.temporary()
    return sorted(answer_of(host, int(port), other_run) for host, port in ports)


if __name__ == "__main__":  # for ports in another network namespace
    print(json.dumps(answers_of(address.split(":") for address in sys.argv[1:])))
