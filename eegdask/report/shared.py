"""Results as a report may see them, so that no page or figure can print a person's name."""

from typing import Any

import pandas as pd

from eegdask.corpus.results import StoredResults
from eegdask.corpus.sharing.columns import identifies
from eegdask.corpus.sharing.names import PERSONAL_COLUMNS, Names, with_groups_renamed

_OF_THE_AUDIT = ("confounds", "change_confounds", "outcome_confounds")


class SharedResults(StoredResults):
    """Its record is that of run.json, and its tables have numbers in place of people's names."""

    def __init__(self, results: StoredResults, names: Names) -> None:
        super().__init__(results.folder, names.shared_record(results.record))
        self._results = results
        self._groups = names.personal_groups(results.record)
        self._aliases = _aliases_of_people(results, names)
        self.has_numbers = bool(self._aliases or self._groups) or (
            self.record.get("warnings") != results.record.get("warnings")
        )
        self._unfit = _audited_by_mistake(results)

    def table(self, name: str, **options: Any) -> pd.DataFrame:
        table = self._results.table(name, **options)
        if self._aliases:
            for column in table.columns.intersection(PERSONAL_COLUMNS):
                table[column] = table[column].map(self._aliases).fillna(table[column])
        if name in _OF_THE_AUDIT:
            table = table[~table["confound"].isin(self._unfit)]
        elif name == "confound_values":
            table = table.drop(columns=self._unfit)
        return with_groups_renamed(table, self._groups)

    def __reduce__(self) -> tuple[Any, ...]:
        return StoredResults.__new__, (SharedResults,), vars(self)


def _aliases_of_people(results: StoredResults, names: Names) -> dict[str, str]:
    """Number them all now, since the figures are drawn on workers."""
    if not results.has("cleaning"):
        return {}
    people = results.table("cleaning", columns=list(PERSONAL_COLUMNS))
    names.subjects = dict(zip(people["recording"], people["subject"], strict=True))
    found = _numbered(people, names)
    if found:  # other tables also name events, and the files that conditions were cut from
        for name in results:
            if columns := [column for column in results.columns(name) if column in people]:
                found |= _numbered(results.table(name, columns=columns), names)
    return found


def _numbered(table: pd.DataFrame, names: Names) -> dict[str, str]:
    distinct = (str(value) for column in table for value in table[column].dropna().unique())
    return {name: shown for name in distinct if (shown := names.shown(name)) != name}


def _audited_by_mistake(results: StoredResults) -> list[str]:
    """Return the identifying columns that a release up to 0.3.0 has audited."""
    corpus = results.record["corpus"]
    if "identifying_columns" in corpus or not results.has("confound_values"):
        return []
    values = results.table("confound_values")
    columns = values.columns.intersection([*corpus["participant_columns"], "device"])
    return [name for name in columns if identifies(values[name], values["subject"])]
