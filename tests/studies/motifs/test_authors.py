"""The pipeline that follows the authors' program, against what that program gave."""

import json
from collections import Counter

import numpy as np
import oracle
import pandas as pd
import pytest
from helpers import NO_CLEANING, command
from scipy.io import loadmat

from eegdask.core.input_options import PRESETS

pytestmark = pytest.mark.slow
KEY = ["encoding", "length", "pattern", "group"]


@pytest.fixture(scope="module")
def out(outside_data, tmp_path_factory):
    folder = tmp_path_factory.mktemp("authors") / "out"
    quick = [f"{stage}.enabled=false" for stage in ("subjects", "permutations", "audit")]
    settings = [*NO_CLEANING, *(word for one in quick for word in ("--set", one))]
    source = ["--data", outside_data / "data/adhd-children", "--preset", "adhd-children"]
    done = command("run", "motifs-authors", *source, "--out", folder, *settings)
    assert done.returncode == 0, done.stderr
    return folder


@pytest.fixture(scope="module")
def expected(outside_data):
    table = pd.read_csv(outside_data / "expected/authors-motifs.csv")
    return table.sort_values(KEY, ignore_index=True)


def test_fp1_equals_the_programs_rows(out, expected):
    got = pd.read_parquet(out / "motifs.parquet").query("channel == 'Fp1' and maximal and unique")
    got = got[list(expected)].round(3).sort_values(KEY, ignore_index=True)
    pd.testing.assert_frame_equal(got, expected)


@pytest.mark.parametrize(("name", "encoding"), [("opm", "opm"), ("ctm", "ctm-merged")])
def test_the_tables_have_the_programs_layout(out, expected, name, encoding):
    table = pd.read_csv(out / f"{name}_results.csv")
    assert " ".join(table) == "column group motif length frequency support mean_value"
    assert set(table["column"]) == set(range(1, 20))
    own = expected[expected["encoding"] == encoding]
    own = own.assign(motif=own["pattern"].str.replace(" ", "-"))
    columns = ["group", "motif", "length", "frequency", "support"]
    first = table[table["column"] == 1]
    assert sorted(first[columns].values.tolist()) == sorted(own[columns].values.tolist())
    assert (first["mean_value"].map(json.loads).map(len) == first["length"]).all()


def brackets_of(windows):
    """Of all windows (window, sample) at once, by splitting them at their lowest sample."""
    texts = np.full(len(windows), "", object)
    roots = windows.argmin(axis=1) if windows.size else []
    for root in np.unique(roots):
        own = windows[roots == root]
        left, right = brackets_of(own[:, :root]), brackets_of(own[:, root + 1 :])
        texts[roots == root] = "(" + left + right + ")"
    return texts


def test_every_length_equals_a_count_from_the_files(out, outside_data):
    motifs = pd.read_parquet(out / "motifs.parquet").query("encoding == 'ctm-merged'")
    files = sorted((outside_data / "data/adhd-children/Control").glob("*.mat"))
    arrays = [loadmat(path)[path.stem][::4].astype(float) for path in files]
    for length, column in zip(range(5, 11), range(3, 19, 3), strict=True):
        channel = PRESETS["adhd-children"]["channels"][column]
        windows = [np.lib.stride_tricks.sliding_window_view(a[:, column], length) for a in arrays]
        texts = brackets_of(np.vstack(windows))
        assert texts[0] == oracle.pattern(windows[0][0], "ctm-merged")
        by_child = np.split(texts, np.cumsum(list(map(len, windows)))[:-1])
        showing = Counter(text for own in by_child for text in set(own))
        frequent = {t: n for t, n in Counter(texts).items() if showing[t] >= 0.9 * len(arrays)}
        rows = motifs.query(f"channel == '{channel}' and length == {length} and group == 'Control'")
        assert dict(zip(rows["pattern"], rows["frequency"], strict=True)) == frequent
