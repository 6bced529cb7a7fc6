"""Finding the recordings in a folder."""

import os
import re
import uuid
from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import PurePosixPath
from typing import Any

from eegdask.core.input_options import InputOptions
from eegdask.core.paths import Location, fingerprint
from eegdask.core.remote import ABSENT, reaching, stamp_of
from eegdask.core.text import composed
from eegdask.errors import InputError, counted, listing
from eegdask.formats import format_of, formats_by_suffix, suffix_of
from eegdask.reading import bids
from eegdask.reading.entry import Entry, without_suffix
from eegdask.reading.events.finding import EventFiles
from eegdask.reading.events.owners import with_own_rows
from eegdask.reading.name_patterns import NamePattern, subject_of

_UNKNOWN = ""  # the stamp of a file whose listing does not say when it changed
_PARTICIPANTS = re.compile(r"participants\.(tsv|csv|xlsx)", re.I)
_METADATA = re.compile(
    r"(^|[_/])(participants|events|channels|electrodes|scans|sessions)\.(tsv|csv|xlsx)$"
    r"|(^|/)(readme|changes|licen[sc]e)[^/]*$|(^|/)(thumbs\.db|desktop\.ini)$|\.(json|md)$",
    re.I,
)


@dataclass(frozen=True)
class Source:
    entries: list[Entry]
    participants: Location | None
    notes: list[str]
    visit_tables: dict[str, Location]  # BIDS's sessions.tsv and scans.tsv, by their paths
    hints: list[str]


def scan(source: Location, options: InputOptions) -> Source:
    folder, names, stamps = _contents(source)
    table = Location.of(options.participants) if options.participants else None
    names = [
        name for name in dict.fromkeys(map(_enclosing_recording, names)) if folder / name != table
    ]
    is_bids = any(map(bids.RECORDING.fullmatch, names))
    later_parts = {name for name in names if _is_later_part(name, stamps)}
    candidates = [name for name in names if name not in later_parts]
    entries, used, hints = _recordings_among(candidates, folder, stamps, is_bids, options)
    notes = _notes_on_unread(candidates, used, later_parts, is_bids)
    if not table:
        table, table_notes = _table_in_folder(folder, names, entries)
        notes += table_notes
    visit_tables = {name: folder / name for name in stamps if bids.is_visit_table(name)}
    return Source(entries, table, notes, visit_tables, hints)


def _recordings_among(
    names: list[str], folder: Location, stamps: dict[str, str], is_bids: bool, options: InputOptions
) -> tuple[list[Entry], set[str], list[str]]:
    """Return the recordings' entries, the names of all files that are accounted for, and hints."""
    by_folder = _by_folder(stamps)
    files = [name for name in names if _is_recording(name, is_bids, by_folder)]
    if not files:
        known = listing(sorted(formats_by_suffix()), 40)
        raise InputError(f"{folder} holds no recordings. Known suffixes: {known}.")
    paths = {name: without_suffix((folder / name).url) for name in files}
    finder = EventFiles(stamps, {name: without_suffix(name) for name in files})
    events, taken, hints = finder.found(paths, is_bids, options)
    files = [name for name in files if name not in taken]
    if not files:
        raise InputError(f"In {folder}, every file is another's file of events. See input.events.")
    entries, used = _entries(folder, files, by_folder, stamps, options)
    entries = [_with_events(entry, events, folder, stamps) for entry in entries]
    entries, notes = with_own_rows(_joined_by_channel(entries), options)
    return entries, used | taken, hints + notes


def _with_events(
    entry: Entry, events: dict[str, str | InputError], folder: Location, stamps: dict[str, str]
) -> Entry:
    found = events.get(entry.name)
    if found is None:
        return entry
    if isinstance(found, InputError):
        return replace(entry, events_problem=str(found), stamp=fingerprint(entry.stamp, str(found)))
    stamp = fingerprint(entry.stamp, _stamp_of_all(folder, [found], stamps))
    return replace(entry, events=(folder / found).url, stamp=stamp)


def _joined_by_channel(entries: list[Entry]) -> list[Entry]:
    """Join the files whose paths differ only in {channel}, under a name with * in its place."""
    by_name: dict[str, list[Entry]] = {}
    for entry in entries:
        by_name.setdefault(entry.columns.get("channel_of", entry.name), []).append(entry)
    joined = []
    for name, files in by_name.items():
        entry = files[0]
        if "channel" in entry.columns:
            columns = {
                key: text for key, text in entry.columns.items() if not key.startswith("channel")
            }
            by_channel = tuple((file.columns["channel"], file) for file in files)
            stamp = fingerprint([file.stamp for file in files])
            entry = replace(
                entry, name=name, columns=columns, channel_files=by_channel, stamp=stamp
            )
        joined.append(entry)
    return joined


def _stamp_of_all(folder: Location, names: list[str], stamps: dict[str, str]) -> str:
    for name in names:
        if stamps.get(name) == _UNKNOWN:
            stamps[name] = _ask_stamp(folder / name)
    return fingerprint({name: stamps.get(name) for name in names})


