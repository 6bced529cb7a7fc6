"""Where the eyes show on the scalp, and blanking the blinks that ICA has left."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from eegdask.cleaning.thresholds import BLINK_FALL_OFF, BLINK_LEFT, BLINK_SECONDS
from eegdask.cleaning.transients import REACH_SECONDS, blink_peaks, slow_part, widened
from eegdask.corpus.montage import Cap, directions
from eegdask.corpus.trace import Trace

# How far forward an electrode lies on the unit sphere: Fp1 0.90, AF3 0.79, Fz 0.59, F7 0.56.
_BY_THE_EYES = 0.72
_FRONTAL = 0.5
_CENTRAL = -0.1
_TO_THE_SIDE = 0.5
_BELOW_THE_EYES = -0.1  # in height. On the cheeks, as in a dense net, a blink is upside down.


@dataclass(frozen=True)
class Scalp:
    """Masks of the channels. A derivation such as Fp1-F7 lies at its first electrode."""

    is_placed: np.ndarray
    by_the_eyes: np.ndarray
    frontal: np.ndarray  # those too
    behind_the_eyes: np.ndarray  # where a slow wave of sleep is larger than by the eyes
    side: np.ndarray  # -1 left and 1 right, of the frontal ones that a glance reaches, or 0
    is_rim: np.ndarray  # or of unknown place

    @classmethod
    def of(cls, channels: Sequence[str], cap: Cap | None) -> "Scalp":
        right, front, up = directions([name.split("-")[0] for name in channels], cap).T
        by_the_eyes = (front > _BY_THE_EYES) & (up > _BELOW_THE_EYES)
        is_lateral = np.abs(right) > _TO_THE_SIDE
        behind = (front > _CENTRAL) & (up > _BELOW_THE_EYES) & ~by_the_eyes & ~is_lateral
        side = np.where(is_lateral & (front > _FRONTAL), np.sign(right), 0)
        return cls(~np.isnan(up), by_the_eyes, front > _FRONTAL, behind, side, ~(up > 0.6))

    @property
    def frontmost(self) -> np.ndarray:
        return self.by_the_eyes if self.by_the_eyes.any() else self.frontal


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
