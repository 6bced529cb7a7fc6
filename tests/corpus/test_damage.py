"""A store proves what it holds: damage is refused by name, and a run mends only that."""

import shutil

import dask
import numpy as np
import pytest
import xarray as xr
from helpers import assert_same_tables, random_cohort, save_cohort
from hypothesis import given, settings
from hypothesis import strategies as st

import eegdask as ed
from eegdask.cli import main
from eegdask.core.paths import Location
from eegdask.corpus.access import recordings
from eegdask.corpus.storage import chunks
from eegdask.corpus.storage.rows import narrowed
from eegdask.corpus.store import verify

COHORT = random_cohort(n=6, samples=(600, 601))
MATRICES = {"sfreq": 128, "channels": COHORT["channels"]}
QUICK = {f"input.{name}": value for name, value in MATRICES.items()}
QUICK |= {"n_permutations": 9, "predict": False, "survival": False, "discover.max_length": 3}
CHUNK = "signal/c/1/0/0"
VICTIM = "A/s02.npy"


def flip_a_bit(store, earlier):
    content = bytearray((store / CHUNK).read_bytes())
    content[-3] ^= 1
    (store / CHUNK).write_bytes(content)


DAMAGES = {
    "lost": (lambda store, _: (store / CHUNK).unlink(), "is missing"),
    "lost with its folder": (lambda store, _: shutil.rmtree(store / "signal/c/1"), "is missing"),
    "empty": (lambda store, _: (store / CHUNK).write_bytes(b""), "is cut short"),
    "cut": (
        lambda store, _: (store / CHUNK).write_bytes((store / CHUNK).read_bytes()[:-9]),
        "is cut short",
    ),
    "altered": (flip_a_bit, "is altered"),
    "misplaced": (
        lambda store, _: shutil.copy(store / "signal/c/4/0/0", store / CHUNK),
        "another recording's",
    ),
    "stale": (
        lambda store, earlier: shutil.copy(earlier / store.name / CHUNK, store / CHUNK),
        "out of date",
    ),
}


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """`out` is a run on `data`, and `earlier` one from before the victim was recorded again."""
    folder = tmp_path_factory.mktemp("damage")
    data = save_cohort(folder / "data", COHORT)
    with dask.config.set(scheduler="synchronous"):
        for name, sign in (("earlier", -1), ("out", 1)):
            np.save(data / VICTIM, sign * COHORT["arrays"][2])
            ed.run("discover", data=data, out=folder / name, settings=QUICK)
    return folder


@pytest.fixture
def out(study, tmp_path):
    return shutil.copytree(study / "out", tmp_path / "out")


@pytest.mark.parametrize("kind", DAMAGES)
def test_damage_is_refused_by_name_on_a_cluster(kind, study, out, client, tmp_path, capsys):
    damage, words = DAMAGES[kind]
    damage(store := out / "corpus.zarr", study / "earlier")
    corpus = ed.open_corpus(store)
    message = f"recording {VICTIM}: its chunk {CHUNK} .*{words}"
    for use in (
        lambda: ed.mine(corpus).compute(),
        lambda: ed.preprocess(corpus.sel(channel=["Cz"]), ica=False),
        lambda: corpus["signal"].mean().compute(),
    ):
        with pytest.raises(ed.InputError, match=message):
            use()
    np.testing.assert_array_equal(corpus["signal"][0], COHORT["arrays"][0])
    run = ["run", "discover", "--data", store, "--out", tmp_path / "other"]
    for command in (["info", store, "--verify"], [*run, "--scheduler", client.scheduler.address]):
        assert main(list(map(str, command))) == 2
        error = capsys.readouterr().err
        assert VICTIM in error and words in error and "Traceback" not in error


@pytest.mark.parametrize(
    ("store", "kind"),
    [("corpus.zarr", "lost"), ("cleaned.zarr", "stale"), ("cleaned.zarr", "misplaced")],
)
def test_a_run_makes_only_the_damaged_recording_again(store, kind, study, out, client):
    DAMAGES[kind][0](out / store, study / "earlier")
    with pytest.warns(ed.AnalysisWarning, match=f"damaged in {store}, and made again: {VICTIM}"):
        stages = ed.run("discover", data=study / "data", out=out, settings=QUICK).record["stages"]
    mended = {"corpus.zarr": "ingest", "cleaned.zarr": "clean"}[store]
    assert {name for name, stage in stages.items() if not stage["reused"]} == {mended, "report"}
    assert stages[mended]["recordings"] == {"kept": 5, "made": 1}
    assert (out / store / CHUNK).read_bytes() == (study / "out" / store / CHUNK).read_bytes()


def add_a_stray_chunk(store):
    (store / "signal/c/1/0/1").write_bytes((store / CHUNK).read_bytes())


