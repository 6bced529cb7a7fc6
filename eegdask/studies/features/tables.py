"""Features as tidy tables, for R, JASP and spreadsheets."""

from collections.abc import Sequence
from functools import partial, reduce
from math import prod
from operator import add
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from eegdask.compute.blocks import Blocks, Each, Lazy, later
from eegdask.compute.planning import plan_blocks
from eegdask.compute.tables import LazyTable
from eegdask.corpus.dataset import participant_columns, recording_table
from eegdask.corpus.tables import MOST_ROWS_IN_CSV, Spreadsheet
from eegdask.features.registry import MEASURES
from eegdask.features.validity import FIT_STATUSES
from eegdask.results.tables import Tables

_MOST_CELLS_IN_CSV = 30_000_000
_LABELS = ("recording", "subject", "group", "condition")
# Those that would make the main table too wide, each with what its rows run over.
OWN_TABLES = {kind: measure.table for kind, measure in MEASURES.items() if measure.table}


def feature_tables(features: xr.Dataset) -> Tables:
    """By epoch, motif rates, spectra and pairs are left to the store."""
    kinds = [str(kind) for kind in features if kind not in OWN_TABLES]
    by_epoch = ["epoch"] if "epoch" in features.dims else []
    by_channel = ["channel"] if len(kinds) > 1 else []
    main = features[kinds]
    if "fit_status" in main.coords:
        main = main.reset_coords("fit_status")[[*kinds, "fit_status"]]
    tables = {"features": _tidy(main, [*by_epoch, *by_channel])}
    for kind, (name, dims) in OWN_TABLES.items():
        if kind in features and not by_epoch:
            tables[name] = _tidy(features[[kind]], dims)
    return tables


def _tidy(features: xr.Dataset, dims: Sequence[str]) -> LazyTable | Spreadsheet:
    """A row for each recording and each of `dims`."""
    table = recording_table(features.coords.to_dataset())  # `seconds` would be read
    columns = [name for name in participant_columns(table) if name not in (*features, *_LABELS)]
    labels = table[[*(name for name in _LABELS if name in table), *columns]]
    bare = without_labels(features)
    n_rows = prod(features.sizes[dim] for dim in dims)
    n_cells = sum(array.size for array in bare.values()) // len(table) + n_rows * labels.shape[1]
    batches = [slice(rows.start, rows.stop) for rows in plan_blocks([n_cells] * len(table))]
    blocks = Blocks.of(in_one_task(bare.isel(recording=rows)) for rows in batches)
    parts = blocks.map(table_rows, Each([labels[rows] for rows in batches]), dims)
    empty = bare.isel(recording=slice(0, 0))
    zeros = empty.copy(data={kind: np.zeros(a.shape, a.dtype) for kind, a in empty.items()})
    tidy = parts.as_table(table_rows(zeros, labels[:0], dims))
    fits = len(table) * n_rows <= MOST_ROWS_IN_CSV and len(table) * n_cells <= _MOST_CELLS_IN_CSV
    return Spreadsheet(tidy) if fits else tidy


def without_labels(features: xr.Dataset) -> xr.Dataset:
    """Drop the coordinates along `recording`, but for the onsets."""
    names = [name for name, of in features.coords.items() if "recording" in of.dims]
    return features.drop_vars(set(names) - {"onset"})


def in_one_task(features: xr.Dataset) -> Lazy:
    """Load features lazily. Given the Dataset itself, Dask would read a block for each table."""
    layouts = {kind: (array.dims, array.data.numblocks) for kind, array in features.items()}
    chunks = [Blocks.of_array(array.data) for array in features.values()]
    return later(_assemble, features.drop_vars(list(features)), layouts, *chunks)


def _assemble(coordinates: xr.Dataset, layouts: dict[Any, Any], *chunks: list[Any]) -> xr.Dataset:
    variables = {}
    for (kind, (dims, n_blocks)), own in zip(layouts.items(), chunks, strict=True):
        grid = np.fromiter(own, object, len(own)).reshape(n_blocks)
        variables[kind] = (dims, np.block(grid.tolist()))
    return coordinates.assign(variables)


