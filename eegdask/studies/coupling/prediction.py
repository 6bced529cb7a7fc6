"""What `coupling` predicts from: the excess, and the two strongest usual baselines."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import dask
import numpy as np

from eegdask.corpus.results import Tables
from eegdask.corpus.spectra import band_masks
from eegdask.stats.questions.held_out import MOST_SUBJECTS, held_out_tables
from eegdask.studies.coupling.pairs import Pairs, Plan, Pooled, above_diagonal

SHRINKAGE = 0.05  # towards equal variances, since ICA and an average reference lower the rank
_MOST_TANGENT_VALUES = 2**24  # (subject, pair), of one band


class _Band(NamedTuple):
    power: np.ndarray  # (row, channel)
    correlation: np.ndarray  # (row, pair)


def predict(pooled: Pooled, plan: Plan, audit: Tables, n_folds: int) -> Tables:
    of_pairs = dask.delayed(partial(_of_pairs, plan), traverse=False)
    of_band = dask.delayed(partial(_of_band, plan), traverse=False)
    parts = [(of_pairs, run) for run in pooled.runs]
    for number, chosen in enumerate(band_masks(plan.recipe.scales.hz).values()):
        parts.append(
            (of_band, dask.delayed(_band)(pooled.power, chosen, pooled.correlation(number)))
        )
    most = min(MOST_SUBJECTS, 2 * _MOST_TANGENT_VALUES // len(plan.recipe.channels) ** 2)
    folds = {"n_folds": n_folds, "seed": plan.shuffling.seed, "most_subjects": most}
    return held_out_tables(parts, plan.design, plan.options, audit, **folds)


def _of_pairs(
    plan: Plan, pairs: Pairs, numbers: np.ndarray, training: np.ndarray
) -> dict[str, np.ndarray]:
    rows = plan.design.rows
    chosen = rows.rows_of(numbers)
    by_row = {"coupling": pairs.excess, "imaginary coherency": pairs.coherency[..., 1]}
    return {
        model: rows.by_subject(values[chosen].reshape(len(chosen), -1))
        for model, values in by_row.items()
    }


def _band(power: np.ndarray, frequencies: np.ndarray, correlation: np.ndarray) -> _Band:
    return _Band(power[:, :, frequencies].sum(axis=2), correlation[:, :, 0].copy())


def _of_band(
    plan: Plan, band: _Band, numbers: np.ndarray, training: np.ndarray
) -> dict[str, np.ndarray]:
    rows = plan.design.rows
    chosen = rows.rows_of(numbers)
    matrices = np.array([_covariance(band.power[row], band.correlation[row]) for row in chosen])
    is_known = ~np.isnan(matrices[:, 0, 0])
    n_channels = matrices.shape[1]
    vectors = np.full((len(chosen), n_channels * (n_channels + 1) // 2), np.nan, np.float32)
    is_training = np.repeat(training, rows.rows_each)[is_known]
    if is_training.any():
        vectors[is_known] = in_tangent_space(matrices[is_known], is_training)
    return {"band covariances": rows.by_subject(vectors)}


def _covariance(power: np.ndarray, correlation: np.ndarray) -> np.ndarray:
    """A channel without signal is given the mean power, and no correlation."""
    n_channels = len(power)
    has_signal = power > 0
    level = power[has_signal].mean() if has_signal.any() else np.nan
    deviations = np.sqrt(np.where(has_signal, power, level))
    upper = above_diagonal(correlation, n_channels)
    matrix = (upper + upper.T + np.eye(n_channels)) * np.outer(deviations, deviations)
    return ((1 - SHRINKAGE) * matrix + SHRINKAGE * level * np.eye(n_channels)).astype(np.float32)


def in_tangent_space(matrices: np.ndarray, training: np.ndarray) -> np.ndarray:
    """Covariances as vectors, at the log-Euclidean mean of the training ones (Barachant 2012)."""
    mean_log = sum(_applied(_log, matrix) for matrix in matrices[training]) / training.sum()
    whitening = _applied(lambda logs: np.exp(-logs / 2), mean_log)
    upper = np.triu_indices(len(whitening))
    weights = np.where(upper[0] == upper[1], 1, np.sqrt(2))
    logs = (_applied(_log, whitening @ matrix @ whitening) for matrix in matrices)
    return np.array([(weights * log[upper]).astype(matrices.dtype) for log in logs])


def _log(eigenvalues: np.ndarray) -> np.ndarray:
    """A mean over recordings that lack different channels may be slightly indefinite."""
    return np.log(np.maximum(eigenvalues, 1e-6 * eigenvalues[-1]))


def _applied(function: Callable[[np.ndarray], np.ndarray], matrix: np.ndarray) -> np.ndarray:
    eigenvalues, vectors = np.linalg.eigh(matrix.astype(float))
    return (vectors * function(eigenvalues)) @ vectors.T
