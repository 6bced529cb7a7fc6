"""Permutation entropy, statistical complexity and irreversibility, free of a recording's length.

The first two are biased by the number of windows that they rest on. A mean over pieces of equally
many windows has the same bias in a recording of any length. Irreversibility is far smaller than
such a bias would be, and so is estimated without any.
"""

from collections.abc import Sequence

import numpy as np

from eegdask.features.series_kernels import count_patterns, multiply_parts
from eegdask.features.vocabulary import vocabulary

BY_PIECE = ("permutation_entropy", "statistical_complexity")
ORDINAL_MEASURES = (*BY_PIECE, "irreversibility")
MEASURED_LENGTH = 4  # 24 patterns, which a few seconds of signal already fill
FEWEST_PARTS = 3  # for irreversibility, since neighbouring ones are not independent
_N_PATTERNS = 24


def pattern_counts(
    signal: np.ndarray, delay: int, windows_a_piece: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return a smoothed signal's counts in each piece, and up to the end of each part.

    Both are (run, pattern), and their last run is the one that is not full.
    """
    windows_a_part = part_windows(delay)
    pieces = np.empty((len(signal) // windows_a_piece + 1, _N_PATTERNS), np.int64)
    parts = np.empty((len(signal) // windows_a_part + 1, _N_PATTERNS), np.int64)
    n = count_patterns(signal, delay, windows_a_piece, pieces, windows_a_part, parts)
    pieces = pieces[: n // windows_a_piece + 1]
    pieces[1:] -= pieces[:-1].copy()
    return pieces, parts[: n // windows_a_part + 1]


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
    uniform = np.full(_N_PATTERNS, 1 / _N_PATTERNS)
    entropy = _entropy(shares) / np.log(_N_PATTERNS)
    disequilibrium = _divergence(shares, uniform) / _divergence(np.eye(_N_PATTERNS)[0], uniform)
    return dict(zip(BY_PIECE, (entropy, entropy * disequilibrium), strict=True))


def part_windows(delay: int) -> int:
    """Return the windows of a part, across which the patterns of EEG have lost their memory."""
    return max(48, 16 * delay)


def irreversibilities(by_series: Sequence[np.ndarray]) -> np.ndarray:
    """Return the Jensen-Shannon divergence of each series' patterns from their reverse, by parts.

    It is in bits, and a function of each pattern's squared lead over its reverse. Chance inflates a
    square, but not the product of the leads in two separate parts of the signal. The mean of those
    products stands in for it, so a reversible signal has 0 on average, and may fall below.
    """
    from scipy.special import xlogy

    motifs = vocabulary(MEASURED_LENGTH, "opm")
    of_length = np.flatnonzero(motifs.lengths == MEASURED_LENGTH)
    backwards = (motifs.backwards[of_length] - of_length[0]).astype(np.int64)
    shares, squares = np.full((2, len(by_series), _N_PATTERNS), np.nan)
    for row, counts in enumerate(by_series):
        if len(counts) > FEWEST_PARTS:
            multiply_parts(counts, backwards, shares[row], squares[row])
    both_ways = shares + shares[:, backwards]
    lead = np.sqrt(np.minimum(np.abs(squares) / np.maximum(both_ways, 1e-30) ** 2, 1))
    bits = (xlogy(1 + lead, 1 + lead) + xlogy(1 - lead, 1 - lead)) / np.log(4)
    return (np.sign(squares) * both_ways / 2 * bits).sum(axis=1)


def _entropy(shares: np.ndarray) -> np.ndarray:
    from scipy.special import entr

    return entr(shares).sum(axis=-1)


def _divergence(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Jensen and Shannon's."""
    mixed = _entropy((first + second) / 2)
    return np.maximum(mixed - (_entropy(first) + _entropy(second)) / 2, 0)
