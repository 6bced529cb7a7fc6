"""Blanking gross artefacts. Every limit is relative to the channel's own size."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.ndimage import maximum_filter1d

from eegdask.cleaning.robust import robust_sizes, thinned
from eegdask.cleaning.thresholds import (
    ARTEFACT_SDS,
    BLINK_FALL_OFF,
    BLINK_LEFT,
    BLINK_SECONDS,
    LONE_SDS,
    MARGIN_SECONDS,
    MOVEMENT_SDS,
    MOVEMENT_SHARE,
    MUSCLE_HZ,
    STEP_SDS,
    WIDESPREAD_SHARE,
)
from eegdask.cleaning.transients import (
    REACH_SECONDS,
    blink_peaks,
    local_sd,
    mean_frequency,
    moving_mean,
    slow_part,
    widened,
)
from eegdask.corpus.montage import Scalp
from eegdask.corpus.trace import Trace

# Together, about as long as a 1 Hz high-pass rings.
_RINGING_SECONDS = 1.0
_EDGE_SECONDS = 0.5
_MOST_WIDENED = 2
_MOSTLY_FLAT = 1e-3
_BURST_SECONDS = 0.5
_LEVEL_SECONDS = 2.0  # over which a slow wave of sleep comes to nothing
_RHYTHM_SECONDS = 3.0
_SLOWEST_RHYTHM_HZ = 2


def without_bad_stretches(trace: Trace, sfreq: float, unfiltered: Trace | None) -> Trace:
    """Blank large samples. Given the `unfiltered` signal, only those with signs of an artefact."""
    centre, scale = _centre_and_scale(trace)
    margin = round(MARGIN_SECONDS * sfreq)

    def blank(data: np.ndarray, *raw: np.ndarray) -> np.ndarray:
        is_bad = _artefacts((data - centre) / scale, [part / scale for part in raw], sfreq)
        return _blanked(data, is_bad | _is_widespread(is_bad, data, WIDESPREAD_SHARE), margin)

    return _judged(trace, blank, margin, unfiltered, sfreq)


def without_movements(trace: Trace, sfreq: float, unfiltered: Trace | None) -> tuple[Trace, Trace]:
    """Blank, in all channels, only what is too large or too widespread to be a blink.

    The second trace also lacks the filters' ringing, around those and at every stretch's ends.
    """
    centre, scale = _centre_and_scale(trace)

    def mark(data: np.ndarray, *raw: np.ndarray) -> np.ndarray:
        scores = (data - centre) / scale
        is_huge = (np.abs(scores) > MOVEMENT_SDS).any(axis=0, keepdims=True)
        is_moving = _is_widespread(np.abs(scores) > ARTEFACT_SDS, data, MOVEMENT_SHARE)
        if raw and is_moving.any():
            is_bad = _artefacts(scores, [part / scale for part in raw], sfreq)
            is_moving &= is_bad.any(axis=0)
        return is_huge | is_moving

    marks = _judged(trace, mark, 0, unfiltered, sfreq)

    def blanked_by(seconds: float) -> Trace:
        margin = round(seconds * sfreq)
        return trace.mapped(partial(_blanked, margin=margin), margin, marks).settled()

    calm = _without_edges(blanked_by(_RINGING_SECONDS), round(_EDGE_SECONDS * sfreq))
    return blanked_by(MARGIN_SECONDS), calm


def _judged(
    trace: Trace,
    judge: Callable[..., np.ndarray],
    margin: int,
    unfiltered: Trace | None,
    sfreq: float,
) -> Trace:
    if unfiltered is None:
        return trace.mapped(judge, margin).settled()
    return trace.mapped(judge, margin + round(REACH_SECONDS * sfreq), unfiltered).settled()


def _artefacts(scores: np.ndarray, unfiltered: list[np.ndarray], sfreq: float) -> np.ndarray:
    """Mark the artefacts in (channel, time), which is in robust SDs.

    Spikes, seizures and slow waves are large too, so the unfiltered signal must confirm them.
    """
    is_bad = np.abs(scores) > ARTEFACT_SDS
    for raw in unfiltered:
        rows = is_bad.any(axis=1)
        if rows.any():
            is_bad[rows] &= _is_not_brain(scores[rows], raw[rows], sfreq)
    return is_bad


def _is_not_brain(scores: np.ndarray, raw: np.ndarray, sfreq: float) -> np.ndarray:
    size = np.abs(scores)
    is_muscle = mean_frequency(scores, _BURST_SECONDS, sfreq) > MUSCLE_HZ
    is_step = np.abs(_shifts(raw, sfreq)) > np.maximum(STEP_SDS, size / 2)
    is_rhythm = mean_frequency(scores, _RHYTHM_SECONDS, sfreq) > _SLOWEST_RHYTHM_HZ
    is_rhythm &= size < ARTEFACT_SDS * local_sd(scores, _RHYTHM_SECONDS, sfreq)
    return is_muscle | is_step | (size > np.where(is_rhythm, MOVEMENT_SDS, LONE_SDS))


def _shifts(raw: np.ndarray, sfreq: float) -> np.ndarray:
    """Return the mean of the seconds after each sample, less that of those before it."""
    half = round(_LEVEL_SECONDS * sfreq / 2)
    levels = np.pad(moving_mean(raw, _LEVEL_SECONDS, sfreq), ((0, 0), (half, half)), mode="edge")
    return levels[:, 2 * half :] - levels[:, : raw.shape[1]]


def _without_edges(trace: Trace, margin: int) -> Trace:
    """Blank the ends of each stretch, where all channels ring at once as in an artefact."""

    def blank(data: np.ndarray) -> np.ndarray:
        is_break = np.isnan(data).all(axis=0)
        is_near = maximum_filter1d(is_break, 2 * margin + 1, mode="constant", cval=True)
        return np.where(is_near, np.nan, data)

    return trace.mapped(blank, margin)


def _is_widespread(is_bad: np.ndarray, data: np.ndarray, share: float) -> np.ndarray:
    """Return, as (1, time), whether that share of the channels with signal are bad."""
    if not is_bad.any():
        return is_bad[:1]
    n_present = (~np.isnan(data)).sum(axis=0, keepdims=True)
    return is_bad.sum(axis=0, keepdims=True) / np.maximum(n_present, 1) >= share


def _blanked(data: np.ndarray, is_bad: np.ndarray, margin: int) -> np.ndarray:
    rows = is_bad.any(axis=1)
    if not rows.any():
        return data
    is_near = is_bad.copy()
    is_near[rows] = maximum_filter1d(is_bad[rows], 2 * margin + 1, axis=1)
    return np.where(is_near, np.nan, data)


def _centre_and_scale(trace: Trace) -> tuple[np.ndarray, np.ndarray]:
    """Return each channel's median and robust SD, both as (channel, 1)."""
    centre, by_median, by_decile = robust_sizes(thinned(trace))
    # The median deviation sees only the quiet between bursts of a rhythm. The ninth decile sees
    # the bursts, but frequent artefacts too, and so may widen the limit only so far.
    scale = np.clip(by_decile, by_median, _MOST_WIDENED * by_median)
    scale = np.where(by_median > _MOSTLY_FLAT * by_decile, scale, by_decile)
    return centre[:, None], np.where(scale > 0, scale, np.inf)[:, None]


def without_blinks(trace: Trace, before: Trace, scalp: Scalp, sfreq: float) -> Trace:
    """Blank the blinks that ICA has left. They are found in the signal `before` it."""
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
