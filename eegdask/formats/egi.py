"""EGI's .mff: a folder of XML files, and of signal files in blocks.

What Net Station calls an epoch is a stretch without a pause, or a segment around an event.
"""

import os
import re
import struct
from contextlib import suppress
from datetime import datetime, timedelta
from typing import Any

import numpy as np

from eegdask.core.input_options import InputOptions
from eegdask.core.numbers import require_number
from eegdask.core.text import read_small
from eegdask.errors import InputError
from eegdask.formats.common.file_parts import blaming_reader, bytes_at, check_rate, join_spans
from eegdask.formats.common.format import Format
from eegdask.formats.common.headers import parse_xml
from eegdask.formats.common.opened import Event, Opened, check_complete, check_size, require_package
from eegdask.formats.common.through_mne import from_raw
from eegdask.formats.common.time_base import mark_pauses, sample_at

_MOST_SPANNED_SAMPLES = 2**27  # MNE keeps an index of every sample, also of those in pauses
_VERTEX_NAMES = ("VREF", "Vertex Reference")


def _open(path: str, options: InputOptions) -> list[Opened]:
    if not os.path.isdir(path):
        raise InputError("it is a file, but an EGI recording is a folder. Unpack it if it is one.")
    require_package("mffpy", "an EGI recording")
    require_package("defusedxml", "an EGI recording")
    documents = _documents(path)
    for name in sorted(os.listdir(path)):
        if re.fullmatch(r"signal\d+\.bin", name):
            _check_blocks(os.path.join(path, name))
    sfreq = _rate(path)
    record_time = documents["info.xml"].findtext("recordTime", "")
    # Files that give their start to the nanosecond count in those, and others in microseconds.
    tick = 1e-9 if re.search(r"\.\d{9}", record_time) else 1e-6
    epochs = _epochs(documents["epochs.xml"], tick * sfreq)
    segments = _segments(documents)
    import mffpy.reader
    import mne

    # It prints at every read that there are no categories. Redirecting would hit other threads.
    vars(mffpy.reader)["print"] = lambda *words: None
    with blaming_reader("MNE"):
        raw = mne.io.read_raw_egi(path)
        # MNE gives events no duration, and adds a channel for each of their codes.
        raw.set_annotations(None)
        kinds = raw.get_channel_types()
        raw.pick([row for row, kind in enumerate(kinds) if kind != "stim"])
        opened = from_raw(raw, options)
        # MNE fills the pauses with zeros.
        opened.trace = join_spans(opened.trace, epochs)
        _name_reference(opened)
    firsts = np.cumsum([0] + [len(span) for span in epochs[:-1]]).tolist()
    mark_pauses(opened, firsts, [span.start / sfreq for span in epochs])
    opened.device = f"EGI {documents['sensorLayout.xml'].findtext('name', '')}".strip()
    with suppress(ValueError):  # MNE has it in UTC, and times count from the first stretch
        opened.start = datetime.fromisoformat(record_time).replace(tzinfo=None)
        opened.start += timedelta(seconds=epochs[0].start / sfreq)
    if segments:
        _add_segments(opened, segments, epochs, tick * sfreq)
    _add_events(opened, documents, epochs, tick * sfreq)
    return [opened]


def _documents(path: str) -> dict[str, Any]:
    """Parse all XML files first, since mffpy would follow entities and pass over damage."""
    names = {"info.xml", "info1.xml", "epochs.xml", "sensorLayout.xml"}
    names |= {name for name in os.listdir(path) if re.fullmatch(r"[^.].*\.xml", name)}
    documents = {}
    for name in sorted(names):
        content = read_small(os.path.join(path, name), f"its {name}")
        documents[name] = parse_xml(content, f"its {name}")
    return documents


def _rate(path: str) -> int:
    signal_path = os.path.join(path, "signal1.bin")
    if not os.path.isfile(signal_path):
        raise InputError("its signal1.bin is missing.")
    (n_channels,) = struct.unpack("<I", bytes_at(signal_path, 12, 4, "its signal1.bin"))
    (coded,) = struct.unpack("<I", bytes_at(signal_path, 16 + 4 * n_channels, 4))
    check_rate(coded >> 8)
    return int(coded >> 8)


def _check_blocks(signal_path: str) -> None:
    """Refuse a signal file whose blocks are damaged, cut, or stored in different ways.

    Each block has a header, or else a zero that says it is like the one before.
    """
    what = f"its {os.path.basename(signal_path)}"
    size = os.path.getsize(signal_path)
    storages = set()
    data_bytes = 0
    at = 0
    while at < size:
        header_size = 4
        if any(bytes_at(signal_path, at, 4, what)):
            fields = bytes_at(signal_path, at + 4, 12, what)
            header_size, data_bytes, n_channels = struct.unpack("<3I", fields)
            check_size(n_channels, 1)
            if header_size < 16 + 8 * n_channels or data_bytes % (4 * n_channels):
                raise InputError(f"{what} has a damaged block.")
            coded = bytes_at(signal_path, at + 16 + 4 * n_channels, 4 * n_channels, what)
            storages |= set(np.frombuffer(coded, "<u4").tolist())  # rate * 256 + bits
        if not data_bytes:
            raise InputError(f"{what} has a damaged block.")
        at += header_size + data_bytes
    check_complete(size, at, what)
    if len(storages) > 1 or any(storage % 256 != 32 for storage in storages):
        raise InputError(f"{what} mixes rates, or its samples do not have 32 bits. Export as EDF.")


