"""The real cohort, against counts from an independent brute-force implementation."""

import numpy as np
import oracle
import pandas as pd
import pytest
from helpers import NO_CLEANING, command
from scipy.io import loadmat

from eegdask.core.input_options import PRESETS

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def out(outside_data, tmp_path_factory):
    folder = tmp_path_factory.mktemp("cohort") / "out"
    data = outside_data / "data/adhd-children"
    quick = ["n_permutations=50", "subjects.enabled=false", "permutations.sweep=[]"]
    settings = [*NO_CLEANING, *(word for one in quick for word in ("--set", one))]
    done = command(
        "run", "motifs", "--data", data, "--preset", "adhd-children", "--out", folder, *settings
    )
    assert done.returncode == 0, done.stderr
    return folder


def test_counts_equal_the_expected_ones(out, outside_data):
    expected = pd.read_csv(outside_data / "expected/motif-counts.csv")
    counts = pd.read_csv(out / "motif_counts.csv")
    assert counts["channel"].nunique() == 19
    got = counts[counts["channel"].isin(expected["channel"])].reset_index(drop=True)
    pd.testing.assert_frame_equal(got, expected)


def test_a_long_motif_of_every_channel_is_recounted_from_the_files(out, outside_data):
    motifs = pd.read_parquet(out / "motifs.parquet").query("encoding == 'opm' and group == 'ADHD'")
    files = sorted((outside_data / "data/adhd-children/ADHD").glob("*.mat"))
    arrays = [loadmat(path)[path.stem][::4].astype(float) for path in files]
    for column, channel in enumerate(PRESETS["adhd-children"]["channels"]):
        motif = motifs[motifs["channel"] == channel].nlargest(1, "length").squeeze()
        ranks, hits = np.array(motif.pattern.split(), int), []
        for array in arrays:
            windows = np.lib.stride_tricks.sliding_window_view(array[:, column], len(ranks))
            signs = np.sign(windows[:, :, None] - windows[:, None, :])
            hits.append(windows[(signs == np.sign(ranks[:, None] - ranks)).all(axis=(1, 2))])
        assert motif.n_subjects == sum(len(own) > 0 for own in hits)
        everything = np.vstack(hits)
        assert motif.frequency == len(everything)
        assert motif.pattern == oracle.text(oracle.pattern(everything[0]))
        np.testing.assert_allclose(motif.mean_waveform, everything.mean(axis=0))


def test_the_audit_flags_duration_and_the_first_screen_says_what_is_left(out):
    duration = pd.read_parquet(out / "confounds.parquet").set_index("confound").loc["duration"]
    assert duration["flagged"] and duration["p"] == pytest.approx(0.003, abs=0.0005)
    assert "With durations matched it finds" in (out / "report.html").read_text()[:12_000]
    assert (out / "report.html").stat().st_size < 15e6
    counts = pd.read_csv(out / "motif_counts.csv").groupby(["encoding", "group"])["unique"].sum()
    tests = pd.read_csv(out / "count_tests.csv").query("durations == 'recorded'")
    unique = tests.query("statistic == 'unique'")
    assert sorted(unique["encoding"]) == ["ctm", "opm"]
    for row in unique.itertuples():
        assert [row.count_a, row.count_b] == counts[row.encoding].tolist()
