"""What users were promised: that what a release stored still opens."""

import pickle
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import assert_same_motifs

import eegdask as ed
from eegdask.cli import main

pytestmark = pytest.mark.usefixtures("drawn")

FIXTURES = Path(__file__).with_name("fixtures")
FORMAT_1 = FIXTURES / "format-1"
RELEASE_0_2 = FIXTURES / "release-0.2.0"
RELEASE_0_3 = FIXTURES / "release-0.3.0"


def signal_of(number):
    """What the fixture's recordings were made from: Fz, Cz and an eye channel."""
    signal = (np.arange(3 * (40 + number)).reshape(3, -1) ** 2 * (number + 3) % 17).astype(float)
    signal[0, 5] = np.nan
    return signal


@pytest.mark.parametrize("opener", [ed.open_corpus, xr.open_zarr])
@pytest.mark.parametrize("number", [1, 2])
def test_a_store_of_each_format_opens_whole(opener, number):
    corpus = opener(FIXTURES / f"format-{number}/corpus.zarr").compute()
    assert corpus.attrs["eegdask_format"] == number
    assert main(["info", str(FIXTURES / f"format-{number}/corpus.zarr"), "--verify"]) == 0
    assert corpus.attrs["sfreq"] == 32 and corpus["channel"].values.tolist() == ["Fz", "Cz"]
    assert corpus["subject"].values.tolist() == ["s0", "s1", "s2", "s3"]
    assert corpus["group"].values.tolist() == ["A", "A", "Ü", "Ü"]
    assert corpus["condition"].values.tolist() == ["rest"] * 4
    np.testing.assert_array_equal(corpus["age"], [7, 8.5, np.nan, 10])
    for number, n in enumerate(corpus["n_samples"].values):
        rows = np.vstack([corpus["signal"][number], corpus["eog"][number]])
        np.testing.assert_array_equal(rows[:, :n], signal_of(number))
        assert np.isnan(rows[:, n:]).all()


@pytest.mark.parametrize("earlier", [1, 2])
def test_a_store_of_each_format_takes_more_recordings(earlier, tmp_path):
    store = shutil.copytree(FIXTURES / f"format-{earlier}/corpus.zarr", tmp_path / "store")
    np.save(tmp_path / "s4.npy", signal_of(4)[:2])
    corpus = ed.ingest(tmp_path / "s4.npy", store, sfreq=32, channels=["Fz", "Cz"])
    for number in range(5):
        np.testing.assert_array_equal(
            corpus["signal"][number, :, : 40 + number], signal_of(number)[:2]
        )
    np.testing.assert_array_equal(corpus["eog"][3, 0], [*signal_of(3)[2], np.nan])
    assert corpus.attrs["eegdask_format"] == 2 and main(["info", str(store), "--verify"]) == 0


