"""Permutation tests of a small table of subjects' values."""

from typing import Any

import numpy as np
import pandas as pd

from eegdask.stats.design import Comparison
from eegdask.stats.permutations import Permutations, upper_p


def compare_columns(
    values: np.ndarray, pairs: list[Comparison], n_permutations: int, seed: int
) -> pd.DataFrame:
    """For each `column` and pair of groups: Welch's (or the paired) t, p and the max-T p_fwer.

    `values` is (subject, column), with NaN for what is missing.
    """
    from scipy.special import stdtr

    tables = []
    masks, which = np.unique(np.isfinite(values), axis=1, return_inverse=True)
    for pair in pairs:
        permutations = Permutations(pair.strata, n_permutations, seed)
        found = np.full((4, values.shape[1]), np.nan)
        largest = np.zeros(n_permutations + 1)
        for number, mask in enumerate(masks.T):
            columns, (rows, contrast) = np.flatnonzero(which.ravel() == number), pair.among(mask)
            if not contrast.testable:
                continue
            own, in_a = values[np.ix_(rows, columns)], pair.in_a[rows]
            centred = contrast.prepare(own)
            scale = np.abs(centred).max(axis=0)
            centred = centred / np.where(scale > 1e-12 * np.abs(own).max(axis=0), scale, np.inf)
            for labellings, donors in permutations.batches(rows):
                difference, variance = contrast.relabelled(donors)(centred)
                t = difference / np.sqrt(np.maximum(variance, 1e-12))
                largest[labellings] = np.maximum(largest[labellings], np.abs(t).max(axis=1))
                if labellings.start == 0:
                    p = 2 * stdtr(contrast.degrees_of_freedom(centred), -np.abs(t[0]))
                    found[:, columns] = own[in_a].mean(axis=0), own[~in_a].mean(axis=0), t[0], p
        names: dict[str, Any] = dict(zip(("group_a", "group_b"), pair.groups, strict=True))
        names |= dict(zip(("mean_a", "mean_b", "t", "p"), found, strict=True))
        p_fwer = np.minimum(1, len(pairs) * upper_p(np.abs(found[2]), largest))
        tables.append(pd.DataFrame({"column": range(len(p_fwer)), **names, "p_fwer": p_fwer}))
    return pd.concat(tables, ignore_index=True)


def differs_from_zero(values: np.ndarray, n_permutations: int, seed: int) -> pd.DataFrame:
    """Each column's mean, one-sample t, p, and max-T p_fwer from flipping subjects' signs."""
    from scipy.special import stdtr

    signs = np.random.default_rng(seed).choice([-1.0, 1.0], (n_permutations + 1, len(values)))
    signs[0], n, filled = 1, np.isfinite(values).sum(axis=0), np.nan_to_num(values)
    n = np.where(n > 1, n, np.nan)
    largest = np.empty(len(signs))
    for at in range(0, len(signs), 100)[::-1]:
        mean = signs[at : at + 100] @ filled / n
        t = mean / np.sqrt(np.maximum((filled**2).sum(axis=0) / n - mean**2, 1e-24) / (n - 1))
        largest[at : at + 100] = np.nan_to_num(np.abs(t)).max(axis=1)
    p, p_fwer = 2 * stdtr(n - 1, -np.abs(t[0])), upper_p(np.abs(t[0]), largest)
    return pd.DataFrame({"mean": mean[0], "t": t[0], "p": p, "p_fwer": p_fwer})
