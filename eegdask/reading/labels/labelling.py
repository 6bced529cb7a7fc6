"""Giving each surveyed recording its subject, group and participant columns."""

import shlex
from contextlib import suppress
from dataclasses import replace
from typing import Any

import pandas as pd

from eegdask.core.input_options import InputOptions
from eegdask.corpus.identity.settling import night_in
from eegdask.errors import InputError
from eegdask.reading import bids
from eegdask.reading.entry import Entry, without_suffix
from eegdask.reading.labels import grouping
from eegdask.reading.labels.participants import Participants
from eegdask.reading.labels.versions import VERSION, refuse_versions, version_of
from eegdask.reading.labels.visits import Visits
from eegdask.reading.name_patterns import (
    differ_only_in_time,
    has_subject_folders,
    suggested_pattern,
)
from eegdask.reading.sources import Source
from eegdask.reading.survey import Findings, Part

_RATES = ["sfreq", "sampling_rate", "sampling_frequency", "sample_rate", "srate"]


class Labels:
    """The labels that a source's paths and tables give. Making one reads the tables."""

    def __init__(self, source: Source, options: InputOptions) -> None:
        self._entries = {entry.name: entry for entry in source.entries}
        self._options = options
        self._participants = None
        if source.participants:
            self._participants = Participants(source.participants, options)
        self._aliases = self._participants.aliases if self._participants else {}
        self._visits = Visits(source.visit_tables, options)

    def with_rates(self) -> list[Entry]:
        """Return the source's entries, each with any rate that the participant table gives it."""
        entries = list(self._entries.values())
        columns = (
            self._participants.table.columns.intersection(_RATES) if self._participants else []
        )
        if not self._participants or not len(columns):
            return entries
        self._participants.expect([entry.columns for entry in entries])
        for number, entry in enumerate(entries):
            rate: Any = None
            with suppress(InputError):  # a recording without a row is named later
                rate = self._participants.row_for(entry.name, entry.columns).get(columns[0])
            if isinstance(rate, str) or (pd.notna(rate) and not rate > 0):
                raise InputError(
                    f"The column {columns[0]} of {self._participants.name} must hold sampling "
                    f"rates in Hz, as numbers above 0. {entry.name} has {rate!r}."
                )
            entries[number] = replace(entry, sfreq=float(rate)) if pd.notna(rate) else entry
        return entries

    def tabulate(self, parts: list[Part], findings: Findings) -> tuple[pd.DataFrame, list[str]]:
        """Return a row for each kept part, by its place; and the column behind the groups."""
        options = self._options
        if self._participants:
            in_content = [part.survey.columns for part in parts]
            self._participants.expect([*(e.columns for e in self._entries.values()), *in_content])
        rows = {}
        for place, part in enumerate(parts):
            try:
                rows[place] = self._row(part.entry, part.survey.columns) | {"recording": part.name}
            except InputError as error:
                findings.problems.append((part.name, str(error)))
        self._drop_unselected_problems(parts, findings)
        if not rows:
            return pd.DataFrame(columns=["recording", "subject", "group"]), []
        table = pd.DataFrame(list(rows.values()), list(rows))
        if not (self._participants or options.name_pattern or any(map(_is_labelled, parts))):
            findings.hints += _by_names(table, [part.entry.name for part in parts], options)
        if self._participants:
            findings.notes += [*self._participants.notes, *self._participants.unused()]
        findings.notes += [*dict.fromkeys(self._visits.notes)]
        table[VERSION] = [version_of(parts[place].entry.name) for place in table.index]
        table, group_by = grouping.assign_groups(table, options, self._aliases, {}, findings)
        refuse_versions(table, [parts[place] for place in table.index])
        return table, group_by

    @property
    def are_stated(self) -> bool:
        """Whether the user has said who the subjects are."""
        in_table = self._participants is not None and "subject" in self._participants.table
        return in_table or bool(self._options.name_pattern)

    def _row(self, entry: Entry, in_content: dict[str, str]) -> dict[str, Any]:
        if entry.problem:
            raise InputError(entry.problem)
        stated = entry.columns | in_content
        night = {} if self._options.name_pattern else night_in(stated["subject"])
        in_table = self._in_table(entry.name, stated, night)
        row: dict[str, Any] = {"subject": None, "group": None, **stated, **night, **in_table}
        row |= night_in(row["subject"]) if night else {}
        # A visit's table overrules neither the file's name, the groups, nor a table of the user's.
        fixed = {*stated, *(in_table if self._options.participants else ())}
        fixed |= {"group"} if pd.notna(row["group"]) else set()
        fixed -= {"condition"} if row.get("condition") == stated.get("task", "") else set()
        of_visit = self._visits.row_for(entry.name, stated)
        row |= {name: value for name, value in of_visit.items() if name not in fixed}
        if self._options.conditions and "condition" in stated:
            row["condition"] = stated["condition"]
        return row

    def _in_table(self, name: str, stated: dict[str, str], night: dict[str, str]) -> dict[str, Any]:
        """Return a recording's row. A night of Sleep-EDF may be named by its subject or file."""
        if not self._participants:
            return {}
        if night:
            with suppress(InputError):
                return self._participants.row_for(name, stated | night)
        return self._participants.row_for(name, stated)

    def _drop_unselected_problems(self, parts: list[Part], findings: Findings) -> None:
        """Forget the problems of the files that input.select leaves out."""
        in_content = {part.name: part.survey.columns for part in parts}
        kept = []
        for name, cause in findings.problems:
            entry = self._entry_of(name)
            known = entry.columns | in_content.get(name, {})
            if self._participants:
                known.pop("group", None)  # the table's rules
            with suppress(InputError):  # this also marks its row as one that has a file
                known = self._row(entry, in_content.get(name, {}))
            if self._options.conditions and name not in in_content:
                known.pop("condition", None)
            if not grouping.is_left_out(
                known | {VERSION: version_of(entry.name)}, self._options, self._aliases
            ):
                kept.append((name, cause))
        findings.problems = kept

    def _entry_of(self, recording: str) -> Entry:
        """Return a recording's file. One within a file has "#" and its labels after that name."""
        while recording and recording not in self._entries:
            recording = recording.rpartition("#")[0]
        return self._entries[recording]


def _is_labelled(part: Part) -> bool:
    is_night = bool(night_in(part.entry.columns["subject"]))
    return is_night or bids.is_named(part.entry.name) or "subject" in part.survey.columns


def _by_names(table: pd.DataFrame, files: list[str], options: InputOptions) -> list[str]:
    """Return hints on what the paths hold. Folders that alone tell subjects apart are taken."""
    names = [without_suffix(name) for name in files]
    if has_subject_folders(names):
        table["subject"] = [name.split("/")[1] for name in names]
        return [
            "All files have one name, so their folders were taken for the subjects, as by "
            'input.name_pattern = "{group}/{subject}/*".'
        ]
    if table["group"].isna().all() and differ_only_in_time(list(dict.fromkeys(names))):
        return [
            "The files' names differ only in their times, and each was taken for a subject. If "
            "they are one person's, give --set 'input.name_pattern={subject}/*'"
        ]
    pattern = None if options.preset else suggested_pattern(list(dict.fromkeys(names)))
    if pattern is None:
        return []
    flags = f"--set {shlex.quote(f'input.name_pattern={pattern}')}"
    if "{condition}" in pattern and "{group}" not in pattern and not options.group_by:
        flags += " --group-by condition"
    return [f"The paths seem to hold more than was taken from them. To use that, give {flags}"]
