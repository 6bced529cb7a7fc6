"""EDF, EDF+, BDF and BDF+: the header."""

import math
import os
import re
from dataclasses import replace
from datetime import datetime
from itertools import takewhile

from eegdask.core.input_options import InputOptions
from eegdask.core.numbers import parse_number
from eegdask.core.text import decode_field
from eegdask.errors import InputError
from eegdask.formats.common.format import Format
from eegdask.formats.common.headers import parse_start
from eegdask.formats.common.opened import Opened, check_complete, check_size
from eegdask.formats.common.records.layout import (
    Records,
    StoredChannel,
    lay_out,
    read_fields,
    whole_records,
)
from eegdask.formats.common.records.signals import from_records
from eegdask.formats.common.records.triggers import add_label_channel
from eegdask.formats.common.stated_filters import in_prefiltering
from eegdask.formats.edf_annotations import add_annotations, all_annotations

_ANNOTATIONS = "df annotations"  # the end of that channel's label, in EDF and in BDF
_INVALID = "it has no valid EDF or BDF header."
_WORD = re.compile(r"(?!(serial|unknown|none|[a-f]+)$)[a-z]{3,}", re.I)


def open_edf(path: str, options: InputOptions) -> list[Opened]:
    fixed, channels = _read_header(path)
    records, notes = _find_records(path, fixed, channels, options)
    texts = [channel for channel in channels if _holds_annotations(channel)]
    signals = [channel for channel in channels if channel not in texts]
    if not signals:
        raise InputError(
            "it holds no signal, only annotations. input.events ties it to its recording."
        )
    records = replace(records, seconds=_record_seconds(decode_field(fixed[244:252]), signals))
    opened = from_records(records, signals, options)
    opened.notes += notes
    opened.start = _start(fixed)
    is_discontinuous = fixed[195:197] == b"+D"
    if texts:
        add_annotations(opened, records, texts, is_discontinuous, options)
    elif is_discontinuous:
        opened.notes.append("The header allows for gaps, but no annotations tell where they are.")
    add_label_channel(opened, records, signals, options)
    opened.device = opened.device or _equipment(decode_field(fixed[88:168]))
    return [opened]


def read_annotations(
    path: str, options: InputOptions
) -> tuple[list[tuple[float, float, str]], datetime | None]:
    """Return each annotation's onset, duration and text, and the start that the header states."""
    fixed, channels = _read_header(path)
    whole = options.model_copy(update={"allow_cut": False})
    records, _ = _find_records(path, fixed, channels, whole)
    texts = [channel for channel in channels if _holds_annotations(channel)]
    return all_annotations(records, texts, options), _start(fixed)


def _holds_annotations(channel: StoredChannel) -> bool:
    return channel.label.lower().endswith(_ANNOTATIONS)


def _find_records(
    path: str, fixed: bytes, channels: list[StoredChannel], options: InputOptions
) -> tuple[Records, list[str]]:
    """Return where the whole records lie, each taken to last a second; and notes."""
    size = os.path.getsize(path)
    n_stated = _whole_number(decode_field(fixed[236:244]))
    record_bytes = lay_out(channels)
    header_bytes, notes = _header_bytes(fixed, len(channels), size, n_stated, record_bytes)
    n_records, cut_notes = whole_records(size, header_bytes, record_bytes, n_stated, options)
    if n_records > n_stated:
        notes.append("The header does not state the true length, so the file's size was used.")
    return Records(path, header_bytes, record_bytes, n_records, 1), notes + cut_notes


def _start(fixed: bytes) -> datetime | None:
    return parse_start(re.sub(r"[-:/]", ".", decode_field(fixed[168:184])), "%d.%m.%y%H.%M.%S")


def _read_header(path: str) -> tuple[bytes, list[StoredChannel]]:
    """Return the header's first 256 bytes, and the channels."""
    with open(path, "rb") as file:
        fixed = file.read(256)
        n_channels = _whole_number(decode_field(fixed[252:256]))
        check_size(n_channels, 1)
        check_complete(os.path.getsize(path), 256 * (n_channels + 1), "its header")
        fields = file.read(256 * n_channels)
    is_bdf = fixed[0] == 255
    channels = _channels(fields, n_channels, "i3" if is_bdf else "i2")
    if path.lower().endswith(".edf" if is_bdf else ".bdf"):
        raise InputError(f"its content is {'BDF' if is_bdf else 'EDF'}, unlike its suffix.")
    return fixed, channels


def _whole_number(text: str) -> int:
    number = parse_number(text)
    if not number.is_integer() or abs(number) >= 1e8:
        raise InputError(_INVALID)
    return int(number)


def _channels(fields: bytes, n_channels: int, dtype: str) -> list[StoredChannel]:
    labels = read_fields(fields, n_channels, offset=0, width=16)
    units = read_fields(fields, n_channels, offset=96, width=8)
    prefiltering = read_fields(fields, n_channels, offset=136, width=80)
    samples = read_fields(fields, n_channels, offset=216, width=8)
    ends = [read_fields(fields, n_channels, offset, width=8) for offset in (104, 112, 120, 128)]
    channels = []
    for row in range(n_channels):
        physical = (parse_number(ends[0][row]), parse_number(ends[1][row]))
        digital = (parse_number(ends[2][row]), parse_number(ends[3][row]))
        n_samples = _whole_number(samples[row])
        channels.append(StoredChannel(labels[row], units[row], dtype, n_samples, digital, physical))
        channels[-1].filters = in_prefiltering(prefiltering[row])
    return channels


def _header_bytes(
    fixed: bytes, n_channels: int, size: int, n_stated: int, record_bytes: int
) -> tuple[int, list[str]]:
    """Return the header's size, and notes. If the stated one is wrong, the file's size decides."""
    needed = 256 * (n_channels + 1)
    stated = parse_number(decode_field(fixed[184:192]))
    if stated == needed:
        return needed, []
    candidates = [int(stated), needed] if needed < stated < size else [needed]
    fitting = []
    for candidate in candidates:
        n_records, rest = divmod(size - candidate, record_bytes)
        if not rest and (n_records == n_stated or n_stated <= 0):
            fitting.append(candidate)
    if len(fitting) != 1:
        raise InputError(
            f"its header states its own size as {stated:,.0f} bytes, but {n_channels} channels "
            f"take {needed:,}, so it is unknown where the samples start. Export it again."
        )
    return fitting[0], ["The header's size is irregular, so the file's size showed where it ends."]


def _record_seconds(text: str, channels: list[StoredChannel]) -> float:
    """Return a record's duration. One such as 1/3 s is rounded, and taken from the whole rate."""
    seconds = parse_number(text)
    if math.isnan(seconds):
        raise InputError(_INVALID)
    samples = max(channel.samples for channel in channels)
    fraction = re.fullmatch(r"\d*[.,](\d+)", text)
    if len(text) < 8 or fraction is None or not 0 < seconds <= samples:
        return seconds
    exact = samples / round(samples / seconds)
    return exact if abs(exact - seconds) < 0.999 * 10.0 ** -len(fraction[1]) else seconds


def _equipment(recording: str) -> str | None:
    """Return the leading words of EDF+'s equipment code. One with a digit may be a serial."""
    parts = recording.split()
    if len(parts) < 5 or parts[0] != "Startdate":
        return None
    words = takewhile(_WORD.fullmatch, re.split(r"[-_:/,]", parts[4]))
    return " ".join(words) or None


FORMAT = Format((".edf", ".bdf", ".rec"), open_edf)
