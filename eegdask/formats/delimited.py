"""CSV and TSV: a recording with a column for each channel, or many in one long table."""

import re
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import csv

from eegdask.core.text import MISSING, column_key, tidy
from eegdask.corpus.channels import is_standard, plain_name
from eegdask.corpus.trace import Trace
from eegdask.errors import InputError, listing
from eegdask.formats.common.format import Format
from eegdask.formats.common.matrices import from_matrix, is_clock
from eegdask.formats.common.opened import Opened, check_loadable, check_size, microvolts_in
from eegdask.formats.common.roles import ROLES, role_columns
from eegdask.formats.common.settings import InputOptions
from eegdask.formats.common.sniffing import Shape, is_text, sniff

_TIME = re.compile(
    r"(\w+_)?(t|times?|timestamps?|time_stamp|zeit|temps|tiempo|sec|seconds|ms|s)(_\w+)?"
)
_INDEX = re.compile(r"(|index|idx|n|no|nr|row|samples?|frame|x|unnamed)(_\w*)?")
_WITH_UNIT = re.compile(r"(.+?)\s*[(\[_ ]\s*(\w+)\s*[)\]]?")
_PARTS = ("subject", "group", "condition", "session", "run", "recording")


def open_delimited(path: str, options: InputOptions) -> list[Opened]:
    shape = sniff(path, options)
    if shape is None:
        return []
    width = len(shape.sample[0])
    header = shape.header or [""] * width
    keys = [column_key(name) for name in header]
    roles = role_columns(keys, {name: ROLES.get(name, (name,)) for name in _PARTS})
    ids = [row[roles["subject"]] for row in shape.sample] if "subject" in roles else []
    has_electrodes = any(is_standard(plain_name(name)) for name in header)
    if 2 * len(set(ids)) > len(shape.sample) and not has_electrodes:
        return []  # a row for each subject: a participant table
    if len(set(ids)) == len(ids) > 7 and all(map(str.isdigit, ids)):
        del roles["subject"]  # it only counts the rows
    texts = [i for i in range(width) if i in roles.values() or is_text(shape.sample, i)]
    numbers, words = _read_columns(path, shape, texts, options)
    unnamed = [i for i in numbers if not header[i] and np.isnan(numbers[i]).all()]
    numbers = {i: values for i, values in numbers.items() if i not in unnamed}
    if not numbers:
        raise InputError("it has no column of numbers.")
    if shape.header is None:
        if words:
            raise InputError(
                "it has text in its rows, and no header. Give a column for each channel."
            )
        opened = from_matrix(np.array(list(numbers.values())), options)
        opened.notes += shape.notes
        return [opened]
    trials = [
        pd.factorize((numbers | words)[i])[0]
        for i, key in enumerate(keys)
        if key in ("trial", "epoch")
    ]
    numbers = {i: values for i, values in numbers.items() if keys[i] not in ("trial", "epoch")}
    clocks = [i for i in numbers if _is_clock(keys[i], header[i], numbers[i])]
    channels = [i for i in numbers if i not in clocks]
    check_size(len(channels), len(numbers[next(iter(numbers))]))
    labels, scales = zip(*(_label_and_scale(header[i], options) for i in channels), strict=True)
    signal = np.array(
        [numbers.pop(i) * scale for i, scale in zip(channels, scales, strict=True)], np.float32
    )
    notes = shape.notes
    if unused := [header[i] or "(no name)" for i in words if i not in roles.values()]:
        notes.append(f"Left out, not numbers: {listing(unused)}.")
    rising = [i for i in clocks if np.mean(np.diff(numbers[i]) < 0) < 0.2]
    if others := [header[i] or "(no name)" for i in clocks if i not in rising]:
        notes.append(f"Left out, named like time or an index: {listing(others)}.")
    clock = min(rising, key=lambda i: not _TIME.fullmatch(keys[i]), default=None)
    found = []
    for columns, rows in _recordings(words, roles, signal.shape[1]):
        opened = Opened(
            Trace.of(signal[:, rows]), list(labels), None, columns=columns, notes=[*notes]
        )
        if clock is not None:
            opened.sfreq, opened.breaks = _timing(numbers[clock][rows], keys[clock], options)
        elif np.mean(np.diff(rows) > 1) < 0.5 if len(rows) > 1 else False:
            opened.breaks = (np.flatnonzero(np.diff(rows) > 1) + 1).tolist()
        opened.breaks += [
            int(at) + 1 for own in trials for at in np.flatnonzero(np.diff(own[rows]))
        ]
        found.append(opened)
    return found


