"""What differs on Windows and macOS, imitated. These tests run on any system."""

import ast
import ntpath
import os
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import ROOT

import eegdask as ed
from eegdask.core import lock, paths, windows
from eegdask.core.paths import LOCK_NAME, Location


@pytest.fixture
def as_on_windows(monkeypatch):
    monkeypatch.setattr(windows, "is_windows", lambda: True)
    monkeypatch.setattr(windows, "_PAUSE_SECONDS", 0)


@pytest.fixture
def windows_paths(as_on_windows, monkeypatch):
    tools = {name: getattr(ntpath, name) for name in ("expanduser", "normcase")}
    tools |= dict.fromkeys(("abspath", "realpath"), ntpath.normpath)
    imitation = SimpleNamespace(**vars(os) | {"path": SimpleNamespace(**tools)})
    monkeypatch.setattr(paths, "os", imitation)


@pytest.mark.parametrize(
    ("given", "parent", "name"),
    [
        (r"C:\study\rest\s1.edf", "C:/study/rest", "s1.edf"),
        ("file:///C:/study/s1.edf", "C:/study", "s1.edf"),
        (r"D:\s1.edf", "D:/", "s1.edf"),
        (r"\\server\lab\s1.edf", "//server/lab", "s1.edf"),
    ],
)
def test_a_windows_path_splits_into_its_folder_and_name(windows_paths, given, parent, name):
    location = Location.of(given)
    assert location.split() == (Location(parent), name)
    assert Location(parent) / name == location and location.is_local


def test_a_windows_folder_contains_its_files_in_any_spelling(windows_paths):
    folder = Location.of(r"C:\Study\out")
    assert folder.contains(Location.of(r"c:\study\OUT\cleaned.zarr"))
    assert not folder.contains(Location.of(r"C:\Study\output"))


@pytest.mark.skipif(os.name != "posix", reason="Windows allows no such name")
def test_elsewhere_a_backslash_is_part_of_a_name(tmp_path):
    np.save(tmp_path / "a\\b.npy", np.arange(20.0)[None])
    corpus = ed.ingest(tmp_path / "a\\b.npy", tmp_path / "store", sfreq=8, channels=["Cz"])
    assert corpus["subject"].item() == "a\\b"


def held_open(monkeypatch, tries):
    replace = os.replace
    refusals = [PermissionError(13, "Access is denied")] * tries

    def refusing(source, target):
        if refusals:
            raise refusals.pop()
        replace(source, target)

    monkeypatch.setattr(os, "replace", refusing)


def test_a_file_that_is_open_for_a_moment_is_replaced(as_on_windows, monkeypatch, tmp_path):
    held_open(monkeypatch, 3)
    Location.of(tmp_path / "tests.csv").write_text("new")
    assert (tmp_path / "tests.csv").read_text() == "new"


def test_a_file_that_stays_open_is_named_and_kept(as_on_windows, monkeypatch, tmp_path):
    (tmp_path / "tests.csv").write_text("old")
    held_open(monkeypatch, 1000)
    with pytest.raises(ed.InputError, match=r"tests\.csv was refused.*close it"):
        Location.of(tmp_path / "tests.csv").write_text("new")
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_without_proc_a_dead_runs_lease_is_free_at_once(monkeypatch, tmp_path):
    monkeypatch.setattr(lock, "_BOOT_ID", tmp_path / "absent")
    monkeypatch.setattr(lock, "BEAT_SECONDS", 0.05)
    with subprocess.Popen([sys.executable, "-c", ""]) as ended:
        pass
    folder = Location.of(tmp_path)
    (folder / LOCK_NAME).write_json(lock._identity() | {"pid": ended.pid})
    looks = []
    lock._wait_out_holder(
        folder,
        lock._identity()["space"],
        lambda: looks.append(0) or (folder / LOCK_NAME).read_json(),
    )
    assert len(looks) == 1


def test_no_text_is_read_in_the_systems_own_encoding():
    """Ruff finds the other ways of doing so, but only where it can see that a value is a Path."""
    reads = [
        (path.name, node.args or node.keywords)
        for path in (ROOT / "eegdask").rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text("utf-8")))
        if isinstance(node, ast.Call) and getattr(node.func, "attr", "") == "read_text"
    ]
    assert reads and [name for name, encoding in reads if not encoding] == []
