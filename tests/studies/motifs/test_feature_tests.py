import numpy as np
import pytest
from helpers import corpus_of, random_cohort
from scipy.stats import mannwhitneyu
from statsmodels.stats.multitest import multipletests

import eegdask as ed
from eegdask.corpus.channels import region_of
from eegdask.studies.motifs.feature_tests import count_motifs, summarise_regions


def test_feature_tests_agree_with_scipy_and_statsmodels(client):
    cohort = random_cohort(0, 15, 3, (300, 900), 1000, "ABC")
    for array, group in zip(cohort["arrays"], cohort["groups"], strict=True):
        array *= 3 if group == "A" else 1
        array[2] = np.nan if group == "C" else array[2]
    lazy = ed.mine(corpus_of(cohort), "ctm").repartition(npartitions=5)
    tests, motifs = ed.compare_features(lazy).compute(), lazy.compute()
    assert len(tests) == 3 * 8 * 3
    selected = motifs[motifs["maximal"] & motifs["unique"]]
    for test in tests.itertuples():
        own = selected[selected["channel"] == test.channel]
        a, b = (own.loc[own["group"] == g, test.feature] for g in (test.group_a, test.group_b))
        assert (test.n_a, test.n_b, test.tested) == (len(a), len(b), min(len(a), len(b)) > 0)
        if test.tested:
            assert (test.u, test.p) == pytest.approx(tuple(mannwhitneyu(a, b)))
            assert (test.median_a, test.median_b) == pytest.approx((a.median(), b.median()))
    run = tests[tests["tested"]]
    rejected, q, *_ = multipletests(run["p"], 0.05, "fdr_bh")
    np.testing.assert_allclose(run["q"], q)
    assert run["significant"].tolist() == rejected.tolist()
    assert (
        rejected.any() and tests.loc[~tests["tested"], "q"].isna().all() and len(run) < len(tests)
    )

    regions = summarise_regions(count_motifs(lazy).compute(), tests).set_index(["region", "group"])
    frontal = selected[(selected["channel"] == "Fz") & (selected["group"] == "A")]
    assert regions.loc[("frontal", "A"), "motifs"] == len(frontal)
    assert regions["significant"].sum() == 2 * rejected.sum()


def test_regions():
    names = {"Fp1": "frontal", "Fz": "frontal", "C3": "central", "T8": "temporal"}
    names |= {"P7": "parietal", "O2": "occipital", "ch1": "other", "Fp1-F7": "other"}
    assert {name: region_of(name) for name in names} == names