def _read_columns(
    path: str, shape: Shape, texts: list[int], options: InputOptions
) -> tuple[dict[int, np.ndarray], dict[int, pd.Categorical]]:
    width = len(shape.sample[0])
    names = [str(i) for i in range(width)]
    kinds = {
        str(i): pa.dictionary(pa.int32(), pa.string()) if i in texts else pa.float64()
        for i in range(width)
    }
    reading = {"skip_rows": shape.skipped_lines, "column_names": names, "use_threads": False}
    reading["encoding"] = shape.encoding
    parts, n_rows = [], 0
    try:
        with pa.OSFile(path) as file:
            for batch in csv.open_csv(
                file,
                csv.ReadOptions(block_size=max(2**22, 64 * width), **reading),
                csv.ParseOptions(delimiter=shape.delimiter, invalid_row_handler=_skip_if_blank),
                csv.ConvertOptions(
                    column_types=kinds, null_values=[*MISSING, " "], decimal_point=shape.decimal,
                    strings_can_be_null=True,
                ),
            ):  # fmt: skip
                parts.append(batch)
                n_rows += len(batch)
                check_loadable(n_rows * width)
    except (pa.ArrowInvalid, UnicodeDecodeError) as error:
        raise InputError(_explained(str(error), shape)) from None
    table = pa.Table.from_batches(parts)
    numbers = {i: table[i].to_numpy() for i in range(width) if i not in texts}
    words = {i: table[i].to_pandas().array for i in texts}
    empty = np.all([column.is_null().to_numpy() for column in table.columns], axis=0)
    filled = np.flatnonzero(~empty)
    keep = np.zeros(len(empty), bool)
    keep[filled[0] if len(filled) else 0 : filled[-1] + 1 if len(filled) else 0] = True
    spelled_out = any(cell.lower() == "nan" for row in shape.sample for cell in row)
    labelled = texts or any(
        _is_clock(column_key(h), h, numbers[i][filled]) for i, h in enumerate(shape.header or [])
    )
    meaning = options.empty_rows or ("skip" if labelled else "break" if spelled_out else None)
    if meaning is None and (empty & keep).any():
        raise InputError(
            f"row {np.argmax(empty & keep) + 1} of its numbers is empty, which may be a "
            'blank line or a missing sample. Set input.empty_rows to "skip" or "break".'
        )
    keep = ~empty if meaning == "skip" else keep
    rows: Any = slice(None) if keep.all() else keep
    return {i: v[rows] for i, v in numbers.items()}, {i: v[rows] for i, v in words.items()}


def _skip_if_blank(row: Any) -> str:
    return "error" if row.text.strip(' \t,;"\x1a') and not row.text.startswith("#") else "skip"


def _explained(error: str, shape: Shape) -> str:
    if match := re.search(r"column #(\d+): Row #(\d+).*invalid value (.*)", error, re.S):
        column = shape.header[int(match[1])] if shape.header else int(match[1]) + 1
        return f"{match[3][:60]} in column {column}, row {match[2]}, is not a number."
    if match := re.search(r"Row #(\d+): Expected (\d+) columns, got (\d+)", error):
        return f"row {match[1]} has {match[3]} fields instead of {match[2]}. Is it cut short?"
    return f"it is not a valid table: {error[:200]}"


def _is_clock(key: str, header: str, values: np.ndarray) -> bool:
    if is_standard(plain_name(header)):
        return False
    return bool(_TIME.fullmatch(key) or _INDEX.fullmatch(key)) or is_clock(values[:10_000])


def _label_and_scale(header: str, options: InputOptions) -> tuple[str, float | None]:
    match = _WITH_UNIT.fullmatch(header)
    scale = microvolts_in(match[2]) if match else None
    return (match[1], scale) if match and scale else (header, microvolts_in(options.unit))


def _recordings(
    words: dict[int, pd.Categorical], roles: dict[str, int], n_rows: int
) -> list[tuple[dict[str, str], np.ndarray]]:
    if "subject" not in roles:
        return [({}, np.arange(n_rows))]
    table = pd.DataFrame(
        {name: words[column].map(tidy, na_action="ignore") for name, column in roles.items()}
    )
    if (lacking := table["subject"].isna()).any():
        raise InputError(f"row {lacking.argmax() + 1} of its numbers has no subject.")
    folded = table.apply(lambda column: column.map(str.casefold, na_action="ignore"))
    codes = folded.groupby(list(roles), sort=False, dropna=False, observed=True).ngroup()
    return [
        ({name: str(value) for name, value in table.iloc[rows[0]].dropna().items()}, rows)
        for rows in codes.groupby(codes).indices.values()
    ]


def _timing(times: np.ndarray, key: str, options: InputOptions) -> tuple[float | None, list[int]]:
    """The rate, if none was given and the column is plainly in seconds or ms; and its jumps."""
    steps = np.diff(times)
    if not (steps > 0).any():
        return None, []
    usual = np.median(steps[steps > 0])
    jumps = (steps < 0) | (steps > (1.75 if (steps > 0).mean() > 0.99 else 2.5) * usual)
    breaks = (np.flatnonzero(jumps) + 1).tolist()
    step, words = np.nanmean(steps[~jumps]), set(key.split("_"))
    in_seconds = words & {"s", "sec", "seconds"} or (
        len(words) == 1 and _TIME.fullmatch(key) and step < 1 / 16
    )
    if options.sfreq or not ("ms" in words or in_seconds):
        return None, breaks
    rate = (1000 if "ms" in words else 1) / step
    return float(round(rate) if abs(rate - round(rate)) < 2e-3 * rate else round(rate, 3)), breaks


FORMAT = Format((".csv", ".tsv"), open_delimited)
