"""Units of voltage, and whether a signal can be EEG in microvolts."""

import numpy as np

from eegdask.core.quantiles import median

MICROVOLTS = {"V": 1e6, "mV": 1e3, "uV": 1.0, "nV": 1e-3}
WRONG_UNIT = (
    "The amplitude is implausible for microvolts, so nothing that has a unit will be measured."
)
# Both are within a second, which leaves out the drift of a DC amplifier.
_LEAST_RANGE = 0.9  # EEG in millivolts stays below it, and standardised signals reach it
_MOST_RANGE = 20_000
_SECONDS_LOOKED_AT = 16


def can_be_microvolts(signal: np.ndarray, sfreq: float) -> bool:
    """Judge (channel, time) by a few of its seconds. Flat and very short signals always can."""
    size = max(3, round(sfreq))
    starts = np.arange(0, signal.shape[1] - size + 1, size)
    starts = starts[:: max(1, len(starts) // _SECONDS_LOOKED_AT)]
    seconds = signal[:, starts[:, None] + np.arange(size)].astype(float)  # (channel, second, time)
    highest, lowest = np.fmax.reduce(seconds, axis=2), np.fmin.reduce(seconds, axis=2)
    usual = median(highest - lowest)
    if not (is_live := usual > 0).any():
        return True
    is_rescaled = np.fmax.reduce(signal, axis=None) == 1  # as by min-max normalisation
    return bool(is_rescaled or _LEAST_RANGE < median(usual[is_live]) < _MOST_RANGE)
