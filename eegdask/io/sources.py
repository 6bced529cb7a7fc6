"""Finding the recordings in a folder."""

import re
from dataclasses import dataclass
from pathlib import PurePosixPath

from eegdask.errors import InputError, listing
from eegdask.io.paths import Location
from eegdask.io.settings import InputOptions

SUFFIXES = (".mat", ".npy", ".edf", ".bdf", ".gdf", ".vhdr", ".set", ".fif", ".fif.gz")


@dataclass(frozen=True)
class Entry:
    url: str
    name: str
    subject: str
    group: str
    stamp: str


def find_entries(source: Location, options: InputOptions) -> list[Entry]:
    if not source.exists():
        raise InputError(f"{source} does not exist.")
    root = source.fs._strip_protocol(source.url)
    entries = []
    for path, info in sorted(source.fs.find(source.url, detail=True).items()):
        name = PurePosixPath(path[len(root) :].lstrip("/"))
        suffix = next((s for s in SUFFIXES if name.name.lower().endswith(s)), None)
        if suffix is None or any(part.startswith(".") for part in name.parts):
            continue
        group = name.parts[0] if len(name.parts) > 1 else "all"
        if options.preset:
            group = re.sub(r"_part\d+$", "", group)
        stamp = f"{info['size']} {info.get('mtime') or info.get('ETag')}"
        stem = name.name[: -len(suffix)]
        entries.append(Entry((source / str(name)).url, str(name), stem, group, stamp))
    if not entries:
        raise InputError(f"{source} holds no recordings ({listing(SUFFIXES, 20)}).")
    return entries
