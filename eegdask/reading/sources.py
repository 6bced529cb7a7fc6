"""Finding the recordings in a folder."""

import os
import re
import tempfile
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import PurePosixPath

from eegdask.core.paths import Location, fingerprint
from eegdask.errors import InputError, counted, listing
from eegdask.formats import format_of, formats_by_suffix, suffix_of
from eegdask.formats.common.settings import InputOptions
from eegdask.reading import bids

_PARTICIPANTS = re.compile(r"participants\.(tsv|csv|xlsx)", re.I)
_METADATA = re.compile(
    r"(^|[_/])(participants|events|channels|electrodes|scans|sessions)\.(tsv|csv|xlsx)$"
    r"|(^|/)(readme|changes|licen[sc]e)[^/]*$|(^|/)(thumbs\.db|desktop\.ini)$|\.(json|md)$",
    re.I,
)


@dataclass(frozen=True)
class Entry:
    """A file, and what its path says about it."""

    url: str
    name: str
    columns: dict[str, str]
    companions: tuple[str, ...] = ()
    sidecars: dict[str, str] = field(default_factory=dict)

    @contextmanager
    def on_disk(self) -> Iterator[str]:
        """Readers need local files, so remote ones are fetched for the time being."""
        location = Location(self.url)
        if location.is_local:
            yield self.url
            return
        with tempfile.TemporaryDirectory(prefix="eegdask-") as folder:
            for url in (self.url, *self.companions):
                location.fs.get_file(url, os.path.join(folder, PurePosixPath(url).name))
            yield os.path.join(folder, PurePosixPath(self.url).name)


@dataclass(frozen=True)
class Source:
    entries: list[Entry]
    participants: Location | None
    notes: list[str]
    stamp: str  # changes when any file that matters does


def scan(source: Location, options: InputOptions) -> Source:
    if not source.exists():
        raise InputError(f"{source} does not exist.")
    if source.fs.isfile(source.url):
        parent, only = source.url.rsplit("/", 1)
        source, stamps = Location(parent), _list_files(Location(parent or "/"), depth=1)
        names = [only]
    else:
        stamps = _list_files(source)
        names = sorted(stamps)
    by_folder: dict[str, list[str]] = {}
    for name in stamps:
        by_folder.setdefault(str(PurePosixPath(name).parent), []).append(name)
    given = Location.of(options.participants) if options.participants else None
    is_bids = any(bids.RECORDING.fullmatch(name) for name in names)
    names = [name for name in names if source / name != given]
    parts = {name for name in names if _is_later_part(name, stamps)}
    files = [name for name in names if _is_recording(name, is_bids) and name not in parts]
    if not files:
        known = listing(sorted(formats_by_suffix()), 40)
        raise InputError(f"{source} holds no recordings. Known suffixes: {known}.")
    entries, used = [], set(files)
    for name in files:
        companions = _companions(name, by_folder[str(PurePosixPath(name).parent)])
        sidecars = bids.sidecars(name, by_folder) if bids.is_named(name) else {}
        used |= {*companions, *sidecars.values()}
        entries.append(
            Entry(
                (source / name).url,
                name,
                _columns_of(name, options),
                tuple((source / other).url for other in companions),
                {kind: (source / other).url for kind, other in sidecars.items()},
            )
        )
    notes = []
    if parts:
        notes.append(f"Taken for later parts of split FIF files: {listing(sorted(parts), 20)}.")
    others = [name for name in names if name not in used and name not in parts]
    if is_bids:
        others = [
            n for n in others if n.startswith("sub-") and suffix_of(n) and not _METADATA.search(n)
        ]
    else:
        others = [n for n in others if not _METADATA.search(n) or (suffix_of(n) and "/" in n)]
    if others:
        notes.append(
            f"Not read as recordings ({counted(len(others), 'file')}): {listing(others, 20)}."
        )
    own = next(filter(_PARTICIPANTS.fullmatch, names), None)
    if own and not given and any("group" in entry.columns for entry in entries):
        notes.append(f"Groups come from the folders. To use {own}, give --participants.")
    elif own and not given:
        given = source / own
    return Source(
        entries, given, notes, fingerprint({name: stamps.get(name) for name in used}, notes)
    )


def _is_recording(name: str, is_bids: bool) -> bool:
    if not suffix_of(name) or bids.is_derived(name):
        return False
    return bool(bids.RECORDING.fullmatch(name)) if is_bids else not _METADATA.search(name)


def _columns_of(name: str, options: InputOptions) -> dict[str, str]:
    path = PurePosixPath(name)
    columns = {"subject": path.name[: -len(suffix_of(name) or "")]}
    is_within_bids = bids.is_named(name) and re.fullmatch(r"(sub|ses)-.*|eeg", path.parts[0])
    if bids.is_named(name):
        columns = bids.columns_of(name)
    if len(path.parts) > 1 and not is_within_bids:
        columns["group"] = (
            re.sub(r"_part\d+$", "", path.parts[0]) if options.preset else path.parts[0]
        )
    return columns


def _is_later_part(name: str, others: Collection[str]) -> bool:
    return bool(suffix_of(name)) and format_of(name).is_later_part(name, others)


def _companions(name: str, neighbours: list[str]) -> list[str]:
    declared = format_of(name)
    companions = declared.later_parts(name, neighbours)
    if declared.companion_suffixes:
        # A header can name a data file of another stem, so those without a header count for all.
        taken = {_stem(other) for other in neighbours if suffix_of(other)} - {_stem(name)}
        companions += [
            other
            for other in neighbours
            if other.lower().endswith(declared.companion_suffixes) and _stem(other) not in taken
        ]
    return companions


def _stem(name: str) -> str:
    return name.rsplit(".", 1)[0]


def _is_passed_over(name: str) -> bool:
    return name.startswith((".", "~$")) or name.endswith(".zarr") or name == "__MACOSX"


def _list_files(folder: Location, depth: int | None = None) -> dict[str, str]:
    """A stamp for each file by its relative path, without hidden ones or eegdask's own results."""
    if folder.is_local:
        stamps = dict(_walk(folder.url, "", frozenset(), depth))
    else:
        root = folder.fs._strip_protocol(folder.url)
        stamps = {}
        for path, info in folder.fs.find(folder.url, maxdepth=depth, detail=True).items():
            name = path[len(root) + 1 :]
            if not any(map(_is_passed_over, name.split("/"))):
                version = info.get("ETag") or info.get("mtime") or info.get("created")
                stamps[name] = f"{info['size']} {version}"
    records = (name for name in stamps if name.endswith("/run.json"))
    ours = tuple(
        n[: -len("run.json")]
        for n in records
        if "eegdask_result_format" in ((folder / n).read_json() or {})
    )
    return {name: stamp for name, stamp in stamps.items() if not name.startswith(ours)}


def _walk(
    path: str, prefix: str, above: frozenset[str], depth: int | None
) -> Iterator[tuple[str, str]]:
    real = os.path.realpath(path)
    if real in above or depth == 0 or (prefix and os.path.exists(f"{path}/zarr.json")):
        return
    try:
        items = [item for item in os.scandir(path) if not _is_passed_over(item.name)]
    except OSError as error:
        raise InputError(f"Cannot list {path}: {error.strerror}.") from None
    for item in items:
        if item.is_dir():
            yield from _walk(
                item.path, f"{prefix}{item.name}/", above | {real}, depth and depth - 1
            )
        else:
            status = item.stat(follow_symlinks=os.path.exists(item.path))
            yield prefix + item.name, f"{status.st_size} {status.st_mtime_ns}"
