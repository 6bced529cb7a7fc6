"""Cleaning one recording."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from eegdask.cleaning import filters
from eegdask.cleaning.ica import without_artefacts
from eegdask.cleaning.online_reference import online_references, with_zeros
from eegdask.cleaning.settings import CleaningOptions
from eegdask.corpus.dataset import channel_numbers
from eegdask.corpus.rates import decimated, rate_ratio, resampled
from eegdask.corpus.trace import Trace
from eegdask.errors import listing


def clean(
    traces: list[Trace],
    sfreq: float,
    channels: Sequence[str],
    options: CleaningOptions,
    seed: int,
    earlier: Mapping[str, Any],
) -> tuple[Trace, dict[str, Any]]:
    """Band-pass, notch, reference, ICA, resample, decimate and normalise, in that order.

    `traces` is the EEG and perhaps the eye channels, and `channels` names the rows of both.
    `earlier` is the recording's log so far.
    """
    log: dict[str, Any] = {"notes": []}
    if not traces[0].n_samples:
        return traces[0], log
    traces = [trace.settled() for trace in traces]
    log["sd_before"] = _typical_sd(traces[0])
    traces = [_filtered(trace, sfreq, options) for trace in traces]
    trace = traces[0]
    if options.reference:
        trace = _referenced(trace, channels[: trace.n_channels], options, earlier, log)
    if options.ica:
        trace, ica_log = without_artefacts(trace, traces[1:], sfreq, channels, options, seed)
        log |= ica_log
    if options.resample:
        trace = resampled(trace, rate_ratio(sfreq, options.resample))
    trace = decimated(trace, options.decimate or 1).settled()
    log["sd_after"] = _typical_sd(trace)
    lost_its_signal = log["sd_after"] is None and log["sd_before"] is not None
    if lost_its_signal and options.reference:
        log["notes"].append("Cleaning left no signal. Is the reference channel missing?")
    if options.normalize:
        trace = filters.normalized(trace, options.normalize)
    return trace, log


def _referenced(
    trace: Trace,
    channels: Sequence[str],
    options: CleaningOptions,
    earlier: Mapping[str, Any],
    log: dict[str, Any],
) -> Trace:
    """Adds to the log. The online reference takes part, and so gets a signal."""
    rows = online_references(channels, earlier, options)
    if rows:
        names = [channels[row] for row in rows]
        log["notes"].append(f"Taken for the online reference, and re-referenced: {listing(names)}.")
        log["channels"] = [*earlier.get("channels", channels), *names]
    named = channel_numbers(options.reference_channels, channels)
    return filters.referenced(with_zeros(trace, rows), named or None)


def _filtered(trace: Trace, sfreq: float, options: CleaningOptions) -> Trace:
    if options.bandpass:
        trace = filters.bandpassed(trace, sfreq, options.bandpass, options.filter)
    for frequency in options.notches:
        trace = filters.notched(trace, sfreq, frequency, options.filter)
    return trace


def _typical_sd(trace: Trace) -> float | None:
    """The median over channels. Of a long recording, that of the piece in its middle."""
    start = max(0, trace.n_samples - trace.piece_samples) // 2
    middle = trace.read(start, min(trace.n_samples, start + trace.piece_samples))
    _, deviations = filters.moments(Trace.of(middle))
    present = deviations[~np.isnan(deviations)]
    return round(float(np.median(present)), 3) if len(present) else None
