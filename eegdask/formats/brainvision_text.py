"""The text of BrainVision's header and marker files."""

import math
import re
from contextlib import suppress
from typing import NamedTuple

from eegdask.core.numbers import require_number
from eegdask.core.text import read_text
from eegdask.errors import InputError
from eegdask.formats.common.headers import Sections
from eegdask.formats.common.stated_filters import Edges, cutoff, time_constant_to_hz


class ChannelInfo(NamedTuple):
    name: str
    reference: str
    resolution: float
    unit: str


class Marker(NamedTuple):
    kind: str
    description: str
    start: int  # from 0
    length: int
    channel: int  # from 1, or else 0 for all
    date: str  # of a new segment


class Header(Sections):
    """A .vhdr file, whose settings are found in any letter case."""

    def __init__(self, path: str, code_page: str | None) -> None:
        super().__init__(read_text(path, code_page))
        self._settings = self.fields("common infos", "binary infos", "ascii infos")

    def text(self, key: str, default: str = "") -> str:
        return self._settings.get(key.lower()) or default

    def choice(self, key: str, *known: str) -> str:
        """Return a setting that must be one of `known`, of which the first is the default."""
        value = self.text(key, known[0]).upper()
        if value not in known:
            raise InputError(f"it states {key}={value[:40]}. Only {', '.join(known)} can be read.")
        return value

    def count(self, key: str) -> int:
        value = self.text(key, "0")
        if not re.fullmatch(r"[0-9]{1,18}", value):
            raise InputError(f"it states {key}={value[:40]}, which is no whole number.")
        return int(value)


def _fields(entry: str, count: int) -> list[str]:
    fields = [field.replace("\\1", ",") for field in entry.split(",")]
    return (fields + [""] * count)[:count]


def channels_in(header: Header, n_channels: int) -> list[ChannelInfo]:
    entries = header.fields("channel infos")
    if f"ch{n_channels + 1}" in entries:
        raise InputError(f"it states NumberOfChannels={n_channels}, but describes more channels.")
    channels = []
    for place in range(1, n_channels + 1):
        if f"ch{place}" not in entries:
            raise InputError(f"it does not describe channel {place}, and may be cut short.")
        name, reference, resolution, unit = map(str.strip, _fields(entries[f"ch{place}"], 4))
        step = require_number(resolution or "1", f"resolution of channel {place}")
        unit = unit.replace("\xc2", "")  # left over from a micro sign in UTF-8
        channels.append(ChannelInfo(name or str(place), reference, step, unit or "uV"))
    return channels


def unplaced_rows(header: Header) -> set[int]:
    """Return the rows whose position is 0,0,0, if other channels have a true one."""
    rows = set()
    entries = header.fields("coordinates").items()
    for key, value in entries:
        if re.fullmatch(r"ch[0-9]{1,4}", key) and re.fullmatch(r"[-0., ]+", value):
            rows.add(int(key[2:]) - 1)
    return rows if len(rows) < len(entries) else set()


def coordinates(header: Header) -> dict[int, tuple[float, float, float]]:
    """Return each row's position to the right, front and top, from its radius, theta and phi."""
    positions = {}
    for key, value in header.fields("coordinates").items():
        with suppress(ValueError):  # a position is optional, so a damaged one is only lacking
            radius, theta, phi = map(float, value.split(","))
            theta, phi = math.radians(theta), math.radians(phi)
            across = bool(radius) * math.sin(theta)
            top = bool(radius) * math.cos(theta)
            positions[int(key[2:]) - 1] = (across * math.cos(phi), across * math.sin(phi), top)
    return positions


def markers_in(path: str, encoding: str | None) -> list[Marker]:
    markers = []
    sections = Sections(read_text(path, encoding, "its marker file"))
    for key, entry in sections.pairs("marker infos"):
        if not key.lower().startswith("mk"):
            continue
        kind, description, position, length, channel, date = _fields(entry, 6)
        start = round(require_number(position, f"position of marker {key[2:20]}")) - 1
        markers.append(
            Marker(kind, description, max(start, 0), _whole(length), _whole(channel), date)
        )
    return markers


def _whole(text: str) -> int:
    return int(text) if re.fullmatch(r" *[0-9]{1,18} *", text) else 0


def amplifier_filters(header: Header) -> dict[int, Edges]:
    """Return each row's filters from the Recorder's table, whose columns are two spaces apart."""
    filters: dict[int, Edges] = {}
    columns: list[str] = []
    for cells in (re.split(r"\s{2,}", line) for line in header.lines["comment"]):
        if cells[0] == "#" and not filters:
            columns = [name for name in cells if "Cutoff" in name]
        elif len(columns) == 2 and len(cells) > 5 and re.fullmatch(r"[0-9]{1,5}", cells[0]):
            high_pass = time_constant_to_hz if "[s]" in columns[0] else cutoff
            filters.setdefault(int(cells[0]) - 1, (high_pass(cells[4]), cutoff(cells[5])))
    return filters
