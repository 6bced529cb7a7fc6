"""Cartesian trees in which an only child has no side, as in the authors' program."""

from collections import Counter
from itertools import permutations

import numpy as np
import oracle
import pandas as pd
import pytest
from helpers import assert_same_motifs, corpus_of, random_cohort

import eegdask as ed
from eegdask.engine.merged import MergedTrees
from eegdask.engine.window_kernels import MERGED

MERGED_TREES = "ctm-merged"


def broken_cohort(seed, **options):
    cohort = random_cohort(seed, **options)
    rng = np.random.default_rng(seed)
    for array in cohort["arrays"]:
        array[rng.random(array.shape) < 0.02] = np.nan
    return cohort


def codes(series, length, delay=1):
    windows = oracle.windows(series, length, delay)
    return {start: oracle.pattern(window, MERGED_TREES) for start, window in windows}


def test_an_only_child_loses_its_side():
    for window in ([1, 2, 3, 4], [4, 3, 2, 1], [1, 4, 3, 2]):
        assert ed.encode(window, encoding=MERGED_TREES).tolist() == ["(((())))"]
    assert ed.encode([3, 2, 1, 4], encoding=MERGED_TREES).tolist() == ["((())())"]
    assert ed.encode([4, 1, 2, 3], encoding=MERGED_TREES).tolist() == ["(()(()))"]


def test_the_classes_are_those_of_all_orders_and_number_as_motzkins():
    sizes = np.bincount(MergedTrees(10).lengths)[1:].tolist()
    assert sizes == [1, 1, 2, 4, 9, 21, 51, 127, 323, 835]
    texts = MergedTrees(6).patterns().texts(MERGED).to_pylist()
    assert set(texts[-21:]) == {oracle.pattern(w, MERGED_TREES) for w in permutations(range(6))}


@pytest.mark.parametrize(("length", "delay"), [(2, 1), (5, 3), (9, 1), (12, 2)])
def test_encode_equals_the_oracle(length, delay):
    series = broken_cohort(length, n=1)["arrays"][0][0]
    got = ed.encode(series, length, MERGED_TREES, delay=delay)
    assert {at: text for at, text in enumerate(got) if text} == codes(series, length, delay)


def test_count_and_find_equal_the_oracle():
    cohort = broken_cohort(1, n=4, n_channels=1)
    corpus = corpus_of(cohort)
    wanted = ["(())", "(()())", "((())(()))", "(((()())(()))(()))"]
    motifs = pd.DataFrame({"channel": "Fz", "encoding": MERGED_TREES, "pattern": wanted})
    counts = ed.count(corpus, motifs, delay=2).compute()
    found = ed.find(corpus, motifs, delay=2).compute()
    for subject, (series,) in zip(corpus["subject"].values, cohort["arrays"], strict=True):
        for number, text in enumerate(wanted):
            seen = codes(series, len(text) // 2, 2)
            starts = [start for start, code in seen.items() if code == text]
            own = counts.sel(subject=subject).isel(motif=number)
            assert (own["occurrences"], own["windows"]) == (len(starts), len(seen))
            rows = found[(found["subject"] == subject) & (found["pattern"] == text)]
            assert rows["sample"].tolist() == starts
    assert counts["occurrences"].sum("subject").all()


def test_the_halves_of_a_class_are_summed_before_they_are_squared():
    series = np.random.default_rng(0).normal(size=400).astype(np.float32)
    classes = MergedTrees(5)
    matcher = classes.matcher()
    (counts,), squares = matcher.new_counts(1), np.zeros(len(classes), np.int64)
    matcher.add_halves(series, counts, squares)
    seen = codes(series, 5)
    first, second = (Counter(seen[at] for at in seen if (at < 200) == early) for early in (1, 0))
    for number, text in list(enumerate(classes.patterns().texts(MERGED).to_pylist()))[-9:]:
        assert counts[number] == first[text] + second[text]
        assert squares[number] == (first[text] - second[text]) ** 2


def test_a_class_is_frequent_although_none_of_its_trees_is():
    corpus = ed.from_arrays([[[1, 2, 3, 4]], [[4, 3, 2, 1]], [[1, 4, 3, 2]]], sfreq=32)
    options = {"min_support": 1, "min_length": 4, "max_length": 4}
    assert ed.mine(corpus, "ctm", **options).compute().empty
    assert ed.mine(corpus, MERGED_TREES, **options).compute()["pattern"].tolist() == ["(((())))"]


@pytest.mark.slow
def test_rates_over_subjects_equal_the_oracle():
    cohort = broken_cohort(2, n=12, n_channels=1)
    tests = ed.compare_subjects(
        corpus_of(cohort), MERGED_TREES, n_permutations=19, min_length=5, max_length=5
    ).compute()
    assert len(tests) == 9
    for row in tests.itertuples():
        seen = [list(codes(series, 5).values()) for (series,) in cohort["arrays"][::2]]
        rates = [own.count(row.pattern) / len(own) for own in seen]
        assert row.rate_a == pytest.approx(np.mean(rates))


@pytest.mark.slow
def test_the_reselection_counts_what_was_mined():
    corpus = corpus_of(random_cohort(3, n=14))
    options = {"min_length": 4, "max_length": 7, "maximality": "within_length"}
    for encoding in ("opm", MERGED_TREES):
        mined = ed.mine(corpus, encoding, **options).compute().query("maximal and unique")
        tests = ed.permute_selection(corpus, encoding, n_permutations=9, sweep=[], **options)
        row = tests["count_tests"].set_index(["durations", "statistic"]).sort_index()
        row = row.loc["recorded", "maximal_and_unique"].squeeze()
        assert [row["count_a"], row["count_b"]] == mined.groupby("group").size().tolist()


@pytest.mark.slow
def test_without_a_max_length_it_goes_to_the_limit_and_says_so():
    arrays = [np.arange(30.0)[None], -np.arange(30.0)[None]]
    cohort = {"arrays": arrays, "channels": ["Cz"], "groups": ["A", "A"]}
    with pytest.warns(ed.AnalysisWarning, match="limit of 12"):
        got = ed.mine(corpus_of(cohort), MERGED_TREES).compute()
    assert_same_motifs(got, oracle.mine(**cohort, encoding=MERGED_TREES, max_length=12))


def test_longer_motifs_are_refused_at_once():
    corpus = corpus_of(random_cohort())
    for function in (ed.mine, ed.compare_subjects):
        with pytest.raises(ed.InputError, match="at most 12 samples, not 13"):
            function(corpus, MERGED_TREES, max_length=13)
    with pytest.raises(ed.InputError, match="2 to 12"):
        ed.encode(range(13), encoding=MERGED_TREES)


@pytest.mark.parametrize(
    "text", ["()", "()()", "(()", "())(", ")(()", "(()()())", "0 1 1", "", "(" * 13 + ")" * 13]
)
def test_what_is_no_tree_is_refused(text):
    motif = {"channel": "Fz", "encoding": MERGED_TREES, "pattern": text}
    with pytest.raises(ed.InputError, match="not a ctm-merged pattern"):
        ed.count(corpus_of(random_cohort()), motif)