def _ask_stamp(file: Location) -> str:
    stamp = None
    with suppress(*ABSENT), reaching(file.url):
        stamp = stamp_of(file.fs.info(file.url))
    return stamp or uuid.uuid4().hex  # a file that may have changed unseen is read again


def _contents(source: Location) -> tuple[Location, list[str], dict[str, str]]:
    """Return the folder, the files to consider in it, and stamps for those and their neighbours."""
    if not source.exists():
        raise InputError(f"{source} does not exist.")
    parent, name = source.split()
    # To HTTP a folder's index page is a file, too.
    is_web_folder = source.url.startswith(("http://", "https://")) and not suffix_of(name)
    if source.is_file() and not is_web_folder:
        neighbours = _list_files(parent, depth=1)
        return parent, [name], {name: _UNKNOWN} | neighbours
    stamps = _list_files(source)
    if _is_folder_format(name):
        return parent, [name], {f"{name}/{inner}": at for inner, at in stamps.items()}
    return source, sorted(stamps), stamps


def _is_folder_format(name: str) -> bool:
    return bool(suffix_of(name)) and format_of(name).is_folder


def _enclosing_recording(name: str) -> str:
    """Return the folder that a file is part of, if the format is a folder; or else the file."""
    parts = name.split("/")
    for depth in range(1, len(parts)):
        if _is_folder_format(parts[depth - 1]):
            return "/".join(parts[:depth])
    return name


def _by_folder(names: Collection[str]) -> dict[str, list[str]]:
    by_folder: dict[str, list[str]] = {}
    for name in names:
        recording = _enclosing_recording(name)
        by_folder.setdefault(_parent(name) if recording == name else recording, []).append(name)
    return by_folder


def _parent(name: str) -> str:
    return name.rpartition("/")[0] or "."


def _entries(
    folder: Location,
    files: list[str],
    by_folder: dict[str, list[str]],
    stamps: dict[str, str],
    options: InputOptions,
) -> tuple[list[Entry], set[str]]:
    """Return an entry for each of `files`, and the names of all the files that these need."""
    paths = [without_suffix((folder / name).url) for name in files]
    pattern = NamePattern(options.name_pattern, paths) if options.name_pattern else None
    recordings = set(files)
    entries = []
    used = set(files)
    for name, path in zip(files, paths, strict=True):
        companions = _companions(name, by_folder, recordings)
        needed = [name, *companions]
        sidecars = {}
        for kind, others in (bids.sidecars(name, by_folder) if bids.is_named(name) else {}).items():
            sidecars[kind] = [(folder / other).url for other in others]
            needed += others
        used.update(needed)
        columns = _columns_of(name, options, pattern)
        in_path = pattern.columns(path) if pattern else {}
        if pattern and in_path and "channel" in in_path:
            in_path["channel_of"] = pattern.without_channel(path, name, without_suffix(name))
            if "subject" not in in_path:
                in_path["subject"] = subject_of(without_suffix(in_path["channel_of"]))
        entry = Entry(
            url=(folder / name).url,
            name=name,
            columns={key: composed(text) for key, text in (columns | (in_path or {})).items()},
            companions=tuple((folder / other).url for other in companions),
            sidecars=sidecars,
            problem=pattern.mismatch() if pattern and in_path is None else None,
            stamp=_stamp_of_all(folder, needed + _nameable(name, by_folder, recordings), stamps),
        )
        entries.append(entry)
    return entries, used


def _notes_on_unread(
    names: list[str], used: set[str], later_parts: set[str], is_bids: bool
) -> list[str]:
    notes = []
    if later_parts:
        listed = listing(sorted(later_parts), 20)
        notes.append(f"Taken for later parts of split FIF files: {listed}.")
    unread = [name for name in names if name not in used and _is_worth_a_note(name, is_bids)]
    if unread:
        how_many = counted(len(unread), "file")
        notes.append(f"Not read as recordings ({how_many}): {listing(unread, 20)}.")
    return notes


def _is_worth_a_note(name: str, is_bids: bool) -> bool:
    """Whether a user may have meant this unread file as a recording."""
    is_metadata = bool(_METADATA.search(name))
    if is_bids:
        is_other_signal = name.endswith(("_physio.tsv.gz", "_stim.tsv.gz", ".txt"))
        is_known = bool(suffix_of(name)) and not is_other_signal
        return name.startswith("sub-") and is_known and not is_metadata
    return not is_metadata or (bool(suffix_of(name)) and "/" in name)


def _table_in_folder(
    folder: Location, names: list[str], entries: list[Entry]
) -> tuple[Location | None, list[str]]:
    """Return the folder's participant table, or a note on why it is not used."""
    name = next(filter(_PARTICIPANTS.fullmatch, names), None)
    if name is None:
        return None, []
    if any("group" in entry.columns for entry in entries):
        return None, [f"Groups come from the folders. To use {name}, give --participants."]
    return folder / name, []


