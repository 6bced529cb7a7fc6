"""From the channels of a header to a recording: one rate, distinct names, microvolts."""

import re
from collections import Counter

import numpy as np

from eegdask.core.input_options import InputOptions
from eegdask.corpus.channels import choose, plain_name
from eegdask.corpus.trace import Trace
from eegdask.errors import InputError, listing
from eegdask.formats.common.codes import HYPNOGRAM
from eegdask.formats.common.namesakes import find_copies, notes_on_namesakes
from eegdask.formats.common.opened import (
    Opened,
    check_size,
    is_no_voltage,
    microvolts_by,
    microvolts_in,
)
from eegdask.formats.common.records.layout import Records, StoredChannel, unpack_samples
from eegdask.formats.common.records.triggers import add_triggers, is_trigger

_PLACEHOLDER = re.compile(r"[-. ]*")  # a spacer between the chains of a clinical montage
_PROBED_SAMPLES = 2**13
_MOST_BEYOND = 0.1  # of the samples; a stated range that more lie outside of is untrue
_SHORTEST_RECORD = 1e-9  # seconds


def from_records(
    records: Records,
    channels: list[StoredChannel],
    options: InputOptions,
    marks_missing: bool = False,
) -> Opened:
    """Open the channels that have the usual rate, and rename those whose label is repeated.

    `marks_missing` says that the digital minimum stands for a missing sample, as in GDF.
    """
    if not _SHORTEST_RECORD < records.seconds < np.inf:
        raise InputError("its records last no time, so its sampling rate is unknown.")
    notes: list[str] = []
    named = _named(channels, notes)
    roles = _roles(named, options)
    rate = _usual_rate(named, roles)
    check_size(len(named), rate * records.n_records)
    at_rate = [channel for channel in named if channel.samples == rate]
    sfreq = records.rate_of(at_rate[0])
    others = [channel.label for channel in named if channel.samples != rate]
    if others := [label for label in others if not HYPNOGRAM.fullmatch(label)]:
        notes.append(f"Left out, not sampled at {sfreq:g} Hz: {listing(others, 30)}.")
    kinds = _settle_namesakes(records, at_rate, roles, options, notes)
    signals = [channel for channel, kind in kinds.items() if kind != "other"]
    ranges = _true_ranges(records, signals, marks_missing)
    trace = _trace(records, list(kinds), ranges if marks_missing else {}, options)
    opened = Opened(trace, [channel.label for channel in kinds], sfreq, notes=notes)
    for described, channel in zip(opened.channels, kinds, strict=True):
        described.kind = kinds[channel]
        described.filters = channel.filters
        described.is_bad = described.is_unscaled = (
            described.kind != "other" and not channel.has_scale
        )
        if channel in ranges:
            ends = channel.scaled(np.array(ranges[channel])) * microvolts_by(channel.unit, options)
            if np.isfinite(ends).all():
                described.limits = (float(ends.min()), float(ends.max()))
    if unitless := [channel.label for channel in signals if not microvolts_in(channel.unit)]:
        notes.append(f"Read as {options.unit}, for lack of a unit: {listing(unitless)}.")
    opened.has_unit = not unitless
    if marks_missing and _has_missing(records, ranges):
        notes.append("Samples that the file marks as missing or out of range were blanked.")
    _check_scales(opened, signals, roles)
    add_triggers(opened, records, named, options)
    return opened


def _is_no_signal(channel: StoredChannel) -> bool:
    return is_no_voltage(channel.unit) or is_trigger(channel.label)


def _named(channels: list[StoredChannel], notes: list[str]) -> list[StoredChannel]:
    named = [channel for channel in channels if not _PLACEHOLDER.fullmatch(channel.label)]
    if not named:
        for number, channel in enumerate(channels, 1):
            channel.label = str(number)
        notes.append("The channels have no names, so they were numbered.")
        return channels
    if len(named) < len(channels):
        notes.append('Placeholder channels, named "-", "." or not at all, were left out.')
    return named


def _roles(channels: list[StoredChannel], options: InputOptions) -> dict[str, str]:
    """Return the labels that will be taken, in lower case, each with "eeg" or "eog"."""
    by_label: dict[str, StoredChannel] = {}
    for channel in channels:
        if channel.samples:
            by_label.setdefault(channel.label.casefold(), channel)
    if not by_label:
        raise InputError("it holds no signal: its channels have no samples.")
    labels = [channel.label for channel in by_label.values()]
    kinds = ["other" if _is_no_signal(channel) else None for channel in by_label.values()]
    choice = choose(labels, kinds, options.channels)
    roles = {labels[row].casefold(): "eog" for row in choice.eog.values()}
    return roles | {labels[row].casefold(): "eeg" for row in choice.eeg.values()}


