"""What the measures of motifs and of ordinal patterns share, at one time scale.

Permutation entropy and statistical complexity are biased by the number of windows that they rest
on. A mean over pieces of equally many windows has the same bias in a recording of any length.
Irreversibility is far smaller than such a bias would be, and so is estimated without any.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from eegdask.engine.smoothing import lead
from eegdask.engine.trie import Matcher
from eegdask.errors import listing
from eegdask.features.declaration import Setup, Signals, shared
from eegdask.features.series_kernels import count_patterns, multiply_parts
from eegdask.features.vocabulary import vocabulary

ORDINAL_MEASURES = ("permutation_entropy", "statistical_complexity", "irreversibility")
MEASURED_LENGTH = 4  # 24 patterns, which a few seconds of signal already fill
_FEWEST_PARTS = 3  # for irreversibility, since neighbouring ones are not independent
_N_PATTERNS = 24
_NEVER = 2**62  # the windows of a piece at a scale that is too slow for one


class MotifCounts(NamedTuple):
    """Each is (series, motif)."""

    counts: np.ndarray
    squared_imbalance: np.ndarray  # between a series' two halves


class Pieces(NamedTuple):
    """The full pieces of some series."""

    shares: np.ndarray  # (piece, pattern)
    entropies: np.ndarray  # (piece,), from 0 to 1
    series: np.ndarray  # (piece,): the number of the series that each is from
    n_series: int

    def mean_by_series(self, values: np.ndarray) -> np.ndarray:
        """Return each series' mean of its pieces' values, or NaN if it has no piece."""
        n_pieces = np.bincount(self.series, minlength=self.n_series)
        totals = np.bincount(self.series, values, self.n_series)
        return totals / np.where(n_pieces > 0, n_pieces, np.nan)


@shared
def count_motifs(signals: Signals) -> MotifCounts:
    motifs = signals.setup.motifs
    matcher = Matcher(motifs.trie, delay=signals.delay)
    counts = matcher.new_counts(len(signals.series))  # (series, node)
    squared_imbalance = np.zeros(counts.shape, np.int64)
    for row, series in enumerate(signals.series):
        matcher.add_halves(series, counts[row], squared_imbalance[row])
    return MotifCounts(counts[:, motifs.nodes], squared_imbalance[:, motifs.nodes])


@shared
def count_four_points(signals: Signals) -> list[tuple[np.ndarray, np.ndarray]]:
    """Return each series' counts of the patterns in each piece, and up to the end of each part.

    Both are (run, pattern), and their last run is the one that is not full.
    """
    a_piece, a_part = _piece_windows(signals), _part_windows(signals.delay)
    by_series = []
    for series in signals.series:
        pieces = np.empty((len(series) // a_piece + 1, _N_PATTERNS), np.int64)
        parts = np.empty((len(series) // a_part + 1, _N_PATTERNS), np.int64)
        n = count_patterns(series, signals.delay, a_piece, pieces, a_part, parts)
        pieces = pieces[: n // a_piece + 1]
        pieces[1:] -= pieces[:-1].copy()
        by_series.append((pieces, parts[: n // a_part + 1]))
    return by_series


@shared
def pattern_pieces(signals: Signals) -> Pieces:
    """Return the shares of the patterns of four points in each piece that has enough windows."""
    by_series = [pieces for pieces, _ in count_four_points(signals)]
    counts = np.concatenate(by_series)
    series = np.repeat(np.arange(len(by_series)), list(map(len, by_series)))
    windows = counts.sum(axis=1)
    is_full = windows >= signals.setup.fewest_in_piece(_piece_windows(signals))
    shares = counts[is_full] / windows[is_full, None]
    return Pieces(shares, _entropy(shares) / np.log(_N_PATTERNS), series[is_full], len(by_series))


def disequilibrium(shares: np.ndarray) -> np.ndarray:
    """Return how far each row of (piece, pattern) is from equal shares, from 0 to 1."""
    uniform = np.full(_N_PATTERNS, 1 / _N_PATTERNS)
    return _divergence(shares, uniform) / _divergence(np.eye(_N_PATTERNS)[0], uniform)


def short_pieces_warning(
    setup: Setup, text: str = "The entropies at {} ms are NaN. They need"
) -> str | None:
    too_slow = _too_slow(setup, lambda delay: _windows_in(setup.piece_samples, delay) < 1)
    return f"{text.format(too_slow)} a longer piece." if too_slow else None


def short_epochs_warning(setup: Setup) -> str | None:
    def has_few_parts(delay: int) -> bool:
        return _windows_in(setup.epoch_samples, delay) < _FEWEST_PARTS * _part_windows(delay)

    if setup.options.epoch and (too_slow := _too_slow(setup, has_few_parts)):
        return f"Irreversibility at {too_slow} ms is NaN. It needs a longer epoch."
    return None


def _too_slow(setup: Setup, is_too_slow: Callable[[int], bool]) -> str:
    """List the milliseconds of the scales whose delay is too slow."""
    scales = zip(setup.scales.ms, setup.scales.delays, strict=True)
    return listing([f"{ms:.3g}" for ms, delay in scales if is_too_slow(delay)])


def _windows_in(n_samples: int, delay: int) -> int:
    return n_samples - 2 * lead(delay) - (MEASURED_LENGTH - 1) * delay


def _piece_windows(signals: Signals) -> int:
    """Return the windows of a piece, which are those of so many unbroken samples."""
    n_windows = _windows_in(signals.setup.piece_samples, signals.delay)
    return n_windows if n_windows >= 1 else _NEVER


def _part_windows(delay: int) -> int:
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
        if len(counts) > _FEWEST_PARTS:
            multiply_parts(counts, backwards, shares[row], squares[row])
    both_ways = shares + shares[:, backwards]
    ahead = np.sqrt(np.minimum(np.abs(squares) / np.maximum(both_ways, 1e-30) ** 2, 1))
    bits = (xlogy(1 + ahead, 1 + ahead) + xlogy(1 - ahead, 1 - ahead)) / np.log(4)
    return (np.sign(squares) * both_ways / 2 * bits).sum(axis=1)


def _entropy(shares: np.ndarray) -> np.ndarray:
    from scipy.special import entr

    return entr(shares).sum(axis=-1)


def _divergence(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return the Jensen-Shannon divergence along the last axis."""
    mixed = _entropy((first + second) / 2)
    return np.maximum(mixed - (_entropy(first) + _entropy(second)) / 2, 0)
