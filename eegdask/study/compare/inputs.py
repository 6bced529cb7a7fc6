"""The ways in to `compare` and `reliability`."""

import os
from dataclasses import replace
from typing import Any, TypeAlias

import pandas as pd
import xarray as xr

from eegdask.errors import InputError
from eegdask.features.dataset import decoded_attrs
from eegdask.study.compare.array_values import array_values
from eegdask.study.compare.request import Request
from eegdask.study.compare.table_values import table_values
from eegdask.study.compare.user_tables import read_table
from eegdask.study.compare.values import Values

Measures: TypeAlias = xr.DataArray | xr.Dataset | pd.DataFrame | str | os.PathLike[str]


def values_of(data: Any, request: Request) -> Values:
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
