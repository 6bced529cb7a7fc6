"""The ways in to `compare` and `reliability`, and that of features or any other xarray."""

import os
from dataclasses import replace
from math import prod
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from eegdask.core.roles import CONDITIONS, role_by_name
from eegdask.core.text import column_key
from eegdask.corpus.channels import plain_names
from eegdask.errors import InputError
from eegdask.features.dataset import decoded_attrs
from eegdask.stats.designs.pooling import holds_conditions
from eegdask.stats.designs.subject_rows import label_columns
from eegdask.study.compare import column_roles
from eegdask.study.compare.column_roles import (
    DESIGN,
    FACT,
    KEY,
    MEASURE,
    PERSON,
    USUAL_KEYS,
    Request,
    require,
)
from eegdask.study.compare.table_values import table_values
from eegdask.study.compare.user_tables import as_texts, check_people, read_table
from eegdask.study.compare.values import Values, named_people, require_room

Measures: TypeAlias = xr.DataArray | xr.Dataset | pd.DataFrame | str | os.PathLike[str]

# Of what `count` gives, only the rate does not depend on a recording's length.
_NO_MEASURES = ("subject", "group", "condition", "n_samples", "seconds", "windows", "occurrences")


def read_values(data: Any, request: Request) -> Values:
    if isinstance(data, str | os.PathLike):
        data = read_table(data)
    if isinstance(data, pd.DataFrame):
        return table_values(data, request)
    if not isinstance(data, xr.DataArray | xr.Dataset):
        raise InputError(
            "compare takes features from extract_features, one of their variables, a pandas "
            f"DataFrame or a table's path, and not {type(data).__name__}."
        )
    if request.by is not None:
        raise InputError("`by` is for a table. An array is tested along each of its dimensions.")
    if isinstance(data, xr.DataArray):
        name = "value" if data.name is None else str(data.name)
        data = data.to_dataset(name=name).assign_attrs(data.attrs)
        request = replace(request, values=request.values or [name])
    return array_values(data.assign_attrs(decoded_attrs(data.attrs)), request)


def array_values(features: xr.Dataset, request: Request) -> Values:
    along = _dimension_of_recordings(features)
    request = request.spelt_as(list(map(str, features.variables)))
    names = request.values or _measures(features, along, request)
    require(names, list(map(str, features.data_vars)), "variable")
    numbers, keys = _numbers_and_keys(features[names], along)
    table = named_people(_recordings(features, along, names, request), request, features.attrs)

    request = request.with_repeated(label_columns(table), table["subject"])
    used = set(request.design_columns) - {"subject", "group"}
    free = [name for name in table if name not in used]
    parted = column_roles.conditions_to_part(table[free])
    if parted:
        numbers, keys = _apart(numbers, keys, table[parted])
        # BIDS has each recording's condition once more, as its task.
        labels = [name for name in free if name not in ("subject", "group")]
        table = table.drop(columns=[name for name in labels if holds_conditions(table[name])])
    roles = {str(name): DESIGN if name in used else FACT for name in features.data_vars}
    roles |= {"subject": PERSON, "group": PERSON}
    roles |= dict.fromkeys(names, MEASURE) | dict.fromkeys(keys.columns.drop("measure"), KEY)
    return Values.of(numbers, keys, table, roles, request.design, features.attrs)


def _dimension_of_recordings(features: xr.Dataset) -> str:
    if "signal" in features and "time" in features.dims:
        raise InputError("These are recordings. Measure them first, with extract_features.")
    if "subject" not in features.variables or features["subject"].ndim != 1:
        raise InputError("The values need the coordinates `subject` and `group` along a dimension.")
    along = str(features["subject"].dims[0])
    if along != "subject" and along in features.indexes and features.indexes[along].has_duplicates:
        raise InputError(
            f"Two {along}s have one name, as after joining two cohorts. Give each its own, and see "
            "that only the same person has the same `subject`."
        )
    return along


