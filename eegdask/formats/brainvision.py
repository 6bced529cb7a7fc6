"""BrainVision: a header, with its data and its markers in files beside it.

It is read here because MNE passes over the byte order, the offsets and the markers' channels.
"""

import ntpath
import os
import re
from collections import Counter
from datetime import datetime
from itertools import islice

import numpy as np

from eegdask.core.input_options import InputOptions
from eegdask.core.numbers import require_number
from eegdask.core.text import (
    read_first_lines,
)
from eegdask.corpus.trace import Trace
from eegdask.errors import InputError, listing
from eegdask.formats.brainvision_text import (
    ChannelInfo,
    Header,
    Marker,
    amplifier_filters,
    channels_in,
    coordinates,
    markers_in,
    unplaced_rows,
)
from eegdask.formats.common.epochs import annotate_epoch, name_epoch, separate_epochs
from eegdask.formats.common.file_parts import (
    BinarySamples,
    file_beside,
    find_companion,
    renamed_note,
)
from eegdask.formats.common.format import Format
from eegdask.formats.common.headers import parse_start
from eegdask.formats.common.namesakes import settle_namesakes
from eegdask.formats.common.opened import (
    Opened,
    check_complete,
    check_cut,
    check_loadable,
    check_size,
    is_event,
    is_no_voltage,
    microvolts_by,
    microvolts_in,
)

_DTYPES = {"INT_16": "i2", "UINT_16": "u2", "INT_32": "i4", "IEEE_FLOAT_32": "f4"}
_DATA_SUFFIXES = (".eeg", ".dat", ".seg", ".avg")
_MOST_TEXT_BYTES = 2**30
_INTERRUPTION = re.compile(
    r"^new segment/|^dc ?correction/|lost ?samples?|samples? ?lost|buffer overflow", re.I
)
_ELECTRODE = re.compile(r"(Fp|AF|F[CT]?|CP?|TP?|PO?|O|I|A|M)(z|\d{1,2}h?)", re.I)


def open_brainvision(path: str, options: InputOptions) -> list[Opened]:
    header = Header(path, options.encoding)
    if not header.text("NumberOfChannels"):
        raise InputError("it is not a BrainVision header, or is cut short.")
    header.choice("DataType", "TIMEDOMAIN")
    header.choice("Layers", "1")
    header.choice("ChannelOffset", "0")
    n_channels = header.count("NumberOfChannels")
    check_size(n_channels, max(1, header.count("DataPoints")))
    channels = channels_in(header, n_channels)
    interval = require_number(header.text("SamplingInterval"), "SamplingInterval")  # in µs
    if interval < 1e-3:
        raise InputError(f"it states SamplingInterval={interval:g}, which gives no rate.")
    notes: list[str] = []
    data_file = _named_file(path, header.text("DataFile"), "data file", _DATA_SUFFIXES, notes)
    if data_file is None:
        name = ntpath.basename(header.text("DataFile"))
        raise InputError(f"its data file {name} is missing." if name else "it names no data file.")
    dtype = None
    if header.choice("DataFormat", "BINARY", "ASCII") == "ASCII":
        stored = _text_samples(data_file, header, options, notes)
    else:
        samples = _binary_samples(data_file, header, options, notes)
        stored = Trace(n_channels, samples.n_samples, samples.read)
        dtype = samples.dtype
    check_size(n_channels, stored.n_samples)
    opened = Opened(stored, [channel.name for channel in channels], 1e6 / interval, notes=notes)
    _describe_channels(opened, channels, dtype, options)
    _place_channels(opened, header)
    labels = settle_namesakes(opened)
    _add_markers(opened, _markers(path, header, options, notes), header, labels)
    if header.text("Averaged").upper() == "YES":
        notes.append("The file holds an average over segments, not the EEG as it was recorded.")
    return [opened]


def _named_file(
    path: str, stated: str, what: str, suffixes: tuple[str, ...], notes: list[str]
) -> str | None:
    """Return the file that the header names, unless that is missing or another recording's."""
    stem, header_suffix = os.path.splitext(os.path.basename(path))
    stated = stated.replace("$b", stem)
    stated_stem, suffix = os.path.splitext(ntpath.basename(stated))
    named = file_beside(path, stated) or file_beside(path, ntpath.basename(stated))
    if named and stated_stem == stem:
        return named
    namesake = find_companion(path, suffix, *suffixes)
    if namesake is None or namesake == named:
        return named
    if named and not file_beside(path, stated_stem + header_suffix):
        notes.append(f"The {what} that the header names was read, not the one of its own name.")
        return named
    notes.append(renamed_note(what))
    return namesake


def _is_multiplexed(header: Header) -> bool:
    return header.choice("DataOrientation", "MULTIPLEXED", "VECTORIZED") == "MULTIPLEXED"


