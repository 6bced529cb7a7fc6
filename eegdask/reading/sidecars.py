"""What a recording's BIDS sidecars say. Where they and the file disagree, BIDS has them rule."""

import json
import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import PurePosixPath
from typing import Any

import numpy as np

from eegdask.core.input_options import InputOptions
from eegdask.core.numbers import parse_number, require_number
from eegdask.core.paths import Location
from eegdask.core.text import MISSING, NotFetchedError, column_key, read_text
from eegdask.corpus.channels import channel_key, guessed_kinds, is_standard
from eegdask.corpus.origins import MICROVOLTS
from eegdask.errors import InputError, listing
from eegdask.formats.common.opened import Channel, Opened, microvolts_in
from eegdask.formats.common.stated_filters import cutoff
from eegdask.reading.events.bids_tables import add_bids_events, lists_channels
from eegdask.reading.events.columns import Rows
from eegdask.reading.labels.table_files import read_rows

_KINDS = {"EEG": "eeg", "EOG": "eog", "HEOG": "eog", "VEOG": "eog"}
_UNITS = {factor: unit for unit, factor in MICROVOLTS.items()}
# BIDS's coordinate systems in which x points at the nose. In the others it points to the right.
_NOSE_FIRST = ("CTF", "EEGLAB", "EEGLAB-HJ", "4DBti", "KitYokogawa")
Record = dict[str, str]  # of a row, the cells that have a value


class Sidecars:
    """`files` holds, for each ending such as "events.tsv", addresses with the nearest last."""

    def __init__(self, files: Mapping[str, Sequence[str]], options: InputOptions) -> None:
        self._files = files
        self._options = options
        self._notes: list[str] = []
        channels = self._read_table("channels.tsv")
        self._channels = _records(channels) if channels else None
        self._events = self._read_table("events.tsv")
        self._stated = self._read_inherited("eeg.json")

    def _read_inherited(self, kind: str) -> dict[str, Any]:
        """Return the keys of all JSON files of a kind, of which the nearest rules."""
        stated: dict[str, Any] = {}
        for url in self._files.get(kind, ()):
            with _blaming(url):
                stated |= _read_json(url, self._options.encoding)
        return stated

    def with_unit(self, options: InputOptions) -> InputOptions:
        """Return the settings with the unit of channels.tsv, for a file that states none."""
        eeg = [row for row in self._channels or () if row.get("type", "").upper() == "EEG"]
        factors = {microvolts_in(row.get("units", "")) for row in eeg}
        if len(factors) != 1 or None in factors or options.unit != "uV" or options.unit_overrides:
            return options
        return options.model_copy(update={"unit": _UNITS[factors.pop() or 1.0]})

    def apply(self, opened: Opened) -> None:
        opened.notes += self._notes
        _apply_description(opened, self._stated)
        if self._channels is not None:
            with _blaming(self._files["channels.tsv"][-1]):
                _apply_channels(opened, self._channels)
        if not all(map(is_standard, opened.labels)) and (positions := self._positions()):
            for channel in opened.channels:
                channel.position = positions.get(channel.label)
        if self._events:
            described = self._read_inherited("events.json") if lists_channels(self._events) else {}
            with _blaming(self._files["events.tsv"][-1]):
                add_bids_events(opened, self._events, described, self._options)

    def _positions(self) -> dict[str, Any]:
        """Return the electrodes' positions by name, if their coordinate system is known."""
        system = self._read_inherited("coordsystem.json").get("EEGCoordinateSystem")
        if system in (None, "Other") or not (table := self._read_table("electrodes.tsv")):
            return {}
        if not (rows := _records(table)):
            return {}
        with _blaming(self._files["electrodes.tsv"][-1]):
            if not any("name" in row for row in rows):
                raise KeyError("name")
            placed = [row for row in rows if row.keys() >= {"name", "x", "y", "z"}]
            points = {
                row["name"]: [require_number(row[axis], axis) for axis in "xyz"] for row in placed
            }
        is_turned = system in _NOSE_FIRST
        return {name: (-y, x, z) if is_turned else (x, y, z) for name, (x, y, z) in points.items()}

    def _read_table(self, kind: str) -> Rows:
        """Return the filled rows of the nearest table of a kind, if there is one."""
        if kind not in self._files:
            return []
        url = self._files[kind][-1]
        with _blaming(url):
            rows, notes = read_rows(Location(url), self._options.encoding)
        self._notes += [f"{kind}: {note}" for note in notes]
        rows = [row for row in rows if any(row)]
        if not rows:
            self._notes.append(f"{kind} is empty, and was passed over.")
        return rows


@contextmanager
def _blaming(url: str) -> Iterator[None]:
    try:
        yield
    except (ValueError, KeyError) as error:
        if isinstance(error, NotFetchedError):
            raise NotFetchedError(f"its {PurePosixPath(url).name}{str(error)[2:]}") from None
        cause = f"the column {error} is missing" if isinstance(error, KeyError) else error
        raise InputError(f"its {PurePosixPath(url).name} is not valid: {cause}") from None


