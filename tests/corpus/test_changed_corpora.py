"""Corpora that users have narrowed, changed or saved with xarray."""

import shutil
import warnings
from concurrent.futures import ThreadPoolExecutor
from threading import Barrier

import dask
import mne
import numpy as np
import oracle
import pandas as pd
import pytest
import xarray as xr
from dask.sizeof import sizeof
from distributed import wait
from helpers import assert_same_motifs, corpus_of, random_cohort, save_cohort
from threadpoolctl import threadpool_info, threadpool_limits

import eegdask as ed
from eegdask.compute.recordings import ship
from eegdask.core.paths import Location
from eegdask.core.threads import muted, one_blas_thread
from eegdask.corpus.access import recordings
from eegdask.corpus.cohort import Cohort
from eegdask.corpus.dataset import plain_array
from eegdask.corpus.describe import signal_seconds

COHORT = random_cohort(n=8)
QUICK = {"preprocess": False, "n_permutations": 9, "mine.encodings": ["opm"]}


def ingested(folder, cohort=COHORT):
    data = save_cohort(folder / "data", cohort)
    return ed.ingest(data, folder / "store", sfreq=32, channels=cohort["channels"])


def test_a_slice_in_time_has_its_own_lengths():
    late = corpus_of(COHORT).isel(time=slice(100, 250))
    arrays = [array[:, 100:250] for array in COHORT["arrays"]]
    assert_same_motifs(ed.mine(late).compute(), oracle.mine(**COHORT | {"arrays": arrays}))
    twice = Cohort(Cohort(late).corpus).corpus
    assert signal_seconds(twice).tolist() == [array.shape[1] / 32 for array in arrays]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda x: x.isel(time=slice(None, None, 2)), "thinned"),
        (lambda x: x.isel(time=slice(None, None, -1)), "reversed"),
        (lambda x: x.coarsen(time=2, boundary="trim").mean(), "thinned"),
        (lambda x: xr.concat([x, x], "time"), "joined"),
        (lambda x: xr.concat([x, x], "recording"), "More than one recording"),
        (lambda x: x.isel(time=np.r_[0:9, 20:30, 9:20, 30:99]), "thinned"),
        (lambda x: x.drop_vars("time_index").isel(time=slice(None, None, 2)), "cut in time"),
        (lambda x: x.drop_attrs(), "sampling rate"),
    ],
)
def test_changes_that_would_be_misread_are_refused(change, message):
    with pytest.raises(ed.InputError, match=message):
        ed.mine(change(corpus_of(COHORT)))


def test_recordings_are_joined_only_at_one_rate(tmp_path):
    cohort = random_cohort(n=8, samples=(200, 201))
    stored = ingested(tmp_path, cohort).drop_vars("condition", errors="ignore")

    def joined(sfreq):
        others = corpus_of(cohort | {"subjects": stored["subject"].values + "b"}, sfreq)
        return xr.concat([stored, others], "recording")

    with pytest.raises(ed.InputError, match="joins recordings at 32, 64 Hz"):
        ed.mine(joined(64))
    with pytest.raises(ed.InputError, match="at 64 Hz, but the corpus says 32 Hz"):
        ed.mine(joined(64).isel(recording=slice(8, None)))
    corrected = stored.assign_attrs(sfreq=50).drop_vars("recording_sfreq")
    assert signal_seconds(Cohort(corrected).corpus).tolist() == [4] * 8
    assert signal_seconds(Cohort(joined(32)).corpus).tolist() == [200 / 32] * 16
    halved = ed.preprocess(corpus_of(cohort, 64), bandpass=False, ica=False, resample=32)
    assert set(halved["recording_sfreq"].values) == {32}


def test_a_rechunk_by_shuffle_is_mined(client):
    with dask.config.set({"array.rechunk.method": "p2p"}):
        corpus = corpus_of(COHORT).chunk(recording=-1, channel=1)
    assert_same_motifs(ed.mine(corpus).compute(), oracle.mine(**COHORT))


def test_a_step_across_recordings_runs_once():
    corpus, calls = corpus_of(random_cohort(n=30, samples=(99, 100))), []
    spied = corpus["signal"].data.map_blocks(lambda x: calls.append(0) or x, meta=np.empty(0, "f4"))
    with dask.config.set(scheduler="synchronous"):
        ed.mine(corpus.copy(data={"signal": spied / spied.std()})).compute()
    assert len(calls) == 30


def test_a_replaced_store_is_never_taken_for_the_old_one(client, tmp_path):
    lazy = ingested(tmp_path)
    kept, other = lazy.persist(), COHORT | {"arrays": [-array for array in COHORT["arrays"]]}
    kept.compute()
    shutil.rmtree(tmp_path / "store")
    np.testing.assert_array_equal(ingested(tmp_path, other)["signal"], -kept["signal"])
    assert_same_motifs(ed.mine(kept).compute(), oracle.mine(**COHORT))
    for stale in (lazy, lazy.sel(channel=["Cz"])):
        with (
            pytest.raises(ed.InputError, match="replaced after"),
            dask.config.set(scheduler="sync"),
        ):
            ed.mine(stale).compute()


