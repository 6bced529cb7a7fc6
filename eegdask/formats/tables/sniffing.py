"""Telling, from the start of a text table, where its header is and how it is written."""

import re
from collections import Counter
from dataclasses import dataclass, field
from itertools import chain, pairwise

from eegdask.core.input_options import InputOptions
from eegdask.core.text import MISSING, find_delimiter, split, tidy
from eegdask.errors import InputError
from eegdask.formats.common.opened import microvolts_in
from eegdask.formats.tables.emotiv import labels_in_title
from eegdask.formats.tables.stamps import is_stamp

_DEVICE_TITLE = re.compile(r"title:|%.*=|%\s*OpenBCI", re.I)
# Also with a sign or a bracket that is not understood, and a spreadsheet's mark of an error.
_DAMAGED_NUMBER = re.compile(r"\W*\d[\d\W]*([eE][-+]?\d+)?|#[A-Z/0]+[!?]")
_MAYBE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_NUMBER = re.compile(r"[-+]?(\d[\d.,]*|[.,]\d+)([eE][-+]?\d+)?|[-+]?inf", re.I)


@dataclass(frozen=True)
class Shape:
    encoding: str
    delimiter: str
    decimal: str
    skipped_lines: int
    header: list[str] | None
    sample: list[list[str]]
    title: str  # the text above the numbers
    notes: list[str] = field(default_factory=list)

    @property
    def width(self) -> int:
        return len(self.sample[0])


def sniff(
    lines: list[str], encoding: str, delimiter: str | None, options: InputOptions
) -> Shape | None:
    """Return a table's shape from its first lines, or None if it has words alone."""
    delimiter = delimiter or find_delimiter(lines)
    if delimiter == "," and _has_only_decimal_commas(lines[:2000], options):
        delimiter = ";"
    rows = _rows_below_title(lines, delimiter)
    if not any(map(_is_data, rows)):
        if sum(map(any, rows)) > 1:
            return None
        raise InputError("it has no rows of numbers.")
    first = _first_data_row(rows, _usual_data_rows(rows))
    width = len(rows[first])
    first = _with_damaged_rows(rows, first, width)
    title = "\n".join(", ".join(split([line], delimiter)[0]) for line in lines[:first])
    header, units = _header_and_units(rows[:first])
    if labels := labels_in_title(title):
        header = header if header and sum(map(bool, header)) >= width - 1 else labels
    if width == 1 and header and (re.search("[:=]", header[0]) or _is_set_apart(rows, first)):
        header = None  # a title, and not the channel's name
    if header is not None:
        if (len(header), width, delimiter) == (1, 2, ","):
            # One column with decimal commas.
            delimiter = ";"
            width = 1
            rows = [[tidy(line)] for line in lines[:2000]]
        header = _fitted_header(header, rows, first, width)
        if header and units:
            header = _with_units(header, units)
    elif _is_column_numbers(rows[first]):
        first += 1
    sample = _full_rows(rows[first:], width)
    decimal = options.decimal or _decimal_mark(sample, delimiter)
    return Shape(encoding, delimiter, decimal, first, header, sample, title)


def _rows_below_title(lines: list[str], delimiter: str) -> list[list[str]]:
    """Return a row for each line. A device's title gives empty rows, lest it pass for data."""
    rows = [split([line], delimiter)[0] for line in lines[:2000]]
    for number, row in enumerate(rows[:50]):
        if row and _DEVICE_TITLE.match(row[0]):
            rows[number] = []
    return rows


def _is_set_apart(rows: list[list[str]], first: int) -> bool:
    """Whether a blank line comes before the data, and not after each of its rows."""
    return not any(rows[first - 1]) and all(map(any, rows[first : first + 2]))


def _with_damaged_rows(rows: list[list[str]], first: int, width: int) -> int:
    """Return the first row of data, counting faulty ones, which must not pass for a header."""
    for number in reversed(range(first)):
        if _is_damaged_data(rows[number], width):
            first = number
        elif any(rows[number]):
            break
    return first


