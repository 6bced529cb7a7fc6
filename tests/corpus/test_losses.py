"""Nothing of the user's is lost, and nothing of a removed subject stays."""

import json
import shutil
from functools import partial

import dask
import numpy as np
import pytest
import xarray as xr
from helpers import ROOT, random_cohort, save_cohort

import eegdask as ed
from eegdask.cli import main

ARRAYS = np.random.default_rng(0).normal(0, 10, (12, 2, 640))
WRITERS = {
    "cleaned": (partial(ed.preprocess, ica=False), ed.open_corpus),
    "features": (partial(ed.extract_features, kinds="band_power"), ed.open_features),
}
COHORT = random_cohort(n=4, samples=(640, 641))
SETTINGS = {"audit": False, "features.kinds": ["power", "band_power"]}
SETTINGS |= {"preprocess.ica": False, "input.sfreq": 128, "input.channels": COHORT["channels"]}
ODD_NAMES = [
    "../site", "BMI (kg/m2)", "progress", "zarr.json", "c", ".hidden", "age", "Age", "AGE",
    "Signal", "x" * 300, "a\\b", "two words", "nul",
]  # fmt: skip


@pytest.fixture(autouse=True)
def in_this_thread():
    with dask.config.set(scheduler="synchronous"):
        yield


def people(numbers, are_named=True, **options):
    subjects = [f"p{number}" for number in numbers] if are_named else None
    return ed.from_arrays(ARRAYS[list(numbers)], sfreq=128, subjects=subjects, **options)


@pytest.mark.parametrize("are_named", [True, False])
@pytest.mark.parametrize("kind", WRITERS)
def test_other_arrays_do_not_replace_those_of_a_store(kind, are_named, tmp_path):
    write, opened = WRITERS[kind]
    before = write(people([0, 1, 2], are_named), store=tmp_path).compute()
    with pytest.raises(ed.InputError, match=r"1 \(subject p?1\), 2 \(subject p?2\)"):
        write(people([0, 5, 6], are_named), store=tmp_path)
    xr.testing.assert_equal(opened(tmp_path).compute(), before)


@pytest.mark.parametrize("are_named", [True, False])
@pytest.mark.parametrize("write", [ed.preprocess, WRITERS["features"][0]])
def test_a_store_of_arrays_grows_in_any_order(write, are_named, tmp_path):
    write(people(range(9), are_named), store=tmp_path)
    grown = people(range(10, -1, -1), are_named)
    xr.testing.assert_allclose(write(grown, store=tmp_path).compute(), write(grown).compute())


@pytest.mark.parametrize("kind", WRITERS)
def test_the_name_of_a_column_stays_text(kind, tmp_path):
    write, opened = WRITERS[kind]
    columns = {name: [number, number + 0.5] for number, name in enumerate(ODD_NAMES)}
    store = tmp_path / "store"
    write(people([0], covariates={name: of[:1] for name, of in columns.items()}), store=store)
    write(people([0, 1], covariates=columns), store=store)
    stored = opened(store)
    assert {name: stored[name].values.tolist() for name in ODD_NAMES} == columns
    assert [path.name for path in tmp_path.iterdir()] == ["store"]
    folders = [path.name.casefold() for path in store.iterdir()]
    assert len(set(folders)) == len(folders)
    plain = xr.open_zarr(store)
    assert plain["age"].values.tolist() == columns["age"] and "two words" in plain
    assert main(["info", str(store), "--verify"]) == 0


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("finished")
    with dask.config.set(scheduler="synchronous"):
        data = save_cohort(folder / "data", COHORT)
        ed.run("features", data=data, out=folder / "out", settings=SETTINGS)
    return folder


@pytest.fixture
def out(finished, tmp_path):
    return shutil.copytree(finished, tmp_path / "copy") / "out"


def rerun(out, data=None, **changes):
    settings = SETTINGS | {key.replace("__", "."): value for key, value in changes.items()}
    if settings.get("preprocess") is False:
        del settings["preprocess.ica"]
    data = out.parent / "data" if data is None else data
    return ed.run("features", data=data, out=out, settings=settings)


