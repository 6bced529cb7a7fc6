"""BIDS: the entities in file names, and the channels.tsv and events.tsv that apply to a file."""

import math
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import PurePosixPath

from eegdask.core.paths import Location
from eegdask.core.text import MISSING, column_key
from eegdask.errors import InputError
from eegdask.formats.common.opened import Opened, is_event
from eegdask.reading.participants import read_rows

# In its place below a dataset's root, a file counts even if its entities are misspelled.
RECORDING = re.compile(r"sub-[^/]+/(ses-[^/]+/)?eeg/sub-[^/]+_eeg\.\w+")
_FILE_NAME = re.compile(r"sub-[^_/]+(_[a-z]+-[^_/]+)*_eeg\.\w+")
_COLUMNS = {"ses": "session", "task": "task", "acq": "acquisition", "run": "run"}
_KINDS = {"EEG": "eeg", "EOG": "eog", "HEOG": "eog", "VEOG": "eog"}


def entities(name: str) -> dict[str, str]:
    return dict(re.findall(r"(?:^|_)([a-z]+)-([^_.]+)", PurePosixPath(name).name))


def is_named(name: str) -> bool:
    """Whether a file is named as in BIDS, wherever the dataset's root is."""
    return bool(RECORDING.fullmatch(name) or _FILE_NAME.fullmatch(PurePosixPath(name).name))


def is_derived(name: str) -> bool:
    return is_named(name) and not {"derivatives", "sourcedata"}.isdisjoint(name.split("/"))


def columns_of(name: str) -> dict[str, str]:
    stated = entities(name)
    columns = {column: stated[key] for key, column in _COLUMNS.items() if key in stated}
    return {"subject": f"sub-{stated['sub']}", **columns, "condition": stated.get("task", "")}


def sidecars(name: str, by_folder: Mapping[str, Sequence[str]]) -> dict[str, str]:
    """By BIDS's inheritance: the nearest file whose entities are all the recording's own."""
    stated = entities(name).items()
    nearest: dict[str, str] = {}
    for kind in ("channels", "events"):
        # From the root down and from short names to long, so that the last to fit is nearest.
        for folder in PurePosixPath(name).parents[::-1]:
            for path in sorted(by_folder.get(str(folder), ()), key=len):
                if re.search(rf"(^|[_/]){kind}\.tsv$", path) and entities(path).items() <= stated:
                    nearest[kind] = path
    return nearest


def apply_sidecars(opened: Opened, files: Mapping[str, str], encoding: str | None) -> None:
    for kind, url in files.items():
        try:
            rows, _ = read_rows(Location(url), encoding)
            rows = [row for row in rows if any(row)]
            if not rows:
                opened.notes.append(f"{kind}.tsv is empty, and was passed over.")
                continue
            if kind == "channels":
                _apply_channels(opened, _records(rows))
            else:
                _apply_events(opened, _records(rows))
        except (ValueError, KeyError) as error:
            cause = f"the column {error} is missing" if isinstance(error, KeyError) else error
            raise InputError(f"its {PurePosixPath(url).name} is not valid: {cause}") from None


def _records(rows: list[list[str]]) -> list[dict[str, str]]:
    """For each row below the header, the cells that have a value."""
    keys = [column_key(cell) for cell in rows[0]]
    records = []
    for row in rows[1:]:
        cells = zip(keys, row, strict=False)
        records.append({key: cell for key, cell in cells if cell not in MISSING})
    return records


def _apply_channels(opened: Opened, records: list[dict[str, str]]) -> None:
    for record in records:
        if record["name"] not in opened.labels:
            opened.notes.append("channels.tsv names channels that were not read from the file.")
        elif "type" in record:
            opened.kinds[record["name"]] = _KINDS.get(record["type"].upper(), "other")
        status = record.get("status", "good").lower()
        if status not in ("good", "bad"):
            raise ValueError(f"{record['name']} has the status {status!r}, and not good or bad.")
        if status == "bad":
            opened.bad.append(record["name"])


def _apply_events(opened: Opened, records: list[dict[str, str]]) -> None:
    # The sidecar replaces the file's own events, but what either calls bad stays bad.
    opened.events = [event for event in opened.events if not is_event(event.name)]
    timed = [record for record in records if "onset" in record]
    if records and not timed:
        raise ValueError("no row has an onset.")
    if len(timed) < len(records):
        opened.notes.append("events.tsv has rows without an onset, which were left out.")
    types = {record.get("trial_type") for record in timed}
    sfreq = opened.sfreq or 0
    for record in timed:
        onset = _seconds(record, "onset")
        duration = _seconds(record, "duration")
        start = onset * sfreq
        stop = (onset + duration) * sfreq
        value = record.get("value", "")
        name = value if value.lower() == "boundary" else record.get("trial_type", value)
        opened.annotate(start, stop, name)
        # The value is a second name, unless it is what other rows have as their type.
        if is_event(name) and value not in ("", name) and value not in types:
            opened.annotate(start, stop, value)


def _seconds(record: dict[str, str], column: str) -> float:
    text = record.get(column, "0")
    with suppress(ValueError):
        # BIDS allows an onset before the recording's start.
        if math.isfinite(seconds := float(text)) and (seconds >= 0 or column == "onset"):
            return seconds
    raise ValueError(f"{text!r} in the column {column} is not a time in seconds, such as 1.5.")
