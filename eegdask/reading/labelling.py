"""Giving each surveyed recording its subject, group and participant columns."""

import shlex
from typing import Any

import pandas as pd

from eegdask.errors import InputError
from eegdask.formats.common.settings import InputOptions
from eegdask.reading import bids, grouping
from eegdask.reading.name_patterns import has_subject_folders, suggested_pattern
from eegdask.reading.participants import Participants
from eegdask.reading.sources import without_suffix
from eegdask.reading.survey import Findings, Part


def labelled(
    parts: list[Part], participants: Participants | None, options: InputOptions, findings: Findings
) -> tuple[pd.DataFrame, list[str]]:
    """A row for each part that is kept, indexed by its place; and the column behind the groups."""
    rows = {}
    for place, part in enumerate(parts):
        try:
            rows[place] = _row(part, participants, options)
        except InputError as error:
            findings.problems.append((part.name, str(error)))
    if not rows:
        return pd.DataFrame(columns=["recording", "subject", "group"]), []
    table = pd.DataFrame(list(rows.values()), list(rows))
    if not (participants or options.name_pattern or any(map(_is_labelled, parts))):
        findings.hints += _by_names(table, [part.entry.name for part in parts], options)
    aliases = {}
    if participants:
        aliases = participants.aliases
        findings.notes += [*participants.notes, *participants.unused()]
    findings.notes += grouping.unify_spellings(table)
    table = table[grouping.selected(table, options, aliases)].copy()
    if table["group"].isna().all():
        table["group"] = "all"
    try:
        group_by = grouping.regroup(table, options, aliases)
    except InputError as error:  # the missing column may be in the paths
        raise InputError(" ".join([str(error), *findings.hints])) from None
    findings.hints += grouping.near_twins(table)
    usable = table["group"].notna() & ~table["recording"].duplicated(keep=False)
    lacking = f"it has no {options.group_by or 'group'}."
    for row in table.loc[~usable, ["recording", "group"]].itertuples():
        cause = lacking if pd.isna(row.group) else "its subject is in several groups."
        findings.problems.append((row.recording, cause))
    return table[usable], group_by


def _is_labelled(part: Part) -> bool:
    return bids.is_named(part.entry.name) or "subject" in part.survey.columns


def _by_names(table: pd.DataFrame, files: list[str], options: InputOptions) -> list[str]:
    """Hints on what the paths hold. Where folders alone tell the subjects apart, they are taken."""
    names = [without_suffix(name) for name in files]
    if has_subject_folders(names):
        table["subject"] = [name.split("/")[1] for name in names]
        return [
            "All files have one name, so their folders were taken for the subjects, as by "
            'input.name_pattern = "{group}/{subject}/*".'
        ]
    pattern = None if options.preset else suggested_pattern(list(dict.fromkeys(names)))
    if pattern is None:
        return []
    flags = f"--set {shlex.quote(f'input.name_pattern={pattern}')}"
    if "{condition}" in pattern and "{group}" not in pattern and not options.group_by:
        flags += " --group-by condition"
    return [f"The paths seem to hold more than was taken from them. To use that, give {flags}"]


def _row(part: Part, participants: Participants | None, options: InputOptions) -> dict[str, Any]:
    if part.entry.problem:
        raise InputError(part.entry.problem)
    stated = part.entry.columns | part.survey.columns  # by the file's path and by its content
    row: dict[str, Any] = {"subject": None, "group": None, **stated}
    if participants:
        row |= participants.row_for(part.entry.name, stated["subject"], stated.get("condition"))
        if options.conditions:
            row["condition"] = stated["condition"]
    return row | {"recording": part.name}
