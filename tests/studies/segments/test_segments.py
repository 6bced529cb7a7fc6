import dask
import numpy as np
import oracle
import pytest
from helpers import corpus_of
from naive_patterns import N, assert_equals_oracle, naive_rows
from subject_cohorts import cohort_by_group

import eegdask as ed
from eegdask.stats.permutations import Permutations


@pytest.fixture(autouse=True)
def serial():
    with dask.config.set(scheduler="synchronous"):
        yield


def test_segments_and_their_permutations_equal_the_oracle():
    cohort = cohort_by_group(0, (5, 4, 4))
    cohort["arrays"][0][0, 5] = np.nan
    options = {"seconds": [4], "means": [3], "pool_channels": True, "min_support": 0.5}
    tables = ed.segment_patterns(corpus_of(cohort, sfreq=1), **options, **N)

    def pieces(series, reduce):
        cuts = [series[at : at + 4] for at in range(0, len(series) - 3, 4)]
        return [oracle.text(oracle.pattern(reduce(cut))) for cut in cuts if not np.isnan(cut).any()]

    whole = [[pieces(row, list) for row in array] for array in cohort["arrays"]]
    assert_equals_oracle(
        tables, "4 s, whole", "Fz", naive_rows([w[0] for w in whole], cohort["groups"], 0.5)
    )
    means = [
        [p for row in a for p in pieces(row, lambda c: [c[0], c[1], c[2:].mean()])]
        for a in cohort["arrays"]
    ]
    assert_equals_oracle(
        tables, "4 s, 3 means, pooled", "all", naive_rows(means, cohort["groups"], 0.5)
    )
    ((_, donors),) = Permutations(np.zeros(13, int), 19, 0).batches(np.arange(13))
    best = [
        max(
            row[1]
            for c in (0, 1)
            for row in naive_rows(
                [w[c] for w in whole], list(np.array(cohort["groups"])[d]), 0.5
            ).values()
        )
        for d in donors
    ]
    nulls = tables["gap_nulls"].query("configuration == '4 s, whole' and durations == 'recorded'")
    np.testing.assert_allclose(nulls["gap"], best, atol=1e-6)


def test_the_worked_example_with_segments_of_256_samples():
    rng = np.random.default_rng(0)
    shape = rng.random(256)
    arrays = [rng.random((1, 512)) for _ in range(121)]
    for number in (*range(56), 61, 62):
        arrays[number][0, 256:] = shape * rng.uniform(1, 2)
    corpus = ed.from_arrays(arrays, sfreq=128, groups=["ADHD"] * 61 + ["Control"] * 60)
    tables = ed.segment_patterns(corpus, seconds=[2], means=[], **N)
    row = tables["patterns"].query("specific").squeeze()
    assert (row.group, row.length, row.share, row.support) == ("ADHD", 256, 56 / 58, 56 / 61)
    assert (row.specificity, row.ppv, row.npv) == (58 / 60, 56 / 58, 58 / 63)
    assert tables["gap_tests"]["p"].tolist() == [0.05] * 4
    assert tables["channel_ranking"].query("group == 'ADHD'")[
        ["specific", "rank"]
    ].values.tolist() == [[1, 1]]


def test_longer_noise_has_a_gap_only_as_recorded():
    rng = np.random.default_rng(0)
    arrays = [rng.normal(size=(1, 3000)) for _ in range(30)]
    for array in arrays[15:]:
        array[:, :2400] = np.nan
    corpus = ed.from_arrays(arrays, sfreq=10, groups=["A"] * 15 + ["B"] * 15)
    tests = ed.segment_patterns(corpus, seconds=[0.5], means=[], n_permutations=99)["gap_tests"]
    p = tests.query("configuration == 'all'").set_index("durations")["p"]
    assert p["recorded"] == 0.01 and p["matched"] > 0.05
