"""Blanking the blinks that ICA has left."""

import numpy as np

from eegdask.cleaning.thresholds import BLINK_FALL_OFF, BLINK_LEFT, BLINK_SECONDS
from eegdask.cleaning.transients import REACH_SECONDS, blink_peaks, slow_part, widened
from eegdask.corpus.montage import Scalp
from eegdask.corpus.trace import Trace


def without_blinks(trace: Trace, before: Trace, scalp: Scalp, sfreq: float) -> Trace:
    """Blinks are found in the signal `before` ICA, where they are clearest."""
    if not scalp.by_the_eyes.any():
        return trace

    def blank(data: np.ndarray, earlier: np.ndarray) -> np.ndarray:
        eyes = _mean_of(earlier[scalp.by_the_eyes])
        peaks = np.flatnonzero(blink_peaks(eyes, sfreq))
        if not len(peaks):
            return data
        heights = slow_part(eyes, sfreq)[peaks]
        behind = slow_part(_mean_of(earlier[scalp.behind_the_eyes]), sfreq)[peaks] / heights
        left = slow_part(_mean_of(data[scalp.by_the_eyes]), sfreq)[peaks] / heights
        remains = np.zeros(len(eyes), bool)
        remains[peaks] = ~(behind > BLINK_FALL_OFF) & (np.abs(left) > BLINK_LEFT)
        return np.where(widened(remains, BLINK_SECONDS, BLINK_SECONDS, sfreq), np.nan, data)

    return trace.mapped(blank, round(REACH_SECONDS * sfreq), before).settled()


def _mean_of(rows: np.ndarray) -> np.ndarray:
    n_present = np.count_nonzero(~np.isnan(rows), axis=0)
    return np.nansum(rows, axis=0, dtype=float) / np.where(n_present, n_present, np.nan)
