"""Giving each recording its own rows of a shared file of events, before any recording is read.

Whether a row fits one recording or several shows only with all of them in view.
"""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import PurePosixPath

from eegdask.core.paths import Location, fingerprint
from eegdask.errors import InputError, PassingError, listing
from eegdask.formats.common.settings import InputOptions
from eegdask.reading.entry import Entry, Share
from eegdask.reading.events.aligning import NO_TABLES
from eegdask.reading.events.columns import EventTable
from eegdask.reading.events.owners import shares_of
from eegdask.reading.labels.table_files import read_rows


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
        table = EventTable.of(read_rows(Location(url), options.encoding)[0], options)
        is_table = len(table.keys) > 1 and len(table.rows) > 1
        if is_table and (found := shares_of(table, users, options)):
            return found
    names = listing([entry.name for entry in users], 4)
    if len(users) > 1 and ("{stem}" in template or "{subject}" in template):
        raise InputError(
            f"it is the file of each of {names}. Give each its own in input.events, or add a "
            "column `file` with each one's path."
        )
    note = f"no column says whose its rows are, so all of them were given to each of {names}."
    return [None] * len(users), [note] * (len(users) > 1)
