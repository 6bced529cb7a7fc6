"""Blanking gross artefacts. Every limit is relative to the channel's own size."""

import numpy as np
from scipy.ndimage import maximum_filter1d

from eegdask.cleaning.robust import robust_sizes, thinned
from eegdask.cleaning.thresholds import (
    ARTEFACT_SDS,
    MARGIN_SECONDS,
    MOVEMENT_SDS,
    MOVEMENT_SHARE,
    WIDESPREAD_SHARE,
)
from eegdask.corpus.trace import Trace

# Together, about as long as a 1 Hz high-pass rings.
_RINGING_SECONDS = 1.0
_EDGE_SECONDS = 0.5
_MOST_WIDENED = 2
_MOSTLY_FLAT = 1e-3


def without_bad_stretches(trace: Trace, sfreq: float) -> Trace:
    centre, scale = _centre_and_scale(trace)
    margin = round(MARGIN_SECONDS * sfreq)

    def blank(data: np.ndarray) -> np.ndarray:
        scores = np.abs(data - centre) / scale
        is_bad = (scores > ARTEFACT_SDS) | _is_widespread(scores, WIDESPREAD_SHARE)
        return _blanked(data, is_bad, margin)

    return trace.mapped(blank, margin).settled()


def without_movements(trace: Trace, sfreq: float) -> tuple[Trace, Trace]:
    """Blanks, in all channels, only what is too large or too widespread to be a blink.

    The second trace also lacks the filters' ringing, around those and at every stretch's ends.
    """
    centre, scale = _centre_and_scale(trace)

    def blanked_by(margin: int) -> Trace:
        def blank(data: np.ndarray) -> np.ndarray:
            scores = np.abs(data - centre) / scale
            is_huge = (scores > MOVEMENT_SDS).any(axis=0, keepdims=True)
            return _blanked(data, is_huge | _is_widespread(scores, MOVEMENT_SHARE), margin)

        return trace.mapped(blank, margin).settled()

    calm = _without_edges(blanked_by(round(_RINGING_SECONDS * sfreq)), round(_EDGE_SECONDS * sfreq))
    return blanked_by(round(MARGIN_SECONDS * sfreq)), calm


def _without_edges(trace: Trace, margin: int) -> Trace:
    """All channels ring there at once, which among many channels looks like an artefact."""

    def blank(data: np.ndarray) -> np.ndarray:
        is_break = np.isnan(data).all(axis=0)
        is_near = maximum_filter1d(is_break, 2 * margin + 1, mode="constant", cval=True)
        return np.where(is_near, np.nan, data)

    return trace.mapped(blank, margin)


def _is_widespread(scores: np.ndarray, share: float) -> np.ndarray:
    """(1, time): whether that share of the channels with signal exceed the limit."""
    n_exceeding = (scores > ARTEFACT_SDS).sum(axis=0, keepdims=True)
    n_present = (~np.isnan(scores)).sum(axis=0, keepdims=True)
    return n_exceeding / np.maximum(n_present, 1) >= share


def _blanked(data: np.ndarray, is_bad: np.ndarray, margin: int) -> np.ndarray:
    if not is_bad.any():
        return data
    return np.where(maximum_filter1d(is_bad, 2 * margin + 1, axis=1), np.nan, data)


def _centre_and_scale(trace: Trace) -> tuple[np.ndarray, np.ndarray]:
    """Each channel's median and robust SD, both (channel, 1)."""
    centre, by_median, by_decile = robust_sizes(thinned(trace))
    # The median deviation sees only the quiet between bursts of a rhythm. The ninth decile sees
    # the bursts, but frequent artefacts too, and so may widen the limit only so far.
    scale = np.clip(by_decile, by_median, _MOST_WIDENED * by_median)
    scale = np.where(by_median > _MOSTLY_FLAT * by_decile, scale, by_decile)
    return centre[:, None], np.where(scale > 0, scale, np.inf)[:, None]
