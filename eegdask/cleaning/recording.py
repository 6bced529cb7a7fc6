"""Cleaning one recording."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from eegdask.cleaning import filters
from eegdask.cleaning.blanking import (
    bad_channels,
    without_bad_stretches,
    without_blinks,
    without_channels,
    without_movements,
)
from eegdask.cleaning.ica.removal import without_artefacts
from eegdask.cleaning.losses import FEWEST_SECONDS
from eegdask.cleaning.mains import find_hum
from eegdask.cleaning.plan import CleaningPlan, hum_left
from eegdask.cleaning.settings import CleaningOptions
from eegdask.cleaning.thresholds import MOST_BAD_SHARE
from eegdask.corpus.channels import bipolar, channel_key
from eegdask.corpus.dataset import channel_numbers
from eegdask.corpus.montage import Scalp
from eegdask.corpus.origins import Stated
from eegdask.corpus.rates import decimated, rate_ratio, resampled
from eegdask.corpus.spans import Spans, in_samples, valid_samples
from eegdask.corpus.storage.manifest import merged_log
from eegdask.corpus.trace import Trace
from eegdask.errors import listing

_NEGLIGIBLE_HUM = 0.02  # of a channel's amplitude

# The usual online references, which many files keep as a channel of zeros.
_CUSTOMARY = {"cz", "fcz", "cpz", "fz", "pz", "afz", "nz", "m1", "m2", "a1", "a2", "tp9", "tp10"}
_CUSTOMARY |= {"ref", "vref", "e33", "e65", "e129", "e257", "lm", "rm"}


def clean(
    traces: list[Trace],
    channels: Sequence[str],
    plan: CleaningPlan,
    seed: int,
    earlier: Mapping[str, Any],
    cuts: Sequence[Spans | None] = (None,),
) -> tuple[Trace, list[dict[str, Any]]]:
    """Filter, remove artefacts, resample, decimate and normalise, as docs/cleaning.md lists it.

    `traces` is the EEG and perhaps the eye channels, and `channels` names the rows of both.
    `earlier` is the recording's log so far. Each of `cuts` gets a log, with what it has lost.
    """
    options = plan.options
    if isinstance(positions := Stated.of(earlier).cap, Mapping):
        plan = replace(plan, cap=positions)
    log: dict[str, Any] = {"notes": []}
    if not traces[0].n_samples:
        return traces[0], [log] * len(cuts)
    traces = [trace.settled() for trace in traces]
    log["sd_before"] = _typical_sd(traces[0])
    notches = _notches(traces[0], plan, earlier, log)
    sfreq = plan.rate
    traces = [resampled(trace, rate_ratio(plan.sfreq, sfreq)).settled() for trace in traces]
    unfiltered = traces[0]
    traces = [_filtered(trace, sfreq, notches, options) for trace in traces]
    trace = _shared_first(traces, unfiltered, channels, plan, seed, earlier, log)
    losses: list[dict[str, Any]] = [{"notes": []}] * len(cuts)
    if options.blanks:
        counts = zip(
            *(_valid_samples(one, cuts, sfreq) for one in (unfiltered, trace)), strict=True
        )
        losses = [_losses(before, after, sfreq, channels, log) for before, after in counts]
    if options.resample:
        trace = resampled(trace, rate_ratio(sfreq, options.resample))
    trace = decimated(trace, options.decimate or 1).settled()
    log["sd_after"] = _typical_sd(trace)
    lost_its_signal = log["sd_after"] is None and log["sd_before"] is not None
    if lost_its_signal and options.reference:
        log["notes"].append("Cleaning left no signal. Is the reference channel missing?")
    if options.normalize:
        trace = filters.normalized(trace, options.normalize)
    return trace, [merged_log(log, of_cut) for of_cut in losses]


def _notches(
    trace: Trace, plan: CleaningPlan, earlier: Mapping[str, Any], log: dict[str, Any]
) -> list[float]:
    """Return the frequencies to remove from this recording, and log its mains."""
    notches = list(plan.notches)
    if plan.options.notch != "auto":
        return notches
    seconds = min(trace.n_samples / plan.sfreq, earlier.get("seconds", np.inf))
    hum = find_hum(trace, plan.sfreq, seconds)
    if hum:
        # The plan has every notch in the pass band. One in the stop band leaves that as it is.
        place, gain = hum_left(hum.mains, plan.sfreq, plan.options)
        if place not in notches and gain * hum.size > _NEGLIGIBLE_HUM:
            notches.append(place)
    log["mains"] = hum.mains if hum else None
    log["notched"] = notches
    return notches


def _filtered(trace: Trace, sfreq: float, notches: list[float], options: CleaningOptions) -> Trace:
    if options.bandpass and any(options.bandpass):
        trace = filters.bandpassed(trace, sfreq, options.bandpass, options.filter, options.padding)
    for frequency in notches:
        trace = filters.notched(trace, sfreq, frequency, options.filter, options.padding)
    return trace


def _shared_first(
    traces: list[Trace],
    unfiltered: Trace,
    channels: Sequence[str],
    plan: CleaningPlan,
    seed: int,
    earlier: Mapping[str, Any],
    log: dict[str, Any],
) -> Trace:
    """Clean the shared channels as if there were no others, and the others beside them."""
    unshared = plan.unshared_in(earlier)
    rows = channel_numbers(unshared, channels)
    inputs = (unfiltered, channels, plan, seed, earlier)
    shared = _without_artefacts([without_channels(traces[0], rows), *traces[1:]], *inputs, log)
    if not rows:
        return shared
    of_all: dict[str, Any] = {"notes": []}
    everything = _without_artefacts(traces, *inputs, of_all)
    for name in [name for name in of_all.get("bad_channels", {}) if name in unshared]:
        log["bad_channels"][name] = of_all["bad_channels"][name]
        log["channels"].remove(name)
    is_unshared = np.isin(np.arange(shared.n_channels), rows)[:, None]

    def merge(own: np.ndarray, of_shared: np.ndarray) -> np.ndarray:
        return np.where(is_unshared, own, of_shared)

    return everything.mapped(merge, 0, shared).settled()


def _without_artefacts(
    traces: list[Trace],
    unfiltered: Trace,
    channels: Sequence[str],
    plan: CleaningPlan,
    seed: int,
    earlier: Mapping[str, Any],
    log: dict[str, Any],
) -> Trace:
    """Blank bad channels, re-reference, run ICA and blank bad stretches, and log each step."""
    options = plan.options
    sfreq = plan.rate
    trace = traces[0]
    eeg = channels[: trace.n_channels]
    if options.bad_channels:
        trace = _without_bad_channels(trace, eeg, options, earlier, log)
    calm = None
    evidence = unfiltered if options.by_evidence else None
    if options.bad_stretches and options.ica:  # movements would take the blinks' components
        trace, calm = without_movements(trace, sfreq, evidence)
    with_blinks = trace
    if options.reference:
        trace = _referenced(trace, eeg, plan, earlier, log)
    if options.ica:
        trace, ica_log = without_artefacts(trace, traces[1:], calm, channels, plan, seed)
        log |= ica_log | {"notes": [*log["notes"], *ica_log["notes"]]}
    if options.bad_stretches:
        trace = without_bad_stretches(trace, sfreq, evidence)
    if options.bad_stretches and options.by_evidence:
        trace = without_blinks(trace, with_blinks, Scalp.of(eeg, plan.cap), sfreq)
    return trace


def _without_bad_channels(
    trace: Trace,
    channels: Sequence[str],
    options: CleaningOptions,
    earlier: Mapping[str, Any],
    log: dict[str, Any],
) -> Trace:
    causes = bad_channels(trace, channels, bool(options.reference) or options.by_evidence)
    for row in channel_numbers(options.reference_channels, channels):
        if causes.pop(row, None):  # without it, nothing would be left of any channel
            log["notes"].append(f"The reference {channels[row]} looks bad, and was used anyway.")
    present = [name for name in earlier.get("channels", channels) if name in channels]
    rows = list(causes)[: int(MOST_BAD_SHARE * len(present))]
    if len(rows) < len(causes):
        log["notes"].append(
            f"More than {MOST_BAD_SHARE:.0%} of the channels look bad. Only the worst were blanked."
        )
    log["bad_channels"] = {channels[row]: causes[row] for row in sorted(rows)}
    log["channels"] = [name for name in present if name not in log["bad_channels"]]
    return without_channels(trace, rows)


def _referenced(
    trace: Trace,
    channels: Sequence[str],
    plan: CleaningPlan,
    earlier: Mapping[str, Any],
    log: dict[str, Any],
) -> Trace:
    """Re-reference, and note it in the log. The online reference takes part, and gets a signal."""
    options = plan.options
    rows = online_references(channels, earlier, options)
    if rows:
        names = [channels[row] for row in rows]
        log["notes"].append(f"Taken for the online reference, and re-referenced: {listing(names)}.")
        log["channels"] = [*log.get("channels", earlier.get("channels", channels)), *names]
    named = channel_numbers(options.reference_channels, channels)
    is_bipolar = np.array(bipolar(channels))
    if is_bipolar.any():
        names = np.compress(is_bipolar, channels).tolist()
        log["notes"].append(f"Bipolar, so not re-referenced: {listing(names)}.")
    is_averaged = ~is_bipolar & ~np.isin(channels, plan.unshared_in(earlier))
    return filters.referenced(with_zeros(trace, rows), named or None, ~is_bipolar, is_averaged)


def _losses(
    n_before: np.ndarray,
    n_after: np.ndarray,
    sfreq: float,
    channels: Sequence[str],
    of_whole: dict[str, Any],
) -> dict[str, Any]:
    """Return the log's entries on what blanking took.

    The seconds are those of the fullest channel, as in ingesting. The share is over good channels.
    """
    is_bad = np.isin(channels[: len(n_before)], list(of_whole.get("bad_channels", {})))
    is_counted = (n_before > 0) & ~is_bad
    n_lost = (n_before - n_after)[is_counted].sum()
    log: dict[str, Any] = {"notes": []}
    log["seconds_before"] = float(n_before.max() / sfreq)
    log["seconds"] = float(n_after.max() / sfreq)
    log["blanked_share"] = round(float(n_lost / max(1, n_before[is_counted].sum())), 6)
    if log["seconds"] < FEWEST_SECONDS <= log["seconds_before"]:
        log["notes"].append("Cleaning left less than a second of signal, too little to analyse.")
    elif log["blanked_share"] > 0.5:
        log["notes"].append("Cleaning blanked more than half of the signal.")
    return log


def _valid_samples(trace: Trace, cuts: Sequence[Spans | None], sfreq: float) -> np.ndarray:
    """Count the samples that are not NaN, as (cut, channel)."""
    samples = [None if spans is None else in_samples(spans, sfreq) for spans in cuts]
    return np.sum([valid_samples(trace.read(*span), span[0], samples) for span in trace.spans()], 0)


def _typical_sd(trace: Trace) -> float | None:
    """Return the median channel's SD. In a long recording, that of the piece in its middle."""
    start = max(0, trace.n_samples - trace.piece_samples) // 2
    middle = trace.read(start, min(trace.n_samples, start + trace.piece_samples))
    deviations = middle.std(axis=1, dtype=float)
    if np.isnan(deviations).any():
        _, deviations = filters.moments(Trace.of(middle))
    present = deviations[~np.isnan(deviations)]
    return round(float(np.median(present)), 3) if len(present) else None


def online_references(
    channels: Sequence[str], log: Mapping[str, Any], options: CleaningOptions
) -> list[int]:
    """Return the rows that were zero throughout for being the reference, and not for being dead."""
    zero = set(map(channel_key, log.get("zero", log.get("flat", []))))
    stated = channel_key(Stated.of(log).reference or "")
    if stated in zero:
        references = {stated}
    elif stated in map(channel_key, channels):
        references = set()
    else:
        references = zero & set(map(channel_key, options.reference_channels))
        if len(zero) == 1:
            references |= zero & _CUSTOMARY
    return [row for row, name in enumerate(channels) if channel_key(name) in references]


def with_zeros(trace: Trace, rows: list[int]) -> Trace:
    """Put back the zeros of these rows, which ingesting blanked as it does all flat ones."""

    def restore(data: np.ndarray) -> np.ndarray:
        out = data.copy()
        is_break = np.isnan(data).all(axis=0)
        out[rows] = np.where(is_break, np.nan, 0)
        return out

    return trace.mapped(restore) if rows else trace