def _usual_rate(channels: list[StoredChannel], roles: dict[str, str]) -> int:
    """Return the commonest number of samples in a record among the EEG channels."""
    n_channels: Counter[int] = Counter()
    for channel in channels:
        if channel.samples and roles.get(channel.label.casefold()) == "eeg":
            n_channels[channel.samples] += 1
    return max(n_channels, key=lambda rate: (n_channels[rate], rate))


def _settle_namesakes(
    records: Records,
    channels: list[StoredChannel],
    roles: dict[str, str],
    options: InputOptions,
    notes: list[str],
) -> dict[StoredChannel, str | None]:
    """Return the channels that are no copies, with their kinds. A namesake becomes "Cz (2)"."""
    keys = [channel.label.casefold() for channel in channels]
    copies = find_copies(
        keys, lambda rows: _trace(records, [channels[row] for row in rows], {}, options)
    )
    taken = {channel.label for channel in channels}
    kinds: dict[StoredChannel, str | None] = {}
    numbered = []
    for row, (channel, key) in enumerate(zip(channels, keys, strict=True)):
        if row in copies:
            continue
        kinds[channel] = "other" if _is_no_signal(channel) else None
        if keys.index(key) < row:  # its new label no longer tells its kind
            channel.label = _numbered(plain_name(channel.label), taken)
            taken.add(channel.label)
            kinds[channel] = kinds[channel] or roles.get(key, "other")
            numbered.append(channel.label)
    notes += notes_on_namesakes([channels[row].label for row in sorted(copies)], numbered)
    return kinds


def _numbered(name: str, taken: set[str]) -> str:
    number = 2
    while f"{name} ({number})" in taken:
        number += 1
    return f"{name} ({number})"


def _true_ranges(
    records: Records, channels: list[StoredChannel], marks_missing: bool
) -> dict[StoredChannel, tuple[float, float]]:
    """Return the digital ranges. Some writers state one only for its scale, and go past it."""
    ranges = {}
    scaled = [channel for channel in channels if channel.has_scale]
    if not scaled:
        return {}
    block = records.mapped(0, min(records.n_records, _PROBED_SAMPLES // scaled[0].samples + 1))
    for channel in scaled:
        low, high = sorted(channel.digital)
        stored = unpack_samples(block, channel, slice(_PROBED_SAMPLES))
        with np.errstate(over="ignore"):
            share_beyond = np.mean((stored < low) | (stored > high))
        lowest, highest = channel.storable
        if share_beyond > (_MOST_BEYOND if marks_missing else 0):
            ranges[channel] = (lowest, highest)
        else:
            ranges[channel] = (max(low, lowest), min(high, highest))
    return ranges


def _is_missing(stored: np.ndarray, digital: tuple[float, float]) -> np.ndarray:
    low, high = digital
    with np.errstate(over="ignore"):
        # A minimum with a fraction is no code, but the lowest sample of the recording.
        is_low = stored <= low if float(low).is_integer() else stored < low
        return is_low | (stored > high)


def _has_missing(records: Records, ranges: dict[StoredChannel, tuple[float, float]]) -> bool:
    for block in records.blocks():
        for channel, digital in ranges.items():
            if _is_missing(unpack_samples(block, channel), digital).any():
                return True
    return False


def _trace(
    records: Records,
    channels: list[StoredChannel],
    valid: dict[StoredChannel, tuple[float, float]],
    options: InputOptions,
) -> Trace:
    rate = channels[0].samples
    factors = [microvolts_by(channel.unit, options) for channel in channels]

    def read(start: int, stop: int) -> np.ndarray:
        data = np.empty((len(channels), stop - start))
        if stop == start:
            return data
        first = start // rate
        block = records.mapped(first, (stop - 1) // rate + 1)
        part = slice(start - first * rate, stop - first * rate)
        for row, channel in enumerate(channels):
            stored = unpack_samples(block, channel, part)
            np.multiply(channel.scaled(stored), factors[row], out=data[row])
            if channel in valid:
                data[row, _is_missing(stored, valid[channel])] = np.nan
        return data

    return Trace(len(channels), rate * records.n_records, read)


def _check_scales(opened: Opened, signals: list[StoredChannel], roles: dict[str, str]) -> None:
    taken = [channel for channel in signals if channel.label.casefold() in roles]
    if taken and not any(channel.has_scale for channel in taken):
        raise InputError(
            "its physical or digital minimum and maximum are equal or no numbers, so the scale "
            "of its samples is unknown. Export it again."
        )
    if unscaled := [channel.label for channel in taken if not channel.has_scale]:
        opened.notes.append(
            f"Without a physical or digital range, so of unknown scale: {listing(unscaled, 30)}."
        )
