"""The command's own cluster admits nobody who lacks the run's key."""

import ssl
from pathlib import Path

import psutil
import pytest
from clusters import local_cluster, run_of
from helpers import assert_same_tables, needs_linux, started
from strangers import answers_of, is_admitted, listening

from eegdask.compute.cluster import _with_new_key, connected

pytestmark = [pytest.mark.slow, needs_linux]


def test_strangers_are_turned_away_and_the_run_goes_on(small_study, tmp_path):
    with started(*run_of(small_study, tmp_path, "--workers", 2)) as process:
        try:
            assert "check: started\n" in iter(process.stderr.readline, "")
            ports = listening(process.pid)
            answers = answers_of(ports, other_run=_with_new_key())
            said = process.communicate(timeout=200)[1]
        finally:
            process.kill()
    assert {host for host, _ in ports} == {"127.0.0.1"}
    # The scheduler and the two workers have a port of each kind, and the two nannies one each.
    assert answers == ["http"] * 3 + ["needs-key"] * 5
    assert process.returncode == 0 and "SSL" not in said and "Traceback" not in said, said
    assert_same_tables(tmp_path, small_study / "out")


def test_the_strangers_would_get_into_a_plain_cluster():
    with local_cluster(n_workers=1) as cluster:
        (worker,) = cluster.scheduler.workers.values()
        addresses = [cluster.scheduler_address, worker.address, worker.nanny]
        ports = [address.removeprefix("tcp://").split(":") for address in addresses]
        pages, *others = answers_of([*ports, ("127.0.0.1", cluster.scheduler.http_server.port)])
    assert others == ["open"] * 3 and "/info/main/logs.html" in pages


def test_the_key_admits_its_holder_and_no_other_user_can_read_it(tmp_path, monkeypatch):
    load = ssl.SSLContext.load_cert_chain
    files = []

    def watched(context, certificate, key):
        files.append((Path(key), Path(key).parent.stat().st_mode & 0o777))
        load(context, certificate, key)

    monkeypatch.setattr(ssl.SSLContext, "load_cert_chain", watched)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    with connected(1, None) as client:
        (worker,) = client.cluster.scheduler.workers.values()
        own = client.security.get_connection_args("client")["ssl_context"]
        for address in (client.scheduler.address, worker.address, worker.nanny):
            assert is_admitted(address, own)
        family = psutil.Process().children(recursive=True)
        shown = [str((process.cmdline(), process.environ())).encode() for process in family]
        kept = [file.read_bytes() for file in tmp_path.rglob("*") if file.is_file()]
        secret = client.security.tls_worker_key.splitlines()[2].encode()
    assert not any(secret in text for text in shown + kept)
    assert {(file.exists(), mode) for file, mode in files} == {(False, 0o700)}
