"""The mixed analysis of variance of group and condition."""

import numpy as np

EFFECTS = ("group", "condition", "interaction")
COLUMNS = ("df1", "df2", "f", "p", "partial_eta_squared")


def mixed_anova(values: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """A table of EFFECTS by COLUMNS.

    `values` is (subject, condition). Means are weighted by group size. From three conditions on,
    the degrees of freedom within subjects have the correction of Greenhouse and Geisser.
    """
    from scipy.special import fdtrc

    n, k = values.shape
    n_groups = len(set(labels))
    if n_groups < 2 or n <= n_groups:
        return np.full((3, 5), np.nan)
    cells = np.array([values[labels == label].mean(axis=0) for label in range(n_groups)])[labels]
    group = cells.mean(axis=1, keepdims=True) - values.mean()
    condition = values.mean(axis=0) - values.mean()
    interaction = cells - values.mean() - group - condition
    subject = (values - cells).mean(axis=1, keepdims=True)
    parts = group, condition, interaction, subject, values - cells - subject
    squares = np.array([np.sum(np.broadcast_to(part, values.shape) ** 2) for part in parts])
    effects = squares[:3]
    errors = squares[[3, 4, 4]]  # between subjects for the group, within them for the others
    df1 = np.array([n_groups - 1, k - 1, (n_groups - 1) * (k - 1)])
    df2 = (n - n_groups) * np.array([1, k - 1, k - 1])
    f = effects / df1 / (errors / df2)
    df1, df2 = np.array([df1, df2]) * np.array([1, *[_sphericity(parts[4])] * 2])
    return np.column_stack([df1, df2, f, fdtrc(df1, df2, f), effects / (effects + errors)])


def _sphericity(residuals: np.ndarray) -> float:
    """Return Greenhouse and Geisser's epsilon, from what is left of (subject, condition)."""
    covariance = residuals.T @ residuals
    n_free = residuals.shape[1] - 1
    return np.trace(covariance) ** 2 / (n_free * np.sum(covariance**2)) if n_free > 1 else 1.0
