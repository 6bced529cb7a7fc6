import dask
import numpy as np
import oracle
import pandas as pd
import pytest
from helpers import RULES, assert_same_motifs, corpus_of, ordered, random_cohort
from hypothesis import given, settings
from hypothesis import strategies as st

import eegdask as ed
from eegdask.compute.cluster import connected
from eegdask.engine import candidates, trie


@pytest.fixture
def tiny_blocks(monkeypatch):
    monkeypatch.setattr("eegdask.compute.planning.BUDGET.block_values", 100)
    monkeypatch.setattr("eegdask.compute.planning.BUDGET.held_values", 300)
    monkeypatch.setattr(candidates, "_FEWEST_REQUIRED", 4)
    monkeypatch.setattr(candidates, "_FAN_IN", 2)


def awkward_cohort(seed):
    """Ties, breaks, flat stretches, absent channels, tiny series, and repeated subjects."""
    rng = np.random.default_rng(seed)
    cohort = random_cohort(
        seed, rng.integers(1, 40), 2, (0, 45), rng.choice([2, 4, 1000]), "ABC"[: rng.integers(1, 4)]
    )
    for array in cohort["arrays"]:
        array[rng.random(array.shape) < rng.choice([0, 0.1])] = np.nan
        start = rng.integers(0, 30)
        array[0, start : start + rng.integers(0, 12)] = 1
        if rng.random() < 0.4:
            array[1] = np.nan
    n = len(cohort["arrays"])
    return cohort | {"subjects": [f"s{i}" for i in rng.integers(0, 2 * n, n)]}


@pytest.mark.parametrize(("encoding", "ties"), [*RULES, ("ctm-merged", "exact")])
@settings(max_examples=20)
@given(
    seed=st.integers(0, 10**6),
    min_support=st.sampled_from([0, 0.2, 0.5, 0.55, 0.9, 1]),
    min_length=st.integers(2, 4),
    max_length=st.sampled_from([None, None, 5]),
    chunks=st.tuples(st.integers(1, 5), st.integers(1, 2), st.integers(9, 50)),
    small=st.booleans(),
    delay=st.sampled_from([1, 1, 2, 3, 8]),
)
@pytest.mark.slow
def test_mine_equals_the_oracle(
    encoding, ties, seed, min_support, min_length, max_length, chunks, small, delay
):
    cohort = awkward_cohort(seed)
    options = {"encoding": encoding, "ties": ties, "min_support": min_support, "delay": delay}
    options |= {"min_length": min_length, "max_length": max_length if min_support else 6}
    if encoding == "ctm-merged":
        options["max_length"] = 7
    elif seed % 5 == 0:
        options["maximality"] = "within_length"
    corpus = corpus_of(cohort).chunk(
        dict(zip(("recording", "channel", "time"), chunks, strict=True))
    )
    with pytest.MonkeyPatch.context() as patch:
        if small:
            patch.setattr("eegdask.compute.planning.BUDGET.block_values", 100)
            patch.setattr(candidates, "_FEWEST_REQUIRED", 3)
        got = ed.mine(corpus, **options).compute(scheduler="synchronous")
    assert_same_motifs(got, oracle.mine(**cohort, **options))


@pytest.mark.parametrize(("encoding", "ties"), RULES)
@pytest.mark.slow
def test_patterns_too_long_for_64_bits(encoding, ties):
    rng = np.random.default_rng(1)
    shared = rng.integers(0, 50, 70)
    cohort = random_cohort(1, 6, 1, (90, 110), 50)
    for array, group in zip(cohort["arrays"], cohort["groups"], strict=True):
        array[0, 10:80] = shared
        array[0, 10] = 99 if group == "A" else -1  # the groups differ in the first sample only
    got = ed.mine(corpus_of(cohort), encoding, ties=ties).compute()
    assert got["length"].max() >= 70
    assert_same_motifs(got, oracle.mine(**cohort, encoding=encoding, ties=ties))


@pytest.mark.parametrize("encoding", ["opm", "ctm"])
def test_series_longer_than_a_tile(encoding):
    cohort = random_cohort(2, 4, 1, (4090, 4110), 5)
    got = ed.mine(corpus_of(cohort), encoding, max_length=6).compute()
    assert_same_motifs(got, oracle.mine(**cohort, encoding=encoding, max_length=6))


@pytest.mark.parametrize("min_support", [0.3, 0.6, 0.9])
def test_many_small_blocks_and_a_rare_channel(tiny_blocks, min_support):
    cohort = random_cohort(3, 120, 2, (20, 60), 4)
    for array in cohort["arrays"][20:]:
        array[1] = np.nan if array[0, 0] else array[1]
    got = ed.mine(corpus_of(cohort), min_support=min_support).compute()
    assert_same_motifs(got, oracle.mine(**cohort, min_support=min_support))


def test_a_channel_that_one_subject_of_a_block_has_does_not_propose_every_window(
    tiny_blocks, monkeypatch
):
    monkeypatch.setattr(trie, "MOST_PATTERN_SAMPLES", 5000)
    cohort = random_cohort(4, 60, 2, (200, 201), 1000, "A")
    for number, array in enumerate(cohort["arrays"]):
        if number > 15 and number % 10:
            array[1] = np.nan
    assert_same_motifs(ed.mine(corpus_of(cohort)).compute(), oracle.mine(**cohort))


