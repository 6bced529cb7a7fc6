"""XDF, as Lab Streaming Layer records it: an EEG stream, with the marker streams as its events."""

import re
from xml.etree.ElementTree import Element

import numpy as np

from eegdask.core.input_options import InputOptions
from eegdask.core.numbers import require_number
from eegdask.corpus.origins import MICROVOLTS
from eegdask.corpus.trace import Trace
from eegdask.errors import InputError, listing
from eegdask.formats.common.clocks import fit_clock
from eegdask.formats.common.format import Format
from eegdask.formats.common.opened import (
    Event,
    Opened,
    check_loadable,
    check_size,
    microvolts_in,
    require_package,
)
from eegdask.formats.xdf_chunks import Stream, check_footer, load_samples, read_streams, text_at
from eegdask.formats.xdf_markers import code_name, code_onsets, place_markers

_MARKER_TYPE = re.compile(r"mark|event|trig|stim", re.I)
_EEG_TYPE = re.compile(r"|[is]?eeg|exg|ecog|ref(erence)?|signal|data|unknown", re.I)
_POWERS_OF_TEN = {"0": 1e6, "-3": 1e3, "-6": 1.0, "-9": 1e-3}  # of a volt, as MNE-LSL states units


def open_xdf(path: str, options: InputOptions) -> list[Opened]:
    require_package("pyxdf", "XDF")
    content, streams, notes = read_streams(path, options)
    eeg = _eeg_stream(streams, options)
    marker_streams = [stream for stream in streams if stream is not eeg and _has_markers(stream)]
    used = [eeg, *marker_streams]
    check_size(eeg.n_channels, eeg.n_samples)
    check_loadable(sum(stream.n_channels * stream.n_samples for stream in used))
    if not notes:
        for stream in used:
            notes += check_footer(stream, options)
    if unused := [stream for stream in streams if stream.n_samples and stream not in used]:
        types = [stream.text("type") or "none" for stream in unused]  # a name may be a person's
        notes.append(f"Streams left out, by type: {listing(types)}.")
    if len({stream.has_offsets for stream in used}) > 1:
        notes.append("A stream has no clock offsets, so the markers may be out of step.")
    values, seconds = load_samples(content, eeg)
    opened = _signal(eeg, values, options)
    _set_clock(opened, seconds, eeg.rate, options)
    markers = []
    for stream in marker_streams:
        markers += _markers(stream, *load_samples(content, stream))
    if markers:
        # A window around a marker that was moved would hold the wrong samples.
        carry_over = options.event_window is None
        events, marker_notes = place_markers(
            markers, seconds - _lag(eeg), opened.breaks, carry_over
        )
        opened.events += events
        notes += marker_notes
    opened.events.sort(key=lambda event: event.start)
    opened.notes += dict.fromkeys(notes)
    return [opened]


def _listed(streams: list[Stream]) -> str:
    return listing([f"{stream.text('name')!r} ({stream.text('type')})" for stream in streams])


def _eeg_stream(streams: list[Stream], options: InputOptions) -> Stream:
    filled = [stream for stream in streams if stream.n_samples]
    if not filled:
        raise InputError("it holds no samples.")
    if options.variable:
        fitting = _named(filled, options.variable)
    else:
        fitting = [stream for stream in filled if stream.text("type").casefold() == "eeg"]
        fitting = [stream for stream in fitting if _is_signal(stream)] or fitting
    if not fitting:
        wanted = f"named {options.variable!r}" if options.variable else "of type EEG"
        raise InputError(
            f"it has no samples in a stream {wanted}, only in {_listed(filled)}. "
            "input.variable names the stream to read."
        )
    if len(fitting) > 1:
        names = [stream.text("name") for stream in fitting]
        if len(set(names)) < len(names):
            names = [f"{name}#{names[: i + 1].count(name)}" for i, name in enumerate(names)]
        raise InputError(
            f"it has several EEG streams: {listing([repr(name) for name in names])}. "
            "input.variable names the one to read."
        )
    if not _is_signal(fitting[0]):
        raise InputError(
            f"its stream {_listed(fitting)} is irregular or holds text. "
            "Only numbers at a steady rate can be read as EEG."
        )
    return fitting[0]


def _named(streams: list[Stream], wanted: str) -> list[Stream]:
    """Return the streams of a name. Of several that are named Amp, the second is Amp#2."""
    by_name: dict[str, list[Stream]] = {}
    for stream in streams:
        by_name.setdefault(stream.text("name").casefold(), []).append(stream)
    for name, namesakes in list(by_name.items()):
        for number, stream in enumerate(namesakes, 1):
            by_name.setdefault(f"{name}#{number}", [stream])
    return by_name.get(wanted.strip().casefold(), [])


def _is_signal(stream: Stream) -> bool:
    return stream.rate > 0 and stream.value_format != "string"


