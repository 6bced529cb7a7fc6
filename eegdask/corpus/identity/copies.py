"""Counting a recording once, however often it was saved."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from eegdask.core.labels import label_text
from eegdask.core.roles import role_by_name
from eegdask.corpus.identity.sketches import number_signals
from eegdask.errors import InputError, counted, listing

_NO_LABELS = ("recording", "subject", "n_samples", "log")
_MOST_COLUMNS = 64  # of measures, which is far more than it takes to tell two people apart
_BY_CHANCE = 1e-4
_MOST_PAIRS = 0.35  # of distinct values, chance makes no more than this share occur just twice
_DENSITY = 0.4  # two normal values lie within d of each other with this chance times d / IQR


@dataclass
class Copies:
    """By the positions of a table's rows."""

    is_kept: np.ndarray
    notes: list[str] = field(default_factory=list)
    conflicts: dict[int, str] = field(default_factory=dict)  # why a row cannot be used

    def refuse_conflicts(self, names: Sequence[str]) -> None:
        for row, cause in self.conflicts.items():
            raise InputError(f"{names[row]}: {cause}")


def find_copies(
    table: pd.DataFrame,
    signals: np.ndarray,
    names: Sequence[str],
    parts: Sequence[str] | None = None,
    n_stored: int = 0,
) -> Copies:
    """Keep one of the rows that hold one signal, or none of them if their labels disagree.

    `signals` numbers the rows' signals, and `parts` tells apart the conditions that were cut from
    one. The first `n_stored` rows are in a store already, and always stay.
    """
    copies = Copies(np.ones(len(table), bool))
    if len(np.unique(signals)) == len(signals):
        return copies
    rows = pd.DataFrame({"signal": signals, "part": parts or "", "name": names})
    rows = rows.assign(subject=table["subject"].to_numpy(), is_new=rows.index >= n_stored)
    shared = rows[rows.duplicated(["signal", "part"], keep=False)]
    shared = shared.sort_values(["is_new", "subject", "name"])
    originals = shared.reset_index().groupby(["signal", "part"])["index"].transform("first")
    compared = [name for name in table if name not in _NO_LABELS]
    labels = table[[n for n in compared if role_by_name(n) != "identifier"]].iloc[shared.index]
    texts = labels.astype(object).map(label_text).set_axis(shared.index)
    original_of = {}
    for row, original in zip(shared.index, originals, strict=True):
        if row != original and row >= n_stored:
            original_of[row] = original
            if differing := texts.columns[texts.loc[row] != texts.loc[original]].tolist():
                _conflict(copies, names, row, original, f"its {differing[0]} differs")
    copies.is_kept[list(original_of)] = False

    # Someone who shares one signal with another subject, and has more, may be that subject.
    remaining = set(rows["subject"][copies.is_kept])
    owners = rows[copies.is_kept].reset_index().groupby("signal")["index"].first()
    for row in rows.index[rows["is_new"] & rows.duplicated("signal", keep=False)]:
        owner = owners[signals[row]]
        if rows["subject"][row] != rows["subject"][owner] and rows["subject"][row] in remaining:
            _conflict(copies, names, row, owner, "its subject differs")
    copies.conflicts = {row: why for row, why in copies.conflicts.items() if row >= n_stored}
    copies.is_kept[list(copies.conflicts)] = False
    pairs = [
        f"{names[row]} (as {names[original]})"
        for row, original in original_of.items()
        if row not in copies.conflicts
    ]
    if pairs:
        how_many = counted(len(pairs), "recording")
        copies.notes.append(
            f"Left out, as the same recording twice ({how_many}): {listing(pairs)}."
        )
    return copies


def _conflict(copies: Copies, names: Sequence[str], one: int, other: int, how: str) -> None:
    for row, twin in ((one, other), (other, one)):
        cause = f"it is the same recording as {names[twin]}, but {how}. Remove the wrong one."
        copies.conflicts.setdefault(row, cause)


def copies_by_logs(
    table: pd.DataFrame, logs: Sequence[Mapping[str, Any]], names: Sequence[str], n_stored: int = 0
) -> Copies:
    """Find the copies among recordings whose signals are known by their logs."""
    parts = [json.dumps(np.round(log.get("spans", []), 2).tolist()) for log in logs]
    return find_copies(table, number_signals(logs), names, parts, n_stored)


def refuse_shared_signals(table: pd.DataFrame) -> None:
    """Refuse a corpus in which, as after joining two, one signal stands under several subjects."""
    if "log" not in table:
        return
    signals = number_signals(json.loads(f"[{','.join(table['log'])}]"))
    owners = table.assign(signal=signals).drop_duplicates(["signal", "subject"])
    if copies := owners.loc[owners.duplicated("signal"), "recording"].tolist():
        raise InputError(
            f"The recordings {listing(copies)} repeat the signals of other subjects. Ingest the "
            "files again, which counts each once, or remove these with drop_sel(recording=...)."
        )


def number_rows(numbers: np.ndarray, subjects: pd.Series) -> np.ndarray:
    """Return a number for each row of measures, which is the same for two subjects' copies.

    Rounded values and scores are often equal by chance. So equal rows are copies only if chance
    would hardly ever give that many, judged by how finely the columns were measured, or if
    nearly every row stands exactly twice.
    """
    own = np.arange(len(numbers))
    table = pd.DataFrame(numbers[:, :: -(-numbers.shape[1] // _MOST_COLUMNS)]).dropna(how="all")
    equal = table.index[table.duplicated(keep=False)]
    find_column: dict[bytes, int] = {}
    signals = own.copy()
    signals[equal] = [find_column.setdefault(numbers[row].tobytes(), row) for row in equal]
    is_shared = subjects.groupby(signals).transform("nunique").to_numpy() > 1
    # Rows at the floor or the ceiling of every measure may be equal for that reason.
    inner = table[((table > table.min()) & (table < table.max())).any(axis=1)]
    shared = inner.index[is_shared[inner.index]]
    if not len(shared) or _chance_of_so_many(inner, shared, signals) > _BY_CHANCE:
        return own
    n_rows = np.bincount(signals)[signals]
    return np.where(is_shared & (n_rows <= n_rows[shared].max()), signals, own)


def _chance_of_so_many(table: pd.DataFrame, shared: pd.Index, signals: np.ndarray) -> float:
    from scipy.stats import binom, poisson

    distinct = table.drop_duplicates()
    n_rows = np.unique(signals[shared], return_counts=True)[1]
    expected = len(table) * (len(table) - 1) / 2 * _chance_of_equality(distinct, shared)
    chance = poisson.sf(len(n_rows) - 1, expected)
    if (distinct % 1 > 0).any(axis=None):
        chance = min(chance, binom.sf((n_rows == 2).sum() - 1, len(distinct), _MOST_PAIRS))
    return float(chance)


def _chance_of_equality(distinct: pd.DataFrame, equal: pd.Index) -> float:
    """Return the chance that two rows are equal.

    A column of few values, or one that follows from another, is no evidence.
    """
    chance = 1.0
    is_new = ~distinct.rank().T.duplicated() & distinct.reindex(equal).notna().any()
    for _, column in distinct.loc[:, is_new].items():
        values = np.unique(column.dropna())
        if len(values) >= max(3, 0.75 * column.count()):
            low, high = np.quantile(values, [0.25, 0.75])
            chance *= min(1, _DENSITY * np.diff(values).min() / (high - low))
    return chance