@pytest.mark.parametrize(
    ("damage", "words"),
    [
        (lambda store: (store / "group/c/0").unlink(), "array group is not as it was written"),
        (lambda store: shutil.copy(store / "subject/c/0", store / "group/c/0"), "for A/s00.npy"),
        (lambda store: (store / "recording/c/0").write_bytes(b"cut"), "labels cannot be read"),
        (lambda store: next(store.glob("progress/manifest*")).unlink(), "list of checksums"),
        (lambda store: (store / "signal/zarr.json").unlink(), "signal/zarr.json is missing"),
        (lambda store: (store / "zarr.json").unlink(), "not an eegdask store"),
        (add_a_stray_chunk, f"{VICTIM}: the chunk signal/c/1/0/1 is none of its own"),
    ],
)
@pytest.mark.slow
def test_other_damage_is_found_and_mended_without_cleaning(damage, words, study, out, capsys):
    damage(store := out / "cleaned.zarr")
    assert main(["info", str(store), "--verify"]) == 2
    assert words in capsys.readouterr().err
    with dask.config.set(scheduler="synchronous"):
        record = ed.run("discover", data=study / "data", out=out, settings=QUICK).record
    assert record["stages"]["clean"]["recordings"]["made"] == 0
    assert main(["info", str(store), "--verify"]) == 0
    assert "every chunk of 6 recordings" in capsys.readouterr().out


def test_damaged_labels_are_refused_on_opening(out):
    (out / "corpus.zarr/group/c/0").unlink()
    with pytest.raises(ed.InputError, match=r"group is not as it was written, for A/s00\.npy"):
        ed.open_corpus(out / "corpus.zarr")


def test_a_table_that_is_not_as_it_was_written_is_not_reused(study, out):
    shutil.copy(study / "earlier/motif_tests.parquet", out)
    with dask.config.set(scheduler="synchronous"):
        ed.run("discover", data=study / "data", out=out, settings=QUICK)
    assert_same_tables(out, study / "out")


def test_ingesting_again_mends_a_store_that_holds_other_recordings_too(study, tmp_path):
    store = tmp_path / "store"
    np.save(tmp_path / "elsewhere.npy", -COHORT["arrays"][0])
    ed.ingest(study / "data", store, **MATRICES)
    before = ed.ingest(tmp_path / "elsewhere.npy", store, **MATRICES).compute()
    (store / CHUNK).unlink(), (store / "group/c/0").unlink()
    with pytest.warns(ed.AnalysisWarning, match=f"made again: {VICTIM}"):
        after = ed.ingest(study / "data", store, **MATRICES)
    xr.testing.assert_equal(after.compute(), before)


@pytest.fixture(scope="module")
def finely_cut(tmp_path_factory):
    """Chunks of 2 channels and 256 samples, some of them all NaN."""
    folder = tmp_path_factory.mktemp("fine")
    arrays = [np.random.default_rng(n).normal(size=(5, n)) for n in (200, 210, 220, 230, 900)]
    arrays[4][:, 250:520] = np.nan
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(chunks, "CHUNK_VALUES", 512)
        data = save_cohort(folder / "data", {"arrays": arrays, "groups": "AAAAA"})
        corpus = ed.ingest(data, folder / "store", sfreq=128)
    return corpus, xr.open_zarr(folder / "store")["signal"].values


@settings(max_examples=40)
@given(
    rows=st.lists(st.integers(0, 4), min_size=1, unique=True),
    channels=st.lists(st.integers(0, 4), min_size=1, unique=True),
    edges=st.tuples(st.integers(0, 900), st.integers(0, 900)),
)
def test_any_part_equals_what_zarr_reads(finely_cut, rows, channels, edges):
    corpus, plain = finely_cut
    assert corpus["signal"].chunks[1:] == ((2, 2, 1), (256, 256, 256, 132))
    view = narrowed(corpus, recordings=rows, channels=channels)
    expected = plain[rows][:, channels]
    np.testing.assert_array_equal(view["signal"].compute(scheduler="sync"), expected)
    start, stop = sorted(edges)
    part = recordings(view)[0].read(None, start, stop)
    np.testing.assert_array_equal(part, expected[0, :, start:stop], strict=True)


def test_a_store_of_features_has_no_folder_for_each_chunk_and_its_strays_are_found(tmp_path):
    corpus = ed.from_arrays([ed.simulate_eeg(["O1"], seed=n) for n in range(3)], sfreq=128)
    store = tmp_path / "features.zarr"
    power = ed.extract_features(corpus, kinds=["power"], store=store)["power"].to_numpy()
    assert sorted(path.name for path in (store / "power").iterdir()) == [
        *(f"c.{row}.0.0" for row in range(3)),
        "zarr.json",
    ]
    np.testing.assert_array_equal(xr.open_zarr(store)["power"], power)

    shutil.copy(store / "power/c.0.0.0", store / "power/c.1.0.1")
    with pytest.raises(ed.InputError, match=r"the chunk power/c.1.0.1 is none of its own"):
        verify(Location.of(store))
    ed.extract_features(corpus, kinds=["power"], store=store)
    assert verify(Location.of(store)).startswith("Verified")
