"""Neuroscan and ANT files, which share a suffix and nothing else.

MNE reads the samples of both. In many Neuroscan files it cannot tell their width, and it passes
over the marks of pauses, so the header and the event table are looked at first.
"""

import os
import re
import struct
from collections import Counter
from datetime import datetime
from typing import NamedTuple

import numpy as np

from eegdask.core.input_options import InputOptions
from eegdask.core.text import MOST_BYTES, decode_field
from eegdask.corpus.trace import Trace
from eegdask.errors import InputError
from eegdask.formats.common.file_parts import blaming_reader, bytes_at, check_rate
from eegdask.formats.common.format import Format
from eegdask.formats.common.headers import parse_start
from eegdask.formats.common.opened import (
    MOST_CHANNELS,
    NO_DATE,
    Event,
    Opened,
    check_complete,
    check_size,
    is_no_voltage,
    microvolts_in,
    require_package,
)
from eegdask.formats.common.through_mne import from_raw

_SETUP_BYTES = 900
_LARGE_BYTES = 2 * 10**9  # from here on, MNE goes by the header's count of samples alone
_MOST_NEUROSCAN_BYTES = 2**32 - 1  # its positions have 32 bits
_ELECTRODE = np.dtype(
    {
        "names": ["label", "skipped", "shown", "bad", "baseline", "sensitivity", "calibration"],
        "formats": ["S10", "u1", "u1", "u1", "<i2", "<f4", "<f4"],
        "offsets": [0, 11, 13, 14, 47, 59, 71],
        "itemsize": 75,
    }
)
_EVENT_BYTES = {1: 8, 2: 19, 3: 19}  # by the kind of table
# The upper half of an event's flag byte. The lower half is the response pad.
_DC_RESET = 0xB
_REJECT = 0xC
_ACCEPT = 0xD
_PAUSE = 0xE


class _Layout(NamedTuple):
    n_channels: int
    stated_samples: int  # often 0
    data_at: int
    table_at: int  # the event table follows the samples
    block_bytes: int  # of one channel, or at most 1 where channels alternate sample by sample


class _Mark(NamedTuple):
    code: int
    key: int
    flags: int
    position: int  # in bytes of the file, but in samples in a table of kind 3


def _is_ant(path: str) -> bool:
    with open(path, "rb") as file:
        return file.read(4) in (b"RIFF", b"RF64")


def _open(path: str, options: InputOptions) -> list[Opened]:
    return [_open_ant(path, options) if _is_ant(path) else _open_neuroscan(path, options)]


