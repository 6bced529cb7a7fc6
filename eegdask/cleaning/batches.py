"""Recording batches, found without the labels in the top of the spectrum, where filters show."""

import warnings

import numpy as np
import pandas as pd

from eegdask.core.threads import one_blas_thread
from eegdask.corpus.spectra import MAINS

BAND = (22, 46)  # Hz
_NOTCH_REACH = 3  # Hz
_N_COMPONENTS = 3
_MOST_BATCHES = 6
_RECORDINGS_A_BATCH = 8  # on average, at least
_MOST_FITTED = 2000
_LEAST_VARIANCE = 0.25  # dB^2, so that a few recordings that happen to agree are no batch


def without_mains(spectra: np.ndarray, low: float, high: float) -> np.ndarray:
    """Return the columns of (recording, Hz from 1) in a band that no notch filter touches."""
    hz = np.arange(1, spectra.shape[1] + 1)
    is_clear = np.abs(hz[:, None] - np.array(MAINS)).min(axis=1) > _NOTCH_REACH
    return spectra[:, (hz >= low) & (hz <= high) & is_clear]


def find_batches(spectra: np.ndarray) -> pd.Series:
    """Return a batch for each row of (recording, Hz from 1) in decibels. "batch 1" is the largest.

    The batches are the parts of a Gaussian mixture, whose number the BIC chooses.
    """
    from sklearn.mixture import GaussianMixture

    forms = without_mains(spectra, *BAND).astype(float)
    names = pd.Series(None, range(len(forms)), object)
    is_known = np.isfinite(forms).all(axis=1)
    if forms.shape[1] <= _N_COMPONENTS or not is_known.any():
        return names
    forms = forms[is_known] - forms[is_known].mean(axis=1, keepdims=True)
    if len(forms) < 2 * _RECORDINGS_A_BATCH:
        return names.mask(is_known, "batch 1")
    forms -= forms.mean(axis=0)
    scores = forms @ np.linalg.eigh(forms.T @ forms)[1][:, -_N_COMPONENTS:]
    # In an order of their own, so that neither the groups nor the files' names play a part.
    fitted = scores[np.argsort(np.linalg.norm(scores, axis=1))][:: -(-len(scores) // _MOST_FITTED)]
    mixtures = []
    with one_blas_thread(), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # a fit that has not converged only loses by its BIC
        for n in range(1, min(_MOST_BATCHES, len(forms) // _RECORDINGS_A_BATCH) + 1):
            options = {"reg_covar": _LEAST_VARIANCE, "init_params": "k-means++", "n_init": 3}
            mixtures.append(GaussianMixture(n, random_state=0, **options).fit(fitted))
    numbers = pd.Series(min(mixtures, key=lambda mixture: mixture.bic(fitted)).predict(scores))
    by_size = {number: f"batch {at}" for at, number in enumerate(numbers.value_counts().index, 1)}
    names[is_known] = numbers.map(by_size).to_numpy()
    return names
