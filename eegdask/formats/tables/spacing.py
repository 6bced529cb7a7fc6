"""Telling, from its first lines, whether text is prose, is parted by spaces, or is ragged."""

import re
from collections import Counter

from eegdask.core.text import column_key, find_delimiter, split
from eegdask.formats.tables.names import MARKER_KEY

_VALUE = re.compile(r'"?([-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?|nan|na|[-+]?inf)"?', re.I)
_FEWEST_VALUES = 8
_MANY_ROWS = 500


def _later(lines: list[str]) -> list[str]:
    """Return some lines from the second half, where no title is."""
    filled = [line.strip() for line in lines if line.strip(' \t\r\n,;"\x1a')]
    return filled[len(filled) // 2 :][:40]


def is_prose(lines: list[str]) -> bool:
    """Say whether text has more words than numbers or few numbers, as notes and lists do."""
    later = _later(lines)
    n_numeric_rows = 0
    n_values = 0
    for line in later:
        fields = re.findall(r'[^\s,;|"]+', line[:2000])
        others = [field for field in fields if not _VALUE.fullmatch(field)]
        n_numbers = len(fields) - len(others)
        n_words = sum(field[0].isalpha() or field[-1].isalpha() for field in others)
        # The rows of a long table have a few labels too.
        most_words = max(3, n_numbers) if len(lines) > _MANY_ROWS else n_numbers - 1
        n_numeric_rows += n_numbers > 0 and n_words <= most_words
        n_values += n_numbers
    return 2 * n_numeric_rows <= len(later) or 2 * n_values < _FEWEST_VALUES


def spaced_columns(lines: list[str]) -> tuple[int, int] | None:
    """Return the number of lines above the numbers and the width, if spaces part the fields."""
    later = _later(lines)
    widths = Counter(_spaced_width(line) for line in later)
    for width, n_lines in widths.most_common(1):
        if width > 1 and 2 * n_lines > len(later):
            for number, line in enumerate(lines):
                if _spaced_width(line.strip()) > 1 and _is_numeric(line):
                    return number, width
    return None


def _spaced_width(line: str) -> int:
    """Return the number of a line's fields, or 0 if it has another delimiter or no number."""
    if re.search(r"[\t;|]|, | ,|,$", line):
        return 0
    fields = line.split()
    n_numbers = 0
    for field in fields[:200]:
        if _VALUE.fullmatch(field):
            n_numbers += 1
        elif "," in field:
            return 0
    has_only_commas = "," in line and n_numbers < 2  # as in "Subject 1,25"
    return 0 if has_only_commas or not n_numbers else len(fields)


def _is_numeric(line: str) -> bool:
    """Say whether a line has few labels and no comment sign, unlike a title with a number."""
    fields = line.split()[:200]
    n_numbers = sum(bool(_VALUE.fullmatch(field)) for field in fields)
    n_words = sum(field[0].isalpha() and not _VALUE.fullmatch(field) for field in fields)
    is_title = re.search(r"^[#%]|=|[^\W\d]:", line.strip())
    return not is_title and (n_words < n_numbers or n_words == n_numbers > 1 or not n_words)


def width_with_event(lines: list[str]) -> tuple[str, int] | None:
    """Return the delimiter and the full width, if most rows leave out a last column of events."""
    named = [line for line in lines[:50] if _ends_in_marker(line)]
    if not named:
        return None
    delimiter = find_delimiter(lines)
    width = len(split(named[:1], delimiter)[0])
    later = split(_later(lines), delimiter)
    n_short = sum(len(row) == width - 1 for row in later)
    return (delimiter, width) if width > 2 and 2 * n_short > len(later) else None


def _ends_in_marker(line: str) -> bool:
    last_field = re.split(r"[\t;|,]", line.strip()[-100:])[-1]
    return bool(MARKER_KEY.fullmatch(column_key(last_field)))
