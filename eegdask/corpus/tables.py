"""Writing result tables, and reading large ones back lazily."""

import codecs
import re
import shutil
import uuid
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import dask.dataframe as dd
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from eegdask.compute.blocks import Blocks, Each, Lazy, map_blocks
from eegdask.compute.planning import plan_blocks
from eegdask.core.lock import taken_over
from eegdask.core.paths import OUR_PARTIAL, Location, guarded

MOST_ROWS_IN_CSV = 1_000_000  # a spreadsheet ends at 1,048,576
_ROW_GROUP = 250_000
_ROWS_AT_ONCE = 20_000  # Text takes several times the memory of the numbers that it spells.
_LIST_COLUMNS = ("mean_waveform", "trace", "marks")


@dataclass(frozen=True)
class Spreadsheet:
    """A lazy table that is to be written as CSV too."""

    table: dd.DataFrame


def write_small(table: pd.DataFrame, folder: Location, name: str) -> None:
    with (folder / f"{name}.parquet").replacing() as file:
        pq.write_table(_to_arrow(table), file)
    if "csv" in suffixes_of(table):
        starts = range(0, max(1, len(table)), _ROWS_AT_ONCE)
        parts = [_encode_csv(table.iloc[at : at + _ROWS_AT_ONCE], header=not at) for at in starts]
        start = _start_of_csv(all(part.isascii() for part in parts))
        (folder / f"{name}.csv").write_bytes(b"".join([start, *parts]))


def suffixes_of(table: pd.DataFrame | dd.DataFrame | Spreadsheet) -> list[str]:
    """Return the suffixes of the files that a table is written to."""
    if isinstance(table, pd.DataFrame):
        has_csv = not any(_holds_lists(column) for _, column in table.items())
    else:
        has_csv = isinstance(table, Spreadsheet)
    return ["parquet", "csv"] if has_csv else ["parquet"]


def _encode_csv(table: pd.DataFrame, header: bool) -> bytes:
    safe = pd.DataFrame({name: _inert_column(column) for name, column in table.items()})
    safe.columns = safe.columns.map(_inert)
    return safe.to_csv(index=False, header=header, lineterminator="\r\n").encode()


def _start_of_csv(is_ascii: bool) -> bytes:
    """Return the byte-order mark, where spreadsheets need it to read UTF-8."""
    return b"" if is_ascii else codecs.BOM_UTF8


def _holds_lists(column: pd.Series) -> bool:
    if column.name not in _LIST_COLUMNS or column.dtype != object:
        return False
    return not any(isinstance(value, str) for value in column.head())


def _inert_column(column: pd.Series) -> pd.Series:
    if column.dtype.kind in "biuf":
        return column
    is_risky = any(_inert(value) is not value for value in column.astype(object).unique())
    return column.map(_inert) if is_risky else column


def _inert(value: Any) -> Any:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    risky = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{value}" if risky else value


def write_large(table: dd.DataFrame | Spreadsheet, folder: Location, name: str) -> Lazy:
    """Return the lazy writing of a table. Workers write its parts, and one then joins them."""
    scratch = folder / f".{name}.parts" / uuid.uuid4().hex  # tasks of a killed run may still write
    _claim(folder, name).write_json({"scratch": scratch.url})
    is_sheet = isinstance(table, Spreadsheet)
    frame = table.table if isinstance(table, Spreadsheet) else table
    partitions = Blocks.of_table(frame)
    numbers = Each(range(len(partitions)))
    parts = partitions.map(_write_part, numbers, scratch.url)
    texts = partitions.map(_write_text, numbers, scratch.url) if is_sheet else Blocks.of([])
    return parts.combine(_join_parts, texts, folder.url, name, scratch.url)


def _claim(folder: Location, name: str) -> Location:
    """Return the file that tells workers, which hold no lock, whose parts may become the table."""
    return folder / f".{name}.parts" / "claim.json"


