import dask
import naive_stats
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from helpers import corpus_of, random_cohort
from scipy import stats
from subject_cohorts import cohort_by_group, naive_rates, noise_cohort

import eegdask as ed
from eegdask.corpus.simulate import plant
from eegdask.engine.settings import MineOptions
from eegdask.stats.counts import statistic
from eegdask.stats.counts.count_tests import count_common_motifs, count_tests
from eegdask.stats.designs.design import Design, DesignOptions
from eegdask.stats.labellings import Shuffling
from eegdask.stats.permutations import Permutations


def test_estimates_agree_with_scipy_and_statsmodels(client, monkeypatch):
    monkeypatch.setattr("eegdask.compute.planning.BUDGET.block_values", 1000)
    cohort = cohort_by_group()
    cohort["arrays"][0][1] = cohort["arrays"][9][0, 20:90] = np.nan
    cohort["arrays"][1] = cohort["arrays"][1][:, :4]
    tests = ed.compare_subjects(corpus_of(cohort), n_permutations=20).compute()
    rates = naive_rates(cohort, tests)
    expected = stats.ttest_ind(rates[:7], rates[7:], equal_var=False, nan_policy="omit")
    assert len(tests) > 100 and set(tests["n_a"]) == {5, 6, 7}
    np.testing.assert_allclose(tests["t"], expected.statistic, atol=1e-9)
    np.testing.assert_allclose(tests["p"], 2 * stats.norm.sf(tests["z"].abs()))
    np.testing.assert_allclose(
        tests[["difference_low", "difference_high"]].T, expected.confidence_interval()
    )
    np.testing.assert_allclose(tests["q"], stats.false_discovery_control(tests["p"]))
    a, b = (side[~np.isnan(side)] for side in (rates[:7, 0], rates[7:, 0]))
    d = stats.ttest_ind(a, b).statistic * np.sqrt(1 / len(a) + 1 / len(b))
    assert tests["hedges_g"].iloc[0] == pytest.approx(d * (1 - 3 / (4 * (len(a) + len(b)) - 9)))


@pytest.mark.parametrize("sizes", [(3, 3), (7, 6), (22, 20), (4, 19)])
def test_z_and_p_fwer_equal_a_naive_test_where_lengths_are_equal(client, sizes):
    cohort = cohort_by_group(1, sizes, (200, 201))
    tests = ed.compare_subjects(
        corpus_of(cohort), n_permutations=99, seed=3, max_length=4
    ).compute()
    counts, n = naive_rates(cohort, tests) * (201 - tests["length"].to_numpy()), sum(sizes)
    ((_, donors),) = Permutations(np.zeros(n, int), 99, 3).batches(np.arange(n))
    assert (np.sort(donors) == np.arange(n)).all() and len(np.unique(donors, axis=0)) > 80
    z = np.array([naive_stats.two_groups_z(counts, in_a, 1 / 12) for in_a in donors < sizes[0]])
    if sizes == (4, 19):
        most = naive_stats.robust_z(counts[:4], counts[4:], dof=9) + 0.1
        z[(donors[:, :4] < 4).all(axis=1)] = np.clip(z[0], -most, most)
    np.testing.assert_allclose(tests["z"], z[0], atol=1e-6)
    assert (tests["more_in"] == np.select([z[0] > 1e-6, z[0] < -1e-6], ["A", "B"], "")).all()
    expected = (np.abs(z).max(axis=1)[:, None] >= np.abs(z[0]) - 1e-6).mean(axis=0)
    np.testing.assert_allclose(tests["p_fwer"], expected)


def test_results_do_not_depend_on_order_blocks_or_the_other_channels(monkeypatch):
    cohort = cohort_by_group(3, (6, 11), (100, 600))
    corpus = corpus_of(cohort)
    whole = ed.compare_subjects(corpus, n_permutations=19).compute()
    monkeypatch.setattr("eegdask.compute.planning.BUDGET.block_values", 1000)
    monkeypatch.setattr(statistic, "_CELLS_KEPT", 1)
    backwards = corpus.isel(recording=slice(None, None, -1))
    pd.testing.assert_frame_equal(
        ed.compare_subjects(backwards, n_permutations=19).compute(), whole
    )
    fewer = ed.compare_subjects(corpus.sel(channel="Cz"), min_length=4, n_permutations=1).compute()
    expected = whole.query("channel == 'Cz' and length >= 4")
    assert len(fewer) > 50
    np.testing.assert_allclose(fewer["z"], expected["z"], atol=1e-9)


