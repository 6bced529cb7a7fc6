"""Telling, from the start of a text table, where its header is and how it is written."""

import re
from collections import Counter
from dataclasses import dataclass
from itertools import pairwise

from eegdask.core.text import MISSING, decode, find_delimiter, lines_of, split, tidy
from eegdask.errors import InputError
from eegdask.formats.common.opened import microvolts_in
from eegdask.formats.common.settings import InputOptions

_HEAD_BYTES = 2**20
_NUMBER = re.compile(r"[-+]?(\d[\d.,]*|[.,]\d+)([eE][-+]?\d+)?|[-+]?inf", re.I)


@dataclass(frozen=True)
class Shape:
    encoding: str
    delimiter: str
    decimal: str
    skipped_lines: int
    header: list[str] | None
    sample: list[list[str]]
    notes: list[str]


def sniff(path: str, options: InputOptions) -> Shape | None:
    with open(path, "rb") as file:
        head = file.read(_HEAD_BYTES)
        head += file.readline(2**26) if b"\n" not in head and b"\r" not in head else b""
        whole = not file.read(1)
    text, encoding, notes = decode(head, options.encoding, whole)
    lines = lines_of(text)
    lines = lines if whole or len(lines) < 2 else lines[:-1]
    delimiter = find_delimiter(lines)
    rows = [split([line], delimiter)[0] for line in lines[:2000]]
    numeric = [number for number, row in enumerate(rows) if _is_data(row)]
    if not numeric:
        if sum(map(any, rows)) > 1:
            return None
        raise InputError("it has no rows of numbers.")
    width = Counter(len(rows[number]) for number in numeric).most_common(1)[0][0]
    first = _first_data_row(rows, [number for number in numeric if len(rows[number]) == width])
    above = [row for row in rows[:first] if any(row) and not row[0].lower().startswith("sep=")]
    units = above.pop() if len(above) > 1 and _is_units(above[-1]) else None
    header = above[-1] if above else None
    if header is not None:
        header[0] = header[0].lstrip("#% ")
        if len(header) == 1 and width == 2 and delimiter == ",":
            # One column with decimal commas.
            delimiter, width, rows = ";", 1, [[tidy(line)] for line in lines[:2000]]
        if len(header) == width - 1 and any(row[-1] for row in rows[first:] if row):
            header = ["", *header]  # R writes no name above its row names
        if len(header) > width + 1 or (len(header) < width - 1 and sum(map(bool, header)) > 1):
            raise InputError(
                f"its header has {len(header)} fields, but line {first + 1} has {width}."
            )
        header = [*header, ""][:width] if sum(map(bool, header)) >= min(2, width) else None
        if header and units:
            header = [
                f"{name} [{unit.strip('()[]')}]" if _is_unit(unit) else name
                for name, unit in zip(header, [*units, *[""] * width], strict=False)
            ]
    elif width > 2 and rows[first] in ([str(i + shift) for i in range(width)] for shift in (0, 1)):
        first += 1  # the column numbers that pandas writes
    elif width > 2 and rows[first] == ["", *map(str, range(width - 1))]:
        first += 1
    sample = [row for row in rows[first:] if len(row) == width and any(row)]
    if not sample:
        raise InputError("it has no rows of numbers.")
    decimal = options.decimal or _decimal_mark(sample, delimiter)
    return Shape(encoding, delimiter, decimal, first, header, sample, notes)


def _first_data_row(rows: list[list[str]], alike: list[int]) -> int:
    """A title or a header can hold numbers too, but then has words where the data has none."""
    later = [rows[number] for number in alike[len(alike) // 2 :][:50]]
    columns = [column for column in range(len(later[0])) if not is_text(later, column)]

    def words(row: list[str]) -> int:
        cells = (row[column] for column in columns if column < len(row))
        return sum(cell not in MISSING and not _NUMBER.fullmatch(cell) for cell in cells)

    # Once two rows of data have come, words further down are an error and not a header.
    clean = [n for n in alike[:50] if not words(rows[n]) and all(rows[n][c] for c in columns[1:2])]
    stop = next((a for a, b in pairwise(clean) if b == a + 1), min(50, alike[-1]))
    headers = [
        n for n, row in enumerate(rows[:stop])
        if 2 * words(row) > len(columns)
        and re.search(r"[^\W\d]", "".join(row[c] for c in columns if c < len(row)))
    ]  # fmt: skip
    after = [number for number in alike if number > max(headers, default=-1)]
    return after[0] if headers else next((n for n in after if not words(rows[n])), after[0])


def _is_unit(cell: str) -> bool:
    return cell.strip("()[]") in ("s", "ms") or microvolts_in(cell.strip("()[]")) is not None


def _is_units(row: list[str]) -> bool:
    cells = [cell for cell in row if cell]
    bracketed = all(cell[0] in "([" for cell in cells)
    return bracketed or set(cells) <= set(MISSING) or any(map(_is_unit, cells))


def _is_data(row: list[str]) -> bool:
    """Mostly numbers, or numbers beside a few labels."""
    n_numbers = sum(bool(_NUMBER.fullmatch(cell)) for cell in row)
    n_words = sum(cell not in MISSING for cell in row) - n_numbers
    all_missing = any(cell.lower() == "nan" for cell in row) and not n_words
    return all_missing or (n_numbers > 0 and n_words <= max(3, n_numbers))


def is_text(sample: list[list[str]], column: int) -> bool:
    cells = [row[column] for row in sample if row[column] not in MISSING]
    return 2 * sum(not _NUMBER.fullmatch(cell) for cell in cells) > len(cells)


def _decimal_mark(sample: list[list[str]], delimiter: str) -> str:
    cells = [cell for row in sample for cell in row if _NUMBER.fullmatch(cell)]
    mark = "," if sum("," in cell for cell in cells) > sum("." in cell for cell in cells) else "."
    marked = [cell for cell in cells if mark in cell]
    may_group = (mark == "," or delimiter == ";") and 0 < len(marked) < len(cells)
    if may_group and all(re.fullmatch(r"[-+]?[1-9]\d{0,2}[.,]\d{3}", cell) for cell in marked):
        raise InputError(
            f"{marked[0]!r} may be a decimal or a number of thousands. Set input.decimal, or save "
            "it without thousands separators."
        )
    return mark
