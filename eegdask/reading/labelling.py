"""Giving each surveyed recording its subject, group and participant columns."""

from typing import Any

import pandas as pd

from eegdask.errors import InputError
from eegdask.formats.common.settings import InputOptions
from eegdask.reading import grouping
from eegdask.reading.participants import Participants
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
    aliases = {}
    if participants:
        aliases = participants.aliases
        findings.notes += [*participants.notes, *participants.unused()]
    findings.notes += grouping.unify_spellings(table)
    table = table[grouping.selected(table, options, aliases)].copy()
    if table["group"].isna().all():
        table["group"] = "all"
    group_by = grouping.regroup(table, options, aliases)
    usable = table["group"].notna() & ~table["recording"].duplicated(keep=False)
    lacking = f"it has no {options.group_by or 'group'}."
    for row in table.loc[~usable, ["recording", "group"]].itertuples():
        cause = lacking if pd.isna(row.group) else "its subject is in several groups."
        findings.problems.append((row.recording, cause))
    return table[usable], group_by


def _row(part: Part, participants: Participants | None, options: InputOptions) -> dict[str, Any]:
    stated = part.entry.columns | part.survey.columns  # by the file's path and by its content
    row: dict[str, Any] = {"subject": None, "group": None, **stated}
    if participants:
        row |= participants.row_for(part.entry.name, stated["subject"], stated.get("condition"))
        if options.conditions:
            row["condition"] = stated["condition"]
    return row | {"recording": part.name}