def _open_neuroscan(path: str, options: InputOptions) -> Opened:
    size = os.path.getsize(path)
    layout = _layout(bytes_at(path, 0, _SETUP_BYTES), size)
    table_kind, marks = _event_table(path, layout.table_at)
    width = _sample_width(path, layout, [] if table_kind == 3 else marks)
    frame_bytes = layout.n_channels * width
    block = _block_samples(layout, width)
    is_large = size >= _LARGE_BYTES
    if is_large and layout.stated_samples * frame_bytes != layout.table_at - layout.data_at:
        raise InputError("it has over 2 GB and no right count of its samples. Export it as EDF.")
    header = bytes_at(path, 0, layout.data_at)
    electrodes = np.frombuffer(header[_SETUP_BYTES:], _ELECTRODE)
    texts = [header[at : at + 20] for at in (21, 121, 205)] + electrodes["label"].tolist()
    if not all(text.split(b"\0")[0].isascii() for text in texts):
        raise InputError(
            "the name of its patient, its session or a channel is not ASCII, which MNE needs. "
            "Change it in Neuroscan's software, or export it as EDF."
        )
    import mne

    # Where the channels have no positions, MNE divides 0 by 0.
    with blaming_reader("MNE"), np.errstate(invalid="ignore"):
        raw = mne.io.read_raw_cnt(
            path,
            data_format="int16" if width == 2 else "int32",
            recompute_n_samples=not is_large,
            header="new",  # the default takes a name's fifth letter for the mark of a bad channel
        )
    raw.set_annotations(None)
    opened = from_raw(raw, options)
    opened.device = "Neuroscan"
    # The order of its day and month varies, and MNE converts its time by this machine's zone.
    clock = parse_start(decode_field(header[235:247]), "%H:%M:%S")
    opened.start = clock and datetime.combine(NO_DATE, clock.time())
    n_samples = opened.trace.n_samples
    if 0 < layout.stated_samples != n_samples:
        n_samples = min(n_samples, layout.stated_samples)
        opened.notes.append(
            "The header's count of samples does not fit the file. The lower was taken."
        )
    opened.trace = _in_whole_blocks(opened.trace, block, n_samples)
    _describe_channels(opened, electrodes, width)
    if table_kind != 3:
        marks = [
            mark._replace(position=(mark.position - layout.data_at) // frame_bytes)
            for mark in marks
        ]
    elif marks:
        opened.notes.append(
            "Its event table (kind 3) counts samples, here from the first. MNE counts from the "
            "start of the header, which puts the events earlier."
        )
    _add_events(opened, marks)
    _add_interruptions(opened, marks)
    return opened


def _in_whole_blocks(trace: Trace, block: int, n_samples: int) -> Trace:
    """Return a trace that reads whole blocks, since MNE fails on some parts of one."""

    def read(start: int, stop: int) -> np.ndarray:
        first = start - start % block
        return trace.read(first, stop + -stop % block)[:, start - first : stop - first]

    return Trace(trace.n_channels, n_samples, read)


def _describe_channels(opened: Opened, electrodes: np.ndarray, width: int) -> None:
    extremes = np.array([-(2 ** (8 * width - 1)), 2 ** (8 * width - 1) - 1])
    for channel, electrode in zip(opened.channels, electrodes, strict=True):
        gain = float(electrode["sensitivity"]) * float(electrode["calibration"]) / 204.8
        if not np.isfinite(gain):
            raise InputError("a channel's sensitivity or calibration is no number.")
        lowest, highest = sorted((extremes - electrode["baseline"]) * gain)
        channel.limits = (float(lowest), float(highest))
        channel.is_bad = bool(electrode["bad"])
        if electrode["skipped"] and not electrode["shown"] and "EO" not in channel.label.upper():
            channel.kind = "other"


def _layout(setup: bytes, size: int) -> _Layout:
    (n_channels,) = struct.unpack_from("<H", setup, 370)
    (stated_samples,) = struct.unpack_from("<i", setup, 864)
    (table_at,) = struct.unpack_from("<I", setup, 886)
    (block_bytes,) = struct.unpack_from("<i", setup, 894)
    data_at = _SETUP_BYTES + n_channels * _ELECTRODE.itemsize
    is_plausible = 0 < n_channels <= MOST_CHANNELS and data_at < table_at < size
    if not setup.startswith(b"Version") and not is_plausible:
        raise InputError("it is neither a Neuroscan nor an ANT file.")
    if size > _MOST_NEUROSCAN_BYTES:
        raise InputError("it is past the limit of 4 GiB for Neuroscan files. Export it as EDF.")
    check_size(n_channels, 1)
    if table_at <= data_at:
        raise InputError(
            "its header does not say where the samples end (EventTablePos), as when a recording "
            "was not closed. Save it again in Neuroscan's software."
        )
    (sfreq,) = struct.unpack_from("<H", setup, 376)
    check_rate(sfreq)
    return _Layout(n_channels, stated_samples, data_at, table_at, block_bytes)


def _event_table(path: str, at: int) -> tuple[int, list[_Mark]]:
    """Return the event table's kind and entries. MNE needs it, so no cut file can be kept."""
    kind, table_bytes = struct.unpack("<BI", bytes_at(path, at, 5))
    if kind not in _EVENT_BYTES or table_bytes % _EVENT_BYTES[kind]:
        raise InputError("it has no event table where its header puts one, so it is damaged.")
    if table_bytes > MOST_BYTES:
        raise InputError(f"its event table is past the limit of {MOST_BYTES:,} bytes.")
    entries = struct.iter_unpack(
        f"<HBBI{_EVENT_BYTES[kind] - 8}x", bytes_at(path, at + 9, table_bytes)
    )
    marks = [_Mark(*entry) for entry in entries]
    actions = [mark.flags // 16 for mark in marks if mark.flags // 16 in (_REJECT, _ACCEPT)]
    paired = actions[actions.index(_REJECT) :] if _REJECT in actions else []
    if paired != [_REJECT, _ACCEPT] * (len(paired) // 2):
        raise InputError(
            "its reject and accept marks do not come in pairs, which MNE needs. Close each "
            "rejected stretch in Neuroscan's software, or export it as EDF."
        )
    return kind, marks


def _block_samples(layout: _Layout, width: int) -> int:
    if layout.block_bytes <= 1:
        return 1
    data_bytes = layout.table_at - layout.data_at
    if layout.block_bytes % width or data_bytes % (layout.block_bytes * layout.n_channels):
        raise InputError("its samples do not fill the blocks that it states (ChannelOffset).")
    return layout.block_bytes // width


def _sample_width(path: str, layout: _Layout, marks: list[_Mark]) -> int:
    """Work out the bytes of one sample, which no field states."""
    data_bytes = layout.table_at - layout.data_at
    for width in (2, 4):
        if data_bytes == layout.stated_samples * layout.n_channels * width:
            return width
    if layout.block_bytes > 1 and layout.block_bytes % 4:
        return 2
    # The table and the events lie between two samples, which can rule out a width.
    offsets = np.array([data_bytes] + [mark.position - layout.data_at for mark in marks])
    fitting = [width for width in (2, 4) if not (offsets % (layout.n_channels * width)).any()]
    apparent = _apparent_width(path, layout)
    if apparent in fitting:
        return apparent
    if fitting == [2] and not apparent:
        return 2
    raise InputError(
        "it cannot be told whether its samples have 16 or 32 bits. Export it as EDF, or save it "
        "again in Neuroscan's software."
    )


def _apparent_width(path: str, layout: _Layout) -> int:
    """Read as 32 bits, samples of 16 leap by multiples of 2^16. It is 0 if in doubt."""
    block = max(1, layout.block_bytes // 4)
    block_bytes = 4 * layout.n_channels * block
    n_blocks = (layout.table_at - layout.data_at) // block_bytes
    n_probed = min(n_blocks, 1000 // block + 1)
    if n_probed * block < 16:
        return 0
    middle_at = layout.data_at + (n_blocks - n_probed) // 2 * block_bytes
    words = np.frombuffer(bytes_at(path, middle_at, n_probed * block_bytes), "<i4")
    steps = np.diff(np.hstack(list(words.reshape(n_probed, -1, block))).astype(float))
    steps = steps[steps != 0]  # (steps,)
    if len(steps) < 15:
        return 0
    small_share = np.mean(np.abs(steps) < 2**15)
    if small_share > 0.95:
        return 4
    # Samples of 32 bits that use their whole range leap too, but their lower halves are noise.
    lower_steps = (steps + 2**15) % 2**16 - 2**15
    return 2 if small_share < 0.5 and np.median(np.abs(lower_steps)) < 2**12 else 0


def _add_events(opened: Opened, marks: list[_Mark]) -> None:
    """Add the codes and key presses, whose positions are in samples counted from 1."""
    for mark in marks:
        if mark.position > opened.trace.n_samples:
            continue
        sample = max(0, mark.position - 1)
        if pad := mark.flags % 16:
            opened.events.append(Event(sample, sample, f"KeyPad Response {pad}"))
        elif mark.key:
            opened.events.append(Event(sample, sample, f"Keyboard Response {mark.key}"))
        if mark.code:
            opened.events.append(Event(sample, sample, str(mark.code)))


def _add_interruptions(opened: Opened, marks: list[_Mark]) -> None:
    n_samples = opened.trace.n_samples
    rejected_from = None
    for mark in sorted(marks, key=lambda mark: mark.position):
        if mark.position >= n_samples:
            break
        sample = max(0, mark.position - 1)
        action = mark.flags // 16
        if action in (_PAUSE, _DC_RESET) and mark.position > 0:
            opened.breaks.append(mark.position)
        elif action == _REJECT and rejected_from is None:
            rejected_from = sample
        elif action == _ACCEPT and rejected_from is not None:
            opened.bad_stretches.append((rejected_from, sample, None))
            rejected_from = None
    if rejected_from is not None:  # accepted only past the last sample
        opened.bad_stretches.append((rejected_from, n_samples, None))
    if opened.bad_stretches:
        opened.notes.append("Stretches that the file marks as rejected are blanked.")


def _open_ant(path: str, options: InputOptions) -> Opened:
    _check_container(path)
    if not path.endswith(".cnt"):
        raise InputError("antio reads it only with the suffix .cnt. Rename it.")
    require_package("antio", "an ANT file")
    import antio
    import mne

    with blaming_reader("antio"):
        stored = antio.read_cnt(path)
        check_size(stored.get_channel_count(), stored.get_sample_count())
        check_rate(stored.get_sample_frequency())
        names, units, references, _, _ = antio.parser.read_info(stored)
        maker, model, _, _ = antio.parser.read_device_info(stored)
        raw = mne.io.read_raw_ant(path)
    # MNE turns microvolts into volts, and leaves any other unit as it is.
    scale = [1e6 if unit in ("uv", "\xb5v") else microvolts_in(unit) or 1.0 for unit in units]
    opened = from_raw(raw, options, np.array(scale))
    opened.start = None  # it is in UTC, and the local clock is unknown
    opened.device = " ".join(f"ANT {maker} {model}".split())
    used_references: Counter[str] = Counter()
    described = zip(opened.channels, names, units, references, strict=True)
    for channel, name, unit, reference in described:
        if is_no_voltage(unit):
            channel.kind = "other"
        elif reference and not re.match("BIP|AUX", name):
            used_references[reference] += 1
    if used_references:
        opened.reference = used_references.most_common(1)[0][0]
    if len(used_references) > 1:
        opened.notes.append("Its channels differ in reference.")
    _mark_amplifier_states(opened)
    return opened


def _check_container(path: str) -> None:
    start = bytes_at(path, 0, 16)
    form_at = 8 if start.startswith(b"RIFF") else 12
    if start[form_at : form_at + 4] != b"CNT ":
        raise InputError("it is neither a Neuroscan nor an ANT file.")
    # The index of the compressed samples comes last, so nothing of a cut file can be kept.
    check_complete(os.path.getsize(path), int.from_bytes(start[4:form_at], "little") + form_at)


def _mark_amplifier_states(opened: Opened) -> None:
    """Blank the times in which the amplifier measured impedances or was disconnected."""
    n_samples = opened.trace.n_samples
    interruptions = []
    events = []
    disconnected_at = None
    for event in sorted(opened.events, key=lambda event: event.start):
        if event.name in ("impedance", "BAD_disconnection"):
            interruptions.append((event.start, event.stop))
        elif event.name == "Amplifier disconnected":
            disconnected_at = event.start if disconnected_at is None else disconnected_at
        elif event.name == "Amplifier reconnected":
            start = event.start if disconnected_at is None else disconnected_at
            interruptions.append((start, event.start))
            disconnected_at = None
        else:
            events.append(event)
    if disconnected_at is not None:
        interruptions.append((disconnected_at, n_samples))
    opened.events = events
    # Every recording has a check of impedances within a few samples of either end.
    margin = 0.01 * (opened.sfreq or 0)
    for start, stop in interruptions:
        if stop - start > 1:
            opened.bad_stretches.append((start, stop, None))
        elif margin < start < n_samples - margin:
            opened.breaks.append(start)
    if opened.bad_stretches:
        opened.notes.append("Disconnections of the amplifier and impedance checks are blanked.")


FORMAT = Format((".cnt",), _open, may_crash=_is_ant)
