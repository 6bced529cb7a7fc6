"""Finding and blanking the channels and the stretches of a recording that hold no usable EEG.

Every limit is relative to a size of the signal that is measured so that its artefacts do not count.
"""

from collections.abc import Callable, Sequence
from functools import lru_cache, partial

import numpy as np
from scipy.ndimage import maximum_filter1d

from eegdask.cleaning.thresholds import (
    ARTEFACT_SDS,
    BLINK_FALL_OFF,
    BLINK_LEFT,
    BLINK_SECONDS,
    COMMON_SHARE,
    FEWEST_CHANNELS,
    FLAT_RATIO,
    HUGE_RATIO,
    LARGE_RATIO,
    LONE_SDS,
    MARGIN_SECONDS,
    MOVEMENT_SDS,
    MOVEMENT_SHARE,
    MUSCLE_HZ,
    SHARED,
    STEP_SDS,
    UNRELATED,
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
from eegdask.core.quantiles import median, quantiles
from eegdask.corpus.channels import is_standard
from eegdask.corpus.montage import Scalp
from eegdask.corpus.trace import Trace

_FEWEST_TO_CORRELATE = 8
_FEWEST_SAMPLES = 100
_FEW_SAMPLES = 500
_CLIPPED_AT = 3  # robust SDs

# Together, about as long as a 1 Hz high-pass rings.
_RINGING_SECONDS = 1.0
_EDGE_SECONDS = 0.5
_MOST_WIDENED = 2
_MOSTLY_FLAT = 1e-3
_BURST_SECONDS = 0.5
_LEVEL_SECONDS = 2.0  # over which a slow wave of sleep comes to nothing
_RHYTHM_SECONDS = 3.0
_SLOWEST_RHYTHM_HZ = 2

_MOST_VALUES = 2**22
_MOST_FOR_A_QUANTILE = 4096  # which gives the SD to about 2%
_MEDIAN_DEVIATION = 0.6745  # of a standard normal variable
_NINTH_DECILE_DEVIATION = 1.645


def bad_channels(trace: Trace, channels: Sequence[str], under_common: bool) -> dict[int, str]:
    """Return the rows that look bad, worst first, as "flat", "large" or "uncorrelated".

    `under_common` also looks under a signal that all channels share, as from a noisy reference.
    """
    sample = thinned(trace)
    rows = np.flatnonzero(np.count_nonzero(~np.isnan(sample), axis=1) >= _FEWEST_SAMPLES)
    if len(rows) < FEWEST_CHANNELS:
        return {}
    sample = sample[rows]
    centre, deviation, _ = robust_sizes(sample)
    if not np.median(deviation) > 0:
        return {}
    size = deviation / np.median(deviation)
    is_flat = size < 1 / FLAT_RATIO
    scale = np.where(is_flat, np.inf, deviation)
    closest = _largest_correlations((sample - centre[:, None]) / scale[:, None])
    # Blinks and strong alpha make a channel large too, but its neighbours share them.
    is_large = (size > HUGE_RATIO) | ((size > LARGE_RATIO) & (closest < SHARED))
    should_correlate = (
        len(rows) >= _FEWEST_TO_CORRELATE
        and np.median(closest[~is_flat]) >= SHARED
        and not any(map(_is_bipolar, channels))
    )
    is_unrelated = should_correlate & (closest < UNRELATED)
    if should_correlate and under_common:
        is_unrelated[~is_flat] |= _unrelated_under_common(sample[~is_flat] - centre[~is_flat, None])
    causes = np.select([is_flat, is_large, is_unrelated], ["flat", "large", "uncorrelated"], "")
    worst_first = np.argsort(-np.abs(np.log(np.maximum(size, 1e-12))), kind="stable")
    return {int(rows[place]): str(causes[place]) for place in worst_first if causes[place]}


def _unrelated_under_common(centred: np.ndarray) -> np.ndarray:
    """Mark the rows of (channel, time) that correlate with nothing by which the others differ.

    The channel itself keeps the common signal: less the median, it would get the others' EEG.
    """
    complete = centred.compress(~np.isnan(centred).any(axis=0), axis=1)
    if complete.shape[1] < _FEWEST_SAMPLES:
        return np.zeros(len(centred), bool)
    few = complete[:, :: max(1, complete.shape[1] // _FEW_SAMPLES) | 1]
    sd, own_sd = (median(np.abs(x)) / _MEDIAN_DEVIATION for x in (few, few - median(few.T)))
    if not own_sd.all() or np.median(own_sd) ** 2 > (1 - COMMON_SHARE) * np.median(sd) ** 2:
        return np.zeros(len(centred), bool)
    own = complete - median(complete.T)
    others = np.clip(own / own_sd[:, None], -_CLIPPED_AT, _CLIPPED_AT)
    clipped = np.clip(complete, -_CLIPPED_AT * sd[:, None], _CLIPPED_AT * sd[:, None])
    shared = np.abs(clipped @ others.T) / complete.shape[1] / own_sd[:, None]
    np.fill_diagonal(shared, 0)
    closest = shared.max(axis=1)
    return closest < UNRELATED * min(1, np.median(closest) / SHARED)


def _largest_correlations(scores: np.ndarray) -> np.ndarray:
    """Return each channel's largest correlation with another, where both have signal.

    `scores` is (channel, time) in robust SDs.
    """
    valid = (~np.isnan(scores)).astype(np.float32)
    # Unclipped, a movement that all channels share would hide a dead one.
    clipped = np.clip(scores.astype(np.float32), -_CLIPPED_AT, _CLIPPED_AT)
    clipped[np.isnan(clipped)] = 0
    power = np.square(clipped) @ valid.T  # (channel, channel)
    correlations = np.abs(clipped @ clipped.T) / np.maximum(np.sqrt(power * power.T), 1e-12)
    np.fill_diagonal(correlations, 0)
    return correlations.max(axis=1)


def _is_bipolar(name: str) -> bool:
    """Return whether a channel is a derivation, such as F7-T7, which need resemble no other."""
    return "-" in name and is_standard(name)


def without_channels(trace: Trace, rows: list[int]) -> Trace:
    def blank(data: np.ndarray) -> np.ndarray:
        out = data.copy()
        out[rows] = np.nan
        return out

    return trace.mapped(blank).settled() if rows else trace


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


def thinned(trace: Trace) -> np.ndarray:
    """Return a (channel, time) sample of bounded size, from all over the recording."""
    if trace.n_channels * trace.n_samples <= _MOST_VALUES:
        return trace.read(0, trace.n_samples).astype(np.float32)
    times = _scattered(trace.n_samples, _MOST_VALUES // trace.n_channels)
    parts = []
    for start, stop in trace.spans():
        within = times[(times >= start) & (times < stop)] - start
        parts.append(trace.read(start, stop).take(within, axis=1).astype(np.float32))
    return np.hstack(parts)


def robust_sizes(sample: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each channel's median, and its SD by the median and the ninth decile of deviations.

    All are NaN for a channel without signal.
    """
    is_break = np.isnan(sample)
    kept = sample.take(_scattered(sample.shape[1], _MOST_FOR_A_QUANTILE), axis=1)
    for row in np.flatnonzero(is_break.any(axis=1)):
        values = sample[row, ~is_break[row]]
        values = values[_scattered(len(values), _MOST_FOR_A_QUANTILE)]
        kept[row, : len(values)] = values
        kept[row, len(values) :] = np.nan
    centre = median(kept)
    middle, ninth = quantiles(np.abs(kept - centre[:, None]), [0.5, 0.9])
    return centre.astype(float), middle / _MEDIAN_DEVIATION, ninth / _NINTH_DECILE_DEVIATION


def _scattered(n_samples: int, most: int) -> np.ndarray:
    """Return jittered places, always the same. Evenly spaced ones could meet a rhythm's phase."""
    if n_samples <= most:
        return np.arange(n_samples)
    return (_jittered(most) * (n_samples / most)).astype(int)


@lru_cache(maxsize=4)
def _jittered(n: int) -> np.ndarray:
    return np.arange(n) + np.random.default_rng(0).random(n)
