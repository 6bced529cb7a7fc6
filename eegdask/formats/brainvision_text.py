"""The text of BrainVision's header and marker files."""

import math
import os
import re
from contextlib import suppress
from typing import NamedTuple

from eegdask.errors import InputError
from eegdask.formats.common.stated_filters import Edges, cutoff, of_time_constant

_MOST_BYTES = 2**26
_CODEPAGE = re.compile(rb"(?im)^Codepage=[ \t]*([\w-]+)")


class Channel(NamedTuple):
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


class Sections:
    """Sections and keys are found in any letter case."""

    def __init__(self, path: str, encoding: str | None, what: str = "it") -> None:
        if os.path.getsize(path) > _MOST_BYTES:
            raise InputError(f"{what} is larger than 64 MiB, the limit for BrainVision's text.")
        with open(path, "rb") as file:
            text = _decoded(file.read(), encoding)
        self.entries: dict[str, list[tuple[str, str]]] = {}
        self.comment: list[str] = []
        section = ""
        for line in map(str.strip, re.split(r"[\r\n]+", text)):
            if line.startswith("[") and line.endswith("]"):
                section = line[1:-1].strip().lower()
            elif section == "comment":
                self.comment.append(line)
            elif "=" in line and not line.startswith(";"):
                key, _, value = line.partition("=")
                self.entries.setdefault(section, []).append((key.strip().lower(), value.strip()))
        self._settings: dict[str, str] = {}
        for section in ("common infos", "binary infos", "ascii infos"):
            self._settings.update(self.entries.get(section, []))

    def text(self, key: str, default: str = "") -> str:
        return self._settings.get(key.lower()) or default

    def choice(self, key: str, *known: str) -> str:
        """The first that is known is the default."""
        value = self.text(key, known[0]).upper()
        if value not in known:
            raise InputError(f"it states {key}={value[:40]}. Only {', '.join(known)} can be read.")
        return value

    def count(self, key: str) -> int:
        value = self.text(key, "0")
        if not re.fullmatch(r"[0-9]{1,18}", value):
            raise InputError(f"it states {key}={value[:40]}, which is no whole number.")
        return int(value)


def _decoded(content: bytes, encoding: str | None) -> str:
    stated = _CODEPAGE.search(content)
    codepage = stated[1].decode().lower() if stated else "utf-8"
    # ANSI is whichever code page the recording computer had.
    for name in (codepage if codepage != "ansi" else None, encoding, "cp1252"):
        with suppress(UnicodeError, LookupError):
            if name:
                return content.decode(name).lstrip("\ufeff")
    return content.decode("latin-1")


def number(text: str, what: str) -> float:
    with suppress(ValueError):
        if math.isfinite(value := float(text)):
            return value
    raise InputError(f"{what} is {text[:40]!r}, which is no number.")


def _fields(entry: str, count: int) -> list[str]:
    fields = [field.replace("\\1", ",") for field in entry.split(",")]
    return (fields + [""] * count)[:count]


def channels_in(header: Sections, n_channels: int) -> list[Channel]:
    entries = dict(header.entries.get("channel infos", []))
    if f"ch{n_channels + 1}" in entries:
        raise InputError(f"it states NumberOfChannels={n_channels}, but describes more channels.")
    channels = []
    for place in range(1, n_channels + 1):
        if f"ch{place}" not in entries:
            raise InputError(f"it does not describe channel {place}, and may be cut short.")
        name, reference, resolution, unit = map(str.strip, _fields(entries[f"ch{place}"], 4))
        step = number(resolution or "1", f"the resolution of channel {place}")
        unit = unit.replace("\xc2", "")  # left over from a micro sign in UTF-8
        channels.append(Channel(name or str(place), reference, step, unit or "uV"))
    return channels


def unplaced_rows(header: Sections) -> set[int]:
    """Of the channels with the position 0,0,0 where others have a true one."""
    rows = set()
    entries = header.entries.get("coordinates", [])
    for key, value in entries:
        if re.fullmatch(r"ch[0-9]{1,4}", key) and re.fullmatch(r"[-0., ]+", value):
            rows.add(int(key[2:]) - 1)
    return rows if len(rows) < len(entries) else set()


def coordinates(header: Sections) -> dict[int, tuple[float, float, float]]:
    """Return each row's position to the right, front and top, from its radius, theta and phi."""
    positions = {}
    for key, value in header.entries.get("coordinates", []):
        with suppress(ValueError):  # a position is optional, so a damaged one is only lacking
            radius, theta, phi = map(float, value.split(","))
            theta, phi = math.radians(theta), math.radians(phi)
            across = bool(radius) * math.sin(theta)
            top = bool(radius) * math.cos(theta)
            positions[int(key[2:]) - 1] = (across * math.cos(phi), across * math.sin(phi), top)
    return positions


def markers_in(path: str, encoding: str | None) -> list[Marker]:
    markers = []
    sections = Sections(path, encoding, "its marker file")
    for key, entry in sections.entries.get("marker infos", []):
        if not key.startswith("mk"):
            continue
        kind, description, position, length, channel, date = _fields(entry, 6)
        start = round(number(position, f"the position of its marker {key[2:20]}")) - 1
        markers.append(
            Marker(kind, description, max(start, 0), _whole(length), _whole(channel), date)
        )
    return markers


def _whole(text: str) -> int:
    return int(text) if re.fullmatch(r" *[0-9]{1,18} *", text) else 0


def amplifier_filters(header: Sections) -> dict[int, Edges]:
    """By row, from the Recorder's table. Its columns are two or more spaces apart."""
    filters: dict[int, Edges] = {}
    columns: list[str] = []
    for cells in (re.split(r"\s{2,}", line) for line in header.comment):
        if cells[0] == "#" and not filters:
            columns = [name for name in cells if "Cutoff" in name]
        elif len(columns) == 2 and len(cells) > 5 and re.fullmatch(r"[0-9]{1,5}", cells[0]):
            high_pass = of_time_constant if "[s]" in columns[0] else cutoff
            filters.setdefault(int(cells[0]) - 1, (high_pass(cells[4]), cutoff(cells[5])))
    return filters
