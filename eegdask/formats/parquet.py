"""Parquet: a recording with a column for each channel, or many in one long table."""

import re

import numpy as np
import pandas as pd
import pyarrow as pa

from eegdask.core.input_options import InputOptions
from eegdask.core.text import MISSING, tidy
from eegdask.errors import InputError, in_brief, listing
from eegdask.formats.common.format import Format
from eegdask.formats.common.opened import Opened, check_loadable
from eegdask.formats.tables.names import marker_columns, roles_in
from eegdask.formats.tables.recordings import open_table
from eegdask.formats.tables.stamps import convert_stamps
from eegdask.formats.tables.table import Table

MOST_UNPACKED_BYTES = 2**31
_PER_SECOND = {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}
_UNNAMED_INDEX = re.compile(r"__index_level_\d+__")


def open_parquet(path: str, options: InputOptions) -> list[Opened]:
    try:
        table = _as_table(_read(path), options)
    except (pa.ArrowException, OSError, UnicodeError) as error:
        raise InputError(f"it is not valid Parquet, or is cut short: {in_brief(error)}") from None
    return [] if table is None else open_table(table, options)


def _read(path: str) -> pa.Table:
    from pyarrow import parquet

    with pa.OSFile(path) as file:
        metadata = parquet.read_metadata(file)
        groups = [metadata.row_group(number) for number in range(metadata.num_row_groups)]
        n_rows = max(metadata.num_rows, sum(group.num_rows for group in groups))
        check_loadable(n_rows * metadata.num_columns)
        if sum(group.total_byte_size for group in groups) > MOST_UNPACKED_BYTES:
            raise InputError(f"it unpacks to more than the limit of {MOST_UNPACKED_BYTES:,} bytes.")
        schema = metadata.schema.to_arrow_schema()
        if nested := [field.name for field in schema if pa.types.is_nested(field.type)]:
            raise InputError(
                f"it has lists or records in {listing(nested)}. Give a column for each channel, "
                "and a row for each sample."
            )
        # Text stays a dictionary, since one long word in every row could fill the memory.
        source = parquet.ParquetFile(
            file, read_dictionary=schema.names, page_checksum_verification=True
        )
        stored = source.read(use_threads=False)
    stored.validate(full=True)
    return stored


def _as_table(stored: pa.Table, options: InputOptions) -> Table | None:
    """Return the loaded table, or None for one of participants or of words alone."""
    if not stored.num_rows:
        raise InputError("it has no rows.")
    header = _header(stored.column_names)
    roles = roles_in(header, lambda column: list(map(str, stored[column][:2000].to_pylist())))
    if roles is None:
        return None
    table = Table(header, {}, {}, roles, markers=marker_columns(header, roles, options))
    for column, values in enumerate(stored.columns):
        kind = values.type
        is_label = column in roles.values() or column in table.markers
        if is_label:
            table.words[column] = _words(values)
        elif pa.types.is_timestamp(kind) or pa.types.is_duration(kind) or pa.types.is_time(kind):
            table.numbers[column] = _seconds(values)
            table.dates.append(column)
        elif pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind):
            table.numbers[column] = values.cast(pa.float64(), safe=False).to_numpy()
        else:
            table.words[column] = _words(values)
    if not table.numbers:
        return None
    convert_stamps(table)
    return table


def _header(names: list[str]) -> list[str]:
    """Return the columns' names, without those that pandas makes up for an index or a matrix."""
    header = ["" if _UNNAMED_INDEX.fullmatch(name) else tidy(name) for name in names]
    named = list(filter(None, header))
    if named == [str(number) for number in range(len(named))]:
        return [""] * len(header)
    return header


def _seconds(values: pa.ChunkedArray) -> np.ndarray:
    """Return the seconds since the first time, so that nanoseconds keep their precision."""
    whole = pa.int32() if pa.types.is_time32(values.type) else pa.int64()
    ticks = values.cast(whole).fill_null(0).to_numpy()
    is_known = values.is_valid().to_numpy()
    seconds = (ticks - ticks[is_known.argmax()]) / _PER_SECOND[values.type.unit]
    return np.where(is_known, seconds, np.nan)


def _words(values: pa.ChunkedArray) -> pd.Categorical:
    encoded = values.dictionary_encode().unify_dictionaries().combine_chunks()
    texts = pd.Series(encoded.dictionary.cast(pa.string()).to_pylist(), dtype=object)
    # Two stored values can be one text, or can stand for a missing one.
    codes, distinct = pd.factorize(texts.mask(texts.isin(MISSING)))
    places = encoded.indices.cast(pa.int64()).fill_null(-1).to_numpy()
    return pd.Categorical.from_codes(np.append(codes, -1)[places], distinct)


FORMAT = Format((".parquet", ".pq"), open_parquet)
