"""The streams of an XDF file.

pyxdf decodes the samples and synchronises the clocks. It passes over damage with no more than a
line in its log, so it is given only chunks that were found whole here.
"""

import gzip
import io
import logging
import math
import os
import struct
import threading
import zlib
from dataclasses import dataclass, field
from xml.etree import ElementTree

import numpy as np

from eegdask.core.input_options import InputOptions
from eegdask.core.text import decode
from eegdask.errors import InputError
from eegdask.formats.common.headers import parse_xml
from eegdask.formats.common.opened import CUT_REMEDY

MOST_BYTES = 2**30  # also when unpacked
_MOST_XML_BYTES = 2**24
_MOST_PACKING = 1032  # what deflate can reach
_MAGIC = b"XDF:"
_HEADER = 2
_SAMPLES = 3
_OFFSET = 4
_FOOTER = 6
_VALUE_BYTES = {
    "int8": 1, "int16": 2, "int32": 4, "int64": 8, "float32": 4, "double64": 8, "string": 0
}  # fmt: skip
_DECODING = threading.Lock()  # pyxdf reads every length through one global buffer


@dataclass(eq=False)
class Stream:
    header: ElementTree.Element
    n_channels: int
    rate: float  # zero if irregular
    value_format: str
    n_samples: int = 0
    stated_samples: int | None = None  # by its footer
    has_offsets: bool = False
    chunks: list[slice] = field(default_factory=list)

    def text(self, path: str) -> str:
        return text_at(self.header, path)


def text_at(element: ElementTree.Element, path: str) -> str:
    return (element.findtext(path) or "").strip()


class _DamageError(Exception):
    pass


def read_streams(path: str, options: InputOptions) -> tuple[bytes, list[Stream], list[str]]:
    """Return the file's content, its streams as far as they are whole, and notes."""
    content, is_whole = _content(path, options)
    if not content.startswith(_MAGIC):
        raise InputError('it is no XDF file: it does not start with "XDF:".')
    streams: dict[int, Stream] = {}
    position = len(_MAGIC)
    try:
        while position < len(content):
            position = _take_chunk(content, position, streams)
    except _DamageError:
        is_whole = False
    if is_whole:
        return content, list(streams.values()), []
    if not options.allow_cut:
        raise InputError(f"it is cut short or damaged after {position:,} bytes. {CUT_REMEDY}")
    note = "The file is cut short or damaged, and was read as far as it is whole."
    return content, list(streams.values()), [note]


def _content(path: str, options: InputOptions) -> tuple[bytes, bool]:
    """Return the file's bytes unpacked, and whether all of them could be."""
    limit = f"the limit for XDF is {MOST_BYTES:,}. Convert it to EDF, BrainVision or FIF."
    size = os.path.getsize(path)
    if size > MOST_BYTES:
        raise InputError(f"it has {size:,} bytes, and {limit}")
    with open(path, "rb") as file:
        content = file.read()
    if not content.startswith(b"\x1f\x8b"):
        return content, True
    stated = int.from_bytes(content[-4:], "little")  # means nothing in a file that is cut
    if MOST_BYTES < stated < _MOST_PACKING * size and not options.allow_cut:
        raise InputError(
            f"it states {stated:,} bytes when unpacked, and {limit} If it is cut short, "
            + CUT_REMEDY
        )
    unpacked = io.BytesIO()
    try:
        with gzip.GzipFile(fileobj=io.BytesIO(content)) as packed:
            while piece := packed.read1(2**20):
                unpacked.write(piece)
                if unpacked.tell() > MOST_BYTES:
                    raise InputError(f"it has too many bytes when unpacked: {limit}")
    except EOFError:
        return unpacked.getvalue(), False
    except (gzip.BadGzipFile, zlib.error):
        # What came before may be wrong too.
        raise InputError("it is damaged, and cannot be unpacked. Copy it again.") from None
    return unpacked.getvalue(), True


def _length(content: bytes, position: int, stop: int) -> tuple[int, int]:
    """Return a number that states its own size, and the position after it."""
    if position >= stop or content[position] not in (1, 4, 8):
        raise _DamageError
    after = position + 1 + content[position]
    if after > stop:
        raise _DamageError
    return int.from_bytes(content[position + 1 : after], "little"), after