@pytest.mark.filterwarnings("ignore")
@pytest.mark.slow
def test_a_copy_by_xarray_is_no_store_and_a_changed_corpus_is_run_again(tmp_path):
    whole = ingested(tmp_path)
    whole.sel(channel=["Fz"]).to_zarr(tmp_path / "copy")
    with pytest.raises(ed.InputError, match="another tool"):
        ed.run("motifs", data=tmp_path / "copy", out=tmp_path / "out")

    def run(corpus):
        results = ed.run("motifs", data=corpus, out=tmp_path / "out", settings=QUICK)
        return results.table("motifs"), results.record["stages"]["mine"]["reused"]

    copy, expected = xr.open_zarr(tmp_path / "copy"), oracle.mine(**COHORT)
    assert_same_motifs(run(whole)[0], expected)
    assert_same_motifs(run(copy)[0], expected[expected["channel"] == "Fz"])
    assert run(copy)[1] and not run(copy.assign(signal=-copy["signal"]))[1]


def test_channels_are_found_in_any_spelling():
    corpus = corpus_of(random_cohort(n_channels=4))
    one, other = (
        ed.preprocess(corpus, bandpass=False, ica=False, reference=n) for n in ("T7", "t3")
    )
    np.testing.assert_array_equal(one["signal"], other["signal"])
    found = ed.count(corpus, [{"channel": name, "pattern": "1 2"} for name in ("FZ", "Fz")])
    assert found["channel"].values.tolist() == ["Fz"]


def test_the_band_of_a_condition_is_checked_only_where_it_occurs():
    settings = {"bandpass": (1, 10), "bandpass_by_condition": {"task": (3, 50)}, "ica": False}
    assert ed.preprocess(corpus_of(COHORT), **settings).attrs["sfreq"] == 32
    with pytest.raises(ed.InputError, match=r"by_condition\.task asks for 50 Hz"):
        ed.preprocess(corpus_of(COHORT | {"covariates": {"condition": ["task"] * 8}}), **settings)


def test_addresses_of_local_files():
    forms = ["file:/x/s", "file:///x/s", "file://localhost/x/s", "local:///x/s"]
    assert {Location.of(form).url for form in forms} == {"/x/s"}
    with pytest.raises(ed.InputError, match="chained"):
        Location.of("simplecache::memory://x")


@pytest.fixture
def two_blas_threads():
    """Set from a thread that ends, since one that lives would keep others from changing it."""
    with ThreadPoolExecutor(1) as passing:
        limits = passing.submit(threadpool_limits, 2, "blas").result()
    yield
    with ThreadPoolExecutor(1) as passing:
        passing.submit(limits.restore_original_limits).result()


def blas_threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


def test_overlapping_threads_leave_the_users_process_as_it_was(two_blas_threads):
    def state():
        return list(warnings.filters), mne.utils.logger.level, blas_threads()

    step, before = Barrier(2), state()

    def task(delay):
        for _ in range(delay):
            step.wait(10)
        with muted(), one_blas_thread():
            step.wait(10), step.wait(10)
            within = blas_threads()
        for _ in range(1 - delay):
            step.wait(10)
        return within

    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(task, (0, 1))) == [{1}, {1}]
    assert state() == before and blas_threads() == {2}


def test_recordings_that_hold_a_clusters_chunks_tell_dask_their_size(client):
    """Dask spills by that size."""
    arrays = np.random.default_rng(0).normal(size=(3, 2, 20_000))
    cleaned = ed.preprocess(ed.from_arrays(arrays, sfreq=128), ica=False)
    held = ship([recordings(cleaned)])[0].persist()
    wait(held)
    assert client.nbytes([held.key], summary=False)[held.key] >= arrays.size * 4


def test_a_block_that_a_cluster_holds_is_cut_by_channels_and_counts_the_same(client, monkeypatch):
    rng = np.random.default_rng(0)
    arrays = [rng.normal(size=(5, 400 + 30 * number)) for number in range(7)]
    held = ed.preprocess(ed.from_arrays(arrays, sfreq=128), ica=False)
    expected = ed.mine(held).compute()
    monkeypatch.setattr("eegdask.compute.planning.BUDGET.held_values", 7000)
    monkeypatch.setattr("eegdask.compute.planning.BUDGET.task_values", 5000)
    slabs = Cohort(held).slabs()
    assert [slab.channels for slab in slabs.layout] == [range(2), range(2, 4), range(4, 5)]
    assert sizeof(slabs.sources[2].compute()) < sum(array.size for array in arrays) * 4 / 3
    pd.testing.assert_frame_equal(ed.mine(held).compute(), expected)


def test_a_held_corpus_counts_the_same_where_only_one_group_is_cut(client, monkeypatch):
    rng = np.random.default_rng(0)
    arrays = [rng.normal(size=(3, n)) for n in (300, 300, 2000, 2000, 400, 400)]
    corpus = ed.from_arrays(arrays, sfreq=128, groups=list("AABBCC"))
    held = ed.preprocess(corpus, ica=False, bandpass=False, decimate=2)
    expected = ed.mine(held, max_length=4).compute()
    monkeypatch.setattr("eegdask.compute.planning.BUDGET.held_values", 2000)
    monkeypatch.setattr("eegdask.compute.planning.BUDGET.task_values", 3000)
    assert [slab.pool for slab in Cohort(held).slabs().layout] == [0, 1, 1, 1, 2]
    pd.testing.assert_frame_equal(ed.mine(held, max_length=4).compute(), expected)


@pytest.mark.parametrize(
    ("value", "dtype", "text"),
    [
        ("2020-01-02", "datetime64[ns]", "2020-01-02 00:00:00"),
        ("1s", "timedelta64[ns]", "0 days 00:00:01"),
        ("a", "category", "a"),
        ("a", object, "a"),
        (True, "boolean", "True"),
    ],
)
def test_a_missing_label_of_any_type_is_empty_text(value, dtype, text):
    assert plain_array(pd.Series([value, None], dtype=dtype)).tolist() == [text, ""]
