"""A second hurdle for measures, where a small group might only vary more than a large one."""

import numpy as np

from eegdask.stats.designs.comparison import Comparison
from eegdask.stats.permutations import upper_p
from eegdask.stats.testing import Shuffling, Values

_UNEQUAL = 1.5  # with groups of about one size, the pooled test is Welch's already
_MOST_TIED = 0.25  # of the subjects. With more, a small group can have no variance by chance.


def welch_p_fwer(values: Values, comparison: Comparison, shuffling: Shuffling) -> np.ndarray:
    """Each column's family-wise p by the largest |t| of Welch; 0 where the hurdle does not apply.

    Its shuffles keep the skew that a small group's t has, which Welch's own p leaves out.
    """
    observed = np.full(values.n_columns, np.nan)
    null = np.zeros(shuffling.n + 1)
    smaller, larger = sorted(comparison.sizes(comparison.tested(comparison.included)))
    if comparison.kind != "groups" or larger <= _UNEQUAL * smaller:
        return np.zeros(values.n_columns)
    for present, columns in values.by_presence():
        subjects = comparison.tested(present)
        test = comparison.test_of(subjects)
        if test is None:
            continue
        measured = values.measured(subjects, columns)
        is_continuous = _tied_share(measured) <= _MOST_TIED
        residuals = test.residuals(measured[:, is_continuous])
        in_a = comparison.in_a[subjects]
        for labellings, donors in shuffling.within(comparison).batches(subjects):
            size = _welch_size(in_a[donors], residuals)
            null[labellings] = np.maximum(null[labellings], size.max(axis=1, initial=0))
            if labellings.start == 0:
                observed[columns[is_continuous]] = size[0]
    return np.nan_to_num(upper_p(observed, null))


def _tied_share(values: np.ndarray) -> np.ndarray:
    """By column, the share of subjects who repeat the column's most common value."""
    most = [np.unique(column, return_counts=True)[1].max() for column in values.T]
    return (np.array(most) - 1) / len(values)


def _welch_size(in_a: np.ndarray, values: np.ndarray) -> np.ndarray:
    """|t| as (labelling, column), from (labelling, subject) masks and (subject, column) values."""
    means = []
    variances = []
    for members in (in_a.astype(float), (~in_a).astype(float)):
        n = members[0].sum()
        means.append(members @ values / n)
        variances.append((members @ values**2 / n - means[-1] ** 2) / (n - 1))
    return np.abs(means[0] - means[1]) / np.sqrt(np.maximum(variances[0] + variances[1], 1e-300))
