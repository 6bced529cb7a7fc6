"""Matching what a user passes in memory by its names, wherever it carries any."""

from collections.abc import Mapping, Sequence, Set
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from eegdask.core.labels import subject_key
from eegdask.core.roles import ROLES
from eegdask.core.text import column_key
from eegdask.corpus.channels import channel_key
from eegdask.errors import InputError, listing


def as_series(values: Any, what: str) -> pd.Series | None:
    """None for a plain sequence, which has only positions."""
    if isinstance(values, Set) and not isinstance(values, type({}.keys())):
        raise InputError(f"{what} is a set, which has no order. Give a list.")
    if isinstance(values, Mapping):
        items = np.fromiter(values.values(), object, len(values))
        return pd.Series(items, pd.Index(list(values), object, tupleize_cols=False))
    if isinstance(values, xr.DataArray) and values.ndim == 1:
        return values.to_series()
    return values if isinstance(values, pd.Series) else None


def _keys(labels: Any) -> list[str]:
    """7, 7.0, "07" and "sub-07" are one name."""
    return [subject_key(label) for label in labels]


def _named_recordings(recordings: Any) -> pd.Series | None:
    if isinstance(recordings, xr.DataArray) and recordings.ndim == 3:
        along = recordings.dims[0]
        names = recordings.coords.get("subject", recordings.coords.get(along))
        if names is not None and names.dims == (along,):
            items = np.fromiter(recordings, object, len(recordings))
            return pd.Series(items, pd.Index(names.to_numpy(), name=str(names.name)))
    return as_series(recordings, "The recordings")


class Recordings:
    """The recordings that a user passed, and the names by which their labels can be looked up."""

    def __init__(self, recordings: Any, subjects: Any) -> None:
        named = _named_recordings(recordings)
        self.items = list(recordings if named is None else named)
        self._namings: list[list[str]] = []  # each has a name for every recording
        self._table_index: pd.Index | None = None  # of the table that the subjects are a column of
        if named is not None and (isinstance(recordings, Mapping) or _holds_names(named.index)):
            self._namings.append(_keys(named.index))
            if subjects is None:
                subjects = list(named.index)
            elif not isinstance(subjects, Mapping) and _is_reordering(subjects, named.index):
                self.items = self._looked_up(named, _keys(subjects), "the recordings")
                self._namings.clear()
                subjects = list(subjects)
        elif named is not None:
            self._table_index = named.index
        self.subjects = None if subjects is None else self._subjects(subjects)
        if self.subjects is not None:
            self._namings.insert(0, _keys(self.subjects))

    def _subjects(self, subjects: Any) -> list[Any]:
        if isinstance(subjects, pd.Series) and not self._namings and self._table_index is None:
            self._table_index = subjects.index
        return self.column(subjects, "subjects")

    def column(self, values: Any, what: str) -> list[Any]:
        """A value for each recording."""
        named = as_series(values, what)
        if named is None:
            return self._by_position([values] if isinstance(values, str) else values, what)
        index = self._table_index
        if index is not None and named.index.equals(index) and not isinstance(values, Mapping):
            return self._by_position(named, what)
        named = self._by_one_level(named)
        is_named = isinstance(values, Mapping) or _holds_names(named.index)
        keys = set(_keys(named.index))
        is_numbered = named.index.equals(pd.RangeIndex(len(named)))
        for names in self._namings:
            # Row numbers may well include the subjects' numbers, but will hardly be just those.
            has_spare = (is_numbered or len(named) == len(names)) and set(names) != keys
            if set(names) <= keys and (is_named or not has_spare):
                by_name = self._looked_up(named, names, what)
                if not is_named:
                    _refuse_two_readings(named, by_name, what)
                return by_name
        if index is not None and index.is_unique and index.isin(named.index).all():
            return self._looked_up(named, _keys(index), what)
        if self._namings and is_named:
            return self._looked_up(named, self._namings[0], what)  # names those who are lacking
        return self._without_names(named, is_named, isinstance(values, Mapping), what)

    def _by_one_level(self, named: pd.Series) -> pd.Series:
        """Of an index such as (subject, session), the level that names the most recordings."""
        if named.index.nlevels == 1:
            return named
        known = {name for names in self._namings for name in names}
        levels = [named.index.get_level_values(level) for level in range(named.index.nlevels)]
        best = max(levels, key=lambda level: len(known.intersection(_keys(level))))
        return named.set_axis(best.rename("subject"))

    def _without_names(
        self, named: pd.Series, is_named: bool, is_dict: bool, what: str
    ) -> list[Any]:
        numbers = _keys(range(len(self.items)))
        if is_dict and set(_keys(named.index)) == set(numbers):
            return self._looked_up(named, numbers, what)
        # Rows are counted from 0, and shuffled numbers far from there are rather the subjects'.
        is_far = not is_named and len(named) and named.index.min() > np.ptp(named.index) + 1
        is_listed = named.name is None and not named.index.is_monotonic_increasing
        if (is_named or (is_far and is_listed)) and not self._namings:
            raise InputError(
                f"{what} is keyed by name, but the recordings have none. Give `subjects` too, or "
                "the recordings as a dict by subject. To go by position, pass a list."
            )
        is_column = named.name is not None and not is_far
        is_rows = is_column or named.index.equals(pd.RangeIndex(len(named)))
        if self._namings and not is_rows and set(self._namings[0]) & set(_keys(named.index)):
            raise InputError(
                f"The index of {what} ({listing(list(named.index), 3)}) names some `subjects` of "
                "yours, and is not just those. To go by subject, pass a dict with all of them. To "
                "go by position, pass a list."
            )
        if not self._namings and self._table_index is None:
            self._table_index = named.index  # so that other columns are matched to this one
        return self._by_position(named, what)

    def _by_position(self, values: Any, what: str) -> list[Any]:
        values = list(values)
        if len(values) != len(self.items):
            raise InputError(
                f"There are {len(self.items)} arrays, but {len(values)} values in {what}."
            )
        return values

    def _looked_up(self, named: pd.Series, names: list[str], what: str) -> list[Any]:
        keys = _keys(named.index)
        if keys == names:  # also where a subject has several recordings, in several groups
            return list(named)
        by_key: dict[str, Any] = {}
        wanted = set(names)
        for key, value in zip(keys, named, strict=True):
            first = by_key.setdefault(key, value)
            if key in wanted and first is not value and not _are_same([first], [value]):
                raise InputError(
                    f"{key} has several values in {what}, so it is unknown which is of which "
                    "recording. Give a list in the order of the recordings."
                )
        if lacking := list(dict.fromkeys(name for name in names if name not in by_key)):
            raise InputError(
                f"There is no value for {listing(lacking)} in {what}, which is matched by name "
                f"and has {listing(keys, 3)}. To go by position, pass a list."
            )
        return [by_key[name] for name in names]


