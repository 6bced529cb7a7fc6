"""Which recordings make up each subject of a test, and each of its two states in a change."""

from collections import Counter
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from eegdask.core.labels import label_text
from eegdask.corpus.dataset import participant_columns
from eegdask.errors import InputError, listing, suggest
from eegdask.stats.designs.variables import columns_by, families, joined_texts

SECONDS = " seconds"  # a column of the recordings that sums to a subject's duration
_KEY = ["group", "subject"]


@dataclass(frozen=True)
class SubjectRows:
    """A row pools recordings. A subject has one row, or with a change two: before, then after."""

    row_of_recording: np.ndarray  # -1 where it takes no part
    rows_each: int
    persons: pd.Series  # (subject,)
    groups: pd.Series  # (subject,)
    columns: pd.DataFrame  # (subject, participant column)
    notes: list[str]

    @property
    def n_rows(self) -> int:
        return len(self.persons) * self.rows_each

    @cached_property
    def keys(self) -> np.ndarray:
        """A seed for each row, by person, so that it depends neither on groups nor on others."""
        turns: Counter[str] = Counter()
        names = []
        for person in np.repeat(self.persons.to_numpy(), self.rows_each):
            names.append(f"{turns[person]} {person}")
            turns[person] += 1
        return pd.util.hash_array(np.array(names, object), categorize=False)

    def rows_of(self, subjects: np.ndarray) -> np.ndarray:
        return (subjects[:, None] * self.rows_each + np.arange(self.rows_each)).ravel()

    def by_subject(self, by_row: np.ndarray) -> np.ndarray:
        """Each subject's value, which with a change is its second row less its first."""
        return by_row if self.rows_each == 1 else by_row[1::2] - by_row[::2]

    def sums(self, by_recording: np.ndarray, dtype: type = float) -> np.ndarray:
        """Pool (recording, ...) into (row, ...) by adding."""
        order, firsts = self._recordings_by_row
        if len(firsts) == len(order):  # each row is one recording
            return by_recording[order]
        return np.add.reduceat(by_recording[order], firsts, axis=0, dtype=dtype)

    def means(self, by_recording: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
        """Pool (recording, ...) into (row, ...) by a weighted mean of the finite values."""
        is_known = np.isfinite(by_recording)
        known = np.where(is_known, by_recording, 0)
        counts = is_known if weights is None else np.where(is_known, weights, 0)
        with np.errstate(invalid="ignore"):
            return self.sums(known if weights is None else known * counts) / self.sums(counts)

    def names(
        self, change: tuple[str, str] | None, sides: np.ndarray | None = None
    ) -> pd.DataFrame:
        """Return each row's `subject`, `group` and `side`, which is what a figure tells apart.

        That is the group, unless `sides` gives another for each subject, and any state of a change.
        """
        side = self.groups if sides is None else sides
        names = pd.DataFrame({"subject": self.persons, "group": self.groups, "side": side})
        names = names.loc[names.index.repeat(self.rows_each)].reset_index(drop=True)
        if change and self.rows_each == 2:
            names["side"] += [f", {state}" for state in change] * len(self.persons)
        return names.astype(str)

    @cached_property
    def _recordings_by_row(self) -> tuple[np.ndarray, np.ndarray]:
        """The recordings that take part, in the order of their rows, and where each row begins."""
        order = np.argsort(self.row_of_recording, kind="stable")
        order = order[self.row_of_recording[order] >= 0]
        return order, np.flatnonzero(np.diff(self.row_of_recording[order], prepend=-1))


def subject_rows(
    table: pd.DataFrame,
    change: tuple[str, str] | None,
    chosen: np.ndarray | None,
    *,
    by_person: bool,
    repeated: str | None = None,
    related: str | None = None,
) -> SubjectRows:
    """`by_person` pools a person's recordings also over the groups, so that none counts twice.

    Those who share a value of the column `related` are pooled as one person's recordings are.
    """
    row_of_recording = np.full(len(table), -1)
    if chosen is not None:
        table = table[chosen]
    state = pd.Series(0, table.index)
    rows_each = 1
    notes: list[str] = []
    if change:
        table, state = _states(table, change, repeated)
        rows_each = 2
    persons = families(table, related) if related else table["subject"]
    if by_person:
        table = table.assign(group=table.groupby(persons)["group"].transform(joined_texts))
    used = table[state >= 0]
    if change:
        used, notes = _seen_twice(table, state, change)
    used = used.assign(subject=persons[used.index])
    group_order = pd.factorize(used["group"], sort=True)[0]
    if change and not by_person and used["group"].nunique() == 1:
        # With no group to compare it with, the change itself is tested: after, against before.
        used = used.assign(group=np.array(change, object)[state[used.index]])
        group_order = 1 - state[used.index].to_numpy()
        state[:] = 0
        rows_each = 1

    subject_order = pd.factorize(used["subject"], sort=True)[0]
    used = used.iloc[np.lexsort((subject_order, group_order))]
    subject_numbers = used.groupby(_KEY, sort=False).ngroup().to_numpy()
    row_of_recording[used.index] = subject_numbers * rows_each + state[used.index]
    columns = columns_by(used.drop(columns=SECONDS, errors="ignore"), _KEY)
    if SECONDS in used:
        columns["duration"] = np.bincount(subject_numbers, used[SECONDS])
    subjects = used[_KEY].drop_duplicates(ignore_index=True).astype(object)
    return SubjectRows(
        row_of_recording, rows_each, subjects["subject"], subjects["group"], columns, notes
    )


def _states(
    table: pd.DataFrame, change: tuple[str, str], repeated: str | None
) -> tuple[pd.DataFrame, pd.Series]:
    """For each recording 0 before, 1 after, and -1 in any other condition."""
    column = table[column_of_change(label_columns(table), table["subject"], change, repeated)]
    if (_folded(table["group"]) == _folded(column)).all():  # these groups are no arms of a trial
        table = table.assign(group=table.get("original_group", "all"))
    return table, _state_in(column, change)


def label_columns(table: pd.DataFrame) -> pd.DataFrame:
    """Return the columns of a table of recordings that may hold the conditions of a change."""
    return table[[*table.filter(["condition"]), "group", *participant_columns(table)]]


def column_of_change(
    columns: pd.DataFrame, subjects: pd.Series, change: tuple[str, str], repeated: str | None
) -> str:
    """Return the name of the column that holds the two conditions. Refuse if several could."""
    if change[0].casefold() == change[1].casefold():
        raise InputError(f"change needs two different conditions, not {change[0]!r} twice.")
    if repeated and repeated not in columns:
        raise InputError(f"repeated names no column: {repeated!r}. {suggest(repeated, columns)}")
    names = [repeated] if repeated else list(columns)
    states = {name: _state_in(columns[name], change) for name in names}
    fitting = [name for name in names if {0, 1} <= set(states[name])]
    if not fitting:
        usual = [repeated] if repeated else columns.filter(["condition", "session"])
        known = sorted({label_text(value) for name in usual for value in columns[name]} - {""})
        unknown = [name for name in change if name.casefold() not in map(str.casefold, known)]
        raise InputError(
            f"change names the condition {(unknown or change)[0]!r}, which no recording has. "
            + (f"There are: {listing(known)}." if known else "The recordings have no conditions.")
        )
    # A count may hold a 1 and a 2, but it has more values than anyone has visits.
    n_visits = subjects.value_counts().max()
    fitting = [name for name in fitting if columns[name].nunique() <= n_visits] or fitting
    fitting.sort(key=lambda name: name not in ("condition", "session"))
    first, *others = fitting
    rivals = [name for name in others if not states[name].equals(states[first])]
    if first in ("condition", "session"):
        rivals = [name for name in rivals if (states[name].groupby(subjects).nunique() > 1).any()]
    if rivals:
        raise InputError(
            f"The columns {listing([first, *rivals])} all hold {change[0]} and {change[1]}. Say "
            f"which of them the change is in, as with repeated={first!r}."
        )
    return first


def _state_in(column: pd.Series, change: tuple[str, str]) -> pd.Series:
    codes = {name.casefold(): state for state, name in enumerate(change)}
    return _folded(column).map(codes).fillna(-1).astype(int)


def _folded(values: pd.Series) -> pd.Series:
    return values.map(label_text).astype(str).str.casefold()


def _seen_twice(
    table: pd.DataFrame, state: pd.Series, change: tuple[str, str]
) -> tuple[pd.DataFrame, list[str]]:
    """The recordings of the subjects who have both conditions, and a note on the others."""
    n_states = state.where(state >= 0).groupby([table[key] for key in _KEY]).transform("nunique")
    is_complete = n_states == 2
    both = " and ".join(change)
    lost = sorted(set(table["group"]) - set(table.loc[is_complete, "group"]))
    if lost:
        raise InputError(
            f"No subject of {listing(lost)} has both {both}, so it has no change. A person needs "
            "the same subject name in both, and input.select leaves a group out."
        )
    lacking = sorted(set(table.loc[~is_complete, "subject"]))
    notes = [f"The tests leave out those who do not have both {both}: {listing(lacking)}."]
    return table[is_complete & (state >= 0)], notes if lacking else []
