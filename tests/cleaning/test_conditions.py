"""A recording is cleaned once, whole, and its conditions are cut afterwards."""

import numpy as np
import pytest
import writers
import xarray as xr
from changes import cleaning

import eegdask as ed
from eegdask.cleaning import recording
from eegdask.core.input_options import PRESETS
from eegdask.corpus import trace
from eegdask.corpus.store import logs

CHANNELS = [*PRESETS["adhd-children"]["channels"][:14], "EOG"]
CONDITIONS = {"conditions": {"a": "A", "b": "B"}, "event_window": (0, 0.75)}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Two people with a trial every second, of which the two conditions leave out a third."""
    folder = tmp_path_factory.mktemp("trials")
    for seed in range(2):
        data = ed.simulate_eeg([*CHANNELS[:14], "Fpz"], seconds=45, sfreq=256, seed=seed)
        writers.edf(folder / f"s{seed}.edf", data, CHANNELS, sfreq=256)
        rows = "".join(f"{at},{'ABC'[at % 3]}\n" for at in range(2, 44))
        (folder / f"s{seed}.csv").write_text("onset,label\n" + rows)
    return folder


def ingested(folder, store, **settings):
    return ed.ingest(folder, store, events="{stem}.csv", **settings)


def assert_cut_from(cleaned, whole, first_seconds=(3, 4)):
    sfreq = int(cleaned.attrs["sfreq"])
    for name, log in zip(cleaned["recording"].values, logs(cleaned), strict=True):
        file, condition = name.split("#")
        expected = whole["signal"].sel(recording=file).to_numpy().copy()
        seconds = np.arange(expected.shape[1]) / sfreq
        first = first_seconds[condition == "b"]
        expected[:, ((seconds - first) % 3 >= 0.75) | (seconds < 2) | (seconds >= 44)] = np.nan
        np.testing.assert_array_equal(cleaned["signal"].sel(recording=name), expected)
        assert log["seconds"] == pytest.approx((~np.isnan(expected)).sum(axis=1).max() / sfreq)


@pytest.mark.parametrize(
    ("reading", "settings"),
    [
        ({}, cleaning()),
        ({"select": {"condition": "b"}}, cleaning(ica_eye_channels=["EOG"])),
        ({"resample": 100}, {"ica": False, "normalize": "zscore"}),
    ],
    ids=["discover", "one condition, with the eyes", "resampled"],
)
def test_a_condition_has_the_samples_of_the_whole(folder, tmp_path, reading, settings):
    whole = ingested(folder, tmp_path / "whole", resample=reading.get("resample"))
    cut = ingested(folder, tmp_path / "cut", **CONDITIONS, **reading)
    assert_cut_from(ed.preprocess(cut, **settings), ed.preprocess(whole, **settings))


def test_on_a_cluster_into_a_store(folder, tmp_path, client):
    whole = ed.preprocess(ingested(folder, tmp_path / "whole"), ica=False)
    cut = ingested(folder, tmp_path / "cut", **CONDITIONS)
    assert_cut_from(ed.preprocess(cut, ica=False, store=tmp_path / "cleaned"), whole)
    plain = xr.open_zarr(tmp_path / "cut")
    assert int(plain["signal"][0, 0].notnull().sum()) == 14 * 192
    assert "signal_between" in plain and "signal_between" not in xr.open_zarr(tmp_path / "cleaned")


def test_a_long_recording_is_cleaned_once_and_waits_on_disk(folder, tmp_path, monkeypatch):
    monkeypatch.setattr(trace, "PIECE_VALUES", 15 * 3000)
    monkeypatch.setattr(trace, "_HELD_VALUES", 1000)
    whole = ed.preprocess(ingested(folder, tmp_path / "whole"), ica=False)
    calls = []
    clean = recording.clean
    monkeypatch.setattr(recording, "clean", lambda *args: calls.append(1) or clean(*args))
    cleaned = ed.preprocess(ingested(folder, tmp_path / "cut", **CONDITIONS), ica=False)
    assert len(calls) == 2
    assert_cut_from(cleaned, whole)


def test_a_condition_keeps_its_own_band(folder, tmp_path):
    whole = ingested(folder, tmp_path / "whole")
    cut = ingested(folder, tmp_path / "cut", **CONDITIONS)
    cleaned = ed.preprocess(cut, ica=False, bandpass_by_condition={"b": (8, 13)})
    for condition, band in (("a", (1, 40)), ("b", (8, 13))):
        own = cleaned.isel(recording=cleaned["condition"].values == condition)
        assert_cut_from(own, ed.preprocess(whole, ica=False, bandpass=band))


@pytest.mark.parametrize(
    "select",
    [
        lambda corpus: corpus.sel(channel=["O1", "Fp1", "C3"]),
        lambda corpus: corpus.sel(channel="C3"),
        lambda corpus: corpus.isel(channel=slice(2, 9)).isel(channel=[5, 0, 1]),
        # Two electrodes were swapped, so their labels do not say which rows they are.
        lambda corpus: corpus.sel(channel=["O1", "Fp1"]).assign_coords(channel=["Fp1", "O1"]),
    ],
)
@pytest.mark.parametrize("rows", [slice(None), [3, 0], 2])
def test_a_selection_is_cleaned_whole(select, rows, folder, tmp_path):
    cut = ingested(folder, tmp_path / "cut", **CONDITIONS)
    whole = ed.preprocess(select(ingested(folder, tmp_path / "whole")))
    assert_cut_from(ed.preprocess(select(cut).isel(recording=rows)), whole)


@pytest.mark.parametrize(
    "change",
    [
        lambda corpus: corpus.assign(signal=corpus["signal"].copy(data=-corpus["signal"].data)),
        lambda corpus: corpus.assign(
            signal=corpus["signal"].copy(data=corpus["signal"].data[..., ::-1])
        ),
        lambda corpus: corpus.isel(time=slice(300, None)),
        lambda corpus: corpus.compute(),
    ],
)
def test_conditions_that_can_no_longer_be_joined_are_refused(change, folder, tmp_path):
    with pytest.raises(ed.InputError, match="cleaned together"):
        ed.preprocess(change(ingested(folder, tmp_path / "cut", **CONDITIONS)))


def test_damage_between_the_conditions_is_found(folder, tmp_path):
    cut = ingested(folder, tmp_path / "cut", **CONDITIONS)
    (tmp_path / "cut/signal_between/c/0/0/0").unlink()
    with pytest.raises(ed.InputError, match=r"s0\.edf#a.*signal_between.*missing"):
        ed.preprocess(cut, ica=False)
    assert (
        ed.preprocess(ingested(folder, tmp_path / "cut", **CONDITIONS), ica=False).sizes[
            "recording"
        ]
        == 4
    )
