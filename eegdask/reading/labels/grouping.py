"""From participant columns to groups, for files and for a store alike."""

import re
from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from eegdask.core.input_options import InputOptions
from eegdask.core.labels import as_list, label_text
from eegdask.core.text import column_key, composed
from eegdask.corpus.identity.people import identify_people, names_visits, stated_numbering
from eegdask.errors import InputError, listing, suggest
from eegdask.reading.labels.versions import VERSION
from eegdask.reading.survey import Findings

_MOST_NUMERIC_GROUPS = 10


def assign_groups(
    table: pd.DataFrame,
    options: InputOptions,
    aliases: Mapping[str, str],
    attrs: Mapping[str, Any],
    findings: Findings,
) -> tuple[pd.DataFrame, list[str]]:
    """Return the selected recordings with their people and groups, and the column behind those.

    `aliases` are the participant table's own names for columns, and `attrs` say what is settled
    for a store, or are empty for files. A recording without a group goes to the `findings`.
    """
    stated = stated_numbering(options.numbered_within_groups, attrs)
    are_visits = names_visits(attrs.get("group_by", []))
    findings.notes += identify_people(table, stated, are_visits=are_visits)
    try:
        table = table[_selected(table, options, aliases)].drop(columns=VERSION, errors="ignore")
        if table["group"].isna().all() and not attrs:  # a store's recordings have had groups
            table["group"] = "all"
        group_by = _regroup(table, options, aliases)
    except InputError as error:  # a problem or a hint may say why a value or a column is missing
        raise InputError(findings.report([str(error)], can_skip=False)) from None
    findings.notes += _identify_regrouped(table, options, group_by)
    findings.hints += _notes_on_near_twins(table)
    is_usable = table["group"].notna() & ~table["recording"].duplicated(keep=False)
    lacking = f"it has no {options.group_by or 'group'}."
    for row in table.loc[~is_usable, ["recording", "group"]].itertuples():
        cause = lacking if pd.isna(row.group) else "its subject is in several groups."
        findings.problems.append((row.recording, cause))
    return table[is_usable], group_by


def _identify_regrouped(
    table: pd.DataFrame, options: InputOptions, group_by: list[str]
) -> list[str]:
    """Tell namesakes apart by the new groups, in place. Returns notes.

    Only groups that come from a part of the path may number their people anew.
    """
    if not group_by:
        return []
    is_in_path = f"{{{group_by[0]}" in (options.name_pattern or "").casefold()
    are_visits = names_visits(group_by)
    stated = options.numbered_within_groups
    if stated and (are_visits or "original_group" in table):  # it was said of the first groups
        stated = False
    return identify_people(table, stated, are_visits=are_visits or not is_in_path)


def _notes_on_near_twins(table: pd.DataFrame) -> list[str]:
    """Return notes on groups or conditions that differ only in punctuation, as A+ and A- do."""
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


def _find_column(table: pd.DataFrame, name: str, aliases: Mapping[str, str]) -> str:
    key = name if name in table else aliases.get(column_key(name), column_key(name))
    if key not in table:
        raise InputError(f"There is no column {name!r}. {suggest(name, table.columns)}")
    return key


def _selected(table: pd.DataFrame, options: InputOptions, aliases: Mapping[str, str]) -> np.ndarray:
    keep = np.ones(len(table), bool)
    for name, wanted in options.select.items():
        values = _as_text(table[_find_column(table, name, aliases)]).fillna("")
        fits = values.map(_folded).isin(list(map(_folded, as_list(wanted))))
        if not fits.any():
            known = listing(sorted(set(values)))
            raise InputError(f"No recording has {name} = {wanted!r}. There are: {known}.")
        keep &= fits.to_numpy()
    if not keep.any():
        raise InputError("No recording has all the values of input.select together.")
    return keep


def is_left_out(row: Mapping[str, Any], options: InputOptions, aliases: Mapping[str, str]) -> bool:
    """Whether the labels that are known of a recording show that it is not selected."""
    for name, wanted in options.select.items():
        key = name if name in row else aliases.get(column_key(name), column_key(name))
        (value,) = _as_text(pd.Series([row.get(key)]))
        if pd.notna(value) and _folded(value) not in map(_folded, as_list(wanted)):
            return True
    return False


def _folded(text: str) -> str:
    return composed(text).casefold()


def _regroup(table: pd.DataFrame, options: InputOptions, aliases: Mapping[str, str]) -> list[str]:
    """Set `group` from `group_by`, in place, to None where it has no value. Returns that column."""
    if options.group_by is None:
        return []
    name = _find_column(table, options.group_by, aliases)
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
    return values.map(label_text, na_action="ignore").astype(object)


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
