"""A user's table of measures, with its columns under our names and its numbers as numbers."""

import os

import numpy as np
import pandas as pd

from eegdask.core.labels import folded, label_text, usual_spellings
from eegdask.core.numbers import read_numbers
from eegdask.core.paths import Location
from eegdask.core.roles import CHANNELS, ROLES, role_by_name
from eegdask.core.text import MISSING, column_key, composed, tidy
from eegdask.corpus.channels import channel_key, plain_name
from eegdask.errors import InputError, counted, listing
from eegdask.reading.labels.table_files import header_and_body, read_rows
from eegdask.study.compare.column_roles import USUAL_KEYS, VISITS, Request, require

_LABELS = ("subject", "group", "recording", "channel", "measure", "pattern", "channel_pair")
_SUMMARIES = {"total", "totals", "grand_total", "sum", "mean", "average", "median", "std", "all"}
# Such as (3.5), 12 ms, 3.5 ± 0.2 or a list of numbers.
_LIKE_A_NUMBER = (
    r"\W{0,2}\d+([.,]\d+)?\W{0,2}|\W{0,2}\d+([.,]\d+ ?| )([^\W\d_][\w/^]{0,7}|[(±].*)"
    r"|\[[-+\d .,e]*\]"
)
_DECIMAL = "Convert the column to numbers, as pandas.read_csv does with decimal or thousands."


def read_table(path: str | os.PathLike[str]) -> pd.DataFrame:
    """Return the cells of a CSV, TSV or xlsx file as text."""
    try:
        header, body = header_and_body(read_rows(Location.of(path), None)[0])
    except InputError as error:
        raise InputError(f"Cannot use the table {path}: {error}") from None
    names = [name or f"Unnamed: {place}" for place, name in enumerate(header)]
    return pd.DataFrame(body, columns=names, dtype=object)


def prepared(table: pd.DataFrame, request: Request) -> tuple[pd.DataFrame, Request, dict[str, str]]:
    """Return the table in plain types, the request in its names, and the user's own names."""
    table = _flat(table)
    request = request.spelt_as(list(table))
    ours = _our_names(table, request)
    table = table.rename(columns=ours)
    request = request.renamed(ours)
    if "group" not in table and not request.design.needs_groups:
        table = pd.concat([table, pd.Series("all", table.index, name="group")], axis=1)
    named = [*(request.values or []), *(request.by or []), *request.design_columns]
    require(["subject", "group", *named], list(table))
    is_plain = table.dtypes.map(lambda dtype: isinstance(dtype, np.dtype) and dtype.kind in "iuf")
    odd = [name for name in table if not is_plain[name] or name in ("subject", "group")]
    typed = pd.DataFrame({name: _typed(table[name], name, request) for name in odd})
    table = pd.concat([table.drop(columns=odd), typed], axis=1)[table.columns]
    table = table[table.notna().any(axis=1)].reset_index(drop=True)
    check_people(table)
    return table, request, {our: own for own, our in ours.items()}


def _flat(table: pd.DataFrame) -> pd.DataFrame:
    names = [
        " ".join(filter(None, map(str, name))) if isinstance(name, tuple) else str(name)
        for name in table.columns
    ]
    table = table.set_axis([name.strip("\ufeff\xa0 ") for name in names], axis=1)
    if any(name is not None and name not in table for name in table.index.names):
        table = table.reset_index(allow_duplicates=True).rename(columns=str)
    if table.columns.has_duplicates:
        raise InputError(f"Two columns are named {table.columns[table.columns.duplicated()][0]!r}.")
    if table.shape[1] == 1 or not len(table):
        raise InputError(
            f"The table has {counted(len(table), 'row')} and the columns {listing(list(table))}. "
            "If it was read with the wrong separator, give the file's path in its place."
        )
    return table.reset_index(drop=True)


def _our_names(table: pd.DataFrame, request: Request) -> dict[str, str]:
    """Such as `Participant ID` to `subject`, and `Electrode` to `channel`."""
    taken = {*(request.values or []), *request.design_columns}
    by_key: dict[str, list[str]] = {}
    for name in table:
        if name not in taken and (name not in (request.by or []) or column_key(name) in CHANNELS):
            by_key.setdefault(column_key(name), []).append(name)
    usual = (*USUAL_KEYS, *VISITS, "condition", "group")
    aliases: dict[str, tuple[str, ...]] = {name: (name,) for name in usual}
    aliases |= {"subject": ROLES["subject"], "channel": CHANNELS}
    aliases |= {"group": ROLES["group"]} if request.design.needs_groups else {}
    ours = {}
    for role, names in aliases.items():
        rivals = by_key.get(role) or [name for key in names for name in by_key.get(key, [])]
        if role in table or not rivals:
            continue
        if len(rivals) > 1 and not _part_alike(table, rivals):
            raise InputError(f"{listing(rivals)} could each be the {role}. Rename one to {role!r}.")
        ours[rivals[0]] = role
    return ours


