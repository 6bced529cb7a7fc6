"""The pooled test, against a regression that is fitted anew for every column and labelling."""

import numpy as np
import pytest
import statsmodels.api as sm

import eegdask as ed
from eegdask.stats import pooled
from eegdask.stats.designs.design import Design, DesignOptions
from eegdask.stats.labellings import Shuffling
from eegdask.stats.permutations import Permutations

N_SHUFFLES = 12


def design_of(groups, subjects=None, **wishes):
    n = len(groups)
    columns = {"age": np.random.default_rng(0).normal(size=n), "site": np.arange(n) % 2}
    corpus = ed.from_arrays(
        [np.zeros((1, 3))] * n, sfreq=1, groups=groups, subjects=subjects, covariates=columns
    )
    return Design.of_corpus(corpus, DesignOptions(**wishes))


def naive_ratio(values, weights, predictor, nuisance):
    """Summed squared slopes over summed HC2 variances, of columns with unit residual length."""
    slopes = 0
    variances = 0
    for column, weight in zip(values.T, weights, strict=True):
        unit = np.linalg.norm(sm.OLS(column, nuisance).fit().resid)
        fit = sm.OLS(column / unit, np.column_stack([predictor, nuisance])).fit(cov_type="HC2")
        slopes += weight * fit.params[0] ** 2
        variances += weight * fit.bse[0] ** 2
    return slopes / variances


@pytest.fixture
def raw_ratios(monkeypatch):
    monkeypatch.setattr(pooled, "_in_null_units", lambda ratios: ratios)
    monkeypatch.setattr(pooled, "_FARTHEST", np.inf)


@pytest.mark.parametrize("n_columns", [3, 40])
@pytest.mark.parametrize("wishes", [{}, {"covariates": ["age"]}, {"strata": "site"}])
def test_every_shuffle_equals_the_naive_regression(raw_ratios, wishes, n_columns):
    design = design_of(["A"] * 6 + ["B"] * 11, **wishes)
    (comparison,) = design.comparisons
    rng = np.random.default_rng(1)
    values = rng.gamma(2, size=(17, n_columns))
    values[8] = np.nan
    weights = rng.uniform(0.5, 2, n_columns)
    shuffling = Shuffling(N_SHUFFLES, 0)
    blocks = [pooled.Block(values[..., None], weights)]
    (result,) = pooled.pooled_tests(blocks, comparison, design.rows.persons, shuffling)

    subjects = np.flatnonzero(np.arange(17) != 8)
    nuisance = comparison.nuisance(subjects).astype(float)
    labels = sm.OLS(comparison.in_a[subjects] * 1.0, nuisance).fit().resid
    ((_, donors),) = shuffling.within(comparison).batches(subjects)
    expected = [naive_ratio(values[subjects], weights, labels[row], nuisance) for row in donors]
    np.testing.assert_allclose(result.z[0, 0], expected, rtol=1e-8)
    assert result.z[0, 1, 0] == result.z[0, 0, 0]


def test_each_flip_is_that_of_some_signs(raw_ratios):
    design = design_of(["A"] * 2 + ["B"] * 3)
    (comparison,) = design.comparisons
    values = np.random.default_rng(2).normal(size=(5, 1))
    blocks = [pooled.Block(values[..., None], np.ones(1))]
    (result,) = pooled.pooled_tests(blocks, comparison, design.rows.persons, Shuffling(200, 0))
    labels = comparison.in_a - comparison.in_a.mean()
    expected = []
    for signs in np.ndindex(*[2] * 5):
        flipped = (values - values.mean()).ravel() * (2 * np.array(signs) - 1)
        expected.append(sm.OLS(flipped, labels).fit(cov_type="HC2").tvalues[0] ** 2)
    np.testing.assert_allclose(
        np.unique(result.z[0, 1, 1:].round(7)), np.unique(np.round(expected, 7))
    )


def test_a_paired_column_gives_the_paired_t(raw_ratios):
    from scipy.stats import ttest_rel

    design = design_of(["A"] * 7 + ["B"] * 7, list("abcdefg") * 2)
    values = np.random.default_rng(3).normal(size=(14, 1))
    blocks = [pooled.Block(values[..., None], np.ones(1))]
    (result,) = pooled.pooled_tests(
        blocks, design.comparisons[0], design.rows.persons, Shuffling(5, 0)
    )
    assert result.z[0, 0, 0] == pytest.approx(
        ttest_rel(values[:7, 0], values[7:, 0]).statistic ** 2
    )


def test_blocks_that_cannot_be_tested_give_nothing():
    design = design_of(["A"] * 4 + ["B"] * 4)
    one_of_a = np.arange(8.0)[:, None]
    one_of_a[1:4] = np.nan
    blocks = [
        pooled.Block(values[..., None], np.ones(values.shape[1]))
        for values in (np.full((8, 2), 0.1), np.zeros((8, 0)), one_of_a)
    ]
    comparison = design.comparisons[0]
    assert (
        pooled.pooled_tests(blocks, comparison, design.rows.persons, Shuffling(9, 0)) == [None] * 3
    )


def test_many_places_in_runs_of_columns_equal_each_alone(monkeypatch):
    design = design_of(["A"] * 20 + ["B"] * 40, covariates=["age"])
    values = np.random.default_rng(4).standard_t(2, size=(60, 7, 3))
    arguments = (design.comparisons[0], design.rows.persons, Shuffling(50, 0))
    monkeypatch.setattr(pooled, "_CELLS_AT_ONCE", 400)
    (together,) = pooled.pooled_tests([pooled.Block(values, np.ones(7))], *arguments)
    monkeypatch.undo()
    monkeypatch.setattr(pooled, "_MANY_SUBJECTS", 100)  # which keeps double precision
    blocks = [pooled.Block(values[:, :, [place]], np.ones(7)) for place in range(3)]
    alone = pooled.pooled_tests(blocks, *arguments)
    np.testing.assert_allclose(together.z, np.concatenate([one.z for one in alone]), atol=1e-4)


@pytest.mark.parametrize("n_strata", [1, 3, 5000])
def test_subjects_are_permuted_in_the_order_of_their_keys(n_strata):
    strata = np.arange(10_000) % n_strata
    subjects = np.arange(1, 10_000)
    ((_, donors),) = Permutations(strata, 4, 7).batches(subjects)
    keys = np.random.default_rng(7).random((5, 10_000))[:, subjects]
    for own, row in zip(keys[1:], donors[1:], strict=True):
        by_key = np.lexsort((own, strata[subjects]))
        assert (row[by_key] == np.argsort(strata[subjects], kind="stable")).all()