def _take_chunk(content: bytes, position: int, streams: dict[int, Stream]) -> int:
    """Add a chunk to its stream, and return where the next one starts."""
    length, start = _length(content, position, len(content))
    stop = start + length
    if length < 2 or stop > len(content):
        raise _DamageError
    tag = int.from_bytes(content[start : start + 2], "little")
    if tag not in (_HEADER, _SAMPLES, _OFFSET, _FOOTER):
        # The format has room for new tags, but a chunk that names a stream has lost its own.
        is_of_stream = int.from_bytes(content[start + 2 : start + 6], "little") in streams
        if is_of_stream and length >= 6:
            raise _DamageError
        return stop
    number = int.from_bytes(content[start + 2 : start + 6], "little")
    start += 6
    if start > stop or (number in streams) == (tag == _HEADER):
        raise _DamageError
    if tag == _HEADER:
        streams[number] = _stream(_xml(content, start, stop))
    elif tag == _SAMPLES:
        streams[number].n_samples += _count_samples(content, start, stop, streams[number])
    elif tag == _OFFSET:
        if not _is_measured(content[start:stop]):
            return stop
        streams[number].has_offsets = True
    else:
        count = text_at(_xml(content, start, stop), "sample_count")
        if not (count.isdecimal() and len(count) < 19):
            return stop
        streams[number].stated_samples = int(count)
    streams[number].chunks.append(slice(position, stop))
    return stop


def _is_measured(offset: bytes) -> bool:
    """Whether a clock offset's time and value can be used."""
    if len(offset) != 16:
        raise _DamageError
    return all(abs(value) < 1e12 for value in struct.unpack("<2d", offset))


def _xml(content: bytes, start: int, stop: int) -> ElementTree.Element:
    if stop - start > _MOST_XML_BYTES:
        raise _DamageError
    try:
        # Recorders declare no encoding, and not all of them write UTF-8.
        return parse_xml(decode(content[start:stop]).text)
    except InputError:
        raise _DamageError from None


def _stream(header: ElementTree.Element) -> Stream:
    try:
        n_channels = int(text_at(header, "channel_count"))
        rate = float(text_at(header, "nominal_srate"))
    except ValueError:
        raise _DamageError from None
    value_format = text_at(header, "channel_format")
    if n_channels < 0 or not 0 <= rate < math.inf or value_format not in _VALUE_BYTES:
        raise _DamageError
    return Stream(header, n_channels, rate, value_format)


def _count_samples(content: bytes, start: int, stop: int, stream: Stream) -> int:
    """Count a chunk's samples, which must fill it. Each starts with its stamp's size, 0 or 8."""
    n_samples, position = _length(content, start, stop)
    sample_bytes = stream.n_channels * _VALUE_BYTES[stream.value_format]
    n_texts = stream.n_channels if stream.value_format == "string" else 0
    for _ in range(n_samples):
        if position >= stop or content[position] not in (0, 8):
            raise _DamageError
        position += 1 + content[position] + sample_bytes
        for _ in range(n_texts):
            text_bytes, position = _length(content, position, stop)
            position += text_bytes
    if position != stop:
        raise _DamageError
    return n_samples


def check_footer(stream: Stream, options: InputOptions) -> list[str]:
    """Refuse a stream with fewer samples than its footer states, give or take one. Gives notes."""
    if stream.stated_samples is None:
        return ["A stream has no footer, so its recording may have been cut short."]
    if stream.n_samples >= stream.stated_samples - 1:
        return []
    if options.allow_cut:
        return ["A stream lacks samples that its footer states."]
    raise InputError(
        f"its stream {stream.text('name')!r} has {stream.n_samples:,} samples of the "
        f"{stream.stated_samples:,} stated. {CUT_REMEDY}"
    )


def load_samples(content: bytes, stream: Stream) -> tuple[np.ndarray, np.ndarray]:
    """Return a stream's values, (samples, channels), and their seconds by the recorder's clock."""
    import pyxdf

    view = memoryview(content)
    file = io.BytesIO(b"".join([_MAGIC, *(view[chunk] for chunk in stream.chunks)]))
    logger = logging.getLogger("pyxdf")
    if not logger.handlers:
        logger.addHandler(logging.NullHandler())  # it remarks on every clock reset
    try:
        with _DECODING, np.errstate(all="ignore"):
            (decoded,), _ = pyxdf.load_xdf(file, dejitter_timestamps=False)
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError) as error:
        raise InputError(f"its stream {stream.text('name')!r} is damaged ({error!r}).") from None
    seconds = decoded["time_stamps"]
    # pyxdf drops what follows the footer's count, where a closing stream left a false last sample.
    if len(seconds) < stream.n_samples - 1:
        raise InputError(
            f"its stream {stream.text('name')!r} is damaged: only {len(seconds):,} of its "
            f"{stream.n_samples:,} samples can be read."
        )
    values = np.asarray(decoded["time_series"], object if stream.value_format == "string" else None)
    return values, np.where(np.abs(seconds) < 1e12, seconds, np.nan)