def table_rows(features: xr.Dataset, labels: pd.DataFrame, dims: Sequence[str]) -> pd.DataFrame:
    shape = {dim: features.sizes[dim] for dim in ("recording", *dims)}
    columns = {}
    for name in (*dims, "channel_a", "channel_b", "onset"):
        if name in features.coords:
            values = features[name].variable.set_dims(shape).to_numpy().ravel()
            columns[name] = values if values.dtype.kind in "iuf" else values.astype(object)
    for kind, array in features.items():
        for name, column in _columns_of(array, str(kind), list(shape)).items():
            columns[name] = column.variable.set_dims(shape).to_numpy().ravel()
    if "fit_status" in columns:
        codes = np.nan_to_num(columns["fit_status"]).astype(int)
        columns["fit_status"] = np.array(FIT_STATUSES, object)[codes]
    of_row = np.repeat(np.arange(len(labels)), prod(features.sizes[dim] for dim in dims))
    rows = pd.concat([labels.iloc[of_row].reset_index(drop=True), pd.DataFrame(columns)], axis=1)
    if "epoch" in dims and "seconds" in rows:  # those after a recording's end only pad it
        # In a condition, so do those of the other conditions.
        is_own = rows["seconds"] > 0 if "condition" in rows else rows["seconds"].notna()
        rows = rows[is_own].reset_index(drop=True)
    return rows


def _columns_of(array: xr.DataArray, kind: str, dims: list[str]) -> dict[str, xr.DataArray]:
    """Named so that R takes them as they are, such as `band_power_alpha`."""
    others = [dim for dim in array.dims if dim not in dims]
    if not others:
        return {kind: array}
    (dim,) = others
    columns = {}
    for number, level in enumerate(array[dim].to_numpy().tolist()):
        suffix = f"{level:.4g}ms" if dim == "scale_ms" else str(level).replace(" ", "_")
        columns[f"{kind}_{suffix}"] = array.isel({dim: number})
    return columns


def feature_means(features: xr.Dataset) -> Any:
    """Each group's mean of each column of the main table, by channel or else by onset."""
    kinds = [kind for kind in features if kind not in (*OWN_TABLES, "seconds")]
    if not kinds:
        return pd.DataFrame({"group": pd.Series([], dtype=str)})
    along = "epoch" if "epoch" in features.dims else "channel"
    numbers, groups = pd.factorize(features["group"].to_numpy().astype(str), sort=True)
    bare = without_labels(features[kinds])
    if along == "epoch" and "recording" in bare["onset"].dims:
        bare = bare.assign_coords(onset=bare["onset"].mean("recording"))
    n_cells = sum(array.size for array in bare.values()) // len(numbers)
    batches = [slice(rows.start, rows.stop) for rows in plan_blocks([n_cells] * len(numbers))]
    blocks = Blocks.of(in_one_task(bare.isel(recording=rows)) for rows in batches)
    sums = blocks.map(_sums, Each([numbers[rows] for rows in batches]), along)
    return sums.combine(_means, groups.tolist(), along)


def _sums(features: xr.Dataset, groups: np.ndarray, along: str) -> dict[int, list[xr.Dataset]]:
    """For each group among these recordings, the sum and the number of its values."""
    others = [dim for dim in ("recording", "channel") if dim != along]
    by_group = {group: features.isel(recording=groups == group) for group in set(groups.tolist())}
    return {group: [own.sum(others), own.notnull().sum(others)] for group, own in by_group.items()}


def _means(parts: list[dict[int, list[xr.Dataset]]], groups: list[str], along: str) -> pd.DataFrame:
    means = []
    for number in range(len(groups)):
        total, n_values = map(
            partial(reduce, add),
            zip(*(part[number] for part in parts if number in part), strict=True),
        )
        means.append(total / n_values.where(n_values > 0))
    return table_rows(xr.concat(means, "recording"), pd.DataFrame({"group": groups}), (along,))