def _measures(features: xr.Dataset, along: str, request: Request) -> list[str]:
    """A variable with one number for each recording is judged by its name, as a column is."""
    by_name = {
        str(name): role_by_name(str(name)) if array.ndim == 1 else None
        for name, array in features.data_vars.items()
        if along in array.dims
        and array.dtype.kind in "biuf"
        and name not in (*_NO_MEASURES, *request.design_columns)
    }
    names = [name for name, role in by_name.items() if role in (None, "doubtful")]
    column_roles.refuse_doubtful([name for name in names if by_name[name]], names)
    if not names:
        raise InputError("The dataset has no measure for each recording. Name one in `values`.")
    column_roles.announce_untested([name for name, role in by_name.items() if role == FACT])
    return names


def _numbers_and_keys(arrays: xr.Dataset, along: str) -> tuple[np.ndarray, pd.DataFrame]:
    if "epoch" in arrays.dims:
        arrays = _mean_over_epochs(arrays)
    require_room(sum(array.size for array in arrays.values()))
    numbers, keys = [], []
    for name, array in arrays.compute().items():
        if along not in array.dims or array.dtype.kind not in "biuf":
            raise InputError(f"{name} is not a number for each {along}.")
        array = array.transpose(along, ...)
        numbers.append(array.to_numpy().reshape(len(array), prod(array.shape[1:])))
        keys.append(_keys_of(array, str(name)))
    return np.hstack(numbers, dtype=float), pd.concat(keys, ignore_index=True)


def _mean_over_epochs(arrays: xr.Dataset) -> xr.Dataset:
    for name, labels in arrays.coords.items():
        is_stage = "epoch" in labels.dims and column_key(str(name)) in CONDITIONS
        if is_stage and pd.Series(labels.to_numpy().ravel()).nunique() > 1:
            raise InputError(
                f"The epochs differ in {name}, and would be averaged. Give to_dataframe() of the "
                f"values, in which each {name} is tested apart."
            )
    n_epochs = arrays.notnull().sum("epoch")
    return arrays.sum("epoch") / n_epochs.where(n_epochs > 0)


def _keys_of(array: xr.DataArray, name: str) -> pd.DataFrame:
    levels = {"measure": [name]}
    for key in USUAL_KEYS:
        if key in array.coords and array[key].ndim == 0:  # as after .sel(channel="O1")
            levels[key] = [array[key].item()]
    for dim in map(str, array.dims[1:]):
        labels = pd.Series(array[dim].to_numpy())
        levels[dim] = (labels if labels.dtype.kind in "iuf" else as_texts(labels)).tolist()
    if "channel" in levels and array["channel"].dtype.kind not in "iuf":
        levels["channel"] = plain_names(levels["channel"])
    return pd.MultiIndex.from_product(levels.values(), names=list(levels)).to_frame(index=False)


def _recordings(
    features: xr.Dataset, along: str, names: list[str], request: Request
) -> pd.DataFrame:
    known = {
        str(name): variable.to_numpy()
        for name, variable in features.variables.items()
        if variable.dims == (along,) and name not in (*names, "seconds", "channel")
    }
    if "n_samples" not in known:  # only our own features have a log
        known.pop("log", None)
    table = pd.DataFrame(known)
    if "group" not in table and not request.design.needs_groups:
        table = table.assign(group="all")
    require(["subject", "group"], list(table), "coordinate")
    table = table.assign(subject=as_texts(table["subject"]), group=as_texts(table["group"]))
    check_people(table)
    return table


def _apart(
    numbers: np.ndarray, keys: pd.DataFrame, conditions: pd.DataFrame
) -> tuple[np.ndarray, pd.DataFrame]:
    """Return the values once for each condition, with NaN for the recordings of the others."""
    level = conditions.groupby(list(conditions), dropna=False).ngroup()
    firsts = level.drop_duplicates().sort_values()
    require_room(numbers.size * len(firsts))
    parts = [np.where((level == n).to_numpy()[:, None], numbers, np.nan) for n in firsts]
    named = [keys.assign(**conditions.loc[row].to_dict()) for row in firsts.index]
    return np.hstack(parts), pd.concat(named, ignore_index=True)
