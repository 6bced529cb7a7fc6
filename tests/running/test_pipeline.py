import subprocess
import sys

import mne
import numpy as np
import oracle
import pandas as pd
import psutil
import pytest
from clusters import forked_to_its_end
from helpers import NO_CLEANING, assert_same_motifs, random_cohort, record_of, save_cohort
from scipy.io import savemat

import eegdask as ed
from eegdask.cli import main
from eegdask.compute.cluster import connected

COHORT = random_cohort(samples=(900, 1500))
INPUT = {"input.sfreq": 128, "input.channels": COHORT["channels"]}
INPUT |= {"n_permutations": 20, "mine.encodings": ["opm"]}


@pytest.fixture
def data(tmp_path):
    return save_cohort(tmp_path / "data", COHORT)


def test_the_command_on_a_running_cluster_equals_the_oracle(cluster, data, tmp_path):
    done = forked_to_its_end(
        "run", "motifs", "--data", data.name, "--out", "out", "--sfreq", 128,
        "--channels", "Fz,Cz,O1", "--scheduler", cluster.scheduler_address, *NO_CLEANING,
        "--set", "mine.ties=position", "--set", "permutations.enabled=false", cwd=tmp_path,
    )  # fmt: skip
    assert done.returncode == 0, done.stderr
    assert "12 recordings" in done.stdout and "mine: done" in done.stderr
    motifs = pd.read_parquet(tmp_path / "out/motifs.parquet")
    decimated = COHORT | {"arrays": [array[:, ::4] for array in COHORT["arrays"]]}
    for encoding in ("opm", "ctm"):
        expected = oracle.mine(**decimated, encoding=encoding, ties="position")
        assert_same_motifs(motifs[motifs["encoding"] == encoding], expected)
    record = record_of(tmp_path / "out")
    assert record["complete"] and record["settings"]["mine"]["ties"] == "position"


@pytest.mark.slow
def test_only_what_depends_on_a_change_is_redone(data, tmp_path):
    def redone(**changes):
        settings = INPUT | {key.replace("__", "."): value for key, value in changes.items()}
        record = ed.run("motifs", data=data, out=tmp_path / "out", settings=settings).record
        return {name for name, stage in record["stages"].items() if not stage["reused"]} - {
            "report"
        }

    everything = redone()
    assert redone() == set()
    assert "mine" not in (after_alpha := redone(features__alpha=0.01)) and "features" in after_alpha
    assert {"mine", "features"} <= redone(mine__min_support=0.8) <= everything - {"ingest", "clean"}
    assert redone(mine__min_support=0.8, n_permutations=9) == {
        "subjects",
        "permutations",
        "showcase",
    }
    assert redone(preprocess__decimate=2) == everything - {"ingest"}
    np.save(data / "A/s00.npy", -COHORT["arrays"][0])
    assert redone(preprocess__decimate=2) == everything
    (tmp_path / "out/motifs.parquet").unlink()
    assert redone(preprocess__decimate=2) == {"mine"}


@pytest.mark.slow
def test_a_cleaned_store_is_never_cleaned_twice(data, tmp_path):
    first = ed.run("motifs", data=data, out=tmp_path / "a", settings=INPUT)
    assert set(first.table("motifs")["channel"]) == set(COHORT["channels"])
    store = tmp_path / "a/cleaned.zarr"
    for settings in ({}, {"preprocess": False}):
        settings |= {"mine.encodings": ["opm"], "permutations.enabled": False}
        again = ed.run("motifs", data=store, out=tmp_path / "b", settings=settings)
        assert_same_motifs(again.table("motifs"), first.table("motifs"))
    with pytest.raises(ed.InputError, match="cleaned already"):
        ed.run("motifs", data=store, out=tmp_path / "b", settings={"preprocess.decimate": 2})
    with pytest.raises(ed.InputError, match="may replace"):
        ed.run("motifs", data=store, out=tmp_path / "a")


def test_the_length_warning_is_recorded(client, data, tmp_path):
    results = ed.run(
        "motifs",
        data=data,
        out=tmp_path / "o",
        settings=INPUT | {"mine.max_length": 3, "mine.encodings": ["opm", "ctm"]},
    )
    assert sum("still frequent at max_length" in text for text in results.record["warnings"]) == 2


