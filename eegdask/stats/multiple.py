"""Correcting for many tests."""

import numpy as np


def benjamini_hochberg(p: np.ndarray) -> np.ndarray:
    """q-values. NaN stands for a test that was not run, and is left out."""
    from scipy.stats import false_discovery_control

    q, was_run = np.full(len(p), np.nan), ~np.isnan(p)
    q[was_run] = false_discovery_control(p[was_run], method="bh")
    return q
