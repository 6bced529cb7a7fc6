"""What newcomers do, and what they must be told."""

import os
import re
import signal
import subprocess
import sys

import numpy as np
import pytest
from clusters import run_of
from distributed import Client
from helpers import corpus_of, needs_posix, random_cohort, save_cohort, started

import eegdask as ed

COHORT = random_cohort(n=8, samples=(640, 641))
TASKS = ["rest", "game"] * 4
TWO_TASKS = COHORT | {
    "groups": list("AAAABBBB"),
    "subjects": list("aabbccdd"),
    "covariates": {"condition": TASKS, "task": TASKS, "age": [7, 7, 8, 8, 9, 9, 9, 9]},
}
QUICK = {"preprocess": False, "n_permutations": 9}


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda x: ed.compare_subjects(x, seed=-1), "seed must be"),
        (lambda x: ed.preprocess(x, bandpass=False, seed=0.5), "seed must be"),
        (lambda x: ed.cross_validate(x, n_folds=2, seed=-1), "seed = -1"),
        (lambda x: ed.iaaft_surrogates([1, 2, 3], seed=-1), "seed must be"),
        (lambda x: ed.run("motifs", data=[x], out="unused"), "not a list"),
        (lambda x: ed.from_arrays([np.zeros((500, 8))], sfreq=32), "Transpose"),
    ],
)
def test_wrong_arguments_are_named(call, message):
    with pytest.raises(ed.InputError, match=message):
        call(corpus_of(COHORT))


def test_python_hears_what_the_command_prints_at_the_users_own_line(tmp_path):
    (save_cohort(tmp_path / "data", COHORT) / "A/empty.npy").touch()
    with pytest.warns(ed.AnalysisWarning) as caught:
        corpus = ed.ingest(tmp_path / "data", tmp_path / "store", sfreq=128, skip_bad=True)
        ed.preprocess(corpus, ica_sized=False, ica_max_iter=1)
    said = " ".join(str(one.message) for one in caught)
    assert all(said.count(text) == 1 for text in ("Skipped A/empty", "--channels", "not converge"))
    assert {one.filename for one in caught} == {__file__}


def test_a_corpus_that_went_with_its_client(cluster):
    with Client(cluster):
        cleaned = ed.preprocess(corpus_of(COHORT), bandpass=False, ica=False)
    with pytest.raises(ed.InputError, match="closed now"):
        ed.mine(cleaned)


@pytest.mark.slow
def test_the_report_names_tasks_and_another_pipeline_does_not_replace_it(tmp_path):
    places = {"data": corpus_of(TWO_TASKS), "out": tmp_path}
    pooled = ed.run("segments", **places, settings=QUICK)
    assert "recordings of game, rest were pooled" in repr(pooled)
    alone = ed.run("segments", **places, settings=QUICK | {"input.select.task": "rest"})
    assert "pooled" not in repr(alone)
    assert (tmp_path / "report.html").read_text().count("with task rest were used") == 2
    with pytest.raises(ed.InputError, match="holds the results of segments"):
        ed.run("band-power", **places, settings=QUICK)
    with pytest.raises(ed.InputError, match="--bins"):
        ed.run("segments", **places, settings=QUICK | {"input.group_by": "age"})


def test_tasks_as_groups_are_compared_in_pairs():
    corpus = corpus_of(TWO_TASKS | {"groups": TASKS})
    measures = ed.measure_complexity(corpus, seconds=10, n_surrogates=0)
    tests = ed.compare_measures(measures, n_permutations=9)["group_tests"].sel(measure="apen")
    assert (tests["test"] == "paired").all() and tests["p"].notnull().all()


@needs_posix
def test_ctrl_c_says_one_line(small_study, tmp_path):
    def as_in_a_terminal():  # a test run in the background ignores the signal
        os.setsid()
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    with started(*run_of(small_study, tmp_path), preexec_fn=as_in_a_terminal) as process:
        assert "clean: started\n" in iter(process.stderr.readline, "")
        os.killpg(process.pid, signal.SIGINT)
        said = process.communicate(timeout=60)[1]
    assert process.returncode == 130
    rest = [line for line in said.splitlines() if not re.fullmatch(r"\w+: (started|done .*)", line)]
    assert rest == ["eegdask: interrupted. The same command goes on from here."]


def test_a_ctrl_c_within_a_finaliser_is_not_lost():
    script = """
import signal, time
from eegdask.compute.processes import repeat_lost_interrupts
class Unlucky:
    def __del__(self):
        signal.raise_signal(signal.SIGINT)
signal.signal(signal.SIGINT, signal.default_int_handler)
repeat_lost_interrupts()
try:
    Unlucky()
    for _ in range(300):
        time.sleep(0.01)
except KeyboardInterrupt:
    print("interrupted")
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "interrupted\n"
