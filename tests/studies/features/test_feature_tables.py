"""The features pipeline."""

import codecs

import numpy as np
import pandas as pd
import pytest

import eegdask as ed


@pytest.fixture
def corpus():
    arrays = [ed.simulate_eeg(["Fz", "O1"], seconds=12 + 5 * n, seed=n) for n in range(3)]
    return ed.from_arrays(arrays, sfreq=128, channels=["Fz", "O1"], covariates={"age": [7, 8, 9]})


@pytest.mark.parametrize("epoch", [None, 5])
def test_the_table_holds_the_features_and_needs_no_groups(corpus, epoch, tmp_path):
    settings = {"preprocess": False} | ({"features.epoch": epoch} if epoch else {})
    results = ed.run("features", data=corpus, out=tmp_path, settings=settings)
    features = ed.extract_features(corpus, epoch).compute()
    table = pd.read_csv(tmp_path / "features.csv", dtype={"recording": str})
    assert len(table) == 2 * (9 if epoch else 3) and set(table["age"]) == {7, 8, 9}
    for row in table.to_dict("records"):
        one = features.sel(
            {key: row[key] for key in ("recording", "epoch", "channel") if key in row}
        )
        assert row["band_power_alpha"] == pytest.approx(one["band_power"].sel(band="alpha").item())
        assert row["irreversibility_62.5ms"] == pytest.approx(one["irreversibility"][-1].item())
    means = table.groupby("epoch" if epoch else "channel", sort=False)["band_power_beta"].mean()
    np.testing.assert_allclose(results["feature_means"]["band_power_beta"], means)
    assert results.has("feature_motifs") == results.has("feature_spectra") == (epoch is None)


def test_a_large_table_is_written_in_parts_with_the_same_rows(corpus, tmp_path, monkeypatch):
    settings = {"preprocess": False}
    notes = ["plain"] * (corpus.sizes["recording"] - 1) + ["=müde"]
    corpus = corpus.assign_coords(note=("recording", notes))
    whole = ed.run("features", data=corpus, out=tmp_path / "whole", settings=settings)
    monkeypatch.setattr("eegdask.compute.planning.BUDGET.task_values", 10)
    parts = ed.run("features", data=corpus, out=tmp_path / "parts", settings=settings)
    for name in ("features", "feature_motifs", "feature_spectra"):
        pd.testing.assert_frame_equal(parts[name], whole[name])
        text = (tmp_path / f"parts/{name}.csv").read_bytes()
        assert text == (tmp_path / f"whole/{name}.csv").read_bytes()
        assert text.startswith(codecs.BOM_UTF8)
        sheet = pd.read_csv(tmp_path / f"parts/{name}.csv")
        assert sheet.shape == whole[name].shape
        assert sheet["note"].iloc[-1] == "'=müde"


@pytest.mark.parametrize("limit", ["MOST_ROWS_IN_CSV", "_MOST_CELLS_IN_CSV"])
def test_a_table_beyond_a_spreadsheet_has_no_csv(corpus, tmp_path, monkeypatch, limit):
    monkeypatch.setattr(f"eegdask.studies.features.tables.{limit}", 2)
    results = ed.run("features", data=corpus, out=tmp_path, settings={"preprocess": False})
    assert len(results["features"]) > 2
    assert not (tmp_path / "features.csv").exists()
