"""The size of a difference in many values, and relatives as one subject."""

import numpy as np
import pandas as pd
import pytest

import eegdask as ed
from eegdask.stats.designs.design import Design, DesignOptions
from eegdask.stats.sizes import Squares


def table_of(sizes, **columns):
    groups = np.repeat(["A", "B"], sizes)
    return pd.DataFrame({"subject": np.arange(len(groups)).astype(str), "group": groups} | columns)


def size(values, design):
    weights = np.ones(values.shape[1])
    return Squares.of(values, weights, design.comparisons[0], design.rows.persons).size()


def test_the_size_equals_a_loop_over_the_values():
    values = np.random.default_rng(0).normal(size=(30, 8)) * np.arange(1, 9)
    values[:12] += 3
    squares = []
    for a, b in zip(values[:12].T, values[12:].T, strict=True):
        pooled = (11 * a.var(ddof=1) + 17 * b.var(ddof=1)) / 28
        error = a.var(ddof=1) / 12 + b.var(ddof=1) / 18
        residuals = np.r_[a - a.mean(), b - b.mean()]
        unsteady = sum((residual**2 / pooled / 28 - 1 / 30) ** 2 for residual in residuals)
        square = (26 / 28 * (a.mean() - b.mean()) ** 2 - error) / pooled
        squares.append(square * min(1, (30 / 28) / (1 + unsteady)))
    design = Design.of(table_of((12, 18)), None, DesignOptions(), {})
    assert size(values, design).effect == pytest.approx(np.sqrt(np.mean(squares)))


@pytest.mark.parametrize("truth", [0, 0.2, 1.5])
@pytest.mark.parametrize(("n", "is_paired"), [(10, False), (10, True), (400, False)])
def test_intervals_cover_the_truth_and_narrow(truth, n, is_paired):
    rng = np.random.default_rng(0)
    table = table_of((n, n))
    if is_paired:
        table["subject"] = np.tile(table["subject"][:n], 2)
    design = Design.of(table, None, DesignOptions(), {})
    effects = truth * np.sqrt(2) * (np.arange(20) % 2)
    limits = []
    for _ in range(150):
        values = 0.6 * rng.normal(size=(2 * n, 1)) + 0.6 * rng.normal(size=(2 * n, 20))
        own = rng.normal(size=(2 * n, 20))
        values += np.sqrt(0.28) * (np.tile(own[:n], (2, 1)) if is_paired else own)
        values[:n] += effects
        limits.append(size(values, design))
    effect, low, high = np.transpose(limits)
    assert np.mean((low <= truth) & (truth <= high)) >= 0.9
    assert np.median(high - low) < (3 + 2.5 * truth) / np.sqrt(n)
    assert abs(np.median(effect) - truth) < 0.7 / np.sqrt(n)


def twins(seed):
    rng = np.random.default_rng(seed)
    values = np.repeat(rng.normal(size=(20, 6)), 2, axis=0) + 0.2 * rng.normal(size=(40, 6))
    return table_of((16, 24), family=np.arange(40) // 2).join(pd.DataFrame(values).add_prefix("v"))


def p_of(table, **design):
    results = ed.compare(table, values=[f"v{n}" for n in range(6)], n_permutations=99, **design)
    return results["overall_tests"]["p"].item()


@pytest.mark.slow
def test_twins_are_permuted_as_wholes():
    assert sum(p_of(twins(seed), related="family") <= 0.05 for seed in range(40)) <= 4
    assert sum(p_of(twins(seed)) <= 0.05 for seed in range(40)) >= 9


def test_relatives_are_as_their_mean_and_discordant_ones_are_paired():
    table = twins(0)
    means = table.drop(columns="subject").groupby(["group", "family"], as_index=False).mean()
    assert p_of(table, related="family") == p_of(means.assign(subject=means["family"].astype(str)))
    table["group"] = ["A", "B"] * 20
    table.loc[::2, "v0"] += 0.4
    results = ed.compare(table, related="family")
    assert set(results["tests"]["design"]) == {"paired"} and len(results["tests"]) == 6
    assert results["overall_tests"]["p"].item() <= 0.05 < p_of(table)


def test_a_subject_without_a_family_stands_alone_and_two_families_are_refused():
    table = twins(0).astype({"family": float})
    table.loc[:3, "family"] = np.nan
    assert set(ed.compare(table, related="family")["tests"]["n_a"]) == {10}
    table = table.assign(session=table.index)
    table.loc[6, "subject"] = "4"
    with pytest.raises(ed.InputError, match="one family, but these have several: 4"):
        ed.compare(table, related="family")
    with pytest.raises(ed.InputError, match="famly"):
        ed.compare(twins(0), related="famly")


@pytest.mark.parametrize("n", [6, 10, 12, 14])
@pytest.mark.parametrize("levels", [(0, 1), (0.1, 0.7), (3, 1000)])
def test_means_that_are_equal_but_for_rounding_have_the_interval_of_a_tiny_difference(n, levels):
    design = Design.of(table_of((n, n)), None, DesignOptions(), {})
    values = np.tile(levels, n).astype(float)[:, None]
    nearly = values + 1e-4 * values.std() * (np.arange(2 * n) < n)[:, None]
    # Only a difference that is not zero has the bias of an inverse variance to correct.
    high = size(nearly, design).effect_high * np.sqrt((n - 2) / (n - 1))
    assert tuple(size(values, design)) == pytest.approx((0, 0, high), abs=1e-3)
