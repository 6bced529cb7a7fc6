"""Persyst's .lay header, with its samples in a .dat file.

MNE reads the samples. It passes over HeaderLength, the channels' numbers and the times of pauses,
so the header is looked at here.
"""

import ntpath
import os
from datetime import datetime
from itertools import pairwise
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from eegdask.core.input_options import InputOptions
from eegdask.core.numbers import require_number
from eegdask.core.text import read_text
from eegdask.errors import InputError
from eegdask.formats.common.file_parts import (
    blaming_reader,
    check_rate,
    file_beside,
    find_companion,
)
from eegdask.formats.common.format import Format
from eegdask.formats.common.headers import Sections, parse_start
from eegdask.formats.common.opened import Channel, Opened, check_cut, check_size
from eegdask.formats.common.through_mne import from_raw
from eegdask.formats.common.time_base import mark_pauses

_WIDTHS = {"0": 2, "7": 4}  # bytes a sample, by DataType
_DAY = 86_400  # seconds
_MOST_DRIFT = 1e-4  # of the amplifier's clock against the computer's


def _open(path: str, options: InputOptions) -> list[Opened]:
    sections = Sections(read_text(path, options.encoding))
    fields = sections.fields("fileinfo")
    if not fields:
        raise InputError("it has no [FileInfo], so it is no Persyst header.")
    if fields.get("filetype", "Interleaved").lower() != "interleaved":
        raise InputError(f"its FileType is {fields['filetype']!r}. Only Interleaved is read.")
    if fields.get("datatype") not in _WIDTHS:
        raise InputError(f"its DataType is {fields.get('datatype')!r}. Only 0 and 7 are read.")
    sfreq = require_number(fields.get("samplingrate"), "SamplingRate")
    check_rate(sfreq)
    step = require_number(fields.get("calibration"), "Calibration")  # microvolts
    if not step:
        raise InputError("its Calibration is 0.")
    if require_number(fields.get("headerlength") or "0", "HeaderLength"):
        raise InputError("its HeaderLength is not 0, which MNE takes for granted. Export as EDF.")
    n_channels = int(require_number(fields.get("waveformcount"), "WaveformCount"))
    check_size(n_channels, 1)
    labels = _labels(sections.pairs("channelmap"), n_channels)
    data_path, notes = _data_file(path, fields.get("file", ""))
    width = _WIDTHS[fields["datatype"]]
    size = os.path.getsize(data_path)
    check_size(n_channels, size // (n_channels * width))
    notes += check_cut(size, size + -size % (n_channels * width), options, "its .dat file")
    opened = from_raw(_raw(data_path, n_channels, sfreq, step, fields["datatype"]), options)
    opened.notes += notes
    opened.device = "Persyst"
    opened.start = _start(sections.fields("patient"))
    half_range = 2 ** (8 * width - 1)
    lowest, highest = sorted([-half_range * step, (half_range - 1) * step])
    opened.channels = [Channel(label, limits=(lowest, highest)) for label in labels]
    _add_pauses(opened, sections.pairs("sampletimes"), sfreq)
    _add_comments(opened, sections.lines["comments"], sfreq)
    return [opened]


def _start(fields: dict[str, str]) -> datetime | None:
    layouts = [f"{day} %H:%M:%S" for day in ("%Y.%m.%d", "%m/%d/%Y", "%m/%d/%y")]
    return parse_start(f"{fields.get('testdate')} {fields.get('testtime')}", *layouts)


def _raw(data_path: str, n_channels: int, sfreq: float, step: float, data_type: str) -> Any:
    """Open the samples by a plain header, as MNE fails on Windows paths and on removed details."""
    import mne

    channels = "".join(f"{number}={number}\n" for number in range(1, n_channels + 1))
    header = (
        f"[FileInfo]\nFile=plain.dat\nSamplingRate={sfreq}\nCalibration={step}\n"
        f"WaveformCount={n_channels}\nDataType={data_type}\n[ChannelMap]\n{channels}"
        "[Patient]\nSex=\nHand=\nBirthDate=01/01/00\nTestDate=2000.01.01\nTestTime=00:00:00\n"
    )
    with TemporaryDirectory() as folder, blaming_reader("MNE"):
        Path(folder, "plain.lay").write_text(header, "utf-8")
        # On opening, MNE takes only the size of the data file beside the header.
        with Path(folder, "plain.dat").open("wb") as stand_in:
            stand_in.truncate(os.path.getsize(data_path))
        raw = mne.io.read_raw_persyst(Path(folder, "plain.lay"))
    raw.filenames = [Path(data_path).absolute()]
    return raw


def _labels(pairs: list[tuple[str, str]], n_channels: int) -> list[str]:
    numbered = sorted((require_number(number, "ChannelMap"), name) for name, number in pairs)
    if [number for number, _ in numbered] != list(range(1, n_channels + 1)):
        raise InputError(f"its ChannelMap does not name each of its {n_channels} channels once.")
    return [name.upper() for _, name in numbered]


def _data_file(path: str, stated: str) -> tuple[str, list[str]]:
    """Return the data file, and notes. A header that was renamed still states the old name."""
    stated_name = ntpath.basename(stated)
    data_path = find_companion(path, ".dat") or file_beside(path, stated_name)
    if data_path is None:
        raise InputError(f"its data file {stated_name!r} is missing.")
    if os.path.basename(data_path).lower() == stated_name.lower():
        return data_path, []
    return data_path, ["The header names another data file. The .dat of its own name was read."]


def _add_pauses(opened: Opened, pairs: list[tuple[str, str]], sfreq: float) -> None:
    """Put a break wherever SampleTimes shows a pause.

    Each line gives a sample and its time of day, whether or not a pause came before.
    """
    stamps = {}
    for sample_text, time_text in pairs:
        stamps[int(require_number(sample_text, "SampleTimes"))] = require_number(
            time_text, "SampleTimes"
        )
    samples = sorted(sample for sample in stamps if 0 <= sample < opened.trace.n_samples)
    if len(samples) < len(stamps):
        opened.notes.append("SampleTimes goes on past the samples: this is a clip, or was cut.")
    firsts = [0]
    seconds = [0.0]
    paused = 0.0
    for before, sample in pairwise(samples):
        recorded = (sample - before) / sfreq
        pause = stamps[sample] - stamps[before] - recorded
        if pause < -_DAY / 2:  # past midnight, give or take a second of drift
            pause = (pause + 1) % _DAY - 1
        if abs(pause) > max(1.5 / sfreq, 0.002, recorded * _MOST_DRIFT):
            paused += max(pause, 0)
            firsts.append(sample)
            seconds.append(sample / sfreq + paused)
    mark_pauses(opened, firsts, seconds)


def _add_comments(opened: Opened, lines: list[str], sfreq: float) -> None:
    """Add the comments as events. Their times count the stored samples, without the pauses."""
    n_samples = opened.trace.n_samples
    for line in lines:
        cells = line.split(",", 4)
        if len(cells) < 5:
            raise InputError(f"the line {line[:40]!r} of its Comments lacks some of its 5 fields.")
        start = require_number(cells[0], "time of a comment") * sfreq
        stop = start + max(0, require_number(cells[1], "duration of a comment")) * sfreq
        if start < n_samples and stop >= 0:
            opened.annotate(max(start, 0), min(stop, n_samples), cells[4])


FORMAT = Format((".lay",), _open, companion_suffixes=(".dat",))
