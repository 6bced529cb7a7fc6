"""What users were promised: the interface, and that what was stored still opens."""

import pickle
import shutil
from pathlib import Path

import interface
import numpy as np
import pytest
import xarray as xr
from helpers import assert_examples_run, assert_same_motifs

import eegdask as ed
from eegdask.cli import main

FORMAT_1 = Path(__file__).with_name("fixtures") / "format-1"


def signal_of(number):
    """What the fixture's recordings were made from: Fz, Cz and an eye channel."""
    signal = (np.arange(3 * (40 + number)).reshape(3, -1) ** 2 * (number + 3) % 17).astype(float)
    signal[0, 5] = np.nan
    return signal


@pytest.fixture(scope="module")
def every_study(tmp_path_factory):
    """A folder with results/NAME for each pipeline, and the interface that these runs showed."""
    folder = tmp_path_factory.mktemp("studies")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("eegdask.report.render._svg", lambda plot, results: b"")
        return folder, interface.current(folder / "results")


@pytest.mark.parametrize("name", ed.figures.__all__)
def test_the_example_of_each_figure_draws_it(name, every_study, monkeypatch):
    monkeypatch.chdir(every_study[0])
    Path("figure.png").unlink(missing_ok=True)
    assert_examples_run(getattr(ed.figures, name))
    assert Path("figure.png").read_bytes().startswith(b"\x89PNG")


def test_the_interface_is_the_recorded_one(every_study):
    before = interface.promised()
    now = every_study[1]
    assert interface.broken(before, now) == [], "released programs rely on these"
    assert interface.broken(now, before) == [], "record the new names with `make reference`"


@pytest.mark.parametrize(
    ("owner", "change"),
    [
        ("exports", lambda names: names[1:]),
        ("positional mine", lambda names: names[::-1]),
        ("required mine", lambda names: [*names, "encoding"]),
        ("keywords mine", lambda names: [name.replace("ties", "tie") for name in names]),
        ("flags eegdask run", lambda names: names[:-1]),
        ("settings motifs", lambda names: names[:-1]),
        ("columns motifs", lambda names: names[:-1]),
    ],
)
def test_a_removal_or_renaming_is_noticed(owner, change):
    before = interface.promised()
    assert interface.broken(before, before | {owner: change(before[owner])}) == [owner]


@pytest.mark.parametrize("opener", [ed.open_corpus, xr.open_zarr])
def test_a_store_of_format_1_opens_whole(opener):
    corpus = opener(FORMAT_1 / "corpus.zarr").compute()
    assert corpus.attrs["sfreq"] == 32 and corpus["channel"].values.tolist() == ["Fz", "Cz"]
    assert corpus["subject"].values.tolist() == ["s0", "s1", "s2", "s3"]
    assert corpus["group"].values.tolist() == ["A", "A", "Ü", "Ü"]
    assert corpus["condition"].values.tolist() == ["rest"] * 4
    np.testing.assert_array_equal(corpus["age"], [7, 8.5, np.nan, 10])
    for number, n in enumerate(corpus["n_samples"].values):
        rows = np.vstack([corpus["signal"][number], corpus["eog"][number]])
        np.testing.assert_array_equal(rows[:, :n], signal_of(number))
        assert np.isnan(rows[:, n:]).all()


def test_a_store_of_format_1_takes_more_recordings(tmp_path):
    store = shutil.copytree(FORMAT_1 / "corpus.zarr", tmp_path / "store")
    np.save(tmp_path / "s4.npy", signal_of(4)[:2])
    corpus = ed.ingest(tmp_path / "s4.npy", store, sfreq=32, channels=["Fz", "Cz"])
    for number in range(5):
        np.testing.assert_array_equal(
            corpus["signal"][number, :, : 40 + number], signal_of(number)[:2]
        )


def test_a_transformer_that_was_saved_under_its_first_address_loads():
    fitted = ed.MotifRates({"channel": "Cz", "pattern": "1 2"}).fit(np.zeros((1, 1, 9)))
    state = fitted.__getstate__()
    # What pickle and joblib wrote under 0.1.0: the class by module and name, and then this state.
    loaded = pickle.loads(b"ceegdask.stats.transformer\nMotifRates\n)\x81.")
    loaded.__setstate__(state | {"channels": ["Cz"]})
    assert type(loaded) is ed.MotifRates
    assert loaded.transform([np.array([[1.0, 2, 3, 0, 1]])]).tolist() == [[0.75]]


def test_a_result_of_format_1_opens_and_is_drawn_again(tmp_path):
    results = ed.open_results(FORMAT_1 / "results")
    assert len(results.tables) > 10 and all(len(results.table(name)) for name in results.tables)
    corpus = ed.open_corpus(FORMAT_1 / "corpus.zarr")
    assert_same_motifs(results.table("motifs"), ed.mine(corpus).compute())
    copy = shutil.copytree(FORMAT_1 / "results", tmp_path / "results")
    assert main(["report", str(copy)]) == 0
    assert "4 recordings of 4 subjects" in (copy / "report.html").read_text()
