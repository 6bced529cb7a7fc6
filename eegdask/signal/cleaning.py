"""Cleaning one recording."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from eegdask.io.corpus import channel_numbers
from eegdask.io.rates import decimated, rate_ratio, resampled
from eegdask.io.trace import Trace
from eegdask.signal import filters
from eegdask.signal.ica import without_artefacts
from eegdask.signal.settings import CleaningOptions


def clean(
    trace: Trace, sfreq: float, channels: Sequence[str], options: CleaningOptions, seed: int
) -> tuple[Trace, dict[str, Any]]:
    """Band-pass, notch, reference, ICA, resample, decimate and normalise, in that order."""
    log: dict[str, Any] = {"notes": []}
    if not trace.n_samples:
        return trace, log
    trace = trace.settled()
    log["sd_before"] = _typical_sd(trace)
    if options.bandpass:
        trace = filters.bandpassed(trace, sfreq, options.bandpass, options.filter)
    for frequency in options.notches:
        trace = filters.notched(trace, sfreq, frequency, options.filter)
    if options.reference:
        named = channel_numbers(options.reference_channels, channels)
        trace = filters.referenced(trace, named or None)
    if options.ica:
        eyes = channel_numbers(options.ica_eye_channels, channels)
        trace, found = without_artefacts(trace, sfreq, eyes, options, seed)
        log |= found
    if options.resample:
        trace = resampled(trace, rate_ratio(sfreq, options.resample))
    trace = decimated(trace, options.decimate or 1).settled()
    log["sd_after"] = _typical_sd(trace)
    if log["sd_after"] is None and log["sd_before"] is not None:
        log["notes"].append("Cleaning left no signal. Is the reference channel missing?")
    if options.normalize:
        trace = filters.normalized(trace, options.normalize)
    return trace, log


def _typical_sd(trace: Trace) -> float | None:
    deviations = filters.moments(trace)[1]
    present = deviations[~np.isnan(deviations)]
    return round(float(np.median(present)), 3) if len(present) else None
