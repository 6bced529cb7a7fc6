"""Mocks of Azure, GCS, SFTP and NFS, and a real HTTP server on loopback."""

import errno
import io
import os
import pickle
import re
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import dask
import fsspec
import numpy as np
import pytest
from distributed.core import error_message
from fsspec.implementations.memory import MemoryFileSystem
from fsspec.registry import _registry
from fsspec.utils import infer_storage_options
from helpers import free_port, random_cohort, save_cohort

import eegdask as ed
from eegdask import cli
from eegdask.compute.faults import explain
from eegdask.core.input_options import InputOptions
from eegdask.core.paths import Location, fingerprint
from eegdask.core.remote import reaching
from eegdask.corpus.storage.update import Update
from eegdask.reading.sources import scan
from eegdask.study.ledger import earlier_record

COHORT = random_cohort(n=2, samples=(300, 301))
MATRICES = {"sfreq": 128, "channels": COHORT["channels"]}
BOX = "abfs://box@lab.dfs.core.windows.net"
AzureError = type("HttpResponseError", (Exception,), {"__module__": "azure.core.exceptions"})


class Blobs(MemoryFileSystem):
    """Addresses and listings as in adlfs 2026.8."""

    protocol = "abfs"
    cachable = False

    def __init__(self, account_name=None, **options):
        if account_name != "lab":
            raise ValueError("unable to connect to account for Must provide account_name")
        super().__init__(**options)

    @classmethod
    def _strip_protocol(cls, path):
        if "://" not in path:
            return super()._strip_protocol(path)
        parts = infer_storage_options(path)
        return f"/{parts['username']}{parts['path']}"

    @staticmethod
    def _get_kwargs_from_urls(url):
        host = infer_storage_options(url).get("host", "")
        match = re.match(r"(.+)\.(dfs|blob)\.core\.windows\.net", host)
        return {"account_name": match[1]} if match else {}

    def find(self, path, **options):
        listed = fsspec.AbstractFileSystem.find(self, path, **options)
        return {name: self.info(name) for name in listed} if options.get("detail") else listed

    def info(self, path, **options):
        details = super().info(path)
        if details.pop("created", None) and self.version_field:
            details[self.version_field] = fingerprint(self.cat_file(path).hex())
        return details


@pytest.fixture(autouse=True)
def in_this_thread():
    with dask.config.set(scheduler="synchronous"):
        yield


@pytest.fixture
def blobs(monkeypatch):
    state = {"store": {}, "pseudo_dirs": [""], "version_field": "etag"}
    kind = type("Blobs", (Blobs,), state)
    monkeypatch.setitem(_registry, "abfs", kind)
    monkeypatch.setattr("eegdask.core.lock.BEAT_SECONDS", 0.05)
    kind("lab").pipe_file("/box/in/A/s0.npy", as_npy(COHORT["arrays"][0]))
    return kind


def as_npy(array):
    np.save(buffer := io.BytesIO(), array)
    return buffer.getvalue()


def stamp_of(address):
    return scan(Location.of(address), InputOptions.checked({})).entries[0].stamp


def refusal(capsys, *arguments, code=2):
    assert cli.main([*map(str, arguments)]) == code
    (line,) = capsys.readouterr().err.splitlines()
    return line


@pytest.mark.parametrize("field", ["etag", "last_modified", "mtime", "Last-Modified", None])
def test_a_changed_file_of_the_same_size_changes_the_stamp(field, blobs, monkeypatch):
    monkeypatch.setattr(blobs, "__init__", MemoryFileSystem.__init__)
    blobs.version_field = field
    before = stamp_of(f"{BOX}/in")
    assert (stamp_of(f"{BOX}/in") == before) == bool(field)
    blobs().pipe_file("/box/in/A/s0.npy", as_npy(COHORT["arrays"][1]))
    assert stamp_of(f"{BOX}/in") != before


@pytest.mark.parametrize("box", [BOX, "abfs://box@lab"])
def test_the_account_in_an_address_is_used(box, blobs):
    corpus = ed.ingest(f"{box}/in", f"{box}/store", **MATRICES)
    np.testing.assert_array_equal(corpus["signal"], COHORT["arrays"][:1])


@pytest.mark.parametrize(
    ("method", "place", "error"),
    [
        ("cat_file", "store/zarr.json", ValueError("Bad Request: no project")),  # as gcsfs
        ("ls", "in/A", PermissionError("Permission denied")),  # as paramiko
        ("info", "in", AzureError("Server failed to authenticate\nRequestId: 1")),
        ("get_file", "in/A/s0.npy", OSError("Forbidden: b/box")),  # as gcsfs
        ("put_file", "store/zarr.json", RuntimeError("Failed to upload block")),  # as adlfs
        ("pipe_file", "store/signal/c/0/0/0", AzureError("The server is busy")),
    ],
)
def test_a_failing_store_is_named_with_its_cause(method, place, error, blobs, monkeypatch):
    original = getattr(blobs, method)

    def failing(self, *arguments, **options):
        if any(str(argument).endswith(f"/{place}") for argument in arguments[:2]):
            raise error
        return original(self, *arguments, **options)

    monkeypatch.setattr(blobs, method, failing)
    with pytest.raises(ed.InputError, match=f"abfs://.*box.*{str(error)[:12]}"):
        ed.ingest(f"{BOX}/in", f"{BOX}/store", **MATRICES)


