"""Whose each row is, in a table of events that several recordings share.

The rows are shared out before any recording is read, since it shows only with all of them in view
whether a row fits one recording or several.
"""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import PurePosixPath

import pandas as pd

from eegdask.core.input_options import InputOptions
from eegdask.core.labels import label_key, name_starts, subject_key
from eegdask.core.numbers import parse_number
from eegdask.core.paths import Location, fingerprint
from eegdask.core.roles import ROLES, VISITS, words_in
from eegdask.core.text import MISSING, column_key
from eegdask.errors import InputError, PassingError, listing
from eegdask.reading.entry import Entry, Share, without_suffix
from eegdask.reading.events.aligning import NO_TABLES
from eegdask.reading.events.columns import NAMES, START, EventTable
from eegdask.reading.labels.table_files import read_rows

_ROLE_OF = {name: role for role, names in ROLES.items() for name in names} | VISITS
_IDENTITIES = ("subject", "file")
_OF_TRIALS = ("trial", "block", "task", "class")
_ABOUT_TRIALS = {
    "stimulus", "stim", "image", "word", "sound", "response", "correct", "accuracy", "rt", "code",
    "trigger", "marker", "note", "notes", "comment", "comments",
}  # fmt: skip
_PATTERN = "input.name_pattern can take it from the recordings' paths"


class _Owner:
    """One column, read as one kind of label. `fits` holds each recording's keys among its cells."""

    def __init__(self, table: EventTable, column: int, role: str, entries: Sequence[Entry]) -> None:
        self.column = column
        self.name = table.keys[column]
        self.role = role
        self.keys = ["" if cell in MISSING else self._key(cell) for cell in table.cells(column)]
        self.values = set(self.keys) - {""}
        self._by_file_name: dict[str, list[str]] = {}
        for key in self.values if role == "file" else ():
            self._by_file_name.setdefault(key.rpartition("/")[2], []).append(key)
        self.fits = [self._keys_of(entry) for entry in entries]
        pairs = zip(entries, self.fits, strict=True)
        self.lacks = [
            not (keys or role == "file" or role in entry.columns) for entry, keys in pairs
        ]
        self.matched = self.values & set().union(*self.fits)

    def _key(self, text: str) -> str:
        if self.role == "file":
            parts = PurePosixPath(without_suffix(text.replace("\\", "/"))).parts
            return "/".join(map(subject_key, parts)).removesuffix("_eeg")
        if self.role == "group":
            return label_key(text).removesuffix("s")  # a folder of patients holds each patient
        return subject_key(text) if self.role == "subject" else label_key(text)

    def _keys_of(self, entry: Entry) -> set[str]:
        path = PurePosixPath(without_suffix(entry.name))
        if self.role == "file":
            own = f"/{self._key(entry.name)}"
            namesakes = self._by_file_name.get(own.rpartition("/")[2], [])
            whole = f"/{self._key(entry.url)}"
            return {key for key in namesakes if whole.endswith(f"/{key}") or key.endswith(own)}
        label = entry.columns.get(self.role)
        folders = PurePosixPath(entry.url).parts[-max(len(path.parts), 2) : -1]
        if self.role == "subject" and label == path.name:
            # As in a participant table: the longest start of the file's name, or a folder.
            starts = map(self._key, name_starts(path.name))
            longest = [key for key in starts if key in self.values][:1]
            return {*longest, *map(self._key, folders)} & self.values
        if label:
            return {self._key(label)} & self.values
        # A bare number in a path may count anything.
        words = [*folders, *path.name.split("_"), *re.split(r"[-_ .]", path.name)]
        return {self._key(word) for word in words if not word.isdigit()} & self.values


def share_rows(
    table: EventTable, entries: Sequence[Entry], options: InputOptions
) -> tuple[list[Share | InputError], list[str]] | None:
    """Return each recording's rows, or why they cannot be told; and notes on the table.

    Returns None if no column says whose the rows are.
    """
    candidates = _candidates(table, entries, options)
    owners = [owner for owner in candidates if owner.matched]
    unmatched = [owner for owner in candidates if not owner.matched]
    _check_columns(owners, unmatched)
    if len(entries) > 1 and not any(owner.role in _IDENTITIES for owner in owners):
        _check_protocol(table, [owner.column for owner in candidates], entries, options)
    if not owners:
        return None
    rows_of: dict[tuple[str, ...], list[int]] = {}
    for row, keys in enumerate(zip(*(owner.keys for owner in owners), strict=True)):
        rows_of.setdefault(keys, []).append(row)
    takers = _takers(list(rows_of), owners, len(entries))
    if not any(takers):
        names = listing([owner.name for owner in owners])
        raise InputError(f"no row fits a recording in all of the columns {names}.")
    own: list[list[int]] = [[] for _ in entries]
    idle = [keys for keys, numbers in zip(rows_of, takers, strict=True) if not numbers]
    problems = _near_misses(idle, owners, len(entries))
    # Rows for a task or a group are meant for all of its recordings.
    is_personal = any(owner.role in _IDENTITIES for owner in owners)
    for rows, numbers in zip(rows_of.values(), takers, strict=True):
        for number in numbers:
            own[number] += rows
        if is_personal and len(numbers) > 1:
            names = listing([entries[number].name for number in sorted(numbers)], 4)
            cause = (
                f"the same rows fit {names}. Add a column `file` with each one's path, or a column "
                "such as session or group, which input.name_pattern takes from the paths."
            )
            problems |= dict.fromkeys(numbers, cause)
    columns = tuple(owner.column for owner in candidates)
    shares: list[Share | InputError] = []
    for number, rows in enumerate(own):
        doubt = problems.get(number) or _doubt(number, rows, owners, unmatched)
        shares.append(InputError(doubt) if doubt else Share(tuple(sorted(rows)), columns))
    n_idle = sum(len(rows_of[keys]) for keys in idle)
    return shares, [f"{n_idle:,} of its rows belong to no recording here."] * bool(n_idle)


