"""Storage that is busy ends the command with 75, and storage that refuses ends it with 2."""

import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace

import numpy as np
import pytest
import writers
from clusters import assert_refused
from helpers import command
from s3_server import s3_server

import eegdask as ed
from eegdask import cli
from eegdask.compute.faults import explain
from eegdask.core.paths import Location
from eegdask.core.remote import reaching
from eegdask.errors import PassingError

EXIT_CODES = dict.fromkeys([408, 429, 500, 502, 503, 504], 75) | dict.fromkeys([401, 403, 404], 2)


@pytest.fixture
def folder(tmp_path):
    (data := tmp_path / "data").mkdir()
    for number in range(2):
        signal = 20 * np.random.default_rng(number).normal(size=(2, 1280))
        writers.edf(data / f"sub-{number}.edf", signal, ["Fz", "Cz"])
    (data / "participants.tsv").write_text("participant_id\tgroup\nsub-0\tA\nsub-1\tB\n")
    return data


@pytest.fixture
def web(folder):
    """An address, and `status(path, is_part)`, which gives the status of a failure or None."""

    class Handler(SimpleHTTPRequestHandler):
        def send_head(self):
            status = storage.status(self.path, "Range" in self.headers)
            return self.send_error(status) if status else super().send_head()

        def log_message(self, *arguments):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), partial(Handler, directory=folder.parent)) as server:
        storage = SimpleNamespace(url=f"http://127.0.0.1:{server.server_port}/data")
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield storage
        server.shutdown()


@pytest.fixture
def s3(folder, monkeypatch):
    monkeypatch.setenv("AWS_MAX_ATTEMPTS", "1")
    with s3_server() as (files, server):
        files.put(str(folder), "lab/data", recursive=True)
        storage = SimpleNamespace(url="s3://lab/data")
        server.status = lambda asked: storage.status(asked["PATH_INFO"], "HTTP_RANGE" in asked)
        yield storage
        server.status = None
        files.rm("lab/data", recursive=True)


@pytest.fixture(params=["web", "s3"])
def storage(request):
    return request.getfixturevalue(request.param)


@pytest.mark.parametrize(
    "fails",
    [lambda path, is_part: True, lambda path, is_part: is_part and path.endswith(".tsv")],
    ids=["from the start", "within an open file"],
)
def test_the_status_decides_the_exit_code(storage, fails):
    codes = {}
    for status in EXIT_CODES:
        storage.status = lambda *request, status=status: fails(*request) and status
        codes[status] = cli.main(["info", storage.url])
    assert codes == EXIT_CODES


def test_a_busy_server_is_not_taken_for_a_missing_file(storage):
    storage.status = lambda path, is_part: 503
    with pytest.raises(PassingError, match="503"):
        Location(f"{storage.url}/participants.tsv").digest()


def test_a_busy_bucket_is_not_taken_for_a_missing_one(s3):
    s3.status = lambda path, is_part: 503
    assert cli.main(["info", "s3://lab"]) == 75
    s3.status = lambda path, is_part: None
    assert Location("s3://lab").exists() and not Location("s3://no-such-bucket").exists()


@pytest.mark.slow
def test_a_worker_does_not_skip_a_recording_for_a_busy_server(s3, tmp_path):
    s3.status = lambda path, is_part: path.endswith("sub-1.edf") and 429
    words = ["ingest", s3.url, tmp_path / "store", "--skip-bad", "--workers", 1]
    assert_refused(command(*words), "sub-1.edf", 75)
    s3.status = lambda path, is_part: None
    assert command(*words).returncode == 0
    assert ed.open_corpus(tmp_path / "store")["group"].values.tolist() == ["A", "B"]


def error_of(module, name, **attributes):
    return type(name, (Exception,), {"__module__": module, **attributes})()


def as_adlfs_uploads(status):
    error = RuntimeError("Failed to upload block")
    error.__cause__ = error_of("azure.core.exceptions", "HttpResponseError", status_code=status)
    return error


@pytest.mark.parametrize("status", EXIT_CODES)
@pytest.mark.parametrize(
    "failing", [lambda status: error_of("gcsfs.retry", "HttpError", code=status), as_adlfs_uploads]
)
def test_the_errors_of_gcsfs_and_adlfs_are_read_by_the_same_rule(failing, status):
    with pytest.raises(ed.InputError) as caught, reaching("gs://lab/data"):
        raise failing(status)
    for error in (caught.value, failing(status)):  # the second as from within an open file
        assert type(explain(error)) is (PassingError if EXIT_CODES[status] == 75 else ed.InputError)


def test_a_fault_of_our_own_keeps_its_traceback():
    error = TypeError("ours")
    error.__context__ = ed.InputError("which was being handled")
    assert explain(error) is None