def test_a_store_of_format_1_stays_whole_if_adding_to_it_is_interrupted(tmp_path, monkeypatch):
    store = shutil.copytree(FORMAT_1 / "corpus.zarr", tmp_path / "store")
    np.save(tmp_path / "s4.npy", signal_of(4)[:2])
    monkeypatch.setattr("eegdask.corpus.storage.root.write_root", lambda *given: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        ed.ingest(tmp_path / "s4.npy", store, sfreq=32, channels=["Fz", "Cz"])
    xr.testing.assert_identical(*(ed.open_corpus(s) for s in (store, FORMAT_1 / "corpus.zarr")))


@pytest.mark.parametrize(("keep", "words"), [(None, "is missing"), (100, "is cut short")])
def test_damage_that_shows_without_checksums_is_refused_in_format_1(keep, words, tmp_path):
    store = shutil.copytree(RELEASE_0_2 / "cleaned.zarr", tmp_path / "store")
    chunk = store / "signal/c/2/0/0"
    chunk.unlink() if keep is None else chunk.write_bytes(chunk.read_bytes()[:keep])
    with pytest.raises(ed.InputError, match=f"recording A/s04.npy: .*{words}"):
        ed.mine(ed.open_corpus(store)).compute()


@pytest.mark.slow
def test_a_result_of_discover_from_0_2_0_opens_is_drawn_and_is_replicated(tmp_path):
    copy = shutil.copytree(RELEASE_0_2 / "discover", tmp_path / "first")
    results = ed.open_results(copy)
    assert len(results.tables) > 12 and all(len(results.table(name)) for name in results.tables)
    corpus = ed.open_corpus(RELEASE_0_2 / "cleaned.zarr")
    now = ed.discover(corpus, n_permutations=199, max_length=4)
    for name in ("overall_tests", "place_tests", "motif_tests", "spectra"):
        stored = pd.read_parquet(copy / f"{name}.parquet")
        pd.testing.assert_frame_equal(now[name][list(stored)], stored, check_dtype=False, rtol=1e-4)
    assert main(["report", str(copy)]) == 0
    assert "12 recordings of 12 subjects" in (copy / "report.html").read_text()
    noise = np.random.default_rng(0).normal(0, 10, (12, corpus.sizes["channel"], 1280))
    labels = {"channels": corpus["channel"].values, "groups": corpus["group"].values}
    others = ed.from_arrays(noise, sfreq=128, **labels)
    again = ed.replicate(copy, data=others, out=tmp_path / "second")
    assert len(again.table("replication"))


def test_a_transformer_that_was_saved_under_its_first_address_loads():
    fitted = ed.MotifRates({"channel": "Cz", "pattern": "1 2"}).fit(np.zeros((1, 1, 9)))
    state = fitted.__getstate__()
    # What pickle and joblib wrote under 0.1.0: the class by module and name, and then this state.
    loaded = pickle.loads(b"ceegdask.stats.transformer\nMotifRates\n)\x81.")
    loaded.__setstate__(state | {"channels": ["Cz"]})
    assert type(loaded) is ed.MotifRates
    assert loaded.transform([np.array([[1.0, 2, 3, 0, 1]])]).tolist() == [[0.75]]


@pytest.mark.slow
def test_a_result_of_format_1_opens_and_is_drawn_again(tmp_path):
    results = ed.open_results(FORMAT_1 / "results")
    assert len(results.tables) > 10 and all(len(results.table(name)) for name in results.tables)
    corpus = ed.open_corpus(FORMAT_1 / "corpus.zarr")
    assert_same_motifs(results.table("motifs"), ed.mine(corpus).compute())
    copy = shutil.copytree(FORMAT_1 / "results", tmp_path / "results")
    assert main(["report", str(copy)]) == 0
    assert "4 recordings of 4 subjects" in (copy / "report.html").read_text()


@pytest.mark.parametrize("name", ["corpus", "cleaned"])
def test_a_corpus_of_0_3_0_opens_whole(name):
    store = RELEASE_0_3 / f"{name}.zarr"
    assert main(["info", str(store), "--verify"]) == 0
    corpus = ed.open_corpus(store)
    assert corpus["signal"].shape == (10, 2, 1024) and corpus["signal"].notnull().mean() > 0.9
    np.testing.assert_array_equal(corpus["signal"], xr.open_zarr(store)["signal"])


@pytest.mark.parametrize("name", ["features", "features-by-epoch", "features-of-discover"])
def test_features_of_0_3_0_open_whole(name, tmp_path):
    store = RELEASE_0_3 / f"{name}.zarr"
    assert main(["info", str(store), "--verify"]) == main(["info", str(store)]) == 0
    features, plain = ed.open_features(store).compute(), xr.open_zarr(store)
    assert set(features.variables) == set(plain.variables)
    for kind, array in features.items():
        assert array.dims == plain[kind].dims and array.notnull().any()
        np.testing.assert_array_equal(array, plain[kind])
    assert features["irreversibility"].min() > 0.01  # as it was defined then
    features.to_netcdf(tmp_path / "features.nc")


def test_features_of_0_3_0_are_not_mixed_with_new_ones(tmp_path):
    store = shutil.copytree(RELEASE_0_3 / "features.zarr", tmp_path / "store")
    corpus = ed.open_corpus(RELEASE_0_3 / "cleaned.zarr")
    kinds = ["irreversibility", "aperiodic_exponent"]
    with pytest.raises(ed.InputError, match="another release"):
        ed.extract_features(corpus, kinds=kinds, store=store)
    xr.testing.assert_equal(*(ed.open_features(s) for s in (store, RELEASE_0_3 / "features.zarr")))


def test_a_run_in_a_folder_of_0_3_0_measures_every_recording_anew(tmp_path):
    out = shutil.copytree(RELEASE_0_3 / "features", tmp_path / "out")
    shutil.copytree(RELEASE_0_3 / "features-by-epoch.zarr", out / "features.zarr")
    settings = {"features.epoch": 4, "features.max_length": 3}
    again, fresh = (
        ed.run("features", data=RELEASE_0_3 / "cleaned.zarr", out=folder, settings=settings)
        for folder in (out, tmp_path / "fresh")
    )
    assert again.record["stages"]["measure"]["recordings"] == {"kept": 0, "made": 10}
    pd.testing.assert_frame_equal(again["features"], fresh["features"])


@pytest.mark.slow
@pytest.mark.parametrize("study", ["discover", "coupling", "features", "motifs", "compare"])
def test_a_result_of_0_3_0_opens_and_is_drawn_again(study, tmp_path):
    copy = shutil.copytree(RELEASE_0_3 / study, tmp_path / "results")
    results = ed.open_results(copy)
    assert set(results.tables) == {path.stem for path in copy.glob("*.parquet")}
    for name in results.tables:
        assert len(results.table(name)) == len(pd.read_parquet(copy / f"{name}.parquet"))
    assert main(["report", str(copy)]) == 0
    assert "10 recordings of 10 subjects" in (copy / "report.html").read_text()


def test_a_corpus_that_0_3_0_cleaned_says_what_the_audit_cannot_see():
    cleaned, recorded = (ed.open_corpus(RELEASE_0_3 / f"{n}.zarr") for n in ("cleaned", "corpus"))
    with pytest.warns(ed.AnalysisWarning, match="only cleaned signals"):
        ed.discover(cleaned, n_permutations=19)
    got = ed.discover(cleaned, n_permutations=19, recorded=recorded)["confound_values"]
    stored = ed.open_results(RELEASE_0_3 / "discover").table("confound_values")
    pd.testing.assert_frame_equal(got, stored, check_dtype=False, rtol=1e-5)