def _binary_samples(
    path: str, header: Header, options: InputOptions, notes: list[str]
) -> BinarySamples:
    what = f"its data file {os.path.basename(path)}"
    dtype = _dtype(path, header)
    n_channels = header.count("NumberOfChannels")
    is_multiplexed = _is_multiplexed(header)
    length = header.count("SegmentDataPoints")
    segment_header = header.count("SegmentHeaderSize")
    if segment_header and not (length and is_multiplexed):
        raise InputError("its SegmentHeaderSize needs MULTIPLEXED data and SegmentDataPoints.")
    size = os.path.getsize(path)
    outer_bytes = header.count("DataOffset") + header.count("TrailerSize")
    data_bytes = max(0, size - outer_bytes)
    frame_bytes = n_channels * dtype.itemsize
    if segment_header:
        data_bytes = _without_headers(data_bytes, segment_header, length * frame_bytes)
    n_stated = header.count("DataPoints")
    if n_stated * dtype.itemsize == data_bytes:  # some exports count the values of all channels
        n_stated = 0
    n_samples = n_stated or max(1, -(-data_bytes // frame_bytes))
    expected = outer_bytes + n_samples * frame_bytes
    if segment_header:
        expected += segment_header * -(-n_samples // length)
    if is_multiplexed and data_bytes >= frame_bytes:
        notes += check_cut(size, expected, options, what)
    else:  # where each channel starts is lost with the end
        check_complete(size, expected, what)
    if data_bytes // frame_bytes > n_samples and not is_multiplexed:
        raise InputError(
            f"{what} holds more than its DataPoints={n_samples}, and may be another's."
        )
    if data_bytes // frame_bytes > n_samples:
        notes.append("The data file is longer than the header's DataPoints. The rest is left out.")
    n_samples = min(n_samples, data_bytes // frame_bytes)
    offset = header.count("DataOffset")
    return BinarySamples(
        path, dtype, n_channels, n_samples, is_multiplexed, offset, length, segment_header
    )


def _without_headers(n_bytes: int, header_bytes: int, segment_bytes: int) -> int:
    n_whole, rest = divmod(n_bytes, header_bytes + segment_bytes)
    return n_whole * segment_bytes + max(0, rest - header_bytes)


def _dtype(path: str, header: Header) -> np.dtype:
    code = _DTYPES[header.choice("BinaryFormat", *_DTYPES)]
    if header.choice("UseBigEndianOrder", "NO", "YES") == "NO":
        return np.dtype("<" + code)
    if code != "f4":
        return np.dtype(">" + code)
    # Writers differ on whether the key holds for floats. The wrong order gives absurd sizes.
    with open(path, "rb") as file:
        file.seek(min(header.count("DataOffset"), os.path.getsize(path)))
        content = file.read(2**18)
    n_plausible = {}
    for order in "><":
        sizes = np.abs(np.frombuffer(content, order + code, len(content) // 4))
        with np.errstate(invalid="ignore"):
            n_plausible[order] = np.count_nonzero((sizes > 1e-12) & (sizes < 1e12))
    return np.dtype(("<" if n_plausible["<"] > n_plausible[">"] else ">") + code)


def _text_samples(path: str, header: Header, options: InputOptions, notes: list[str]) -> Trace:
    what = f"its data file {os.path.basename(path)}"
    if os.path.getsize(path) > _MOST_TEXT_BYTES:
        raise InputError(f"{what} is more than 1 GiB of text. Export it as binary data.")
    n_channels = header.count("NumberOfChannels")
    n_stated = header.count("DataPoints")
    check_loadable(n_channels * n_stated)
    rows = _text_rows(path, header, what)
    is_multiplexed = _is_multiplexed(header)
    if is_multiplexed and len(rows) > 1 and len(rows[-1]) < n_channels:
        n_stated = max(n_stated, len(rows))
        rows.pop()
    if len({len(row) for row in rows}) != 1:
        raise InputError(f"{what} is empty or has lines of unequal length, and may be cut short.")
    data = np.array(rows).T if is_multiplexed else np.array(rows)  # (channels, samples)
    if len(data) != n_channels:
        raise InputError(f"{what} holds {len(data):,} channels of the {n_channels} stated.")
    if data.shape[1] < n_stated != data.size:
        notes += check_cut(data.shape[1], n_stated, options, what, "samples")
    return Trace.of(data)


def _text_rows(path: str, header: Header, what: str) -> list[np.ndarray]:
    has_decimal_comma = header.choice("DecimalSymbol", ".", ",") == ","
    n_skipped = header.count("SkipColumns")
    rows = []
    n_values = 0
    _, encoding, _ = read_first_lines(path, None)
    with open(path, encoding=encoding, errors="replace") as file:
        for line in islice(file, header.count("SkipLines"), None):
            cells = line.replace(",", "." if has_decimal_comma else " ").split()
            if not cells:
                continue
            n_values += len(cells)
            check_loadable(n_values)
            try:
                rows.append(np.array(cells[n_skipped:], float))
            except ValueError:
                raise InputError(
                    f"{what} has text among its numbers. SkipLines or SkipColumns may be wrong."
                ) from None
    return rows


def _describe_channels(
    opened: Opened, channels: list[ChannelInfo], dtype: np.dtype | None, options: InputOptions
) -> None:
    factors = np.ones((len(channels), 1))
    references: Counter[str] = Counter()
    unknown_units = set()
    for row, (described, channel) in enumerate(zip(opened.channels, channels, strict=True)):
        factor = channel.resolution * microvolts_by(channel.unit, options)
        factors[row] = factor
        if is_no_voltage(channel.unit):
            described.kind = "other"
            continue
        if microvolts_in(channel.unit) is None:
            unknown_units.add(channel.unit)
        references[channel.reference] += 1
        if dtype is not None and dtype.kind != "f":
            ends = (np.iinfo(dtype).min * factor, np.iinfo(dtype).max * factor)
            described.limits = (min(ends), max(ends))
    opened.has_unit = not unknown_units
    if unknown_units:
        opened.notes.append(f"Taken for {options.unit}: the unit {listing(sorted(unknown_units))}.")
    if references:  # a few bipolar channels beside the EEG have references of their own
        opened.reference = references.most_common(1)[0][0] or None
    opened.trace = opened.trace.mapped(lambda data: data * factors)


def _place_channels(opened: Opened, header: Header) -> None:
    """Take the positions and the filters. A channel that alone has no position is no electrode."""
    positions = coordinates(header)
    filters = amplifier_filters(header)
    unplaced = unplaced_rows(header)
    for row, channel in enumerate(opened.channels):
        channel.position = positions.get(row)
        channel.filters = filters.get(row, (None, None))
        is_named_so = _ELECTRODE.fullmatch(channel.label) or "EOG" in channel.label.upper()
        if row in unplaced and not is_named_so:
            channel.kind = "other"


def _markers(path: str, header: Header, options: InputOptions, notes: list[str]) -> list[Marker]:
    if not (stated := header.text("MarkerFile")):
        return []
    marker_file = _named_file(path, stated, "marker file", (".vmrk",), notes)
    if marker_file is None:
        notes.append("The marker file is missing, so events and pauses are unknown.")
        return []
    return markers_in(marker_file, options.encoding)


def _add_markers(opened: Opened, markers: list[Marker], header: Header, labels: list[str]) -> None:
    n_samples = opened.trace.n_samples
    if any(marker.start > n_samples for marker in markers):
        opened.notes.append("Markers lie beyond the end of the data, which may be cut short.")
    markers = [marker for marker in markers if marker.start < n_samples]
    opened.start = _start(markers)
    length = header.count("SegmentDataPoints")
    if length and header.text("SegmentationType", "NOTSEGMENTED").upper() != "NOTSEGMENTED":
        leads = {marker.start % length for marker in markers if _is_time_zero(marker)}
        if len(leads) == 1 and length <= n_samples:
            separate_epochs(opened, length, leads.pop())
            _add_epoch_markers(opened, markers, length, n_samples // length, labels)
            return
        opened.breaks += range(length, n_samples, length)
    for marker in markers:
        if not _INTERRUPTION.search(_name(marker)):
            stop = min(marker.start + marker.length, n_samples)
            opened.annotate(marker.start, stop, _name(marker), _labels(marker, labels))
        elif marker.start:
            opened.breaks.append(marker.start)
    opened.breaks = sorted(set(opened.breaks))


def _start(markers: list[Marker]) -> datetime | None:
    """Return the first segment's time. After a pause, no one start places the times of day."""
    dated = [marker for marker in markers if marker.date.strip(" 0")]
    if len(dated) != 1 or dated[0].start:
        return None
    return parse_start(dated[0].date, "%Y%m%d%H%M%S%f")


def _add_epoch_markers(
    opened: Opened, markers: list[Marker], length: int, n_epochs: int, labels: list[str]
) -> None:
    unnamed = set(range(n_epochs))
    for marker in markers:
        epoch, start = divmod(marker.start, length)
        name = _name(marker)
        if epoch >= n_epochs or _is_time_zero(marker):
            continue
        if _INTERRUPTION.search(name):
            if start:
                annotate_epoch(opened, epoch, start, start, "boundary")
        elif start == opened.epoch_lead and is_event(name):
            name_epoch(opened, epoch, name)
            unnamed.discard(epoch)
        else:
            stop = start + marker.length
            annotate_epoch(opened, epoch, start, stop, name, _labels(marker, labels))
    for epoch in sorted(unnamed):
        name_epoch(opened, epoch, "Time 0")


def _is_time_zero(marker: Marker) -> bool:
    return marker.kind.strip().lower() == "time 0"


def _name(marker: Marker) -> str:
    return f"{marker.kind}/{marker.description}"


def _labels(marker: Marker, labels: list[str]) -> list[str]:
    return labels[marker.channel - 1 : marker.channel] if marker.channel else []


FORMAT = Format((".vhdr",), open_brainvision, companion_suffixes=(*_DATA_SUFFIXES, ".vmrk", ".txt"))