def _candidates(table: EventTable, entries: Sequence[Entry], options: InputOptions) -> list[_Owner]:
    """Return the columns that name an owner, by their names or else by their cells."""
    fields = {name for entry in entries for name in entry.columns}
    free = [
        column
        for column in table.free_columns()
        if table.keys[column] != column_key(options.event_column or "")
    ]
    known = [column for column in free if table.keys[column] in NAMES]
    owners = []
    for column in free:
        key = table.keys[column]
        role = key if key in fields else _ROLE_OF.get(key)
        if role is None:
            continue
        owner = _Owner(table, column, role, entries)
        # A label, a class or a task may describe the event and not its recording.
        may_describe = role == "condition" or (role == "group" and key != "group")
        if key in NAMES:
            may_be_owner = len(known) > 1 and owner.matched == owner.values
        else:
            may_be_owner = bool(owner.matched) or not may_describe
        if owner.values and may_be_owner:
            owners.append(owner)
    named = [owner for owner in owners if owner.role in _IDENTITIES]
    if len(named) > 1:  # beside another such column, an id that never repeats counts the rows
        owners = [o for o in owners if o.name != "id" or len(o.values) < len(o.keys)]
    # Beside another column of labels, `name` may be the subject's.
    labels = [column for column in known if table.keys[column] != "name" or len(known) == 1]
    others = [column for column in free if column not in {*labels, *(o.column for o in owners)}]
    return owners + _by_their_cells(table, others, entries, is_needed=not named)


def _by_their_cells(
    table: EventTable, columns: list[int], entries: Sequence[Entry], is_needed: bool
) -> list[_Owner]:
    """Return columns of other names, such as `record` or `Patient No`, that name recordings."""
    owners = []
    for column in columns:
        readings = [_Owner(table, column, role, entries) for role in ("file", "subject")]
        owner = max(readings, key=lambda reading: len(reading.matched))
        words = set(words_in(table.rows[0][column])) - {"id"}
        is_like_one = any(_ROLE_OF.get(word) in _IDENTITIES for word in words)
        has_names = any(not key.isdigit() for key in owner.matched)
        if has_names or (is_like_one and is_needed and owner.values):
            owners.append(owner)
    return owners


def _check_columns(owners: list[_Owner], unmatched: list[_Owner]) -> None:
    for owner in unmatched:
        if owner.role in _IDENTITIES or not owners:
            raise InputError(
                f"its column {owner.name} says whose the rows are, but fits no recording. "
                f"{_PATTERN}. If it says something else, rename it."
            )
    named = [owner for owner in owners if owner.role in _IDENTITIES]
    if named and not all(map(any, zip(*(owner.keys for owner in named), strict=True))):
        raise InputError(f"its column {named[0].name} has empty cells. Fill in whose each row is.")


def _check_protocol(
    table: EventTable, owners: list[int], entries: Sequence[Entry], options: InputOptions
) -> None:
    """Refuse to give rows to several recordings if an unknown column may say whose they are."""
    explained = {*owners, table.label_column(owners, options)}
    numbers = {str(int(n)) for entry in entries for n in re.findall(r"\d{1,15}", entry.name)}
    counters = [at for at, key in enumerate(table.keys) if key in ("no", "nr", "number")]
    is_in_order = _is_in_order(table)
    for column in (*table.free_columns(), *counters):
        if column in explained or table.keys[column] in (*NAMES, *_OF_TRIALS):
            continue
        owner = _Owner(table, column, "subject", entries)
        is_measure = any(re.fullmatch(r"-?\d*[.,]\d+", key) for key in owner.values)
        # Where the times start again, the rows are of several recordings.
        describes = options.event_column or _ABOUT_TRIALS.intersection(words_in(table.keys[column]))
        may_own = not (is_measure or (is_in_order and describes)) and len(owner.values) > 1
        may_own |= bool(owner.matched or (owner.values and owner.values <= numbers))
        if column in counters:
            may_own = bool(owner.values) and owner.matched == owner.values
        if may_own:
            raise InputError(
                f"its column {owner.name} may say whose each row is. If so, name it subject or "
                "file. If all rows are for every recording, remove it, or name the column of "
                "labels in input.event_column."
            )