def _is_damaged_data(row: list[str], width: int) -> bool:
    if len(row) == width == 1:
        return bool(row[0] and row[0] in MISSING) or bool(_DAMAGED_NUMBER.fullmatch(row[0]))
    if len(row) > 1 and is_stamp(row[0]):
        return True
    numbers = [cell for cell in row if _DAMAGED_NUMBER.fullmatch(cell)]
    if 2 * len(numbers) < max(width, 2):
        return False
    # Channels may be numbered, and a title may give a rate or a size.
    is_small = all(cell.isdecimal() and len(cell) < 5 for cell in numbers)
    return not is_small and (len(numbers) > 1 or row[0] in numbers)


def _has_only_decimal_commas(lines: list[str], options: InputOptions) -> bool:
    """Whether rows such as `-12,05` are one number, and not two whole ones."""
    filled = [line.strip() for line in lines if line.strip()]
    later = filled[len(filled) // 2 :]
    if not all(re.fullmatch(r"[-+]?\d+(,\d+([eE][-+]?\d+)?)?|nan", line, re.I) for line in later):
        return False
    marked = [line for line in later if "," in line]
    has_two_names = any(re.fullmatch(r"[^,]*[^\W\d][^,]*,[^,]+", line) for line in filled[:1])
    if not marked or options.decimal == "." or has_two_names:
        return False
    is_evident = any(re.search(r",0\d|^-0,", line) for line in marked)
    if is_evident or options.decimal or options.layout:
        return True
    has_one_name = bool(re.search(r"[^\W\d]", filled[0]))
    is_one_sided = len(marked) > 15 and any(line.startswith("-") for line in marked)
    if is_one_sided and not has_one_name and len(options.channels or ()) != 2:
        raise InputError(
            f"{marked[0]!r} may be one number with a decimal comma, or two numbers. Set "
            "input.decimal."
        )
    return False


def _usual_data_rows(rows: list[list[str]]) -> list[int]:
    """Return the places of the rows of numbers that have the commonest width."""
    numeric = [number for number, row in enumerate(rows) if _is_data(row)]
    widths = Counter(len(rows[number]) for number in numeric)
    width, _ = widths.most_common(1)[0]
    return [number for number in numeric if len(rows[number]) == width]


def _header_and_units(rows: list[list[str]]) -> tuple[list[str] | None, list[str] | None]:
    """Return the header and the row of units, if the rows above the data have them."""
    above = [row for row in rows if any(row) and not row[0].lower().startswith("sep=")]
    if not above:
        return None, None
    units = None
    if len(above) > 1 and _is_units(above[-1]):
        units = above.pop()
    header = above[-1]
    return [header[0].lstrip("#% "), *header[1:]], units


def _fitted_header(
    header: list[str], rows: list[list[str]], first: int, width: int
) -> list[str] | None:
    """Return a name for each column, or None if the row is only a title."""
    if len(header) == width - 1 and any(row[-1] for row in rows[first:] if row):
        header = ["", *header]  # R writes no name above its row names
    n_names = sum(map(bool, header))
    if len(header) > width + 1 or (len(header) < width - 1 and n_names > 1):
        raise InputError(f"its header has {len(header)} fields, but line {first + 1} has {width}.")
    if n_names < min(2, width):
        return None
    return [*header, ""][:width]


def _with_units(header: list[str], units: list[str]) -> list[str]:
    names = list(header)
    for column, unit in enumerate(units[: len(header)]):
        if _is_unit(unit):
            names[column] += f" [{unit.strip('()[]')}]"
    return names


def _is_column_numbers(row: list[str]) -> bool:
    """Say whether a row only numbers the columns, as pandas does for a table without names."""
    if len(row) <= 2:
        return False
    numbers = [str(number) for number in range(len(row) + 1)]
    return row in (numbers[:-1], numbers[1:], ["", *numbers[:-2]])


def _full_rows(rows: list[list[str]], width: int) -> list[list[str]]:
    full = [row for row in rows if len(row) == width and any(row)]
    if not full:
        raise InputError("it has no rows of numbers.")
    return full


def _first_data_row(rows: list[list[str]], candidates: list[int]) -> int:
    """Return the place of the first row of data.

    A title or a header can hold numbers too, but then has words where the data has none.
    """
    later = [rows[number] for number in candidates[len(candidates) // 2 :][:50]]
    columns = [column for column in range(len(later[0])) if not is_text(later, column)]
    stop = _end_of_headers(rows, candidates, columns)
    headers = [number for number, row in enumerate(rows[:stop]) if _is_header(row, columns)]
    if headers:
        below = [number for number in candidates if number > headers[-1]]
        return below[0]
    for number in candidates:
        if not _count_words(rows[number], columns):
            return number
    return candidates[0]


def _end_of_headers(rows: list[list[str]], candidates: list[int], columns: list[int]) -> int:
    """Return the row from which words are an error and no header: the first of two of data."""
    clean = []
    for number in candidates[:50]:
        row = rows[number]
        has_second_number = len(columns) < 2 or row[columns[1]]
        if has_second_number and not _count_words(row, columns):
            clean.append(number)
    for number, following in pairwise(clean):
        if following == number + 1:
            return number
    return min(50, candidates[-1])


def _is_header(row: list[str], columns: list[int]) -> bool:
    if 2 * _count_words(row, columns) <= len(columns):
        return False
    letter = re.search(r"[^\W\d]", "".join(_cells(row, columns)))
    return letter is not None


def _count_words(row: list[str], columns: list[int]) -> int:
    return sum(cell not in MISSING and not _NUMBER.fullmatch(cell) for cell in _cells(row, columns))


def _cells(row: list[str], columns: list[int]) -> list[str]:
    return [row[column] for column in columns if column < len(row)]


def _is_unit(cell: str) -> bool:
    return cell.strip("()[]") in ("s", "ms") or microvolts_in(cell.strip("()[]")) is not None


def _is_units(row: list[str]) -> bool:
    cells = [cell for cell in row if cell]
    bracketed = all(cell[0] in "([" for cell in cells)
    return bracketed or set(cells) <= set(MISSING) or any(map(_is_unit, cells))


def _is_data(row: list[str]) -> bool:
    """Say whether a row is mostly numbers, or numbers beside a few labels."""
    n_numbers = sum(bool(_NUMBER.fullmatch(cell)) for cell in row)
    n_words = sum(cell not in MISSING for cell in row) - n_numbers
    all_missing = any(cell.lower() == "nan" for cell in row) and not n_words
    is_event = len(row) > 2 and n_words <= 2 and is_stamp(row[0])  # a time and what happened
    return all_missing or is_event or (n_numbers > 0 and n_words <= max(3, n_numbers))


def is_text(sample: list[list[str]], column: int) -> bool:
    cells = [row[column] for row in sample if row[column] not in MISSING]
    return 2 * sum(not _NUMBER.fullmatch(cell) for cell in cells) > len(cells)


def _decimal_mark(sample: list[list[str]], delimiter: str) -> str:
    cells = list(filter(_NUMBER.fullmatch, chain.from_iterable(sample)))
    with_comma = [cell for cell in cells if "," in cell]
    with_point = [cell for cell in cells if "." in cell]
    mark = "," if len(with_comma) > len(with_point) else "."
    marked = with_comma if mark == "," else with_point
    may_group = (mark == "," or delimiter == ";") and 0 < len(marked) < len(cells)
    if may_group and all(map(_MAYBE_THOUSANDS.fullmatch, marked)):
        raise InputError(
            f"{marked[0]!r} may be a decimal or a number of thousands. Set input.decimal, or save "
            "it without thousands separators."
        )
    return mark