def _holds_names(index: pd.Index) -> bool:
    """Unnamed whole numbers may be no more than the rows of a table."""
    return index.dtype.kind not in "iu" or index.name is not None


def _is_reordering(subjects: Sequence[Any], index: pd.Index) -> bool:
    return index.is_unique and sorted(_keys(subjects)) == sorted(_keys(index))


def _are_same(one: Sequence[Any], other: Sequence[Any]) -> bool:
    return list(map(str, one)) == list(map(str, other))


def _refuse_two_readings(named: pd.Series, by_name: list[Any], what: str) -> None:
    is_rows = sorted(named.index) == list(range(len(by_name)))
    if is_rows and not _are_same(list(named), by_name):
        raise InputError(
            f"The index of {what} may number its rows or name the subjects, and the two give "
            "other values. Pass a list to go by position, or a dict to go by subject."
        )


def split_covariates(covariates: Any) -> dict[str, Any]:
    """Those of a table that has a column of subjects are keyed by that."""
    if covariates is None:
        return {}
    if isinstance(covariates, pd.Series) and covariates.name is not None:
        return {str(covariates.name): covariates}
    if isinstance(covariates, pd.DataFrame):
        keys = [name for name in covariates if column_key(str(name)) in ROLES["subject"]]
        covariates = covariates.set_index(keys[0]) if keys else covariates
    elif not isinstance(covariates, Mapping):
        raise InputError('covariates must be a table, or a dict such as {"age": [9, 11]}.')
    return dict(covariates.items())


def in_channel_order(
    arrays: list[Any], channels: Sequence[str] | None
) -> tuple[list[Any], Sequence[str] | None]:
    """Tables and DataArrays that name their channels, as plain arrays in one order; and names."""
    as_series(channels, "channels")
    labelled = [_with_named_rows(array, channels) for array in arrays]
    first = next((labels for _, labels in labelled if labels), None)
    if first is None:
        return arrays, channels
    # Names that have nothing in common with the arrays' own replace them.
    order = channels if channels is not None and _share_a_name(first, channels) else first
    ordered = []
    for number, (array, labels) in enumerate(labelled):
        if labels:
            rows = {channel_key(label): row for row, label in enumerate(labels)}
            rows |= {label: row for row, label in enumerate(labels)}
            places = [rows.get(name, rows.get(channel_key(name))) for name in map(str, order)]
            has_others = order is first and len(labels) != len(first)
            if None in places or has_others or len(set(labels)) < len(labels):
                raise InputError(
                    f"Array {number} has the channels {listing(labels)}, where {listing(order)} "
                    "are needed, each once. They are matched by name; pass plain arrays to go by "
                    "position."
                )
            array = np.asarray(array)[np.array(places)]
        ordered.append(array)
    return ordered, first if channels is None else channels


def _with_named_rows(array: Any, channels: Sequence[str] | None) -> tuple[Any, list[str]]:
    """The array as (channel, time), and its channels' names if it has any."""
    if isinstance(array, Mapping):
        return list(array.values()), list(map(str, array))
    if isinstance(array, xr.DataArray) and array.ndim == 2:
        array = array.to_pandas()
    if not isinstance(array, pd.DataFrame):
        return array, []
    for table in (array, array.T):
        if all(isinstance(label, str) for label in table.index):
            labels = list(table.index)
            fits = (
                len(labels) <= table.shape[1] if channels is None else len(channels) == len(labels)
            )
            if fits or _share_a_name(labels, channels or []):
                return table, labels
    return array, []


def _share_a_name(one: Sequence[Any], other: Sequence[Any]) -> bool:
    keys = {channel_key(str(name)) for name in one}
    return any(channel_key(str(name)) in keys for name in other)