def _is_in_order(table: EventTable) -> bool:
    """Whether each row begins later than the one before, as in one recording."""
    start = table.times().get(START)
    cells = [] if start is None else table.cells(start)
    onsets = pd.Series(list(map(parse_number, cells)), dtype=float)
    return bool(cells) and onsets.is_monotonic_increasing and onsets.is_unique


def _takers(combinations: list[tuple[str, ...]], owners: list[_Owner], n: int) -> list[set[int]]:
    """Return the recordings that fit each combination of cells. An empty cell fits any."""
    indexes = []
    for owner in owners:
        index = {"": set(range(n))}
        for number, keys in enumerate(owner.fits):
            for key in keys:
                index.setdefault(key, set()).add(number)
        indexes.append(index)
    return [
        set.intersection(*(index.get(key, set()) for index, key in zip(indexes, keys, strict=True)))
        for keys in combinations
    ]


def _near_misses(idle: list[tuple[str, ...]], owners: list[_Owner], n: int) -> dict[int, str]:
    """Return the recordings that rows name, but for one label that each side spells its own way."""
    problems: dict[int, str] = {}
    for at, owner in enumerate(owners):
        others = [*owners[:at], *owners[at + 1 :]]
        if owner.role == "file" or not any(other.role in _IDENTITIES for other in others):
            continue
        rests = [keys[:at] + keys[at + 1 :] for keys in idle if keys[at] not in owner.matched]
        for numbers in _takers(rests, others, n):
            # A file name that several subjects have does not name one of them.
            if owner.role != "subject" or len(numbers) == 1:
                cause = f"rows name it, but their {owner.name} is not its own. {_PATTERN}."
                problems |= {number: cause for number in numbers if not owner.fits[number]}
    return problems


def _doubt(number: int, rows: list[int], owners: list[_Owner], unmatched: list[_Owner]) -> str:
    """Return why one recording's rows may be another's, or some of its own may be missing."""
    for owner in owners:
        if owner.role != "file" and len(owner.fits[number]) > 1:
            return f"its path fits several values of the column {owner.name}. {_PATTERN}."
        if owner.role == "file" and len({owner.keys[row] for row in rows} - {""}) > 1:
            return f"several paths in the column {owner.name} end in its name. Give its folder too."
    has_file = any(owner.role == "file" for owner in owners)
    for owner in unmatched:
        # A subject has one group. But its only file here may be of any of the sessions.
        of_all = not has_file and owner.role != "group"
        if rows and len(owner.values if of_all else {owner.keys[row] for row in rows}) > 1:
            return f"its column {owner.name} fits no recording. {_PATTERN}, or add a column `file`."
    named = [owner for owner in owners if owner.role in _IDENTITIES]
    for owner in owners:
        # The table names this recording, which lacks a label that its rows are kept under.
        if owner.lacks[number] and not rows and all(one.fits[number] for one in named):
            return (
                f"the recording has no {owner.role} to match the column {owner.name}. {_PATTERN}."
            )
    return ""


def with_own_rows(entries: list[Entry], options: InputOptions) -> tuple[list[Entry], list[str]]:
    """Return the entries, each with its share or with why it has none; and notes."""
    by_file: dict[str, list[Entry]] = {}
    for entry in entries:
        if entry.events and options.events:
            by_file.setdefault(entry.events, []).append(entry)
    changed = {}
    notes = []
    for url, users in by_file.items():
        name = PurePosixPath(url).name
        try:
            shares, of_file = _shares(url, users, options)
        except PassingError:
            raise
        except InputError as error:
            shares, of_file = [error] * len(users), []
        notes += [f"{name}: {note}" for note in of_file]
        for entry, share in zip(users, shares, strict=True):
            # The stamp is the key of a remembered survey, and other files decide the share.
            stamp = fingerprint(entry.stamp, str(share))
            if isinstance(share, InputError):
                problem = f"its events in {name} cannot be used: {share}"
                changed[entry.name] = replace(entry, events_problem=problem, stamp=stamp)
            elif share:
                changed[entry.name] = replace(entry, events_share=share, stamp=stamp)
    return [changed.get(entry.name, entry) for entry in entries], notes


def _shares(
    url: str, users: list[Entry], options: InputOptions
) -> tuple[Sequence[Share | InputError | None], list[str]]:
    template = options.events or ""
    if len(users) == 1 and "{stem}" in template:
        return [None], []
    if not url.lower().endswith(NO_TABLES):
        table = EventTable.from_rows(read_rows(Location(url), options.encoding)[0], options)
        is_table = len(table.keys) > 1 and len(table.rows) > 1
        if is_table and (found := share_rows(table, users, options)):
            return found
    names = listing([entry.name for entry in users], 4)
    if len(users) > 1 and ("{stem}" in template or "{subject}" in template):
        raise InputError(
            f"it is the file of each of {names}. Give each its own in input.events, or add a "
            "column `file` with each one's path."
        )
    note = f"no column says whose its rows are, so all of them were given to each of {names}."
    return [None] * len(users), [note] * (len(users) > 1)
