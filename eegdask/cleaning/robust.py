"""The size of a signal, measured so that its artefacts do not count."""

import numpy as np

from eegdask.corpus.trace import Trace

_MOST_VALUES = 2**22
_MEDIAN_DEVIATION = 0.6745  # of a standard normal variable
_NINTH_DECILE_DEVIATION = 1.645


def every_nth(trace: Trace, step: int) -> np.ndarray:
    # A whole number of steps in each piece keeps the spacing even across pieces.
    piece_samples = -(-trace.piece_samples // step) * step
    spans = trace.spans(piece_samples)
    return np.hstack([trace.read(*span)[:, ::step].copy() for span in spans])


def thinned(trace: Trace) -> np.ndarray:
    """A (channel, time) array of bounded size, from all over the recording."""
    step = -(-trace.n_channels * trace.n_samples // _MOST_VALUES)
    return every_nth(trace, step).astype(np.float32)


def robust_sizes(sample: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each channel's median, and its SD as the median and the ninth decile of deviations give it.

    All are NaN for a channel without signal.
    """
    n_valid = np.count_nonzero(~np.isnan(sample), axis=1)
    rows = np.arange(len(sample))
    # NaN sorts last. This is several times quicker than nanquantile.
    centre = np.sort(sample, axis=1)[rows, n_valid // 2]
    deviations = np.sort(np.abs(sample - centre[:, None]), axis=1)  # (channel, time)
    by_median = deviations[rows, n_valid // 2] / _MEDIAN_DEVIATION
    by_decile = deviations[rows, 9 * n_valid // 10] / _NINTH_DECILE_DEVIATION
    return centre, by_median, by_decile
