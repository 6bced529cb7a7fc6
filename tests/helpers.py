import doctest
import json
import os
import re
import socket
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import eegdask as ed
from eegdask.corpus.upgrade import upgrade_cleaning
from eegdask.report.methods import cleaning_methods

ROOT = Path(__file__).parents[1]
RULES = [("opm", "exact"), ("opm", "position"), ("ctm", "exact")]
KEY = ["channel", "encoding", "length", "pattern", "group"]
NO_CLEANING = ["--set", "preprocess.bandpass=false", "--set", "preprocess.ica=false"]
needs_posix = pytest.mark.skipif(os.name != "posix", reason="needs signals, links or a shell")
needs_linux = pytest.mark.skipif(sys.platform != "linux", reason="needs the limits of Linux")


def blocks(page, language):
    """The examples of a page of the manual."""
    text = (ROOT / page).read_text()
    return re.findall(rf"```{language}\n(.*?)```", text, re.S)


def assert_examples_run(export):
    runner = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE)
    (examples,) = doctest.DocTestFinder(recurse=False).find(export, globs={})
    outcome = runner.run(examples)
    assert outcome.attempted and not outcome.failed


def ordered(motifs):
    return motifs.sort_values(KEY, ignore_index=True)


def assert_same_motifs(got, expected, atol=1e-9):
    assert len(got) == len(expected)
    if not len(expected):
        return
    got, expected = ordered(got), ordered(expected)
    waves = [np.concatenate(table["mean_waveform"].tolist()) for table in (got, expected)]
    columns = [name for name in expected if name != "mean_waveform"]
    pd.testing.assert_frame_equal(
        got[columns], expected[columns], check_dtype=False, rtol=1e-9, atol=atol
    )
    np.testing.assert_allclose(*waves, rtol=1e-9, atol=atol)


def random_cohort(seed=0, n=12, n_channels=3, samples=(150, 300), levels=12, groups="AB"):
    """Keyword arguments for from_arrays, with whole-number values."""
    rng = np.random.default_rng(seed)
    shapes = [(n_channels, rng.integers(*samples)) for _ in range(n)]
    return {
        "arrays": [rng.integers(0, levels, shape).astype(float) for shape in shapes],
        "channels": ["Fz", "Cz", "O1", "T7", "P3", "Fp1"][:n_channels],
        "groups": [groups[i % len(groups)] for i in range(n)],
    }


def corpus_of(cohort, sfreq=32):
    return ed.from_arrays(**cohort, sfreq=sfreq)


def save_cohort(folder, cohort):
    for number, (array, group) in enumerate(zip(cohort["arrays"], cohort["groups"], strict=True)):
        (folder / group).mkdir(parents=True, exist_ok=True)
        np.save(folder / group / f"s{number:02}.npy", array)
    return folder


def command(*arguments, **options):
    return subprocess.run(
        [sys.executable, "-m", "eegdask", *map(str, arguments)],
        capture_output=True, text=True, timeout=600, **options,
    )  # fmt: skip


def record_of(out):
    return json.loads((out / "run.json").read_text())


def assert_same_tables(one, other):
    one, other = ed.open_results(one), ed.open_results(other)
    assert one.tables == other.tables and one.record["summary"] == other.record["summary"]
    assert {"motifs", "edges", "motif_tests"} & set(one.tables)
    for name in one.tables:
        pd.testing.assert_frame_equal(
            one.table(name), other.table(name), check_exact=True, obj=name
        )


def started(*arguments, **options):
    """The command, left running, with its progress lines to read."""
    words = [sys.executable, "-m", "eegdask", *map(str, arguments)]
    return subprocess.Popen(
        words, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True, **options
    )


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def wait_until(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.05)


def methods_of_cleaning(options, table):
    """The sentences for a record that holds nothing of a cleaning but these settings."""
    corpus = {"conditions": [], "groups": {}, "channels": [], "cleaning": [options]}
    upgrade_cleaning(corpus)
    text = cleaning_methods(options | corpus["cleaning_applied"]["0"], corpus, table)
    return re.split(r"(?<=\.) (?=[A-Z])", text) if text else []
