"""Neuroelectrics' .easy text, from Enobio and Starstim, with the .info file that describes it."""

import os
import re
from dataclasses import replace

import numpy as np

from eegdask.core.input_options import InputOptions
from eegdask.core.text import read_text
from eegdask.errors import InputError
from eegdask.formats.common.file_parts import file_beside
from eegdask.formats.common.format import Format
from eegdask.formats.common.opened import Opened, microvolts_in
from eegdask.formats.tables.devices import check_rows, name_inputs, stated_number, stated_rate
from eegdask.formats.tables.markers import event_names
from eegdask.formats.tables.recordings import open_recordings
from eegdask.formats.tables.table import Table
from eegdask.formats.tables.text import load, sniffed

_MOST_INFO_BYTES = 2**20
_MOTION = ["Accelerometer X", "Accelerometer Y", "Accelerometer Z"]
# What comes between the EEG and the trigger, by the number of those columns.
_AUXILIARY = {0: [], 1: ["Additional channel"], 3: _MOTION, 4: [*_MOTION, "Additional channel"]}
_LOST_PACKET = "255"


def open_enobio(path: str, options: InputOptions) -> list[Opened]:
    info = _read_info(path, options)
    with sniffed(path, options) as (plain_path, shape):
        if shape is None:
            raise InputError("it has no rows of numbers.")
        width = shape.width - (not any(row[-1] for row in shape.sample))
        electrodes = _electrodes(info, width)
        auxiliary = _AUXILIARY[width - 2 - len(electrodes)]
        header = [*electrodes, *auxiliary, "Trigger", "Timestamp", ""][: shape.width]
        table = load(plain_path, replace(shape, header=header), options)
    inputs = list(range(len(electrodes)))
    if table is None or not {*inputs, width - 1} <= set(table.numbers):
        raise InputError("it has text where an .easy file has numbers.")
    _describe(table, info)
    table.kinds = dict.fromkeys(range(len(inputs), width - 2), "other")
    table.kinds |= dict.fromkeys(_stimulating(info, len(inputs)), "other")
    stamps = table.numbers[width - 1]
    n_stated = stated_number(info, "Number of records of EEG:")
    check_rows(table, n_stated, (stamps[-1] - stamps[0]) / 1000, options)
    _mark_lost_packets(table, info, width - 2)
    if all(re.fullmatch(r"Ch\d+", name) for name in electrodes):
        name_inputs(table, inputs, options)
    recordings = open_recordings(table, options)
    descriptions = _trigger_descriptions(info)
    for opened in recordings:
        for place, event in enumerate(opened.events):
            if event.name in descriptions:  # a condition can then name either part
                name = f"{event.name}/{descriptions[event.name]}"
                opened.events[place] = event._replace(name=name)
    return recordings


def _read_info(path: str, options: InputOptions) -> str:
    """Return the fields of the .info file, or nothing if there is none."""
    name = re.sub(r"\.easy(\.gz)?$", ".info", os.path.basename(path), flags=re.I)
    info_path = file_beside(path, name)
    if info_path is None:
        return ""
    text = read_text(info_path, options.encoding, f"its {name}", _MOST_INFO_BYTES)
    # The notes are free text, and could pass for any field.
    return re.split("User notes:", "\n".join(text.splitlines()), flags=re.I)[0]


def _electrodes(info: str, width: int) -> list[str]:
    """Return a name for each column of EEG."""
    montage = {}
    for number, name in re.findall(r"Channel (\d{1,4}):\s*?(?:Position:)? *(\S.*)", info, re.I):
        montage[int(number)] = re.sub(r"^Position: *", "", name.strip(), flags=re.I)
    stated = [
        stated_number(info, "Total number of channels:"),
        stated_number(info, "Number of EEG channels:"),
    ]
    counts = [int(count) for count in [len(montage), *stated] if count]
    for count in counts or (8, 20, 32):
        if width - 2 - count in _AUXILIARY:
            return [montage.get(number, f"Ch{number}") for number in range(1, count + 1)]
    expected = f"the {counts[0]} channels of its .info file" if counts else "8, 20 or 32 channels"
    remedy = "Do the two belong together?" if counts else "Put its .info file beside it."
    raise InputError(f"its {width} columns do not fit {expected}, a trigger and a time. {remedy}")


def _stimulating(info: str, n_inputs: int) -> list[int]:
    """Return the columns of a Starstim's electrodes that pass current, and record nothing."""
    pattern = r"Channel (\d{1,4}):\s*Position:.*\s*Type: *(?:Stim|Return)"
    numbers = map(int, re.findall(pattern, info, re.I))
    return [number - 1 for number in numbers if 0 < number <= n_inputs]


def _describe(table: Table, info: str) -> None:
    model = re.search(r"Device class: *(\S.*)", info, re.I)
    table.device = model[1].strip() if model else "Enobio"
    table.rate = stated_rate(info, "EEG sampling rate:")
    table.usual_rates = (500,)
    unit = re.search(r"EEG units: *(\S+)", info, re.I)
    table.microvolts = microvolts_in(unit[1] if unit else "nV")
    if unit and table.microvolts is None:
        raise InputError(f"its .info file gives the EEG units as {unit[1]!r}, which is no voltage.")
    if not info:
        table.notes.append(
            "An .easy file has no .info file, so it was read in nanovolts, at the rate of its "
            "times, and without the electrodes' names."
        )


def _mark_lost_packets(table: Table, info: str, trigger: int) -> None:
    """Mark as lost the samples that the software filled in under the code 255."""
    n_lost = stated_number(info, "Number of (?:packets|samples) lost:")
    if n_lost:
        table.notes.append("The .info file says that packets were lost.")
    if n_lost == 0 or trigger not in table.words:
        return
    is_lost = event_names(table.words[trigger]) == _LOST_PACKET
    if np.any(is_lost):
        table.is_lost = is_lost
        table.words[trigger] = table.words[trigger].copy()
        table.words[trigger][is_lost] = np.nan
        table.notes.append("Samples with the code 255, which marks a lost packet, became breaks.")


def _trigger_descriptions(info: str) -> dict[str, str]:
    _, _, section = info.partition("Trigger information:")
    described = re.findall(r"^[ \t]*(\d+)[ \t]+(\S.*)$", section, re.M)
    return {code: description.strip() for code, description in described}


FORMAT = Format((".easy", ".easy.gz"), open_enobio, companion_suffixes=(".info",))