def _read_json(url: str, encoding: str | None) -> dict[str, Any]:
    text = read_text(Location(url), encoding)
    try:
        stated = json.loads(text.strip() or "{}")
    except RecursionError:
        stated = None
    if not isinstance(stated, dict):
        raise ValueError("it holds no keys and values.")
    return {key: value for key, value in stated.items() if value not in ("n/a", "", None)}


def _records(rows: Rows) -> list[Record]:
    keys = [column_key(cell) for cell in rows[0]]
    return [
        {key: cell for key, cell in zip(keys, row, strict=False) if cell not in MISSING}
        for row in rows[1:]
    ]


def _positive(value: Any) -> float | None:
    number = parse_number(str(value))
    return number if 0 < number < math.inf else None


def _apply_description(opened: Opened, stated: Mapping[str, Any]) -> None:
    rate = _positive(stated.get("SamplingFrequency"))
    if rate and not math.isclose(rate, opened.sfreq or 0, rel_tol=2e-3):
        if opened.sfreq:
            opened.notes.append(
                f"eeg.json says {rate:g} Hz and the file {opened.sfreq:g} Hz. By the BIDS "
                "standard eeg.json rules; correct it if it is out of date."
            )
        opened.sfreq = rate
    if "EEGReference" in stated:
        opened.reference = str(stated["EEGReference"])
    keys = [key for key in ("Manufacturer", "ManufacturersModelName") if key in stated]
    opened.device = " ".join(str(stated[key]) for key in keys) or opened.device
    if opened.epoch_samples is None:
        _apply_recording_type(opened, stated)


def _apply_recording_type(opened: Opened, stated: Mapping[str, Any]) -> None:
    kind = str(stated.get("RecordingType", "")).lower()
    length = (_positive(stated.get("EpochLength")) or 0) * (opened.sfreq or 0)
    n_samples = opened.trace.n_samples
    if kind == "epoched" and length >= 2:
        # Some count an epoch from its first sample to its last, which is one sample less.
        if n_samples % round(length) and not n_samples % (round(length) + 1):
            length = round(length) + 1
        opened.breaks += np.arange(length, n_samples, length).round().astype(int).tolist()
    elif kind in ("epoched", "discontinuous") and not opened.breaks:
        opened.notes.append(
            f"eeg.json calls the recording {kind}, but not where its joins are. A `boundary` in "
            "events.tsv makes a break."
        )


def _apply_channels(opened: Opened, records: list[Record]) -> None:
    labels = _match_labels([record["name"] for record in records], opened)
    by_label = {channel.label: channel for channel in opened.channels}
    channels = [by_label.get(label or "") for label in labels]
    _apply_statuses(opened, records, channels)
    guessed = dict(zip(opened.labels, guessed_kinds(opened.labels), strict=True))
    overruled = []
    for record, channel in zip(records, channels, strict=True):
        edges = (cutoff(record.get("low_cutoff")), cutoff(record.get("high_cutoff")))
        if channel and edges != (None, None):
            channel.filters = edges
        if channel and "type" in record:
            kind = _KINDS.get(record["type"].upper(), "other")
            if (kind == "eeg") != ((channel.kind or guessed[channel.label]) == "eeg"):
                overruled.append(f"{channel.label} ({record['type']})")
            channel.kind = kind
    if overruled:
        opened.notes.append(
            f"channels.tsv gives another type than the file, and rules: {listing(overruled)}."
        )
    eeg = [record for record in records if record.get("type", "EEG").upper() == "EEG"]
    references = {record.get("reference") for record in eeg}
    if len(references) == 1:
        opened.reference = references.pop() or opened.reference


def _apply_statuses(opened: Opened, records: list[Record], channels: list[Channel | None]) -> None:
    cleared = []
    for record, channel in zip(records, channels, strict=True):
        status = record.get("status", "").lower()
        if status not in ("good", "bad", ""):
            raise ValueError(f"{record['name']} has the status {status!r}, and not good or bad.")
        if channel and status == "bad":
            channel.is_bad = True
        elif channel and status == "good" and channel.is_bad and not channel.is_unscaled:
            channel.is_bad = False
            cleared.append(channel.label)
    if cleared:
        opened.notes.append(
            f"channels.tsv calls good what the file marks bad, and rules: {listing(cleared)}."
        )


def _match_labels(names: list[str], opened: Opened) -> list[str | None]:
    """Return the file's label for each name. Channels that match only by place are renamed."""
    by_key = {channel_key(label): label for label in opened.labels}
    known = set(opened.labels)
    labels = [name if name in known else by_key.get(channel_key(name)) for name in names]
    unknown = [name for name, label in zip(names, labels, strict=True) if label is None]
    if not unknown:
        return labels
    pairs = zip(labels, opened.labels, strict=False)
    is_in_order = all(label in (None, in_file) for label, in_file in pairs)
    if not is_in_order or not len(set(names)) == len(names) == len(opened.labels):
        opened.notes.append(
            f"channels.tsv names channels that were not read from the file: {listing(unknown)}."
        )
        return labels
    renamed = {}
    for name, label, in_file in zip(names, labels, opened.labels, strict=True):
        if label is None:
            renamed[in_file] = name
    opened.rename(renamed)
    changes = [f"{old} is {new}" for old, new in renamed.items()]
    opened.notes.append(f"channels.tsv has other names, and rules: {listing(changes)}.")
    return [*opened.labels]
