"""Where a recording's measures are valid: between which frequencies, and on which epochs."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from eegdask.corpus.origins import PassBand
from eegdask.errors import InputError
from eegdask.features.aperiodic import USUAL_RANGE

# Why a spectrum has no exponent and no peak. A fitted one may still have no peak.
FIT_STATUSES = ("fitted", "too_little_signal", "outside_filters", "no_power_law")
FITTED, TOO_LITTLE_SIGNAL, OUTSIDE_FILTERS, NO_POWER_LAW = range(len(FIT_STATUSES))
Range = tuple[float, float]  # in Hz
_LEAST_RATIO = 4  # of the ends of a range that we choose ourselves
_AROUND_RHYTHMS = (4.0, 20.0)  # Hz. A range without these cannot tell alpha from the slope.
_ON_THE_GRID = 0.9  # the share of the labelled time that must be in whole epochs
_SLACK = 0.02  # seconds, since times are rounded to samples


class Bounds(NamedTuple):
    """What holds for one recording."""

    band: PassBand = PassBand()
    runs: Sequence[float] = ()  # the seconds at which the epochs start afresh, in order
    most_samples: int | None = None  # valid ones of each channel, at the recipe's rate


def common_range(bands: Sequence[PassBand], highest_hz: float) -> Range:
    """Return the default range, which the filters of nine recordings in ten do not bend.

    It is one for all recordings, since the exponent of real EEG depends on its range. A recording
    with narrower filters gets no exponent. An end that would cut into the rhythms moves only as far
    as most recordings need.
    """
    lows, highs = np.array([(band.flat_low, band.flat_high) for band in bands]).T
    low = _end(lows.clip(min=USUAL_RANGE[0]), _AROUND_RHYTHMS[0])
    high = -_end(-highs.clip(max=min(USUAL_RANGE[1], highest_hz)), -_AROUND_RHYTHMS[1])
    if high < _LEAST_RATIO * low:
        low, high = USUAL_RANGE[0], min(USUAL_RANGE[1], highest_hz)
    return float(np.ceil(low - 1e-9)), float(np.floor(high + 1e-9))


def _end(lows: np.ndarray, harmless: float) -> float:
    """Return the lower end of a range, from the one that each recording allows."""
    needed = np.quantile(lows, 0.5, method="lower")
    return float(np.quantile(lows[lows <= max(harmless, needed)], 0.9, method="higher"))


def check_range(between: Range, highest_hz: float, recorded_hz: float) -> None:
    """Refuse a user's range that the rates cannot hold."""
    if between[1] > highest_hz:
        remedy = "Give a higher `rate`, or a" if between[1] <= recorded_hz else "Give a"
        raise InputError(
            f"fit_range reaches {between[1]:g} Hz, and the spectrum ends at {highest_hz:g} Hz, "
            f"which is two fifths of the lowest sampling rate. {remedy} lower range."
        )


def scored_runs(log: Mapping[str, Any], epoch: float, step: float) -> list[float]:
    """Return where the epochs must start to be the scorer's, if the labels come in such epochs.

    A start is listed only if the grid of the one before misses it.
    """
    spans = np.reshape([span[:2] for span in log.get("spans") or log.get("states", [])], (-1, 2))
    lengths = spans[:, 1] - spans[:, 0]
    is_whole = (_off(lengths, epoch) <= _SLACK) & (lengths > epoch / 2)
    if not is_whole.any() or lengths[is_whole].sum() < _ON_THE_GRID * lengths[:-1].sum():
        return []
    runs: list[float] = []
    for start in np.sort(spans[is_whole, 0]).tolist():
        if not runs or _off(start - runs[-1], step) > _SLACK / 4:
            runs.append(start)
    return [] if len(runs) == 1 and _off(runs[0], step) <= _SLACK / 4 else runs


def _off(seconds: Any, step: float) -> Any:
    """Return the distance to the nearest multiple of the step."""
    return np.abs((seconds + step / 2) % step - step / 2)


def epoch_onsets(epochs: range, runs: Sequence[float], epoch: float, step: float) -> np.ndarray:
    """Return each epoch's onset in seconds. Epoch k starts within the k-th step of the recording.

    It is NaN for one that would reach into a run which starts afresh.
    """
    onsets = np.array(epochs) * float(step)
    if not len(runs):
        return onsets
    starts = np.array(runs)
    firsts = np.floor(starts / step + 1e-9)  # the number of each run's first epoch
    run = np.maximum(np.searchsorted(firsts, epochs, side="right") - 1, 0)
    onsets += (starts - firsts * step)[run]
    return np.where(onsets + epoch > np.r_[starts[1:], np.inf][run] + _SLACK, np.nan, onsets)
