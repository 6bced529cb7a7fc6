"""Whether one possible confound goes with the groups, or with an outcome."""

import numpy as np
import pandas as pd

from eegdask.corpus.sharing.columns import could_be_dates, printable_levels

_MOST_LEVELS = 20
_Row = tuple[str, float, float, str]  # test, p, auc, by_group


def with_outcome(values: pd.Series, scores: pd.Series, is_number: bool) -> tuple[str, float, float]:
    from scipy import stats

    if len(values) < 3 or min(values.nunique(), scores.nunique()) < 2:
        return "not run: does not vary", np.nan, np.nan
    if is_number:
        rho, p = stats.spearmanr(values, scores)
        return "Spearman", p, rho
    if values.nunique() > _MOST_LEVELS:
        return f"not run: more than {_MOST_LEVELS} levels", np.nan, np.nan
    levels = [level for _, level in scores.groupby(values)]
    return "Kruskal-Wallis", stats.kruskal(*levels).pvalue, np.nan


def between_groups(values: pd.Series, groups: pd.Series, persons: pd.Series) -> _Row:
    """Test one confound. The text that describes it shows no value that could identify anyone."""
    from scipy import stats

    sides = dict(iter(values.dropna().groupby(groups)))
    if groups.nunique() < 2:
        return "not run: one group", np.nan, np.nan, ""
    if len(sides) < 2:
        return "not run: no values", np.nan, np.nan, ""
    if values.dtype.kind not in "iuf":
        return _compare_levels(values, groups, printable_levels(values, persons))
    medians = "; ".join(f"{group}: {side.median():.3g}" for group, side in sides.items())
    if could_be_dates(values):
        medians = ""
    test = "Mann-Whitney" if len(sides) == 2 else "Kruskal-Wallis"
    if values.nunique() == 1:
        auc = 0.5 if len(sides) == 2 else np.nan
        return test, 1.0, auc, medians
    if len(sides) > 2:
        return test, stats.kruskal(*sides.values()).pvalue, np.nan, medians
    a, b = sides.values()
    u, p = stats.mannwhitneyu(a, b)
    return test, p, u / (len(a) * len(b)), medians


def _compare_levels(values: pd.Series, groups: pd.Series, printable: set[str]) -> _Row:
    from scipy import stats

    table = pd.crosstab(groups, values)
    if table.shape[1] > _MOST_LEVELS:
        return f"not run: more than {_MOST_LEVELS} levels", np.nan, np.nan, ""
    commonest = table.sum().nlargest(4).index
    shown = {
        level: level if str(level) in printable else f"value {number}"
        for number, level in enumerate(commonest, 1)
    }
    by_group = []
    for group, counts in table.iterrows():
        parts = [f"{counts[level] / counts.sum():.0%} {shown[level]}" for level in commonest]
        by_group.append(f"{group}: {', '.join(parts)}")
    shares = "; ".join(by_group)
    if table.shape[1] == 1:
        return "Fisher", 1.0, np.nan, shares
    # Exact for 2 x 2. Larger tables are sampled, since their cells are often nearly empty.
    sampled = stats.MonteCarloMethod(n_resamples=9999, rng=np.random.default_rng(0))
    method = None if table.size == 4 else sampled
    p = stats.fisher_exact(table.to_numpy(), method=method).pvalue
    return "Fisher", np.asarray(p).item(), np.nan, shares


def within_blocks(values: pd.Series, groups: pd.Series, blocks: pd.Series) -> tuple[str, float]:
    """Return the name and the p of a test that compares only within persons, or within strata.

    Levels get the test of Cochran, Mantel and Haenszel. Numbers get the same on their aligned
    ranks (Hodges and Lehmann 1962), which for pairs is close to Wilcoxon's signed-rank test.
    """
    is_known = values.notna()
    values, groups, blocks = values[is_known], groups[is_known], blocks[is_known].to_numpy()

    def centred(columns: pd.DataFrame) -> np.ndarray:
        return (columns - columns.groupby(blocks).transform("mean")).to_numpy()

    if values.dtype.kind in "iuf":
        name = "aligned ranks"
        aligned = centred(values.to_frame()) / max(values.abs().max(), 1e-300)
        scores = centred(pd.DataFrame(aligned.round(12)).rank())
    else:
        name = "Cochran-Mantel-Haenszel"
        scores = centred(pd.get_dummies(values, dtype=float))
    labels = centred(pd.get_dummies(groups, dtype=float))
    return name, _p_within(labels, scores, pd.factorize(blocks)[0])


def _p_within(labels: np.ndarray, scores: np.ndarray, block_of: np.ndarray) -> float:
    """Return the p of labels against scores, by their covariance under permutation in blocks."""
    from scipy.special import chdtrc

    freedom = np.maximum(np.bincount(block_of) - 1, 1)
    of_labels, of_scores = (_products_by_block(part, block_of) for part in (labels, scores))
    covariance = np.einsum("bij,bkl->ikjl", of_labels / freedom[:, None, None], of_scores)
    sums = (labels.T @ scores).ravel()
    variances, axes = np.linalg.eigh(covariance.reshape(len(sums), -1))
    varies = variances > 1e-9 * max(variances.max(), 1)
    statistic = ((sums @ axes[:, varies]) ** 2 / variances[varies]).sum()
    return float(chdtrc(varies.sum(), statistic)) if varies.any() else 1.0


def _products_by_block(columns: np.ndarray, block_of: np.ndarray) -> np.ndarray:
    products = np.zeros((block_of.max() + 1, columns.shape[1], columns.shape[1]))
    np.add.at(products, block_of, columns[:, :, None] * columns[:, None, :])
    return products