def test_results_never_give_the_table_of_a_later_run(out, tmp_path):
    first = ed.open_results(out)
    first.table("features"), first.table("feature_means")
    cleaned, features = (
        ed.open_corpus(out / "cleaned.zarr"),
        ed.open_features(out / "features.zarr"),
    )
    rerun(out, preprocess__bandpass=[2, 20])
    for stale in (
        lambda: first["features"],
        lambda: ed.figures.feature_means(first),
        lambda: first.save(tmp_path / "saved"),
        cleaned.compute,
        features.compute,
    ):
        with pytest.raises(ed.InputError, match=out.name):
            stale()


def test_results_without_hashes_notice_a_later_run(tmp_path):
    out = shutil.copytree(ROOT / "tests/fixtures/format-1/results", tmp_path / "out")
    first = ed.open_results(out)
    assert len(first["motifs"])
    (out / "run.json").write_text(json.dumps(first.record | {"started": "later"}))
    shutil.copy(out / "regions.parquet", out / "motifs.parquet")
    with pytest.raises(ed.InputError, match=r"motifs\.parquet"):
        first["motifs"]


def test_the_users_files_stay_beside_a_rerun(out):
    names = [".draft.partial", ".notes.parts/a", ".features.parts/a", "figures/x.svg", "mine.csv"]
    for name in names:
        (out / name).parent.mkdir(exist_ok=True)
        (out / name).write_text("mine")
    rerun(out, preprocess=False)
    assert [(out / name).read_text() for name in names] == ["mine"] * len(names)


@pytest.mark.parametrize(
    "name",
    [
        "feature_spectra.csv", "report.html", "figures/cleaning.svg", "figures/index.json",
        "private_names.csv", "confounds.csv", "figures/confounds.svg",
    ],
)  # fmt: skip
def test_a_file_of_the_users_is_not_replaced(name, out):
    (out / name).write_text("mine")
    with pytest.raises(ed.InputError, match=name):
        rerun(out, preprocess__bandpass=[2, 20], audit={"enabled": True})
    assert (out / name).read_text() == "mine"


def test_an_edited_spreadsheet_stays_while_its_table_is_reused(out):
    (out / "feature_spectra.csv").write_text("mine")
    assert rerun(out).record["stages"]["tables"]["reused"]
    assert (out / "feature_spectra.csv").read_text() == "mine"


def test_a_store_of_the_users_is_neither_replaced_nor_removed(out):
    shutil.rmtree(out / "cleaned.zarr")
    mine = ed.preprocess(people([0, 1]), ica=False, store=out / "cleaned.zarr")
    with pytest.raises(ed.InputError, match=r"cleaned\.zarr"):
        rerun(out)
    rerun(out, preprocess=False)
    assert mine["signal"].notnull().all()


def test_nothing_of_a_removed_subject_stays(out):
    (log,) = ed.open_corpus(out / "corpus.zarr")["log"].sel(recording=["B/s03.npy"]).values
    (out.parent / "data/B/s03.npy").unlink()
    rerun(out, preprocess=False)
    assert not (out / "cleaned.zarr").exists()
    for store in ("corpus.zarr", "features.zarr"):
        assert sorted(path.name for path in (out / store).glob("progress/journal/*")) == list("012")
    assert not list(out.glob("corpus.zarr/signal/c/3/*/*")) + list(out.glob("features.zarr/*/c.3*"))
    marks = (b"s03", json.loads(log)["digest"].encode())
    files = [path for path in out.rglob("*") if path.is_file()]
    assert [path for path in files if any(mark in path.read_bytes() for mark in marks)] == []


def test_a_store_is_removed_unless_it_is_the_runs_own_input(out):
    rerun(out, ed.open_corpus(out / "corpus.zarr").isel(recording=[0, 1, 2]), preprocess=False)
    assert sorted(path.name for path in out.glob("*.zarr")) == ["corpus.zarr", "features.zarr"]
    rerun(out, ed.from_arrays(**COHORT, sfreq=128), preprocess=False)
    assert [path.name for path in out.glob("*.zarr")] == ["features.zarr"]