@pytest.mark.parametrize(
    ("shown", "n", "min_support", "frequent"),
    [(54, 60, 0.9, True), (53, 60, 0.9, False), (55, 100, 0.55, True), (5, 6, 5 / 6, True)],
)
def test_support_is_compared_exactly(shown, n, min_support, frequent):
    arrays = [[[1, 2, 3]]] * shown + [[[3, 2, 1]]] * (n - shown)
    motifs = ed.mine(ed.from_arrays(arrays, sfreq=1), min_support=min_support).compute()
    assert motifs["pattern"].tolist() == ["1 2 3"] * frequent


def test_worked_features():
    def only(values, encoding):
        corpus = ed.from_arrays([[values]], sfreq=1)
        return ed.mine(corpus, encoding, min_length=len(values)).compute().squeeze()

    opm = only([10, 40, 20, 30], "opm")
    assert (opm.rank_diff_mean, opm.rank_diff_max, opm.rank_turning_points) == (2, 3, 2)
    assert (opm.max_jump, opm.mean_jump, opm.normalized_jump) == (30, 20, 20 / 30)
    ctm = only([3, 1, 2], "ctm")
    assert (ctm.tree_depth, ctm.tree_leaves, ctm.tree_branches, ctm.tree_balance) == (2, 2, 1, 1)


def test_flat_signals_stop_at_the_ceiling_with_a_warning():
    corpus = ed.from_arrays([np.zeros((1, 400))] * 3, sfreq=1)
    with pytest.warns(ed.AnalysisWarning, match="ceiling of 256"):
        motifs = ed.mine(corpus).compute()
    assert motifs.loc[motifs["maximal"], ["length", "frequency"]].values.tolist() == [[256, 435]]


def test_a_census_without_end_is_refused_before_any_work():
    corpus = ed.from_arrays([np.random.default_rng(0).random((1, 5000))], sfreq=1)
    with pytest.raises(ed.InputError, match="every window is a motif"):
        ed.mine(corpus)


@pytest.mark.parametrize(
    "options",
    [{"min_support": 90}, {"min_support": 0}, {"max_length": 2}, {"max_length": 257},
     {"min_length": 1}, {"encoding": "x"}, {"ties": "first"}, {"min_support": True}],
)  # fmt: skip
def test_wrong_arguments_are_named(options):
    with pytest.raises(ed.InputError, match=next(iter(options))):
        ed.mine(corpus_of(random_cohort()), **options)


def test_mine_is_lazy():
    def refuse(*args, **kwargs):
        raise AssertionError("computed too early")

    with dask.config.set(scheduler=refuse):
        motifs = ed.mine(corpus_of(random_cohort()))
    assert motifs.dtypes.equals(motifs.compute().dtypes)


def test_order_of_recordings_and_views_of_a_corpus():
    cohort = random_cohort(5)
    corpus = corpus_of(cohort)
    expected = oracle.mine(**cohort)
    assert_same_motifs(ed.mine(corpus.isel(recording=slice(None, None, -1))).compute(), expected)
    assert_same_motifs(ed.mine(corpus.compute()).compute(), expected)
    one = expected[expected["channel"] == "Cz"]
    assert_same_motifs(ed.mine(corpus.sel(channel="Cz")).compute(), one)
    cropped = cohort | {"arrays": [array[:, 20:200] for array in cohort["arrays"]]}
    got = ed.mine(corpus.isel(time=slice(20, 200))).compute()
    assert_same_motifs(got, oracle.mine(**cropped))


@pytest.mark.parametrize("npartitions", [1, 3, 128, 129])
def test_shuffle_on_a_cluster(client, tiny_blocks, npartitions):
    cohort = random_cohort(6, 30, 3, (100, 200), groups="ABC")
    got = ed.mine(corpus_of(cohort), min_support=0.5, npartitions=npartitions).compute()
    assert len(got) > 500
    assert_same_motifs(got, oracle.mine(**cohort, min_support=0.5))


def test_the_commands_client_shuffles_peer_to_peer(cluster, tiny_blocks):
    def is_peer_to_peer():
        graph = ed.mine(corpus_of(random_cohort()), npartitions=128).optimize().dask
        return any("shuffle-barrier" in str(key) for key in graph)

    with connected(None, cluster.scheduler_address):
        assert is_peer_to_peer()
        with dask.config.set(scheduler="synchronous"):
            assert not is_peer_to_peer()


def test_results_are_identical_for_any_workers_and_for_persisted_data(client, tiny_blocks):
    cohort = random_cohort(7, 30)
    corpus = corpus_of(cohort | {"arrays": [a * np.pi for a in cohort["arrays"]]})
    with dask.config.set(scheduler="synchronous"):
        serial = ordered(ed.mine(corpus, "ctm").compute())
    assert set(serial["channel"]) == set(cohort["channels"])
    one_worker = next(iter(client.nthreads()))
    alone = client.compute(ed.mine(corpus, "ctm"), workers=[one_worker]).result()
    for got in (
        alone,
        ed.mine(corpus, "ctm").compute(),
        ed.mine(corpus.persist(), "ctm").compute(),
    ):
        pd.testing.assert_frame_equal(ordered(got), serial, check_exact=True)


def test_the_length_warning_reaches_the_client(client):
    with pytest.warns(ed.AnalysisWarning, match="max_length of 3"):
        ed.mine(corpus_of(random_cohort()), max_length=3).compute()
