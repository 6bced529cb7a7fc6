"""Results as a report may see them, so that no page or figure can print a person's name."""

from typing import Any

import pandas as pd

from eegdask.corpus.private_names import PERSONAL_COLUMNS, Names, with_groups_renamed
from eegdask.results.folder import Folder
from eegdask.results.tables import ResultTables

_OF_THE_AUDIT = ("confounds", "change_confounds", "outcome_confounds")


def for_sharing(folder: Folder, names: Names) -> ResultTables:
    """Return results whose record is that of run.json, with numbers in place of people's names."""
    shared = SharedFolder(folder, names)
    return ResultTables(shared.record, shared)


class SharedFolder(Folder):
    def __init__(self, folder: Folder, names: Names) -> None:
        super().__init__(folder.location, names.shared_record(folder.record))
        self.upgraded = folder.upgraded
        self._folder = folder
        self._groups = names.personal_groups(folder.record)
        self._aliases = _aliases_of_people(folder, names)
        self.has_numbers = bool(self._aliases or self._groups) or (
            self.record.get("warnings") != folder.record.get("warnings")
        )
        # Releases up to 0.3.0 audited the columns that tell people apart.
        self._unfit = folder.record["corpus"].get("identifying_columns", [])

    def read(self, name: str, **options: Any) -> pd.DataFrame:
        table = self._folder.read(name, **options)
        if self._aliases:
            for column in table.columns.intersection(PERSONAL_COLUMNS):
                table[column] = table[column].map(self._aliases).fillna(table[column])
        if name in _OF_THE_AUDIT:
            table = table[~table["confound"].isin(self._unfit)]
        elif name == "confound_values":
            table = table.drop(columns=self._unfit, errors="ignore")
        return with_groups_renamed(table, self._groups)


def _aliases_of_people(results: Folder, names: Names) -> dict[str, str]:
    """Number all people now, since the figures are drawn on workers."""
    if "cleaning" not in results:
        return {}
    people = results.read("cleaning", columns=list(PERSONAL_COLUMNS))
    names.subjects = dict(zip(people["recording"], people["subject"], strict=True))
    found = _numbered(people, names)
    if found:  # other tables also name events, and the files that conditions were cut from
        for name in results:
            if columns := [column for column in results.columns(name) if column in people]:
                found |= _numbered(results.read(name, columns=columns), names)
    return found


def _numbered(table: pd.DataFrame, names: Names) -> dict[str, str]:
    distinct = (str(value) for column in table for value in table[column].dropna().unique())
    return {name: shown for name in distinct if (shown := names.shown(name)) != name}
