"""Permutation entropy, statistical complexity and irreversibility, on pieces of one length.

All three are biased by the number of windows that they rest on. A mean over pieces of equally
many windows has the same bias in a recording of any length.
"""

from collections.abc import Sequence

import numpy as np

from eegdask.features.series_kernels import count_by_piece
from eegdask.features.vocabulary import vocabulary

ORDINAL_MEASURES = ("permutation_entropy", "statistical_complexity", "irreversibility")
MEASURED_LENGTH = 4  # 24 patterns, which a few seconds of signal already fill
_N_PATTERNS = 24


def pattern_counts(signal: np.ndarray, delay: int, windows_a_piece: int) -> np.ndarray:
    """(piece, pattern) of a smoothed signal. The last piece is the one that is not full."""
    counts = np.zeros((len(signal) // windows_a_piece + 1, _N_PATTERNS), np.int64)
    n_full = count_by_piece(signal, delay, windows_a_piece, counts)
    return counts[: n_full + 1]


def ordinal_measures(by_series: Sequence[np.ndarray], fewest: int) -> dict[str, np.ndarray]:
    """Each series' mean over its pieces of at least `fewest` windows, or NaN."""
    counts = np.concatenate(by_series)
    series = np.repeat(np.arange(len(by_series)), list(map(len, by_series)))
    windows = counts.sum(axis=1)
    is_full = windows >= max(1, fewest)
    by_piece = measures_of(counts[is_full] / windows[is_full, None])
    n_pieces = np.bincount(series[is_full], minlength=len(by_series))
    divisor = np.where(n_pieces > 0, n_pieces, np.nan)
    return {
        name: np.bincount(series[is_full], values, len(by_series)) / divisor
        for name, values in by_piece.items()
    }


def measures_of(shares: np.ndarray) -> dict[str, np.ndarray]:
    """`shares` is (piece, pattern). Each measure lies between 0 and 1."""
    motifs = vocabulary(MEASURED_LENGTH, "opm")
    of_length = np.flatnonzero(motifs.lengths == MEASURED_LENGTH)
    backwards = motifs.backwards[of_length] - of_length[0]
    uniform = np.full(_N_PATTERNS, 1 / _N_PATTERNS)
    entropy = _entropy(shares) / np.log(_N_PATTERNS)
    disequilibrium = _divergence(shares, uniform) / _divergence(np.eye(_N_PATTERNS)[0], uniform)
    irreversibility = np.sqrt(_divergence(shares, shares[:, backwards]) / np.log(2))
    values = (entropy, entropy * disequilibrium, irreversibility)
    return dict(zip(ORDINAL_MEASURES, values, strict=True))


def _entropy(shares: np.ndarray) -> np.ndarray:
    from scipy.special import entr

    return entr(shares).sum(axis=-1)


def _divergence(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Jensen and Shannon's."""
    mixed = _entropy((first + second) / 2)
    return np.maximum(mixed - (_entropy(first) + _entropy(second)) / 2, 0)