def _samples_in(element: Any, field: str, samples_per_tick: float) -> int:
    return round(require_number(element.findtext(field), field) * samples_per_tick)


def _epochs(document: Any, samples_per_tick: float) -> list[range]:
    """Return each unbroken stretch, in samples from the start with the pauses counted."""
    epochs: list[range] = []
    for epoch in document.iter("epoch"):
        start = _samples_in(epoch, "beginTime", samples_per_tick)
        stop = _samples_in(epoch, "endTime", samples_per_tick)
        if not (epochs[-1].stop if epochs else 0) <= start < stop:
            raise InputError("the times in its epochs.xml are out of order.")
        epochs.append(range(start, stop))
    if not epochs:
        raise InputError("its epochs.xml lists nothing.")
    if epochs[-1].stop > _MOST_SPANNED_SAMPLES:
        raise InputError(
            f"it spans {epochs[-1].stop:,} samples with its pauses, and the limit for EGI "
            f"recordings is {_MOST_SPANNED_SAMPLES:,}."
        )
    return epochs


def _segments(documents: dict[str, Any]) -> list[tuple[str, Any]]:
    """Return each segment with the name of its category."""
    if "categories.xml" not in documents:
        return []
    segments = []
    for category in documents["categories.xml"].iter("cat"):
        for segment in category.iter("seg"):
            keys = [key.text for key in segment.iter("keyCode")]
            if segment.findtext("name") == "Average" or "#seg" in keys:
                raise InputError("it holds averages. Use the continuous or segmented recording.")
            segments.append((category.findtext("name", ""), segment))
    return segments


def _name_reference(opened: Opened) -> None:
    """Name the nets' reference Cz. It is stored as zeros, until the data are re-referenced."""
    for row, channel in enumerate(opened.channels):
        if channel.label in _VERTEX_NAMES and "Cz" not in opened.labels:
            channel.label = "Cz"
            channel.position = None  # its standard name places it
            if not opened.trace.read(0, min(opened.trace.n_samples, 250))[row].any():
                opened.reference = "Cz"


def _stored_samples(opened: Opened, samples: list[int], epochs: list[range]) -> list[int]:
    """Return the stored sample for each one that is counted with the pauses."""
    assert opened.sfreq
    seconds = (np.array(samples, float) - epochs[0].start) / opened.sfreq
    places = np.rint(sample_at(opened, seconds, opened.sfreq))
    return places.clip(0, opened.trace.n_samples).astype(int).tolist()


def _add_segments(
    opened: Opened, segments: list[tuple[str, Any]], epochs: list[range], samples_per_tick: float
) -> None:
    times = []  # (segments * 3,)
    for _, segment in segments:
        for field in ("beginTime", "endTime", "evtBegin"):
            times.append(_samples_in(segment, field, samples_per_tick))
    places = np.reshape(_stored_samples(opened, times, epochs), (-1, 3)).tolist()
    # MNE takes a channel that is bad in one segment for bad in all.
    for channel in opened.channels:
        channel.is_bad = False
    for (name, segment), (start, stop, zero) in zip(segments, places, strict=True):
        opened.events.append(Event(start, stop, name, zero=zero))
        if segment.get("status") == "bad":
            opened.bad_stretches.append((start, stop, None))
        for number in _bad_channel_numbers(segment):
            if 0 < number <= len(opened.channels):
                opened.bad_stretches.append((start, stop, opened.channels[number - 1].label))
    if opened.bad_stretches:
        opened.notes.append("Segments and channels that categories.xml marks as bad are blanked.")


def _bad_channel_numbers(segment: Any) -> list[int]:
    texts: list[str] = []
    for channels in segment.iter("channels"):
        if (channels.get("signalBin"), channels.get("exclusion")) == ("1", "badChannels"):
            texts += (channels.text or "").split()
    return [int(require_number(text, "number of a bad channel")) for text in texts]


def _moment(text: str) -> datetime:
    try:
        moment = datetime.fromisoformat(text.strip())
    except ValueError:
        moment = None
    if moment is None or moment.tzinfo is None:
        raise InputError(f"it states the time {text[:40]!r}, which is no date with a time zone.")
    return moment


def _add_events(
    opened: Opened, documents: dict[str, Any], epochs: list[range], samples_per_tick: float
) -> None:
    assert opened.sfreq
    recording_start = _moment(documents["info.xml"].findtext("recordTime", ""))
    names = []
    times = []  # (events * 2,)
    for document in documents.values():
        for event in document.findall("event") if document.tag == "eventTrack" else []:
            elapsed = _moment(event.findtext("beginTime", "")) - recording_start
            start = round(elapsed.total_seconds() * opened.sfreq)
            length = 0
            if event.findtext("duration"):
                length = _samples_in(event, "duration", samples_per_tick)
            # Net Station gives an instant the length of a millisecond or of a sample.
            if length <= max(1, opened.sfreq / 1000):
                length = 0
            if start + length >= 0 and start < epochs[-1].stop:
                names.append(event.findtext("code", "").strip())
                times += [start, start + length]
    places = np.reshape(_stored_samples(opened, times, epochs), (-1, 2)).tolist()
    for (start, stop), name in sorted(zip(places, names, strict=True)):
        opened.annotate(start, stop, name)


FORMAT = Format((".mff",), _open, is_folder=True)
