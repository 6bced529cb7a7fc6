"""Tables that may be too large to hold. They are Dask DataFrames, and are used as pandas tables."""

from collections.abc import Callable, Sequence
from typing import TypeAlias

import dask.dataframe as dd
import pandas as pd

from eegdask.compute.blocks import Blocks

LazyTable: TypeAlias = dd.DataFrame


def as_lazy(table: LazyTable | pd.DataFrame) -> LazyTable:
    """Return a lazy table as it is, and a pandas table as one partition."""
    if isinstance(table, pd.DataFrame):
        return dd.from_pandas(table.reset_index(drop=True), npartitions=1)
    return table


def join_lazy(tables: Sequence[LazyTable]) -> LazyTable:
    """Put lazy tables below each other."""
    return dd.concat(list(tables))


def join_tables(tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """Put pandas tables below each other, and number their rows anew."""
    return pd.concat(tables, ignore_index=True)


def reduce_table(table: LazyTable, keep: Callable[[pd.DataFrame], pd.DataFrame]) -> pd.DataFrame:
    """Apply `keep` to each partition, and again to what they leave together."""
    return keep(pd.concat(Blocks.of_table(table).map(keep).gather()))
