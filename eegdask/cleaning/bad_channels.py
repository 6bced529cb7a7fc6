"""Finding the channels of a recording that hold no usable EEG."""

from collections.abc import Sequence

import numpy as np

from eegdask.cleaning.robust import robust_sizes, thinned
from eegdask.cleaning.thresholds import (
    COMMON_SHARE,
    FEWEST_CHANNELS,
    FLAT_RATIO,
    HUGE_RATIO,
    LARGE_RATIO,
    SHARED,
    UNRELATED,
)
from eegdask.core.quantiles import median
from eegdask.corpus.channels import is_standard
from eegdask.corpus.trace import Trace

_FEWEST_TO_CORRELATE = 8
_FEWEST_SAMPLES = 100
_FEW_SAMPLES = 500
_CLIPPED_AT = 3  # robust SDs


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
    sd, own_sd = (median(np.abs(x)) / 0.6745 for x in (few, few - median(few.T)))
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
