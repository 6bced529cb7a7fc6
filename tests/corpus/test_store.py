import json
import warnings

import numpy as np
import pytest
import xarray as xr
from helpers import corpus_of, random_cohort, save_cohort

import eegdask as ed
from eegdask.corpus.access import recordings


def stored(tmp_path, cohort):
    source = save_cohort(tmp_path / "in", cohort)
    return ed.ingest(source, tmp_path / "store", sfreq=128, channels=cohort["channels"])


def test_plain_xarray_opens_a_store_without_warnings(tmp_path):
    cohort = random_cohort(groups="A")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        corpus = stored(tmp_path, cohort)
        plain = xr.open_zarr(tmp_path / "store")
    assert plain["signal"].dims == ("recording", "channel", "time")
    assert plain["signal"].dtype == np.float32 and plain.attrs["sfreq"] == 128
    assert corpus["signal"].chunks[0] == (1,) * 12
    assert corpus["subject"].values.tolist() == [f"s{i:02}" for i in range(12)]
    for got, n, array in zip(
        plain["signal"].values, plain["n_samples"].values, cohort["arrays"], strict=True
    ):
        np.testing.assert_array_equal(got[:, :n], array)
        assert np.isnan(got[:, n:]).all()


def test_padding_costs_neither_disk_nor_work(tmp_path):
    cohort = random_cohort(n=20, samples=(1000, 1001))
    cohort["arrays"][0] = np.tile(cohort["arrays"][0], 100)
    corpus = stored(tmp_path, cohort)
    assert sum(path.is_file() for path in (tmp_path / "store/signal/c").rglob("*")) == 19 + 100
    in_memory = corpus_of(cohort)
    assert {one.array.shape[-1] for one in recordings(in_memory)[1:]} == {1000}
    for whole in (corpus, in_memory):
        view = whole.isel(time=slice(1, None))
        assert max(len(one.array.graph) for one in recordings(view)[1:]) <= 5


def test_newer_incomplete_and_foreign_stores_are_refused(tmp_path):
    stored(tmp_path, random_cohort())
    path = tmp_path / "store/zarr.json"
    root = json.loads(path.read_text())
    for change, message in [
        ({"eegdask_format": 3}, "Upgrade"),
        ({"complete": False}, "incomplete"),
    ]:
        path.write_text(json.dumps(root | {"attributes": root["attributes"] | change}))
        with pytest.raises(ed.InputError, match=message):
            ed.open_corpus(tmp_path / "store")
    with pytest.raises(ed.InputError, match="not an eegdask store"):
        ed.open_corpus(tmp_path / "in")
    with pytest.raises(ed.InputError, match="not an eegdask store"):
        ed.ingest(tmp_path / "in", tmp_path / "in/A", sfreq=128)
    assert len(list((tmp_path / "in/A").iterdir())) == 6


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"arrays": [np.zeros((9, 3))] * 12}, r"must be \(channel, time\)"),
        ({"arrays": [np.full((3, 9), np.inf)] * 12}, "infinite"),
        ({"groups": ["A"]}, "12 arrays, but 1"),
        ({"groups": [None] * 12}, "no group"),
        ({"channels": ["a", "b", "a"]}, "named a"),
        ({"sfreq": 0}, "sampling rate"),
    ],
)
def test_from_arrays_refuses(change, message):
    with pytest.raises(ed.InputError, match=message):
        ed.from_arrays(**random_cohort() | {"sfreq": 32} | change)


def test_a_changed_view_of_a_store_is_read_as_changed_and_can_be_saved(tmp_path):
    cohort = random_cohort(groups="A")
    corpus = stored(tmp_path, cohort)
    flipped = corpus.assign(signal=corpus["signal"].copy(data=-corpus["signal"].data))
    np.testing.assert_array_equal(recordings(flipped)[3].read(), -cohort["arrays"][3])
    np.testing.assert_array_equal(
        recordings(corpus.isel(recording=[5]))[0].read(), cohort["arrays"][5]
    )
    corpus.to_zarr(tmp_path / "copy", consolidated=False)
    np.testing.assert_array_equal(
        xr.open_zarr(tmp_path / "copy", consolidated=False)["signal"], corpus["signal"]
    )