def _part_alike(table: pd.DataFrame, names: list[str]) -> bool:
    return len({pd.factorize(table[name].map(str))[0].tobytes() for name in names}) == 1


def _typed(column: pd.Series, name: str, request: Request) -> pd.Series:
    """Return the column as numbers if it holds numbers, and else as text."""
    is_asked = name in (request.values or [])
    is_label = name in _LABELS or role_by_name(name) == "identifier"
    is_label |= isinstance(column.dtype, pd.CategoricalDtype) and name != request.design.outcome
    if column.dtype.kind == "m" and name not in (*(request.by or []), *USUAL_KEYS):
        return column.dt.total_seconds()
    plain = column.astype(object).infer_objects() if column.dtype.kind not in "mM" else column
    if (is_asked or not is_label) and column.dtype.kind in "iuf" + "b" * is_asked:
        return column.astype(float)
    if (is_asked or not is_label) and plain.dtype.kind in "iuf" + "b" * is_asked:
        return plain.astype(float)
    texts = as_texts(column)
    if is_label and not is_asked:
        return texts
    texts = texts.mask(texts.isin(MISSING))
    is_candidate = request.values is None and role_by_name(name) != "fact"
    is_candidate &= name not in (*(request.by or []), *USUAL_KEYS, *VISITS, *request.design_columns)
    if not (is_asked or is_candidate or name in (*request.design_columns, *USUAL_KEYS)):
        return texts
    numbers = read_numbers(texts.map(tidy, na_action="ignore"), repr(name), None, _DECIMAL)
    words = texts[texts.notna() & numbers.isna()]
    if not len(words):
        return numbers
    n_numeric = numbers.count() + words.str.fullmatch(_LIKE_A_NUMBER).sum()
    has_fractions = (numbers % 1 > 0).any()
    if is_asked or (is_candidate and (has_fractions or 2 * n_numeric >= texts.count())):
        raise InputError(
            f"The column {name!r} holds {words.iloc[0][:40]!r}, which is no plain number. Correct "
            "it, or name the other measures in `values`."
        )
    return texts


def as_texts(column: pd.Series) -> pd.Series:
    """Return each value as a label, and None where there is none."""
    try:
        numbers, distinct = pd.factorize(column)
    except TypeError:  # lists cannot be hashed
        numbers, distinct = pd.factorize(column.map(label_text))
    words = [composed(label_text(value)).replace("\0", " ").split() for value in distinct]
    texts = [" ".join(of_value) or None for of_value in words]
    return pd.Series(np.array([*texts, None], object)[numbers], column.index, object)


def check_people(table: pd.DataFrame) -> None:
    for name in ("subject", "group"):
        if n_blank := int((table[name].isna() | table[name].isin(["n/a", "N/A", "#N/A"])).sum()):
            raise InputError(f"{name} is missing in {counted(n_blank, 'row')}. Drop those first.")
    subjects = table["subject"].unique()
    if sums := [name for name in subjects if column_key(name) in (*_SUMMARIES, *ROLES["subject"])]:
        raise InputError(f"The subject {sums[0]!r} seems to be no person. Drop that row first.")


def one_spelling(table: pd.DataFrame, name: str) -> pd.Series:
    """Return a key's labels with one spelling each. Channels get the names that files' get."""
    column = table[name]
    if column.dtype.kind in "iuf" and name != "channel":
        return column
    fold = channel_key if name == "channel" else folded
    column = as_texts(column)
    usual = usual_spellings(column, fold)
    # Two spellings that one subject has both are two things.
    pairs = pd.DataFrame({"subject": table["subject"], "label": column}).dropna().drop_duplicates()
    pairs["label"] = pairs["label"].map(usual)
    are_two = usual.isin(pairs["label"][pairs.duplicated()])
    spelt = usual.map(plain_name) if name == "channel" else usual
    return column.map(spelt.mask(are_two, usual.index.to_series())).astype(object)
