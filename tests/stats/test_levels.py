"""The tests hold their level under skew, unequal spread and unequal lengths."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from cohorts import Cell, RealEeg
from scipy.signal import lfilter

import eegdask as ed
from eegdask.stats.designs.design import Design, DesignOptions
from eegdask.stats.tails import tail_allowances
from eegdask.studies.complexity.comparisons import mixed_anova


def table_of(values, sizes, groups="AB", subjects=None):
    table = pd.DataFrame(values).add_prefix("v")
    subjects = np.arange(len(table)) if subjects is None else subjects
    return table.assign(
        subject=[f"s{n:03}" for n in subjects], group=np.repeat(list(groups), sizes)
    )


def compared(table, seed=0, n_permutations=99):
    names = list(table.filter(regex=r"^v\d"))
    options = {"n_permutations": n_permutations, "seed": seed, "numbered_within_groups": False}
    return ed.compare(table, values=names, **options)


def test_the_allowance_equals_a_loop_over_the_columns():
    values = np.random.default_rng(0).lognormal(size=(24, 3)) * np.repeat([3, 1], [8, 16])[:, None]
    design = Design.of(table_of(values, (8, 16)), None, DesignOptions(), {})
    deviations = np.vstack([side - np.median(side, axis=0) for side in (values[:8], values[8:])])
    distances = np.minimum(abs(deviations), 4 * np.median(abs(deviations), axis=0))
    spread = distances.mean(axis=0)
    expected = np.zeros((2, 3))
    skews = np.minimum(deviations.mean(axis=0) / spread, 2)
    first, second = skews[:2].mean(), skews[2]
    for scope, skew in (([0, 1], first), ([2], second), ([0, 1, 2], min(first, second))):
        widths = (distances / spread)[:, scope].mean(axis=1)
        wider = (widths[:8].mean() - widths[8:].mean()) * np.sqrt(8 * 16 / 24)
        error = np.sqrt((8 * widths[:8].var() + 16 * widths[8:].var()) / 22)
        for side, sign in enumerate((-1, 1)):
            doubt = max(0, 1.5 * error + sign * wider) * 2 * max(0, skew - 1.2 / np.sqrt(24))
            expected[side, scope] = np.maximum(
                expected[side, scope], doubt * spread[scope] * 10 / 8
            )
    got = tail_allowances(values, np.array([0, 0, 1]), design.comparisons[0])
    assert expected[1].all()
    np.testing.assert_allclose(got[:, 0], expected)


@pytest.mark.slow
def test_a_wider_group_of_a_skewed_measure_does_not_differ_and_a_larger_one_does():
    wider = larger = 0
    for seed in range(60):
        values = np.random.default_rng(seed).lognormal(size=(60, 20))
        factors = np.repeat([2, 1], [10, 50])[:, None]
        tables = (factors * (values - np.exp(0.5)), factors * values)
        p = [compared(table_of(own, (10, 50)), seed)["overall_tests"]["p"].item() for own in tables]
        wider += p[0] <= 0.05
        larger += p[1] <= 0.05
    assert wider <= 4 and larger >= 55


def test_uncleaned_band_power_holds_its_level(outside_data, tmp_path):
    corpus = ed.ingest(outside_data / "data/adhd-children", tmp_path, preset="adhd-children")
    power = ed.extract_features(corpus, kinds="band_power")["band_power"].compute()
    power -= power.mean("recording")
    found = []
    for seed in range(100):
        own = power[np.random.default_rng(seed).permutation(121)[:60]].copy()
        own[:10] *= 2
        own = own.assign_coords(group=("recording", ["A"] * 10 + ["B"] * 50))
        results = ed.compare(own, n_permutations=99, seed=seed)
        found.append([results["overall_tests"]["p"].item(), results["tests"]["p_cluster"].min()])
    assert (np.mean(np.less_equal(found, 0.05), axis=0) <= 0.08).all()


def test_single_motifs_hold_their_level_in_a_small_group(outside_data, tmp_path):
    source = RealEeg(outside_data / "data/adhd-children", tmp_path)
    short = Cell("two groups", (3, 12), (1, 3))
    spread = Cell("two groups", (10, 50), planted=6, spread=1)
    for cell in (short, spread):
        found = [cell.tested(source, seed, 199)["p_fwer"].min() <= 0.05 for seed in range(100)]
        assert np.mean(found) <= 0.08
    assert (
        replace(spread, spread=0, planted=0, smoothed=1).tested(source, 0)["p_fwer"].min() <= 0.05
    )


@pytest.mark.parametrize("is_paired", [True, False])
def test_the_pairs_of_one_outlying_visit_among_eleven_pass(is_paired):
    values = np.random.default_rng(0).normal(size=(11 * 8, 1))
    values[:8] += 10
    subjects = np.tile(np.arange(8), 11) if is_paired else None
    tests = compared(table_of(values, 8, "ABCDEFGHIJK", subjects), n_permutations=1000)["tests"]
    assert len(tests) == 55
    assert ((tests["p_fwer"] <= 0.05) == (tests["group_a"] == "A")).all()


def test_the_places_and_motifs_of_one_outlying_group_among_eleven_pass():
    noise = np.random.default_rng(0).normal(size=(11 * 10, 1, 600))
    noise[:10] = lfilter([1], [1, -0.9], noise[:10])
    corpus = ed.from_arrays(noise, sfreq=128, groups=np.repeat(list("ABCDEFGHIJK"), 10))
    quick = {"max_length": 3, "n_permutations": 199}
    places = ed.discover(corpus, scales_ms=[8], audit=False, **quick)["place_tests"]
    for tests in (places, ed.compare_subjects(corpus, **quick).compute()):
        passing = tests[tests["p_fwer"] <= 0.05]
        assert set(passing["group_a"]) == {"A"} and passing["group_b"].nunique() == 10


@pytest.mark.slow
@pytest.mark.parametrize("is_paired", [True, False])
def test_the_other_pairs_hold_their_level_beside_a_group_that_differs(is_paired):
    subjects = np.tile(np.arange(10), 5) if is_paired else None
    n_false = 0
    for seed in range(100):
        values = np.random.default_rng(seed).gamma(3, size=(50, 3))
        values[:10] += 10
        tests = compared(table_of(values, 10, "ABCDE", subjects), seed)["tests"]
        n_false += tests.query("group_a != 'A'")["p_fwer"].min() <= 0.05
    assert n_false <= 8


def test_networks_do_not_follow_the_length_of_the_recordings():
    rng = np.random.default_rng(0)
    arrays = [rng.normal(size=(4, 128 * seconds)) for seconds in [15] * 12 + [45] * 12 + [1]]
    for array in arrays:
        array[1:, 1:] += 0.08 * array[:-1, :-1].copy()
    corpus = ed.from_arrays(arrays, sfreq=128, groups=["short"] * 12 + ["long"] * 13)
    with pytest.warns(ed.AnalysisWarning, match="no score: 24"):
        results = ed.compare_networks(corpus, n_permutations=199)
    assert results["scores"]["n_samples"].nunique() == 1
    assert results["score_tests"]["p_fwer"].min() > 0.05


def test_the_size_of_no_difference_has_a_wide_interval_despite_outliers():
    values = np.array([1, 2, 3, 4, 5, 6, 7, 90, 2, 2, 2, 4, 5, 6, 8, 89], float)[:, None]
    for shift in (0, 0.01):
        shifted = values + shift * (np.arange(16) < 8)[:, None]
        assert 1 < compared(table_of(shifted, 8))["overall_tests"]["effect_high"].item() < 2


def test_a_paired_interval_with_a_covariate_is_that_of_least_squares_by_person():
    import statsmodels.formula.api as smf

    rng = np.random.default_rng(0)
    values = np.tile(10 * rng.normal(size=(12, 1)), (2, 1)) + rng.normal(size=(24, 1))
    table = table_of(values, 12, ["after", "before"], np.tile(np.arange(12), 2))
    table["weight"] = rng.normal(size=24)
    (row,) = ed.compare(table, values="v0", covariates=["weight"])["tests"].itertuples()
    fit = smf.ols("v0 ~ I(1 * (group == 'after')) + weight + subject", table).fit()
    expected = fit.conf_int().filter(like="after", axis=0).to_numpy()[0]
    assert [row.difference_low, row.difference_high] == pytest.approx(expected)


def test_a_mistyped_group_in_one_row_is_refused():
    table = table_of(np.arange(12.0)[:, None] ** 2, 6, ["adhd", "control"], np.arange(12) // 2)
    table.loc[1, "group"] = "**adhd**"
    with pytest.raises(ed.InputError, match="Spell them alike"):
        ed.compare(table.assign(channel=["Fz", "Cz"] * 6), values="v0")


def test_the_anova_of_three_conditions_has_pingouins_correction_for_sphericity():
    import pingouin

    values = np.random.default_rng(0).normal(size=(14, 3)) * [1, 1, 6]
    labels = np.arange(14) % 2
    residuals = values - np.array([values[labels == label].mean(axis=0) for label in labels])
    epsilon = pingouin.epsilon(pd.DataFrame(residuals))
    assert epsilon < 0.7
    assert mixed_anova(values, labels)[:, 1] == pytest.approx([12, 24 * epsilon, 24 * epsilon])


def test_a_wild_value_in_one_measure_costs_another_nothing():
    values = np.random.default_rng(0).normal(size=(30, 2)) + np.repeat([[2, 0], [0, 0]], 15, axis=0)
    plain = compared(table_of(values, (15, 15)))["tests"]
    values[3, 1] = 999
    wild = compared(table_of(values, (15, 15)))["tests"]
    assert wild["p"][0] == pytest.approx(plain["p"][0]) and wild["p_fwer"][0] <= 0.05