def _has_markers(stream: Stream) -> bool:
    if not stream.n_samples or not stream.n_channels:
        return False
    if _MARKER_TYPE.search(stream.text("type")):
        return True
    is_code = stream.n_channels == 1 and stream.value_format.startswith("int")
    return not stream.rate and (is_code or stream.value_format == "string")


def _signal(stream: Stream, values: np.ndarray, options: InputOptions) -> Opened:
    """Return the recording of a stream, without its clock. `values` are (samples, channels)."""
    channels = stream.header.findall("desc/channels/channel")
    notes = []
    if channels and len(channels) != stream.n_channels:
        notes.append("The stream describes more or fewer channels than it has; that was ignored.")
    if len(channels) != stream.n_channels:
        channels = [Element("channel")] * stream.n_channels
    labels = [text_at(channel, "label") or text_at(channel, "name") for channel in channels]
    is_selected = not any(labels) and len(options.channels or ()) == len(labels)
    if is_selected:
        labels = list(options.channels or ())
    elif not any(labels):
        notes.append("The channels have no names, and became ch1, ch2, ...; --channels gives them.")
    labels = [label or f"ch{row + 1}" for row, label in enumerate(labels)]
    signal = np.empty(values.shape[::-1], np.float32)  # (channels, samples)
    opened = Opened(Trace.of(signal), labels, None, notes=notes, is_selected=is_selected)
    for row, (channel, stated) in enumerate(zip(opened.channels, channels, strict=True)):
        channel_type = text_at(stated, "type")
        # Programs give the type EEG to every channel, so then the name decides.
        if not _EEG_TYPE.fullmatch(channel_type):
            channel.kind = "eog" if "eog" in channel_type.casefold() else "other"
        scale = _scale(stated, channel.kind != "other", options, notes)
        with np.errstate(all="ignore"):
            signal[row] = values[:, row] * np.float64(scale)
        if values.dtype.kind == "i":
            extremes = np.iinfo(values.dtype)
            channel.limits = (extremes.min * scale, extremes.max * scale)
        if _MARKER_TYPE.search(channel_type):
            for onset in code_onsets(values[:, row]).tolist():
                opened.events.append(Event(onset, onset, code_name(values[onset, row])))
    opened.reference = _reference(stream)
    opened.device = _device(stream)
    return opened


def _scale(channel: Element, is_voltage: bool, options: InputOptions, notes: list[str]) -> float:
    """Return the microvolts in one stored unit. Adds to `notes`."""
    unit = text_at(channel, "unit")
    microvolts = _POWERS_OF_TEN.get(unit) or microvolts_in(unit.casefold().replace("nano", "n"))
    if microvolts is None and is_voltage:
        stated = f"the unit {unit!r}" if unit else "no unit"
        note = f"The stream states {stated}, which was taken as {options.unit}; input.unit sets it."
        if note not in notes:
            notes.append(note)
    factor = require_number(text_at(channel, "scaling_factor") or "1", "scaling_factor")
    if factor <= 0:
        raise InputError(f"it states a scaling_factor of {factor:g}.")
    return factor * (microvolts or MICROVOLTS[options.unit])


def _reference(stream: Stream) -> str | None:
    if stream.text("desc/reference/subtracted").casefold() == "no":
        return None
    if stream.text("desc/reference/common_average").casefold() == "yes":
        return "average"
    labels = [text_at(label, ".") for label in stream.header.findall("desc/reference/label")]
    return "+".join(filter(None, labels)) or None


def _device(stream: Stream) -> str | None:
    maker = stream.text("desc/acquisition/manufacturer") or stream.text("desc/manufacturer")
    model = stream.text("desc/acquisition/model")
    return f"{maker} {model}".strip() or None


def _set_clock(opened: Opened, seconds: np.ndarray, rate: float, options: InputOptions) -> None:
    clock = fit_clock(seconds, rate)
    if clock.notes and options.sfreq:  # the file contradicts itself, so the user decides
        clock = fit_clock(seconds, options.sfreq)
    clock.apply(opened)


def _lag(stream: Stream) -> float:
    """Return the seconds by which the stream says that its stamps are late."""
    return require_number(stream.text("desc/synchronization/offset_mean") or "0", "offset_mean")


def _markers(stream: Stream, values: np.ndarray, seconds: np.ndarray) -> list[tuple[float, str]]:
    """Return the time and the name of each marker. `values` are (samples, channels)."""
    seconds = seconds - _lag(stream)
    markers = []
    for channel, column in enumerate(values.T):
        if stream.value_format == "string":
            names = {sample: text.strip() for sample, text in enumerate(column)}
        else:
            # A regular stream holds a code for as long as it lasts, and zero between codes.
            samples = code_onsets(column) if stream.rate else np.flatnonzero(np.isfinite(column))
            prefix = f"{channel + 1}:" if stream.n_channels > 1 else ""
            names = {int(sample): prefix + code_name(column[sample]) for sample in samples}
        markers += [(float(seconds[sample]), name) for sample, name in names.items() if name]
    return markers


FORMAT = Format((".xdf", ".xdfz", ".xdf.gz"), open_xdf)
