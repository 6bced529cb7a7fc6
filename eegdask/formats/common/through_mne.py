"""MNE's Raw and Epochs, and the formats that need no more than its readers."""

import os
from typing import Any

import numpy as np

from eegdask.corpus.trace import Trace
from eegdask.errors import InputError, in_brief, listing
from eegdask.formats.common.opened import Event, Opened, check_loadable, check_size, is_event
from eegdask.formats.common.settings import InputOptions, as_list

_LONGEST_PULSE = 1.0  # seconds


def from_raw(raw: Any, options: InputOptions, scale: Any = 1e6) -> Opened:
    check_size(len(raw.ch_names), int(raw.n_times))
    factors = np.reshape(scale, (-1, 1))  # (channels or 1, 1)
    sfreq = float(raw.info["sfreq"])

    def read(start: int, stop: int) -> np.ndarray:
        data = raw.get_data(picks="all", start=start, stop=stop, verbose="error")
        return data * factors

    opened = _described(Trace(len(raw.ch_names), int(raw.n_times), read), raw.info)
    for event in raw.annotations:
        start = (event["onset"] - raw.first_time) * sfreq
        stop = start + np.nan_to_num(event["duration"]) * sfreq
        opened.annotate(start, stop, str(event["description"]), event.get("ch_names", ()))
    if options.conditions and "stim" in raw.get_channel_types():
        opened.events += _triggers(raw, options)
    return opened


def _triggers(raw: Any, options: InputOptions) -> list[Event]:
    import mne

    # MNE's defaults pass over a code at the first sample, and one below the code before it.
    # The upper bits of a BioSemi status channel describe the amplifier.
    steps = mne.find_events(
        raw, consecutive=True, initial_event=True, shortest_event=1, mask=0xFFFF, verbose="error"
    )
    samples, codes_before, codes = steps.T  # each (steps,)
    wanted = []
    for names in options.conditions.values():
        wanted += as_list(names)
    # The end of a pulse is no event, also where the channel does not rest at 0.
    comes_soon = np.diff(samples, prepend=0) < _LONGEST_PULSE * raw.info["sfreq"]
    ends_pulse = (codes < codes_before) & comes_soon
    kept = steps[~ends_pulse | np.isin(codes.astype(str), wanted)].tolist()
    return [Event(at - raw.first_samp, at - raw.first_samp, str(code)) for at, _, code in kept]


def from_epochs(epochs: Any) -> Opened:
    """One recording, with a break after each epoch."""
    check_loadable(len(epochs.events) * len(epochs.ch_names) * len(epochs.times))
    data = epochs.get_data(picks=epochs.ch_names, verbose="error")
    n_epochs, n_channels, n_samples = data.shape
    check_size(n_channels, n_epochs * n_samples)
    stride = n_samples + 1  # an epoch and the NaN after it
    joined = np.full((n_channels, n_epochs, stride), np.nan, np.float32)
    joined[:, :, :n_samples] = data.transpose(1, 0, 2) * 1e6
    opened = _described(Trace.of(joined.reshape(n_channels, -1)[:, :-1]), epochs.info)
    names = {code: name for name, code in epochs.event_id.items()}
    for number, code in enumerate(epochs.events[:, 2].tolist()):
        first = number * stride
        opened.events.append(Event(first, first + n_samples, names.get(code, str(code))))
    for number, annotations in enumerate(epochs.get_annotations_per_epoch()):
        for onset, duration, name, *_ in annotations:
            times = (np.array([onset, onset + duration]) - epochs.tmin) * epochs.info["sfreq"]
            start, stop = number * stride + np.clip(times, 0, n_samples)
            if not is_event(name):
                opened.annotate(start, stop, name)
    return opened


def _described(trace: Trace, info: Any) -> Opened:
    # "eeg" is only MNE's default in most formats, so there the name decides.
    kinds = {
        label: "eog" if kind == "eog" else "other"
        for label, kind in zip(info.ch_names, info.get_channel_types(), strict=True)
        if kind != "eeg"
    }
    opened = Opened(trace, list(info.ch_names), float(info["sfreq"]), kinds, list(info["bads"]))
    if waiting := [projector["desc"] for projector in info["projs"] if not projector["active"]]:
        opened.notes.append(f"Projectors that were not applied stay so: {listing(waiting)}.")
    return opened


def check_suffix(path: str) -> None:
    if (suffix := os.path.splitext(path)[1]) != suffix.lower():
        raise InputError(f"MNE reads it only with the suffix {suffix.lower()}. Rename it.")


def open_other(path: str, options: InputOptions) -> list[Opened]:
    import mne

    check_suffix(path)
    try:
        opened = from_raw(mne.io.read_raw(path, verbose="error"), options)
    except Exception as error:  # it may as well lack an optional package as be damaged
        raise InputError(f"MNE cannot read it: {in_brief(error)}") from None
    opened.notes.append("Taken as MNE reads it, with no check for a cut end or for gaps in time.")
    return [opened]