def test_the_tested_motifs_do_not_depend_on_the_labels():
    cohort = cohort_by_group()
    shuffled = cohort | {"groups": np.random.default_rng(0).permutation(cohort["groups"])}
    one, other = (
        ed.compare_subjects(corpus_of(c), n_permutations=1).compute() for c in (cohort, shuffled)
    )
    assert len(one) > 100
    assert one[["channel", "pattern"]].equals(other[["channel", "pattern"]])


def test_a_planted_motif_is_found_in_its_own_channel():
    for seed in range(5):
        tests = ed.compare_subjects(corpus_of(noise_cohort(seed, planted=10)), n_permutations=199)
        best = tests.compute().nlargest(1, "t").squeeze()
        assert (best.channel, best.pattern, best.p_fwer) == ("Fz", "2 5 3 1 4", 0.005)


def test_covariates_agree_with_least_squares_and_explain_an_effect_away():
    rng = np.random.default_rng(0)
    cohort = noise_cohort(0, n=20, samples=1000)
    age = np.concatenate([rng.integers(8, 22, 20), rng.integers(0, 14, 20)])
    for array, years in zip(cohort["arrays"], age, strict=True):
        plant(rng, array[0], [2, 5, 3, 1, 4], 3 * years, 1)
    covariates = {"age": age, "sex": list("MF") * 20, "same": [1] * 40, "twin": cohort["groups"]}
    corpus = corpus_of(cohort | {"covariates": covariates})

    def tested(*names):
        return ed.compare_subjects(
            corpus, covariates=names, n_permutations=199, max_length=5
        ).compute()

    plain, adjusted = tested(), tested("age", "sex")
    assert plain["p_fwer"].min() < 0.05 < adjusted["p_fwer"].min()
    constant = tested("same")
    np.testing.assert_allclose(
        constant[["t", "p", "hedges_g", "p_fwer"]],
        plain[["t", "p", "hedges_g", "p_fwer"]],
        atol=1e-9,
    )
    design = np.column_stack([np.arange(40) < 20, np.ones(40), age, np.arange(40) % 2]).astype(
        float
    )
    some = adjusted.iloc[::25]
    for row, rates in zip(some.itertuples(), naive_rates(cohort, some).T, strict=True):
        fit = sm.OLS(rates, design).fit()
        free = 1 - fit.get_influence().hat_matrix_diag
        variances = [np.sum(fit.resid[g] ** 2) / free[g].sum() for g in (slice(20), slice(20, 40))]
        error = np.sqrt(np.linalg.pinv(design)[0] ** 2 @ np.repeat(variances, 20))
        assert (row.difference, row.t) == pytest.approx((fit.params[0], fit.params[0] / error))
    for name, message in (
        ("twin", "'twin': its values determine the group"),
        ("agee", "Did you mean 'age'"),
    ):
        with pytest.raises(ed.InputError, match=message):
            tested(name)


def test_paired_conditions_are_permuted_within_subject():
    cohort = cohort_by_group(2, (5, 4), (200, 201)) | {"subjects": list("abcdedcba")}
    with pytest.warns(ed.AnalysisWarning, match="leaves out .*: e"):
        tests = ed.compare_subjects(corpus_of(cohort), n_permutations=2000, max_length=3).compute()
    rates = naive_rates(cohort, tests)
    differences = rates[:4] - rates[:4:-1]
    np.testing.assert_allclose(tests["t"], stats.ttest_1samp(differences, 0).statistic, atol=1e-9)
    counts = differences * 198
    flips = 2 * np.array(list(np.ndindex(2, 2, 2, 2)))[::-1, :, None] - 1
    # Rounding adds 1/12 to the variance of each of the two counts, and the mean takes 1 of 4.
    variance = (flips * counts).var(axis=1, ddof=1) + 2 / 12 * 4 / 3
    t = (flips * counts).mean(axis=1) / np.sqrt(variance / 4)
    np.testing.assert_allclose(tests["p"], 2 * stats.t.sf(np.abs(t[0]), 3), atol=1e-7)
    exact = (np.abs(t).max(axis=1)[:, None] >= np.abs(t[0]) - 1e-9).mean(axis=0)
    np.testing.assert_allclose(tests["p_fwer"], exact, atol=0.04)


