"""The test that every study shares, and the counts that it is given."""

from itertools import permutations, product

import naive_stats
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import stats

from eegdask.engine.trie import Matcher, Trie
from eegdask.engine.window_kernels import EXACT
from eegdask.stats.counts.equalising import Counts, chance_of_none, equalised
from eegdask.stats.counts.equalising_kernels import move_counts
from eegdask.stats.linear import LinearTest, Prepared


def without_discount(test, values):
    prepared = test.prepare(values, 0)
    return test.observed_z(Prepared(prepared.scaled, 0 * prepared.lean))


@pytest.mark.parametrize("seed", range(5))
def test_beside_covariates_it_is_the_t_test_of_least_squares(seed):
    rng = np.random.default_rng(seed)
    covariates, values = rng.normal(size=(25, 2)), rng.normal(size=(25, 4))
    predictor = rng.normal(size=25) + covariates[:, 0]
    z = without_discount(LinearTest(predictor[:, None], np.zeros(25, int), covariates), values)
    design = sm.add_constant(np.column_stack([predictor, covariates]))
    fits = [sm.OLS(column, design).fit() for column in values.T]
    np.testing.assert_allclose(2 * stats.norm.sf(np.abs(z)), [fit.pvalues[1] for fit in fits])
    assert np.sign(z).tolist() == [np.sign(fit.params[1]) for fit in fits]


@pytest.mark.parametrize("repeated", [False, True])
def test_with_three_groups_it_is_the_analysis_of_variance(repeated):
    groups = np.tile([0, 1, 2], 8) if repeated else np.repeat([0, 1, 2], [4, 12, 8])
    persons = np.arange(24) // 3 * repeated
    values = np.random.default_rng(0).normal(size=24) + 0.5 * groups
    test = LinearTest(np.eye(3)[groups], persons, np.empty((24, 0)))
    data = pd.DataFrame({"value": values, "group": groups, "person": persons})
    fit = smf.ols("value ~ C(group)" + " + C(person)" * repeated, data).fit()
    expected = sm.stats.anova_lm(fit, typ=2).loc["C(group)", "PR(>F)"]
    assert 2 * stats.norm.sf(without_discount(test, values[:, None])) == pytest.approx(expected)


def test_the_discount_rests_on_the_true_moments_of_all_shuffles_within_blocks():
    blocks = np.array([0, 0, 0, 0, 1, 1, 1, 2, 2])
    predictor = np.array([1.0, 0, 0, 0, 1, 1, 0, 1, 0])
    values = np.array([9.0, 0, 1, 0, 3, 4, 8, 2, 7])
    test = LinearTest(predictor[:, None], blocks, np.empty((9, 0)))
    orders = product(*(permutations(np.flatnonzero(blocks == block)) for block in range(3)))
    shuffled = test.shuffled(np.array([np.concatenate(order) for order in orders]))
    prepared = test.prepare(values[:, None], 0)
    r = shuffled[0] @ prepared.scaled[0, 0]
    assert (r.mean(), r.var()) == pytest.approx((0, 1 / 6))
    assert prepared.lean.item() == pytest.approx(np.mean(r**3) / (3 * r.var() ** 2))


def test_a_rare_motif_of_a_small_group_gets_no_smaller_p_than_the_exact_test_gives():
    in_a = np.arange(60) < 10
    test = LinearTest(in_a[:, None].astype(float), np.zeros(60, int), np.empty((60, 0)))
    for carriers_in_a in (6, 7, 8):
        shows = np.isin(np.arange(60), [*range(carriers_in_a), *range(10, 19 - carriers_in_a)])
        z = test.observed_z(test.prepare(shows[:, None].astype(float), 0))
        exact = stats.hypergeom.sf(carriers_in_a - 1, 60, 9, 10)
        assert exact / 2 < stats.norm.sf(z) < 5 * exact
        assert stats.ttest_ind(shows[in_a] * 1.0, shows[~in_a] * 1.0).pvalue < exact / 50


def test_a_moved_count_keeps_its_quantile():
    rng = np.random.default_rng(0)
    old, new = rng.uniform(0.05, 19, (2, 1, 400))
    within, between = rng.choice([0.5, 1, 2.5], 400), rng.choice([0, 0.1, 1], 400)
    counts, moved = rng.poisson(old).astype(float), np.empty((1, 400))
    keys = rng.integers(2**63, size=400).astype(np.uint64)
    none = chance_of_none(old, within + between * old)
    move_counts(counts, old, new, none, within, between, keys[:1], keys, moved)
    for case in zip(moved[0], counts[0], old[0], new[0], within, between, strict=True):
        lowest, highest = naive_stats.moved_count_bounds(*case[1:])
        assert lowest <= case[0] <= highest


@pytest.mark.parametrize(("mean", "burst"), [(0.2, 1), (2, 1), (2, 2), (200, 1)])
def test_short_and_long_recordings_get_one_distribution(mean, burst):
    rng, n = np.random.default_rng(0), 6000
    windows = np.where(np.arange(n) < 2500, 1000.0, 4000.0)[:, None]
    means = mean * windows / 1000 * rng.gamma(10, 0.1, (n, 1))
    occurrences = rng.poisson(means) if burst == 1 else rng.negative_binomial(means, 1 / burst)
    keys = rng.integers(2**63, size=n).astype(np.uint64)
    counts = Counts(occurrences.astype(float), windows, np.array([float(burst)]), keys, keys[:1])
    moved = equalised(counts, np.ones((n, 1))).counts[:, 0]
    rates = (occurrences / windows)[:, 0]
    np.testing.assert_array_equal(moved[2500:], occurrences[2500:, 0])
    assert moved[:2500].var() / moved[2500:].var() == pytest.approx(1, abs=0.15)
    assert stats.ks_2samp(moved[:2500], moved[2500:]).pvalue > 0.01
    assert mean > 100 or stats.ks_2samp(rates[:2500], rates[2500:]).pvalue < 1e-6


def test_halves_share_the_signal_and_not_the_padding():
    series = np.r_[np.arange(10), -np.arange(10), np.full(100, np.nan)].astype(np.float32)
    trie = Trie.grown(EXACT, [[series]], 1, 3)
    rising = trie.patterns().texts().to_pylist().index("1 2 3")
    falling = trie.patterns().texts().to_pylist().index("3 2 1")
    matcher = Matcher(trie)
    (counts,) = matcher.new_counts(1)
    squared_differences = np.zeros(len(trie), np.int64)
    matcher.add_halves(series, counts, squared_differences)
    assert counts[[rising, falling]].tolist() == [8 + 0, 1 + 8]
    assert squared_differences[[rising, falling]].tolist() == [(8 - 0) ** 2, (1 - 8) ** 2]


def test_long_against_short_recordings_give_z_its_full_variance():
    rng, in_a = np.random.default_rng(0), np.arange(60) < 30
    windows = np.repeat(np.where(in_a, 1000.0, 9000.0)[:, None], 4000, axis=1)
    keys = rng.integers(2**63, size=4000).astype(np.uint64)
    occurrences = rng.poisson(0.05 * windows).astype(float)
    counts = Counts(occurrences, windows, np.ones(4000), keys[:60], keys)
    rows = equalised(counts, np.ones((60, 1)))
    test = LinearTest(in_a[:, None].astype(float), np.zeros(60, int), np.empty((60, 0)))
    prepared = test.prepare(rows.counts, 0)
    assert test.observed_z(prepared).var() < 0.89
    scaled = test.observed_z(prepared, rows.variance_kept(test.predictors)[0])
    assert scaled.var() == pytest.approx(1, abs=0.1)
