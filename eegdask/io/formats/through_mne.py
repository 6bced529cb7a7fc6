"""MNE's Raw and Epochs, and the formats that need little more than its readers."""

import gzip
import os
import re
import struct
from typing import Any

import mne
import numpy as np

from eegdask.errors import InputError, in_brief, listing
from eegdask.io.formats.matrices import check_mat
from eegdask.io.formats.opened import (
    Event,
    Opened,
    check_complete,
    check_loadable,
    check_size,
    is_event,
)
from eegdask.io.settings import InputOptions, as_list
from eegdask.io.trace import Trace

_LONGEST_PULSE = 1.0  # seconds
_SAMPLE_BYTES = {"INT_16": 2, "INT_32": 4, "IEEE_FLOAT_32": 4}


def from_raw(raw: Any, options: InputOptions, scale: Any = 1e6) -> Opened:
    check_size(len(raw.ch_names), int(raw.n_times))
    factors, sfreq = np.reshape(scale, (-1, 1)), float(raw.info["sfreq"])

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
    # MNE's defaults pass over a code at the first sample, and one below the code before it.
    # The upper bits of a BioSemi status channel describe the amplifier.
    steps = mne.find_events(
        raw, consecutive=True, initial_event=True, shortest_event=1, mask=0xFFFF, verbose="error"
    )
    at, before, code = steps.T
    wanted = [name for names in options.conditions.values() for name in as_list(names)]
    # The end of a pulse is no event, also where the channel does not rest at 0.
    ends_pulse = (code < before) & (np.diff(at, prepend=0) < _LONGEST_PULSE * raw.info["sfreq"])
    kept = steps[~ends_pulse | np.isin(code.astype(str), wanted)].tolist()
    return [(at - raw.first_samp, at - raw.first_samp, str(code)) for at, _, code in kept]


def from_epochs(epochs: Any) -> Opened:
    """One recording, with a break after each epoch."""
    check_loadable(len(epochs.events) * len(epochs.ch_names) * len(epochs.times))
    data = epochs.get_data(picks=epochs.ch_names, verbose="error")
    n_epochs, n_channels, n = data.shape
    check_size(n_channels, n_epochs * n)
    joined = np.full((n_channels, n_epochs, n + 1), np.nan, np.float32)
    joined[:, :, :n] = data.transpose(1, 0, 2) * 1e6
    opened = _described(Trace.of(joined.reshape(n_channels, -1)[:, :-1]), epochs.info)
    names = {code: name for name, code in epochs.event_id.items()}
    for number, code in enumerate(epochs.events[:, 2].tolist()):
        opened.events.append((number * (n + 1), number * (n + 1) + n, names.get(code, str(code))))
    for number, annotations in enumerate(epochs.get_annotations_per_epoch()):
        for onset, duration, name, *_ in annotations:
            times = (np.array([onset, onset + duration]) - epochs.tmin) * epochs.info["sfreq"]
            start, stop = number * (n + 1) + np.clip(times, 0, n)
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
    if waiting := [one["desc"] for one in info["projs"] if not one["active"]]:
        opened.notes.append(f"Projectors that were not applied stay so: {listing(waiting)}.")
    return opened


def open_fif(path: str, options: InputOptions) -> list[Opened]:
    _check_fif(path)
    if mne.what(path) == "epochs":
        return [from_epochs(mne.read_epochs(path, proj=False, preload=False, verbose="error"))]
    return [from_raw(mne.io.read_raw_fif(path, verbose="error"), options)]


def _check_fif(path: str) -> None:
    """Every block that starts must end. MNE would read a cut file as a shorter one."""
    depth = position = 0
    with (gzip.open if path.lower().endswith(".gz") else open)(path, "rb") as file:
        while len(tag := file.read(16)) == 16:
            kind, _, size, following = struct.unpack(">iiii", tag)
            if size < 0 or (position == 0 and kind != 100):
                raise InputError("it is not a FIF file.")
            depth += (kind == 104) - (kind == 105)
            if following < 0:
                break
            position = max(following, position + 16 + size)
            file.seek(position)
    if depth or not position:
        raise InputError("it is cut short.")


