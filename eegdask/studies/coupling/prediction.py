"""What `coupling` predicts from: the excess, and the two strongest usual baselines."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from eegdask.compute.blocks import Blocks
from eegdask.corpus.spectra import band_masks
from eegdask.studies.coupling.pairs import Pairs, above_diagonal, correlations
from eegdask.study.context import Context
from eegdask.study.prediction import Features, Fold
from eegdask.study.retests import Pooled

_SHRINKAGE = 0.05  # towards equal variances, since ICA and an average reference lower the rank
_MOST_TANGENT_VALUES = 2**24  # (subject, pair), of one band


class _Band(NamedTuple):
    power: np.ndarray  # (row, channel)
    correlation: np.ndarray  # (row, pair)


def most_subjects(context: Context) -> int:
    return 2 * _MOST_TANGENT_VALUES // len(context.recipe.channels) ** 2


def features(pooled: Pooled) -> list[tuple[Features, Blocks[Any]]]:
    runs = pooled.blocks
    parts: list[tuple[Features, Blocks[Any]]] = [(_of_pairs, runs)]
    for number, chosen in enumerate(band_masks(pooled.plan.recipe.scales.hz).values()):
        parts.append((_of_band, correlations(runs, number).map(_band, runs[0], chosen)))
    return parts


def _of_pairs(pairs: Pairs, fold: Fold) -> dict[str, np.ndarray]:
    by_row = {"coupling": pairs.excess, "imaginary coherency": pairs.coherency[..., 1]}
    return {model: of[fold.rows].reshape(len(fold.rows), -1) for model, of in by_row.items()}


def _band(correlation: np.ndarray, first_run: Pairs, frequencies: np.ndarray) -> _Band:
    return _Band(first_run.power[:, :, frequencies].sum(axis=2), correlation[:, :, 0].copy())


def _of_band(band: _Band, fold: Fold) -> dict[str, np.ndarray]:
    chosen = fold.rows
    matrices = np.array([_covariance(band.power[row], band.correlation[row]) for row in chosen])
    is_known = ~np.isnan(matrices[:, 0, 0])
    n_channels = matrices.shape[1]
    vectors = np.full((len(chosen), n_channels * (n_channels + 1) // 2), np.nan, np.float32)
    is_training = fold.training_rows[is_known]
    if is_training.any():
        vectors[is_known] = in_tangent_space(matrices[is_known], is_training)
    return {"band covariances": vectors}


def _covariance(power: np.ndarray, correlation: np.ndarray) -> np.ndarray:
    """A channel without signal is given the mean power, and no correlation."""
    n_channels = len(power)
    has_signal = power > 0
    level = power[has_signal].mean() if has_signal.any() else np.nan
    deviations = np.sqrt(np.where(has_signal, power, level))
    upper = above_diagonal(correlation, n_channels)
    matrix = (upper + upper.T + np.eye(n_channels)) * np.outer(deviations, deviations)
    return ((1 - _SHRINKAGE) * matrix + _SHRINKAGE * level * np.eye(n_channels)).astype(np.float32)


def in_tangent_space(matrices: np.ndarray, training: np.ndarray) -> np.ndarray:
    """Map covariances to vectors at the training log-Euclidean mean (Barachant et al. 2012)."""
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
