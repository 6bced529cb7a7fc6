"""Correcting for many tests."""

import numpy as np


def benjamini_hochberg(p: np.ndarray) -> np.ndarray:
    """q-values. NaN stands for a test that was not run, and is left out."""
    from statsmodels.stats.multitest import fdrcorrection

    q = np.full(len(p), np.nan)
    was_run = ~np.isnan(p)
    if was_run.any():
        q[was_run] = fdrcorrection(p[was_run])[1]
    return q