def save_mixed_rates(folder):
    for number, sfreq in enumerate([128, 256, 128, 200]):
        (folder / "AB"[number % 2]).mkdir(parents=True, exist_ok=True)
        values = np.random.default_rng(number).normal(size=(2, 10 * sfreq)) * 1e-5
        raw = mne.io.RawArray(values, mne.create_info(["Fz", "Cz"], sfreq, "eeg"), verbose="error")
        raw.save(folder / "AB"[number % 2] / f"s{number}_raw.fif", verbose="error")
    return folder


@pytest.mark.slow
def test_mixed_rates_need_resampling(tmp_path):
    arguments = {"data": save_mixed_rates(tmp_path / "data"), "out": tmp_path / "out"}
    with pytest.raises(ed.InputError, match=r"(?s)rates differ.*preprocess\.resample"):
        ed.run("motifs", **arguments)
    ed.run("motifs", **arguments, settings={"preprocess.resample": 32, "preprocess.decimate": 1})
    assert ed.open_corpus(tmp_path / "out/cleaned.zarr")["n_samples"].values.tolist() == [320] * 4


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "sampling rate"),
        (["--sfreq", "128", "--set", "mine.min_suport=0.5"], "Did you mean 'mine.min_support'"),
        (["--sfreq", "128", "--set", "min_support=0.5"], "Did you mean 'mine.min_support'"),
        (["--sfreq", "128", "--set", "mnie.ties=exact"], "Did you mean 'mine.ties'"),
        (["--sfreq", "128", "--set", "mine.min_support=90"], "from 0 to 1"),
        (["--sfreq", "128", "--set", "mine=3"], "table of settings"),
        (["--sfreq", "64", "--set", "preprocess.bandpass=[1, 45]"], "below 32 Hz"),
        (["--sfreq", "128", "--channels", "a,b"], "s00.npy"),
        (["--preset", "adhd"], "adhd-children"),
    ],
)
def test_mistakes_exit_with_2_before_any_output(
    cluster, data, tmp_path, capsys, arguments, message
):
    common = ["--data", str(data), "--out", str(tmp_path / "out")]
    assert (
        main(["run", "motifs", *common, "--scheduler", cluster.scheduler_address, *arguments]) == 2
    )
    assert message in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


@pytest.mark.slow
def test_an_unreadable_file_is_named_without_a_traceback(data, tmp_path):
    (data / "B/broken.mat").write_bytes(b"not MATLAB" * 50)
    done = forked_to_its_end(
        "run", "motifs", "--data", data, "--out", tmp_path / "o", "--sfreq", 128
    )
    assert done.returncode == 2
    assert "broken.mat" in done.stderr and "Traceback" not in done.stderr


def test_a_single_group_and_a_foreign_folder_are_refused(data, tmp_path):
    with pytest.raises(ed.InputError, match="single group"):
        ed.run("motifs", data=data / "A", out=tmp_path / "out", settings=INPUT)
    with pytest.raises(ed.InputError, match="holds no eegdask run"):
        ed.run("motifs", data=data, out=data / "A", settings=INPUT)
    with pytest.raises(ed.InputError, match="Did you mean 'motifs'"):
        ed.run("motif", data=data, out=tmp_path / "out")


def test_the_preset_knows_the_publishers_folders(tmp_path):
    rng = np.random.default_rng(0)
    for number, folder in enumerate(["ADHD_part1/ADHD_part1", "ADHD_part2", "Control_part1"]):
        (tmp_path / "in" / folder).mkdir(parents=True)
        savemat(tmp_path / "in" / folder / f"v{number}.mat", {f"v{number}": rng.random((300, 19))})
    corpus = ed.ingest(tmp_path / "in", tmp_path / "store", preset="adhd-children")
    assert corpus["group"].values.tolist() == ["ADHD", "ADHD", "Control"]
    assert corpus["channel"].values[16] == "Fz" and corpus.attrs["sfreq"] == 128


def test_help_is_light():
    code = (
        "import sys, eegdask.cli as c; c.parser().format_help();"
        "print({'numba', 'mne', 'dask', 'numpy'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_the_local_cluster_listens_on_loopback_only():
    with connected(1, None):
        family = [psutil.Process(), *psutil.Process().children(recursive=True)]
        sockets = [
            s for process in family for s in process.net_connections() if s.status == "LISTEN"
        ]
    assert {socket.laddr.ip for socket in sockets} == {"127.0.0.1"}
