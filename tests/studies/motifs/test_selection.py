"""The selection under shuffled labels, against mining every labelling from scratch."""

from itertools import product

import numpy as np
import oracle
import pandas as pd
import pytest
from helpers import corpus_of
from scipy.stats import mannwhitneyu
from statsmodels.stats.multitest import multipletests
from subject_cohorts import cohort_by_group, noise_cohort

import eegdask as ed
from eegdask.stats.durations import matched_sets
from eegdask.stats.permutations import Permutations
from eegdask.studies.motifs import reselection

N = 12


def naive_statistics(cohort, encoding, min_support):
    motifs = oracle.mine(**cohort, encoding=encoding, min_support=min_support)
    unique, selected = motifs[motifs["unique"]], motifs[motifs["unique"] & motifs["maximal"]]
    found = {
        name: (rows["group"] == "A").sum() - (rows["group"] == "B").sum()
        for name, rows in (("unique", unique), ("maximal_and_unique", selected))
    }
    tests = {}
    for channel, rows in selected.groupby("channel"):
        for feature in motifs.columns[-8:]:
            a, b = (rows.loc[rows["group"] == g, feature].dropna().round(12) for g in "AB")
            if len(a) and len(b):
                p = [
                    mannwhitneyu(a, b, use_continuity=c, method="asymptotic")[1]
                    for c in (False, True)
                ]
                tests[channel, feature] = *np.nan_to_num(p, nan=1), a.median() - b.median()
    return found, tests


@pytest.mark.parametrize(
    ("encoding", "sizes"), [("opm", (6, 5)), ("ctm", (6, 5)), ("opm", (4, 4, 3))]
)
def test_every_labelling_equals_the_oracle(client, encoding, sizes):
    cohort, n = cohort_by_group(0, sizes, (60, 130)), sum(sizes)
    labels = np.array(cohort["groups"])
    result = ed.permute_selection(
        corpus_of(cohort), encoding, min_support=0.7, n_permutations=N, sweep=[0.5, 1]
    )
    durations = np.array([array.shape[1] for array in cohort["arrays"]])
    sets, shortest = matched_sets(durations, pd.factorize(labels)[0], np.zeros(n, int))
    cases = {"recorded": (np.zeros(n, int), durations), "matched": (sets, shortest)}
    for name, (strata, lengths) in cases.items():
        own = cohort | {
            "arrays": [a[:, :k] for a, k in zip(cohort["arrays"], lengths, strict=True)]
        }
        ((_, donors),) = Permutations(strata, N, 0).batches(np.arange(n))
        assert (strata[donors] == strata).all()
        naive = [naive_statistics(own | {"groups": labels[d]}, encoding, 0.7) for d in donors]
        features, nulls, sweep = (
            table.query("group_a == 'A' and group_b == 'B'").loc[
                lambda t, name=name: t["durations"] == name
            ]
            for table in map(result.table, ["feature_permutations", "count_nulls", "support_sweep"])
        )
        by_statistic = nulls.groupby("statistic")["value"].agg(list)
        for statistic in ("unique", "maximal_and_unique"):
            assert by_statistic[statistic] == [counts[statistic] for counts, _ in naive]
        swept = set(zip(sweep["statistic"], sweep["min_support"], strict=True))
        assert swept >= set(product(("unique", "maximal_and_unique"), (0.5, 1)))
        for row in sweep.itertuples():
            assert (
                row.observed == naive_statistics(own, encoding, row.min_support)[0][row.statistic]
            )
        if len(sizes) == 2:
            passing = [
                multipletests([t[1] for t in tests.values()] or [1], method="fdr_bh")[0].sum()
                for _, tests in naive
            ]
            assert by_statistic["significant_features"] == passing
        assert len(naive[0][1]) == features["p"].count() == len(features.dropna()) > 0
        for row in features.dropna().itertuples():
            key = row.channel, row.feature
            assert row.median_difference == pytest.approx(naive[0][1][key][2], abs=1e-9)
            if row.feature != "normalized_jump":  # its ties are only equal up to rounding
                p = np.array([tests.get(key, [1])[0] for _, tests in naive])
                assert row.p == pytest.approx(np.mean(p <= p[0] * (1 + 1e-9)))


def test_batches_do_not_matter_with_more_than_64_subjects_and_an_absent_channel(monkeypatch):
    cohort = cohort_by_group(1, (40, 35), (80, 160))
    for array in cohort["arrays"][::3]:
        array[1] = np.nan
    whole = ed.permute_selection(corpus_of(cohort), n_permutations=30)
    monkeypatch.setattr(reselection, "_CELLS_AT_ONCE", 700)
    monkeypatch.setattr("eegdask.compute.planning.BUDGET.block_values", 1000)
    monkeypatch.setattr("eegdask.studies.motifs.selection.SUBJECTS_A_PART", 1)
    for got, expected in zip(
        ed.permute_selection(corpus_of(cohort), n_permutations=30).values(),
        whole.values(),
        strict=True,
    ):
        pd.testing.assert_frame_equal(got, expected)
    assert whole["count_tests"]["observed"][0] == naive_statistics(cohort, "opm", 0.9)[0]["unique"]


def test_matching_crops_subjects_at_the_same_quantile():
    durations, labels = np.array([50, 10, 30, 0, 25, 5, 70]), np.array([0, 0, 0, 0, 1, 1, 1])
    assert matched_sets(durations, labels, np.zeros(7, int))[1].tolist() == [
        50,
        5,
        25,
        0,
        25,
        5,
        50,
    ]
    persons = np.array([1, 2, 3, 0, 1, 2, 3])
    assert matched_sets(durations, labels, persons)[1].tolist() == [25, 5, 30, 0, 25, 5, 30]


def test_longer_noise_wins_as_recorded_and_not_once_matched():
    cohort = noise_cohort(0, stretch=3, samples=200)
    cohort["arrays"][0][:, :100] = np.nan
    counts = ed.permute_selection(corpus_of(cohort), n_permutations=199)["count_tests"]
    p = counts.query("statistic == 'unique'").set_index("durations")["p"]
    assert p["recorded"] <= 0.01 and p["matched"] > 0.05
