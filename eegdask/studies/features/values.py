"""From features, or anyone's table, to one number for each recording and tested value."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import prod
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from eegdask.core.labels import label_text
from eegdask.corpus.dataset import OWN_VARIABLES, plain_array
from eegdask.corpus.montage import directions
from eegdask.errors import InputError, counted, listing, suggest, warn
from eegdask.formats.common.settings import as_list
from eegdask.stats.designs.design import DesignOptions

MOST_VALUES = 200_000_000  # (recording, value), which are held in one place
USUAL_KEYS = ("measure", "channel", "scale_ms", "band", "frequency", "pattern", "channel_pair")
_WITHIN_A_RECORDING = ("epoch", "onset", "seconds", "windows", "length")
_REPEATS = ("recording", "condition", "session", "run", "task")
_ROW_NUMBERS = ("index", "level_0", "Unnamed: 0")


@dataclass(frozen=True)
class Values:
    numbers: np.ndarray  # (recording, value), with NaN for what is missing
    keys: pd.DataFrame  # (value, key): `measure`, and such as `channel`
    labels: xr.Dataset  # along `recording`

    def __post_init__(self) -> None:
        if np.isnan(self.numbers).all():
            raise InputError("There is no number to compare: every value is missing.")
        if n_infinite := int(np.isinf(self.numbers).sum()):
            warn(f"The tests leave out {counted(n_infinite, 'infinite value')}.")
            self.numbers[np.isinf(self.numbers)] = np.nan


def values_of(data: Any, names: list[str] | None, by: Any, wishes: DesignOptions) -> Values:
    if isinstance(data, pd.DataFrame):
        return _of_table(data, names, None if by is None else as_list(by), wishes)
    if not isinstance(data, xr.DataArray | xr.Dataset):
        raise InputError(
            "compare takes features from extract_features, one of their variables, or a pandas "
            f"DataFrame, and not {type(data).__name__}."
        )
    if by is not None:
        raise InputError(
            "`by` is for a DataFrame. An array is tested along each of its dimensions."
        )
    if isinstance(data, xr.DataArray):
        name = "value" if data.name is None else str(data.name)
        data = data.to_dataset(name=name).assign_attrs(data.attrs)
        names = names or [name]
    return _of_features(data, names, wishes)


def _require(names: Sequence[str], known: Sequence[Any], noun: str) -> None:
    for name in names:
        if name not in known:
            message = f"There is no {noun} {name!r}. {suggest(name, list(map(str, known)))}"
            if name in ("subject", "group"):
                message += f" Rename the one that holds each row's {name}."
            raise InputError(message)


def _require_room(n_values: int) -> None:
    if n_values > MOST_VALUES:
        raise InputError(
            f"These are {n_values:,} numbers, and compare takes up to {MOST_VALUES:,}. Choose some "
            "variables or channels. `discover` tests motif rates at any scale."
        )


def _of_features(features: xr.Dataset, names: list[str] | None, wishes: DesignOptions) -> Values:
    if "signal" in features and "time" in features.dims:
        raise InputError("These are recordings. Measure them first, with extract_features.")
    if "subject" not in features.variables or features["subject"].ndim != 1:
        raise InputError("The values need the coordinates `subject` and `group` along a dimension.")
    along = features["subject"].dims[0]
    if along in features.indexes and features.indexes[along].has_duplicates:
        raise InputError(
            f"Two {along}s have one name, as after joining two cohorts. Give each its own, and see "
            "that only the same person has the same `subject`."
        )
    # Of what `count` gives, only the rate does not depend on a recording's length.
    used = {*OWN_VARIABLES, "seconds", "windows", "occurrences", *_design_columns(wishes)}
    usual = [
        str(name)
        for name, array in features.data_vars.items()
        if along in array.dims and array.dtype.kind in "biuf" and name not in used
    ]
    names = names or usual
    _require(names, list(features.data_vars), "variable")
    if not names:
        raise InputError("The dataset has no variable of numbers for each recording.")
    arrays = features[names]
    if "epoch" in arrays.dims:
        arrays = _mean_over_epochs(arrays)
    _require_room(sum(array.size for array in arrays.values()))
    numbers, keys = [], []
    for name, array in arrays.compute().items():
        if along not in array.dims or array.dtype.kind not in "biuf":
            raise InputError(f"{name} is not a number for each {along}.")
        array = array.transpose(along, ...)
        numbers.append(array.to_numpy().reshape(len(array), prod(array.shape[1:])))
        keys.append(_keys_of(array, str(name)))
    known = {
        str(name): variable.to_numpy()
        for name, variable in features.variables.items()
        if variable.dims == (along,) and name not in names and name != "seconds"
    }
    all_keys = pd.concat(keys, ignore_index=True)
    labels = _labels(pd.DataFrame(known), all_keys, wishes).assign_attrs(features.attrs)
    return Values(np.hstack(numbers, dtype=float), all_keys, labels)


def _mean_over_epochs(arrays: xr.Dataset) -> xr.Dataset:
    n_epochs = arrays.notnull().sum("epoch")
    return arrays.sum("epoch") / n_epochs.where(n_epochs > 0)


def _keys_of(array: xr.DataArray, name: str) -> pd.DataFrame:
    levels = {"measure": [name]}
    for key in USUAL_KEYS:
        if key in array.coords and array[key].ndim == 0:  # as after .sel(channel="O1")
            levels[key] = [array[key].item()]
    levels |= {str(dim): array[dim].to_numpy().tolist() for dim in array.dims[1:]}
    return pd.MultiIndex.from_product(levels.values(), names=list(levels)).to_frame(index=False)


def _design_columns(wishes: DesignOptions) -> list[str]:
    single = filter(None, [wishes.outcome, wishes.related])
    return [*wishes.covariates, *as_list(wishes.strata or []), *single]


def _labels(table: pd.DataFrame, keys: pd.DataFrame, wishes: DesignOptions) -> xr.Dataset:
    if "group" not in table and not wishes.needs_groups:
        table = table.assign(group="all")
    for name in ("subject", "group"):
        _require([name], list(table), "column")
        if n_blank := int((table[name].isna() | (table[name] == "")).sum()):
            raise InputError(f"{name} is missing in {counted(n_blank, 'row')}. Drop those first.")
    if "recording" not in table:
        table = table.assign(recording=range(len(table)))
    texts = [name for name in ("recording", "subject", "group", "condition") if name in table]
    table = table.assign(**{name: table[name].astype(object).map(label_text) for name in texts})
    coords = {str(name): ("recording", plain_array(column)) for name, column in table.items()}
    channels = keys["channel"].dropna().map(str).unique() if "channel" in keys else []
    return xr.Dataset(coords={**coords, "channel": list(channels)})


def _of_table(
    table: pd.DataFrame, names: list[str] | None, by: list[str] | None, wishes: DesignOptions
) -> Values:
    if any(name is not None and name not in table for name in table.index.names):
        table = table.reset_index()
    table = table.rename(columns=str).reset_index(drop=True)
    if table.columns.has_duplicates:
        raise InputError(f"Two columns are named {table.columns[table.columns.duplicated()][0]!r}.")
    table = table.astype(dict.fromkeys(table.select_dtypes("category"), object))
    _require(["subject", *(names or []), *(by or [])], list(table), "column")
    keys = _usual_keys(table, names or []) if by is None else by
    # Only in a table like ours are such columns as `onset` no measures.
    is_ours = "recording" in table or "epoch" in table
    ignored = {*_ROW_NUMBERS, *_WITHIN_A_RECORDING * is_ours} - {*_design_columns(wishes)}
    ignored |= {name for name in table if _holds_the_change(table[name], wishes)} - {*keys}
    names = names or _measured_columns(table, keys, ignored, wishes)
    if texts := [name for name in names if not pd.api.types.is_numeric_dtype(table[name])]:
        raise InputError(f"The column {texts[0]!r} does not hold numbers alone.")
    within = {*_WITHIN_A_RECORDING * is_ours} - {*_design_columns(wishes)}
    others = [name for name in table if name not in (*names, *keys, *within, *_ROW_NUMBERS)]
    labels = _label_columns(table, others, keys, wishes, is_asked=by is not None)

    row = table.groupby(labels, dropna=False, sort=False).ngroup()
    place = table.groupby(keys, dropna=False, sort=False).ngroup() if keys else 0 * row
    _require_room(row.nunique() * place.nunique() * len(names))
    means = table[names].astype(float).groupby([row, place]).mean().unstack()
    places = table.loc[place.drop_duplicates().index, keys]
    tested = pd.concat([_named(places, name, len(names)) for name in names], ignore_index=True)
    if not keys and len(names) > 1 and not np.isnan(directions(names)).any():
        tested = pd.DataFrame({"measure": "value", "channel": names})
    recordings = table.loc[row.drop_duplicates().index, labels].reset_index(drop=True)
    return Values(means.to_numpy(float, copy=True), tested, _labels(recordings, tested, wishes))


def _usual_keys(table: pd.DataFrame, names: list[str]) -> list[str]:
    """A number such as `frequency` is a key only if a subject has rows at several of its values."""
    who = [name for name in ("subject", "group", *_REPEATS) if name in table]
    usual = [name for name in USUAL_KEYS if name in table and name not in names]
    n_levels = table.groupby(who, dropna=False)[usual].nunique().max()
    n_shared = {name: table.groupby(name)["subject"].nunique().median() for name in usual}
    return [
        name
        for name in usual
        if table[name].dtype.kind not in "iuf"
        or table[name].nunique() == 1
        or (n_levels[name] > 1 and n_shared[name] > table["subject"].nunique() / 2)
    ]


def _holds_the_change(column: pd.Series, wishes: DesignOptions) -> bool:
    states = {name.casefold() for name in wishes.change or ()}
    return bool(states) and states <= {str(value).casefold() for value in column.unique()}


def _named(places: pd.DataFrame, column: str, n_columns: int) -> pd.DataFrame:
    if "measure" not in places:
        return places.assign(measure=column)[["measure", *places]]
    return places.assign(measure=places["measure"].map(str) + f" {column}" * (n_columns > 1))


def _measured_columns(
    table: pd.DataFrame, keys: list[str], ignored: set[str], wishes: DesignOptions
) -> list[str]:
    used = {*OWN_VARIABLES, *ignored, *_REPEATS, *keys, *_design_columns(wishes)}
    free = [name for name in table if name not in used]
    names = [name for name in free if table[name].dtype.kind in "iuf"]
    for name in free:
        if name not in names and pd.to_numeric(table[name], errors="coerce").notna().mean() > 0.5:
            warn(f"The column {name!r} is not tested, since it holds text beside its numbers.")
    if keys and len(table[keys].drop_duplicates()) > 1:
        # What is the same at all of a recording's channels, such as age, is no measure of them.
        who = [name for name in ("subject", "group", *_REPEATS) if name in table]
        who = [name for name in who if name not in keys]
        varies = table.groupby(who, dropna=False)[names].nunique().max() > 1
        names = [name for name in names if varies[name]]
    if not names:
        raise InputError("The table has no column of numbers to compare. Name one in `values`.")
    return names


def _label_columns(
    table: pd.DataFrame, others: list[str], keys: list[str], wishes: DesignOptions, is_asked: bool
) -> list[str]:
    """Those that say which recording a row is of. What else a subject's rows differ in is lost."""
    who = [name for name in ("subject", "group", *_REPEATS) if name in others]
    who += [name for name in others if _holds_the_change(table[name], wishes)]
    who = list(dict.fromkeys([*who, *(name for name in _design_columns(wishes) if name in others)]))
    rest = [name for name in others if name not in who]
    if not is_asked:
        _refuse_a_guess(table, who, keys, rest)
    n_levels = table.groupby(who, dropna=False)[rest].nunique(dropna=False).max()
    return [*who, *(name for name in rest if n_levels[name] <= 1)]


def _refuse_a_guess(table: pd.DataFrame, who: list[str], keys: list[str], rest: list[str]) -> None:
    """Rows are averaged unasked only over epochs that differ in nothing else."""
    n_levels = table.groupby([*who, *keys], dropna=False)[rest].nunique(dropna=False).max()
    varying = [name for name in rest if n_levels[name] > 1]
    if varying or table.duplicated([*who, *keys, *table.filter(["epoch", "onset"])]).any():
        cause = f", which differ in {listing(varying)}" if varying else ""
        raise InputError(
            f"A subject has several rows{cause}. Give by={[*keys, *(varying[:1] or ['COLUMN'])]} "
            f"to test each apart, or by={keys} to average them."
        )
