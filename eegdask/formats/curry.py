"""Curry's .cdt, with its header in a .cdt.dpa or .cdt.dpo file."""

import os
import re

import numpy as np

from eegdask.core.input_options import InputOptions
from eegdask.core.numbers import require_number
from eegdask.core.text import read_text
from eegdask.errors import InputError, listing
from eegdask.formats.common.file_parts import blaming_reader, check_rate
from eegdask.formats.common.format import Format
from eegdask.formats.common.headers import Sections
from eegdask.formats.common.opened import (
    Opened,
    check_complete,
    check_size,
    microvolts_in,
    require_package,
)
from eegdask.formats.common.through_mne import from_raw

_MOST_VALUES = 2**30  # curryreader loads them all, though MNE then reads in pieces
_COMPRESSED = "{2912E8D8-F5C8-4E25-A8E7-A1385967DA09}"
# MNE takes these values for granted.
_TAKEN_FOR_GRANTED = {"DataSampOrder": "SAMP", "FrequencyDomain": "0", "NumTrials": "1"}


def _open(path: str, options: InputOptions) -> list[Opened]:
    if not path.endswith(".cdt"):
        raise InputError("MNE reads it only with the suffix .cdt. Rename it and its companions.")
    header_path = path + (".dpa" if os.path.exists(path + ".dpa") else ".dpo")
    sections = Sections(
        read_text(header_path, what="its .dpa or .dpo file"), r"([^\s=]+)[^=]* START"
    )
    notes = _check_storage(dict(sections.pairs("data_parameters")), os.path.getsize(path))
    unit = _eeg_unit(sections)
    require_package("curryreader", "a Curry file")
    import mne

    with blaming_reader("MNE"):
        raw = mne.io.read_raw_curry(path)
        # MNE turns "uV" into volts, and leaves any other unit as it is.
        eeg_scale = 1e6 if unit == "uV" else microvolts_in(unit)
        is_eeg = np.array(raw.get_channel_types()) == "eeg"
        opened = from_raw(raw, options, np.where(is_eeg, eeg_scale or 1.0, 1e6))
    for channel in opened.channels:
        # Curry keeps the eye channels in one group with all the others that are no EEG.
        if channel.kind and re.search(r"eog|^[vh]eo", channel.label, re.I):
            channel.kind = "eog"
    opened.notes += notes
    opened.device = "Curry"
    return [opened]


def _check_storage(fields: dict[str, str], size: int) -> list[str]:
    """Refuse samples that are stored otherwise than MNE assumes. Returns notes."""
    if fields.get("DataGuid") == _COMPRESSED:
        raise InputError("it is compressed. Save it in Curry as raw float.")
    for field, expected in _TAKEN_FOR_GRANTED.items():
        if fields.get(field, expected) != expected:
            raise InputError(
                f"its {field} is {fields[field]!r}, and only {expected} is read. Save it in Curry "
                "as continuous raw float, or export it as EDF."
            )
    is_text = fields.get("DataByteOrder") == "ASCII"
    storage = (fields.get("DataByteOrder"), fields.get("DataFormat"))
    if not is_text and storage != ("INTEL", "6"):
        raise InputError(
            f"its DataByteOrder and DataFormat are {storage[0]} and {storage[1]}. Save it in Curry "
            "as raw float."
        )
    n_channels = int(require_number(fields.get("NumChannels"), "NumChannels"))
    n_samples = int(require_number(fields.get("NumSamples"), "NumSamples"))
    check_size(n_channels, n_samples)
    check_rate(require_number(fields.get("SampleFreqHz"), "SampleFreqHz") or 1)
    n_values = n_channels * n_samples
    if n_values > _MOST_VALUES:
        raise InputError(
            f"it states {n_values:,} values, and the limit for Curry files is {_MOST_VALUES:,}. "
            "Export it as EDF."
        )
    check_complete(size, n_values * (1 if is_text else 4))
    if not is_text and size > 4 * n_values:
        return ["The file goes on past the samples that its header counts. Only those were read."]
    return []


def _eeg_unit(sections: Sections) -> str:
    units = set()
    for name in sections.lines:
        if not name.startswith("device_parameters") or re.search("mag|other", name):
            continue
        fields = dict(sections.pairs(name))
        for field, expected in (("CommonScale", 1), ("CommonOffset", 0)):
            if require_number(fields.get(field, str(expected)), field) != expected:
                raise InputError(
                    f"its {field} is {fields[field]}, and only {expected} is read. Save it in "
                    "Curry as raw float."
                )
        units.add(fields.get("DataUnit", ""))
    if len(units) > 1 or not all(map(microvolts_in, units)):
        raise InputError(f"its DataUnit is {listing(sorted(units))}, not one unit of voltage.")
    return units.pop() if units else "uV"


FORMAT = Format((".cdt",), _open, companion_suffixes=(".dpa", ".dpo", ".cef", ".ceo"))