def test_three_groups_give_every_pair_and_one_subject_gives_no_test():
    corpus = corpus_of(cohort_by_group(0, (5, 5, 1)))
    with pytest.warns(ed.AnalysisWarning, match="single subject cannot be tested: C"):
        tests = ed.compare_subjects(corpus, n_permutations=9).compute()
    tested = tests.groupby(["group_a", "group_b"])["p_fwer"].count()
    assert (tested > 0).to_dict() == {("A", "B"): True, ("A", "C"): False, ("B", "C"): False}
    assert tests["p_fwer"].min() >= 1 / 10


def test_patients_seen_twice_can_still_differ_from_controls():
    cohort = noise_cohort(0, planted=20, n=20)
    groups, subjects = (
        ["pre", "post"] * 10 + ["control"] * 20,
        [*np.arange(20) // 2, *range(20, 40)],
    )
    corpus = corpus_of(cohort | {"groups": groups, "subjects": subjects})
    p = ed.compare_subjects(corpus, n_permutations=199).compute().groupby("group_a")["p_fwer"].min()
    assert p["control"] < 0.05 < p["post"]
    with pytest.warns(ed.AnalysisWarning, match="against control"):
        ed.permute_selection(corpus, n_permutations=5)


def test_small_groups_of_equal_length_keep_their_power_and_finite_statistics():
    rng = np.random.default_rng(0)
    arrays = [rng.normal(size=(8, 1280)) for _ in range(12)]
    groups = ["A"] * 6 + ["B"] * 6
    noise = ed.compare_subjects(ed.from_arrays(arrays, sfreq=32, groups=groups), ["opm", "ctm"])
    noise = noise.compute()
    assert noise["hedges_g"].isna().any()  # once in each of one group, and never in the other
    assert noise["t"].abs().max() < 20 and noise["q"].min() > 0.05
    for array in arrays[:6]:
        array[0] += 3 * np.sin(2 * np.pi * 10 * np.arange(1280) / 32)
    tests = ed.compare_subjects(ed.from_arrays(arrays, sfreq=32, groups=groups), ["opm", "ctm"])
    assert set(tests[tests["p_fwer"] <= 0.05].compute()["channel"]) == {"ch1"}


def test_a_large_cohorts_parts_and_single_precision_change_nothing(client, monkeypatch):
    cohort = random_cohort(5, 30, 2, (150, 400), levels=1000, groups="ABC")
    corpus = corpus_of(cohort)
    design = Design.of_corpus(corpus, DesignOptions())

    def tables():
        counted = count_common_motifs(corpus, ["opm"], MineOptions(), design, None)
        names = ("subject_tests", "subject_null", "subject_summary")
        lazy = dict(zip(names, count_tests(counted, design, Shuffling(99, 0)), strict=True))
        computed = {name: table.compute() for name, table in lazy.items()}
        key = ["channel", "pattern", "group_a", "group_b"]
        return computed | {"subject_tests": computed["subject_tests"].set_index(key).sort_index()}

    with dask.config.set(scheduler="synchronous"):
        expected = tables()
        monkeypatch.setattr("eegdask.stats.counts.statistic.MANY_SUBJECTS", 1)
        in_single = tables()
    monkeypatch.setattr("eegdask.engine.matrix.SUBJECTS_A_PART", 4)
    in_parts = tables()
    for name, table in expected.items():
        pd.testing.assert_frame_equal(in_parts[name], table, rtol=1e-9)
        pd.testing.assert_frame_equal(in_single[name], table, rtol=1e-4)
    assert not in_single["subject_null"].equals(expected["subject_null"])