def _check_suffix(path: str) -> None:
    if (suffix := os.path.splitext(path)[1]) != suffix.lower():
        raise InputError(f"MNE reads it only with the suffix {suffix.lower()}. Rename it.")


def open_brainvision(path: str, options: InputOptions) -> list[Opened]:
    _check_suffix(path)
    with open(path, "rb") as file:
        text = file.read(2**22).decode("utf-8", "replace")
    header = {
        key.lower(): value.strip() for key, value in re.findall(r"(?m)^(\w+)=(.*)$", text)[::-1]
    }
    if "numberofchannels" not in header:
        raise InputError("it is not a BrainVision header, or is cut short.")
    n_channels, stated = int(header["numberofchannels"]), int(header.get("datapoints") or 0)
    check_size(n_channels, max(1, stated))
    raw = mne.io.read_raw_brainvision(path, verbose="error")
    data_file = f"its data file {os.path.basename(raw.filenames[0])}"
    if frame := n_channels * _SAMPLE_BYTES.get(header.get("binaryformat", ""), 0):
        size = os.path.getsize(raw.filenames[0])
        # Some exports count the values of all channels in DataPoints.
        samples = stated if stated * frame != size * n_channels else 0
        check_complete(size, frame * max(samples, -(-size // frame), 1), data_file)
    opened = from_raw(raw, options)
    markers = os.path.join(os.path.dirname(path), header.get("markerfile", ""))
    if os.path.isfile(markers):
        with open(markers, "rb") as file:
            places = re.findall(rb"(?m)^Mk\d+=[^,]*,[^,]*,(\d+)", file.read(2**26))
        if max(map(int, places), default=0) > raw.n_times + 1:
            opened.notes.append("Markers lie beyond the end of the data, which may be cut short.")
    return [opened]


def open_eeglab(path: str, options: InputOptions) -> list[Opened]:
    from pymatreader import read_mat

    _check_suffix(path)
    check_mat(path)
    content = read_mat(path, variable_names=["EEG", "nbchan", "pnts", "trials", "data"])
    content = content.get("EEG", content)
    if not all(name in content for name in ("nbchan", "pnts", "trials", "data")):
        raise InputError("it is not an EEGLAB dataset, or is cut short.")
    n_channels, n, trials = (int(content[name]) for name in ("nbchan", "pnts", "trials"))
    check_size(n_channels, n * trials)
    if isinstance(content["data"], str):
        named = os.path.basename(content["data"].replace("\\", "/"))
        places = [os.path.join(os.path.dirname(path), named), os.path.splitext(path)[0] + ".fdt"]
        if (found := next(filter(os.path.isfile, places), None)) is None:
            names = " or ".join(dict.fromkeys(map(os.path.basename, places)))
            raise InputError(f"its data file {names} is missing.")
        size = os.path.getsize(found)
        check_complete(
            size, 4 * n_channels * n * trials, f"its data file {os.path.basename(found)}"
        )
    else:
        check_complete(4 * np.size(content["data"]), 4 * n_channels * n * trials, "its data")
    del content
    if trials > 1:
        check_loadable(n_channels * n * trials)
        return [from_epochs(mne.read_epochs_eeglab(path, verbose="error"))]
    raw = mne.io.read_raw_eeglab(path, verbose="error")
    # Where event types are numbers, EEGLAB writes a boundary as -99.
    numeric = {"-99", "-99.0"}.intersection(raw.annotations.description)
    raw.annotations.rename(dict.fromkeys(numeric, "boundary"), verbose="error")
    return [from_raw(raw, options)]


def open_other(path: str, options: InputOptions) -> list[Opened]:
    _check_suffix(path)
    try:
        opened = from_raw(mne.io.read_raw(path, verbose="error"), options)
    except Exception as error:  # it may as well lack an optional package as be damaged
        raise InputError(f"MNE cannot read it: {in_brief(error)}") from None
    opened.notes.append("Taken as MNE reads it, with no check for a cut end or for gaps in time.")
    return [opened]