def _is_recording(name: str, is_bids: bool, by_folder: dict[str, list[str]]) -> bool:
    if not suffix_of(name) or bids.is_derived(name):
        return False
    fits = bids.RECORDING.fullmatch(name) if is_bids else not _METADATA.search(name)
    return bool(fits) and format_of(name).is_recording(name, by_folder.get(_parent(name), []))


def _columns_of(name: str, options: InputOptions, pattern: NamePattern | None) -> dict[str, str]:
    path = PurePosixPath(name)
    columns = {"subject": without_suffix(path.name)}
    is_within_bids = bids.is_named(name) and re.fullmatch(r"(sub|ses)-.*|eeg", path.parts[0])
    if bids.is_named(name):
        columns = bids.columns_of(name)
    is_in_pattern = pattern is not None and pattern.takes_folder(len(path.parts))
    if len(path.parts) > 1 and not is_within_bids and not is_in_pattern:
        group = path.parts[0]
        if options.preset:
            group = re.sub(r"_part\d+$", "", group)
        columns["group"] = group
    return columns


def _is_later_part(name: str, others: Collection[str]) -> bool:
    return bool(suffix_of(name)) and format_of(name).is_later_part(name, others)


def _companions(name: str, by_folder: dict[str, list[str]], recordings: set[str]) -> list[str]:
    declared = format_of(name)
    if declared.is_folder:
        return by_folder.get(name, [])
    neighbours = by_folder[_parent(name)]
    companions = declared.later_parts(name, neighbours)
    if declared.companion_suffixes:
        # A header can name a data file of another stem, so those without a header count for all.
        others = [other for other in neighbours if other in recordings]
        taken = {*map(_stem, others), *map(str.casefold, others)}  # as a.vmrk, or as a.cdt.dpa
        taken -= {_stem(name), name.casefold()}
        companions += [
            other
            for other in neighbours
            if other.lower().endswith(declared.companion_suffixes) and _stem(other) not in taken
        ]
    return companions


def _nameable(name: str, by_folder: dict[str, list[str]], recordings: set[str]) -> list[str]:
    """Return further files that a header may name: its namesakes, or all if it has no data file."""
    declared = format_of(name)
    if not declared.companion_suffixes:
        return []
    others = [other for other in by_folder[_parent(name)] if other not in recordings]
    namesakes = [other for other in others if _stem(other) == _stem(name)]
    has_data = any(not other.lower().endswith(".vmrk") for other in namesakes)
    return namesakes if has_data else others


def _stem(name: str) -> str:
    return name.rsplit(".", 1)[0].casefold()


def _is_passed_over(name: str) -> bool:
    return name.startswith((".", "~$")) or name.endswith(".zarr") or name == "__MACOSX"


def _list_files(folder: Location, depth: int | None = None) -> dict[str, str]:
    """Return a stamp for each file by its relative path, but for hidden ones and our results."""
    if folder.is_local:
        stamps = dict(_walk(folder.url, "", frozenset(), depth))
    else:
        root = folder.fs._strip_protocol(folder.url)
        stamps = {}
        for path, info in _remote_files(folder, depth).items():
            name = path[len(root) + 1 :]
            if not any(map(_is_passed_over, name.split("/"))):
                stamps[name] = stamp_of(info) or _UNKNOWN
    results = _result_folders(folder, stamps)
    return {name: stamp for name, stamp in stamps.items() if not name.startswith(results)}


def _remote_files(folder: Location, depth: int | None) -> dict[str, Any]:
    fs = folder.fs
    with reaching(folder.url, passing=()):
        if fs.async_impl or depth:
            return fs.find(folder.url, maxdepth=depth, detail=True)
        listed = fs.find(folder.url, withdirs=True, detail=True)
        folders = {path for path, info in listed.items() if info.get("type") == "directory"}
        # fsspec takes a folder that it cannot list for an empty one. Listing it again raises.
        for path in sorted(folders - set(map(_parent, listed))):
            fs.ls(path)
    return {path: info for path, info in listed.items() if path not in folders}


def _result_folders(folder: Location, names: Collection[str]) -> tuple[str, ...]:
    prefixes = []
    for name in names:
        if name.endswith("/run.json"):
            record = (folder / name).read_json() or {}
            if "eegdask_result_format" in record:
                prefixes.append(name.removesuffix("run.json"))
    return tuple(prefixes)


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
            remaining = None if depth is None else depth - 1
            yield from _walk(item.path, f"{prefix}{item.name}/", above | {real}, remaining)
        else:
            status = item.stat(follow_symlinks=os.path.exists(item.path))
            # Two files that swap their names can agree in size and in the time of modification.
            stamp = (status.st_size, status.st_mtime_ns, status.st_ctime_ns, status.st_ino)
            yield prefix + item.name, " ".join(map(str, stamp))
