"""From participant columns to groups."""

import re
from collections.abc import Mapping
from itertools import pairwise

import numpy as np
import pandas as pd

from eegdask.core.text import column_key
from eegdask.errors import InputError, listing, suggest
from eegdask.formats.common.settings import InputOptions, as_list

_MOST_NUMERIC_GROUPS = 10


def unify_spellings(table: pd.DataFrame) -> list[str]:
    """Make values that differ only in letter case one, in place. Returns notes."""
    notes = []
    for name in table.columns.difference(["recording", "subject"]):
        if table[name].dtype.kind in "iuf":
            continue
        counts = table[name].dropna().astype(str).value_counts().sort_index()
        usual = counts.groupby(counts.index.str.casefold()).transform("idxmax")
        if changed := {old: new for old, new in usual.items() if old != new}:
            table[name] = table[name].replace(changed)
            pairs = [f"{old!r} as {new!r}" for old, new in changed.items()]
            notes.append(f"In the column {name}, read {listing(pairs)}.")
    return notes


def near_twins(table: pd.DataFrame) -> list[str]:
    """Notes on groups or conditions that differ only in punctuation, which may be meant: A+, A-."""
    notes = []
    for name in table.columns.intersection(["group", "condition"]):
        by_letters: dict[str, list[str]] = {}
        for value in sorted(set(table[name].dropna().astype(str))):
            letters = re.sub(r"(?<!\d)[.,]|[.,](?!\d)|[^\w.,<>=]|_", "", value.casefold())
            by_letters.setdefault(letters, []).append(repr(value))
        for values in by_letters.values():
            if len(values) > 1:
                notes.append(
                    f"The {name}s {' and '.join(values)} differ only in punctuation, and were "
                    "kept apart. If they are one, spell them alike."
                )
    return list(dict.fromkeys(notes))


def find_column(table: pd.DataFrame, name: str, aliases: Mapping[str, str]) -> str:
    key = name if name in table else aliases.get(column_key(name), column_key(name))
    if key not in table:
        raise InputError(f"There is no column {name!r}. {suggest(name, table.columns)}")
    return key


def selected(table: pd.DataFrame, options: InputOptions, aliases: Mapping[str, str]) -> np.ndarray:
    keep = np.ones(len(table), bool)
    for name, wanted in options.select.items():
        values = _as_text(table[find_column(table, name, aliases)]).fillna("")
        fits = values.str.casefold().isin([value.casefold() for value in as_list(wanted)])
        if not fits.any():
            known = listing(sorted(set(values)))
            raise InputError(f"No recording has {name} = {wanted!r}. There are: {known}.")
        keep &= fits.to_numpy()
    if not keep.any():
        raise InputError("No recording has all the values of input.select together.")
    return keep


def regroup(table: pd.DataFrame, options: InputOptions, aliases: Mapping[str, str]) -> list[str]:
    """Set `group` from `group_by`, in place, to None where it has no value. Returns that column."""
    if options.group_by is None:
        return []
    name = find_column(table, options.group_by, aliases)
    values = table[name].replace("", None)
    if options.bins is not None:
        groups = _binned(name, values, table["subject"], options.bins)
    elif values.dtype.kind in "iuf" and values.nunique() > _MOST_NUMERIC_GROUPS:
        raise InputError(
            f"{name} has {values.nunique()} different numbers. Cut it into groups with --bins, "
            f"such as --bins {values.median():g}."
        )
    else:
        groups = _as_text(values)
    if name != "group" and table["group"].nunique() > 1:
        table["original_group"] = table["group"]
    table["group"] = groups
    return [name]


def _as_text(values: pd.Series) -> pd.Series:
    if values.dtype.kind in "iuf":
        return values.map(lambda value: f"{value:.12g}", na_action="ignore").astype(object)
    return values.map(str, na_action="ignore").astype(object)


def _binned(
    name: str, values: pd.Series, subjects: pd.Series, bins: int | list[float]
) -> pd.Series:
    numbers = pd.to_numeric(values, errors="coerce")
    words = values[numbers.isna() & values.notna()]
    if len(words):
        raise InputError(f"bins need numbers, but {name} holds {words.iloc[0]!r}.")
    if isinstance(bins, int):
        shares = np.arange(1, bins) / bins
        bins = numbers.groupby(subjects).mean().quantile(shares, interpolation="higher").tolist()
    edges = np.unique(bins)
    names = [
        f"{name} < {edges[0]:g}",
        *(f"{name} {low:g} to < {high:g}" for low, high in pairwise(edges)),
        f"{name} >= {edges[-1]:g}",
    ]
    places = np.searchsorted(edges, numbers, side="right")
    groups = pd.Series(np.array(names, object)[places], values.index, object)
    return groups.where(numbers.notna(), None)