def test_a_failure_reaches_the_client_even_if_its_cause_cannot_be_pickled():
    with pytest.raises(ed.InputError) as caught, reaching("https://127.0.0.1/a.edf"):
        raise RuntimeError("503", threading.Lock())  # as aiohttp's, with its headers
    arrived = pickle.loads(error_message(caught.value)["exception"].data)
    assert isinstance(arrived, ed.InputError)


def test_an_error_within_an_open_file_gets_a_message():
    assert "did not answer: timed out" in str(explain(AzureError("timed out")))
    assert explain(RuntimeError("timed out")) is None


def test_a_missing_backend_is_named(monkeypatch):
    missing = {"class": "absent_backend.FileSystem", "err": "Please install gcsfs"}
    monkeypatch.delitem(_registry, "gs", raising=False)
    monkeypatch.setitem(
        fsspec.get_filesystem_class.__globals__["known_implementations"], "gs", missing
    )
    with pytest.raises(ed.InputError, match=r"gs://lab/out.*install gcsfs"):
        Location("gs://lab/out/run.json").read_json()


def test_sftp_gets_its_host_and_no_password_is_shown(monkeypatch, capsys):
    class Shell(fsspec.AbstractFileSystem):
        _get_kwargs_from_urls = staticmethod(lambda url: {"host": "127.0.0.1"})

        def __init__(self, host):  # paramiko takes none of fsspec's own options
            raise EOFError(f"{host} hung up")

    monkeypatch.setitem(_registry, "sftp", Shell)
    line = refusal(capsys, "info", "sftp://me:secret@127.0.0.1/data")
    assert "127.0.0.1 hung up" in line and "secret" not in line


def test_a_dead_web_server_is_not_taken_for_a_missing_file(capsys):
    address = f"http://127.0.0.1:{free_port()}/data"
    line = refusal(capsys, "info", address, code=75)
    assert address in line and "Cannot connect" in line


@pytest.mark.parametrize("path", ["", "/s0.npy"])
def test_a_changed_file_on_a_web_server_changes_the_stamp(path, tmp_path):
    np.save(tmp_path / "s0.npy", COHORT["arrays"][0])
    handler = partial(SimpleHTTPRequestHandler, directory=tmp_path)
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        address = f"http://127.0.0.1:{server.server_port}{path}"
        try:
            before = stamp_of(address)
            assert stamp_of(address) == before
            os.utime(tmp_path / "s0.npy", (1e9, 1e9))
            assert stamp_of(address) != before
        finally:
            server.shutdown()


@pytest.fixture
def nfs(monkeypatch):
    """A name that was missing stays so until its folder is opened. Writers are on other nodes."""
    missing = set()
    real_open = io.open
    real_scandir = os.scandir

    def remembering(path, mode="r", *arguments, **options):
        if mode != "rb" or not isinstance(path, str | Path):
            return real_open(path, mode, *arguments, **options)
        lineage = [Path(path), *Path(path).parents]
        missing.update([step for step in lineage if not step.exists()][-1:])
        if missing.intersection(lineage):
            raise FileNotFoundError(errno.ENOENT, "No such file or directory", path)
        return real_open(path, mode, *arguments, **options)

    def forgetting(folder):
        if not isinstance(folder, int):
            if missing.intersection([Path(folder), *Path(folder).parents]):
                raise FileNotFoundError(errno.ENOENT, "No such file or directory", folder)
            missing.difference_update(
                [name for name in set(missing) if name.parent == Path(folder)]
            )
        return real_scandir(folder)

    def begin():
        monkeypatch.setattr("io.open", remembering)
        monkeypatch.setattr("builtins.open", remembering)
        monkeypatch.setattr("os.scandir", forgetting)

    return begin


def test_nfs_does_not_hide_new_chunks(nfs, tmp_path, monkeypatch):
    lay_out = Update._lay_out
    monkeypatch.setattr(Update, "_lay_out", lambda *given: (lay_out(*given), nfs()))
    corpus = ed.ingest(save_cohort(tmp_path / "in", COHORT), tmp_path / "store", **MATRICES)
    np.testing.assert_array_equal(corpus["signal"], COHORT["arrays"])


def test_nfs_does_not_hide_a_record_that_another_node_wrote(nfs, tmp_path):
    nfs()
    record = Location.of(tmp_path / "out/run.json")
    assert record.read_json() is None
    record.write_json({"complete": True})
    assert record.read_json() == {"complete": True}


def test_files_that_nfs_keeps_for_their_readers_are_in_nobodys_way(tmp_path, monkeypatch):
    unlink = os.unlink

    def busy(path, **options):
        if ".nfs" in str(path):
            raise OSError(errno.EBUSY, "Device or resource busy")
        unlink(path, **options)

    monkeypatch.setattr("os.unlink", busy)
    monkeypatch.setattr("os.remove", busy)
    (out := tmp_path / "out").mkdir()
    (out / ".nfs000000000a1b2c3d00000001").touch()
    assert earlier_record(Location.of(out)) is None
    ed.ingest(save_cohort(tmp_path / "in", COHORT), out, **MATRICES)
    (out / "signal/c/.nfs000000000a1b2c3d00000002").touch()
    Location.of(out / "signal").remove()
    assert [path.name[:4] for path in (out / "signal").rglob("*") if path.is_file()] == [".nfs"]
