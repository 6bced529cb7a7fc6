"""Windows that take every d-th sample. test_mine.py holds `mine` to the oracle at any delay."""

from collections import Counter

import numpy as np
import oracle
import pytest
from helpers import RULES, corpus_of, random_cohort
from hypothesis import given
from hypothesis import strategies as st

import eegdask as ed

SERIES = st.lists(st.sampled_from([0, 1, 2, 3, 4, 5, -7.5, 8, 9, np.nan]), max_size=60)


def patterns_at(series, length, delay, encoding="opm", ties="exact"):
    windows = oracle.windows(series, length, delay)
    return {start: oracle.text(oracle.pattern(window, encoding, ties)) for start, window in windows}


def test_a_worked_example():
    x = [30, 0, 10, 1, 40, 2, 20]
    assert ed.encode(x, delay=2).tolist() == ["3 1 4 2"]
    assert ed.encode(x, 3, delay=2).tolist() == ["2 1 3", "1 2 3", "1 3 2"]


def test_a_window_may_not_step_over_a_break():
    assert ed.encode([1, np.nan, 2, 5, 3], 2, delay=2).tolist() == ["", "", "1 2"]


@pytest.mark.parametrize(("encoding", "ties"), RULES)
@given(series=SERIES, length=st.integers(2, 6), delay=st.integers(1, 9))
def test_encode_equals_the_oracle(encoding, ties, series, length, delay):
    expected = patterns_at(series, length, delay, encoding, ties)
    n_windows = len(series) - (length - 1) * delay
    got = ed.encode(np.array(series, float), length, encoding, ties=ties, delay=delay)
    assert got.tolist() == [expected.get(start, "") for start in range(n_windows)]


@pytest.mark.parametrize("delay", [2, 7, 700])
def test_count_and_find_across_tiles_chunks_and_breaks(client, delay):
    cohort = random_cohort(delay, 3, 1, (6000, 7000), levels=4)
    cohort["arrays"][0][0, [2047, 2050]] = np.nan  # about the kernel's first tile edge
    cohort["arrays"][1][0, 4090:4100] = np.nan
    corpus = corpus_of(cohort).chunk(time=1000)
    motifs = [{"channel": cohort["channels"][0], "pattern": p} for p in ("1 2 1", "2 1 3 3")]
    counts = ed.count(corpus, motifs, delay=delay).compute()
    places = ed.find(corpus, motifs, delay=delay).compute()

    for subject, array in zip(corpus["subject"].to_numpy(), cohort["arrays"], strict=True):
        row = counts["subject"].to_numpy().tolist().index(subject)
        for column, motif in enumerate(motifs):
            length = len(motif["pattern"].split())
            expected = patterns_at(array[0], length, delay)
            starts = [start for start, text in expected.items() if text == motif["pattern"]]
            hits = places[(places["subject"] == subject) & (places["pattern"] == motif["pattern"])]
            assert counts["windows"][row, column] == len(expected)
            assert counts["occurrences"][row, column] == len(starts) > 0
            assert hits["sample"].tolist() == starts
            assert set(hits["duration"]) == {((length - 1) * delay + 1) / 32}


def test_compare_subjects_tests_the_rates_at_the_delay():
    cohort = random_cohort(3, 8, 1, (200, 300), levels=1000)
    cohort["arrays"][0][0, 100] = np.nan
    tests = ed.compare_subjects(corpus_of(cohort), max_length=3, delay=5, n_permutations=9)
    rate_a = tests.compute().set_index("pattern")["rate_a"]
    rates = []
    for array, group in zip(cohort["arrays"], cohort["groups"], strict=True):
        tally = Counter(patterns_at(array[0], 3, 5).values())
        if group == "A":
            rates.append(tally["1 3 2"] / tally.total())
    assert rate_a["1 3 2"] == pytest.approx(np.mean(rates))


@pytest.mark.parametrize("delay", [0, -1, 1.5, True, "2", 10_001])
def test_a_wrong_delay_is_refused(delay):
    corpus = corpus_of(random_cohort())
    motif = {"channel": corpus["channel"].to_numpy()[0], "pattern": "1 2"}
    for function, arguments in (
        (ed.mine, [corpus]),
        (ed.count, [corpus, motif]),
        (ed.find, [corpus, motif]),
        (ed.compare_subjects, [corpus]),
        (ed.encode, [[1, 2, 3]]),
    ):
        with pytest.raises(ed.InputError, match="delay must be a whole number"):
            function(*arguments, delay=delay)
