"""The tests over subjects from their definitions, a column at a time, with scipy alone."""

import numpy as np
from scipy import stats


def z_of_correlation(r, dof):
    t = r * np.sqrt(dof / (1 - r**2))
    return np.sign(t) * stats.norm.isf(stats.t.sf(np.abs(t), dof))


def two_groups_z(values, in_a, rounding_variance):
    """The pooled test of (subject, column) values, with the long tail discounted."""
    n, n_a = len(values), in_a.sum()
    centred = values - values.mean(axis=0)
    total = centred[in_a].sum(axis=0)
    # The moments of a sum of n_a values drawn without replacement.
    pairs = n_a * (n - n_a) / n
    variance = pairs * (values.var(axis=0, ddof=1) + rounding_variance)
    third = pairs * (n - 2 * n_a) / ((n - 1) * (n - 2)) * (centred**3).sum(axis=0)
    variance = variance + np.maximum(0, third * total / (3 * variance))
    return z_of_correlation(total / np.sqrt(variance * (n - 1)), n - 2)


def robust_z(a, b, dof):
    """The size of the smaller of Student's and Welch's t, as a normal deviate."""
    t = np.min(
        [np.abs(stats.ttest_ind(a, b, equal_var=same).statistic) for same in (True, False)], 0
    )
    return stats.norm.isf(stats.t.sf(t, dof))


def moved_count_bounds(count, old_mean, new_mean, within, between):
    """The lowest and highest count that share a quantile with this one."""

    def distribution(mean):
        dispersion = within + between * mean
        if dispersion <= 1:
            return stats.poisson(mean)
        return stats.nbinom(mean / (dispersion - 1), 1 / dispersion)

    below, upto = distribution(old_mean).cdf([count - 1, count])
    return distribution(new_mean).ppf([below + 1e-13, upto - 1e-13])
