"""The kernel that turns correlations into shares of explained variance."""

import numpy as np
from numba import float64

from eegdask.core.compiled import kernel, reads, writes


@kernel(reads(float64, 3), reads(float64, 2), reads(float64), writes(float64), writes(float64))
def explain(
    correlations: np.ndarray,
    lean: np.ndarray,
    weights: np.ndarray,
    largest: np.ndarray,
    first: np.ndarray,
) -> None:
    """Raise each labelling's `largest` share, and write each column's share under the `first`.

    `correlations` is (predictor, column, labelling), and `lean` is (predictor, column).
    """
    n_predictors, n_columns, n_labellings = correlations.shape
    shares = np.empty(n_labellings)
    for column in range(n_columns):
        shares[:] = 0
        for predictor in range(n_predictors):
            row = correlations[predictor, column]
            slope = lean[predictor, column]
            weight = weights[predictor]
            for i in range(n_labellings):
                shares[i] += weight * row[i] ** 2 / (1 + max(slope * row[i], 0.0))
        first[column] = shares[0]
        for i in range(n_labellings):
            largest[i] = max(largest[i], shares[i])