def revoke_claims(folder: Location) -> None:
    """Keep the workers of earlier runs from publishing their tables."""
    for entry in folder.names():
        if _holds_our_parts(folder, entry):
            _claim(folder, entry[1:].removesuffix(".parts")).write_json({})


def tidy_leftovers(folder: Location) -> None:
    """Remove the parts of large tables, and what killed writes have left."""
    for entry in folder.names():
        if OUR_PARTIAL.fullmatch(entry) or _holds_our_parts(folder, entry):
            (folder / entry).tidy_away()


def _holds_our_parts(folder: Location, entry: str) -> bool:
    if not re.fullmatch(r"\.\w+\.parts", entry):
        return False
    ours = re.compile(rf"claim\.json|[0-9a-f]{{32}}|{OUR_PARTIAL.pattern}")
    names = (folder / entry).content()
    return bool(names) and all(map(ours.fullmatch, names))


def _to_arrow(table: pd.DataFrame) -> pa.Table:
    columns = {}
    for name, column in table.items():
        kind = pa.list_(pa.float64()) if _holds_lists(column) else None
        array = pa.array(column, kind, from_pandas=True)
        is_text = pa.types.is_null(array.type) or pa.types.is_large_string(array.type)
        columns[str(name)] = array.cast(pa.string()) if is_text else array
    return pa.table(columns)


def _write_part(partition: pd.DataFrame, number: int, scratch: str) -> str:
    part = Location(scratch) / f"{number}.parquet"
    with part.replacing() as file:
        pq.write_table(_to_arrow(partition), file, row_group_size=_ROW_GROUP)
    return part.url


def _write_text(partition: pd.DataFrame, number: int, scratch: str) -> tuple[str, bool]:
    """Write a partition as CSV, and return its address and whether it is all ASCII."""
    part = Location(scratch) / f"{number}.csv"
    text = _encode_csv(partition, header=number == 0)
    part.write_bytes(text)
    return part.url, text.isascii()


def _join_parts(
    parts: Sequence[str], texts: Sequence[tuple[str, bool]], url: str, name: str, scratch: str
) -> None:
    folder = Location(url)

    def confirm() -> None:
        if _claim(folder, name).read_json() != {"scratch": scratch}:
            raise taken_over(folder)

    confirm()  # its parts may be gone
    with guarded((folder, confirm)):
        _stream(parts, folder / f"{name}.parquet")
        if texts:
            _concatenate(texts, folder / f"{name}.csv")


def _concatenate(texts: Sequence[tuple[str, bool]], table: Location) -> None:
    with table.replacing() as target:
        target.write(_start_of_csv(all(is_ascii for _, is_ascii in texts)))
        for url, _ in texts:
            with Location(url).open() as file:
                shutil.copyfileobj(file, target)


def _stream(parts: Sequence[str], table: Location) -> None:
    with Location(parts[0]).open() as file:
        schema = pq.read_schema(file)
    with table.replacing() as target, pq.ParquetWriter(target, schema) as writer:
        for part in parts:
            with Location(part).open() as file:
                for batch in pq.ParquetFile(file).iter_batches(_ROW_GROUP):
                    writer.write_batch(batch)


def read_large(folder: Location, name: str, columns: Sequence[str]) -> dd.DataFrame:
    location = folder / f"{name}.parquet"
    with location.open() as file:
        metadata = pq.read_metadata(file)
    sizes = [metadata.row_group(number).num_rows for number in range(metadata.num_row_groups)]
    meta = metadata.schema.to_arrow_schema().empty_table().select(list(columns)).to_pandas()
    groups = Each(list(map(list, plan_blocks(sizes, _ROW_GROUP))) or [[]])
    return map_blocks(_read_row_groups, location.url, groups, list(columns)).as_table(meta)


def _read_row_groups(url: str, groups: list[int], columns: list[str]) -> pd.DataFrame:
    with Location(url).open() as file:
        return pq.ParquetFile(file).read_row_groups(groups, columns).to_pandas()
