"""Sources, stores and results on a real S3 server on loopback."""

import os
import time

import numpy as np
import pytest
import writers
from clusters import assert_refused, forked, forked_to_its_end, local_cluster
from helpers import assert_same_tables, command, free_port, wait_until
from ingesting import DATA, NAMES
from s3_server import s3_server

import eegdask as ed
from eegdask import cli
from eegdask.core import lock
from eegdask.core.input_options import InputOptions
from eegdask.core.paths import LOCK_NAME, Location, fingerprint
from eegdask.reading.sources import scan
from eegdask.running.finished import write_report

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def bucket():
    with s3_server() as (files, _):
        yield files


def test_a_run_on_s3_is_locked_killed_and_resumed(bucket, small_study, tmp_path):
    bucket.put(f"{small_study}/data", "lab/data", recursive=True)
    bucket.put_file(f"{small_study}/pipeline.toml", "lab/pipeline.toml")
    with local_cluster(n_workers=0) as cluster:  # so the first run waits while it is disturbed
        arguments = [
            "run",
            "s3://lab/pipeline.toml",
            "--data",
            "s3://lab/data",
            "--out",
            "s3://lab/out",
        ]
        arguments += ["--scheduler", cluster.scheduler_address]
        with forked(*arguments, cwd=tmp_path) as first:
            assert first.stderr.readline() == "check: started\n"
            with (
                pytest.raises(ed.InputError, match=f"process {first.pid}"),
                lock.locked(Location("s3://lab/out")),
            ):
                pass
            cluster.scale(1)
            assert "ingest: started\n" in iter(first.stderr.readline, "")
            first.kill()
        done = forked_to_its_end(*arguments, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert list(tmp_path.iterdir()) == [] and not bucket.exists(f"lab/out/{LOCK_NAME}")
    assert_same_tables("s3://lab/out", small_study / "out")
    bucket.rm_file("lab/out/report.html")
    write_report("s3://lab/out")
    assert bucket.exists("lab/out/report.html")


def test_the_lease_of_a_dead_run_elsewhere_runs_out(bucket, monkeypatch):
    monkeypatch.setattr(lock, "LEASE_SECONDS", 0.5)
    monkeypatch.setattr(lock, "BEAT_SECONDS", 0.2)
    folder, other = Location("s3://lab/leased"), {"host": "elsewhere", "pid": 1, "token": "theirs"}
    (folder / LOCK_NAME).write_json(other)
    before = time.monotonic()
    with lock.locked(folder) as confirm:
        assert time.monotonic() - before > 0.5
        confirm()
        monkeypatch.setattr(lock, "BEAT_SECONDS", 60)

        def taken_over():  # a last beat may still be on its way
            (folder / LOCK_NAME).write_json(other)
            time.sleep(0.5)
            return (folder / LOCK_NAME).read_json() == other

        wait_until(taken_over)
        with pytest.raises(ed.InputError, match="elsewhere"):
            confirm()
    assert (folder / LOCK_NAME).read_json() == other


def test_files_with_companions_are_added_to_a_store_on_s3(bucket, tmp_path, monkeypatch):
    monkeypatch.setattr(lock, "BEAT_SECONDS", 0.5)
    for number, form in enumerate(["a.vhdr", "fdt.set"]):
        (folder := tmp_path / str(number)).mkdir()
        writers.WRITERS[form](folder / form, DATA + number, NAMES)
        bucket.put(str(folder), f"lab/batch{number}", recursive=True)
        corpus = ed.ingest(f"s3://lab/batch{number}", "s3://lab/store [1]")
    np.testing.assert_allclose(corpus["signal"], [DATA, DATA + 1], atol=1e-4)


def test_a_missing_bucket_and_a_dead_server_get_a_message(bucket, tmp_path, capsys):
    writers.edf(tmp_path / "a.edf", DATA, NAMES)
    assert cli.main(["run", "motifs", "--data", str(tmp_path), "--out", "s3://none/out"]) == 2
    assert "bucket does not exist" in capsys.readouterr().err
    dead = os.environ | {
        "AWS_ENDPOINT_URL": f"http://127.0.0.1:{free_port()}",
        "AWS_MAX_ATTEMPTS": "1",
    }
    assert_refused(command("info", "s3://lab/store", env=dead), "did not answer", 75)


def test_a_folder_made_in_the_console_is_empty(bucket):
    for key in ("made/", "taken/", "taken/taken"):
        bucket.call_s3("put_object", Bucket="lab", Key=key)
    assert Location("s3://lab/made").is_empty()
    assert not Location("s3://lab/taken").is_empty()


def test_the_stamp_of_a_file_on_s3_is_its_size_and_etag(bucket):
    bucket.pipe_file("lab/stamped/a.edf", b"abc")
    stamps = {"a.edf": '3 "900150983cd24fb0d6963f7d28e17f72"'}
    source = scan(Location("s3://lab/stamped"), InputOptions.checked({}))
    assert source.entries[0].stamp == fingerprint(stamps)


def test_a_browser_is_told_what_a_page_and_a_figure_are(bucket):
    for name, kind in (("report.html", "text/html"), ("map.svg", "image/svg+xml")):
        (Location.of("s3://lab/typed") / name).write_text("<")
        assert bucket.info(f"lab/typed/{name}", refresh=True)["ContentType"] == kind
