"""Numbers as people, spreadsheets and devices write them: the one place that parses them."""

import math
import re

import numpy as np
import pandas as pd

from eegdask.core.text import ODD_MINUS
from eegdask.errors import InputError

# By the decimal mark: what may set off the thousands.
_THOUSANDS = {
    ".": re.compile(r"(?<=\d)[, '\u2019](?=\d{3}(?!\d))"),
    ",": re.compile(r"(?<=\d)[. '\u2019](?=\d{3}(?!\d))"),
}
# A comma that cannot be one of thousands, by the digits after it or by those before it.
_DECIMAL_COMMA = re.compile(
    r"[-+]?([\d. '\u2019]*,(\d{1,2}|\d{4,}|\d+[eE][-+]?\d+)|(0?|\d[\d. '\u2019]{3,}),\d+)"
)
_DOUBTFUL_COMMA = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")


def parse_number(text: str, decimal: str | None = None) -> float:
    """Return the number in a text, or NaN if it holds none.

    With a `decimal` mark, thousands may be set off. Without one, a comma and a point both are it.
    """
    if not text.isascii():
        text = ODD_MINUS.sub("-", text)
    if decimal:
        text = _THOUSANDS[decimal].sub("", text)
    if decimal != ".":
        text = text.replace(",", ".")
    try:
        return math.nan if "_" in text else float(text)
    except ValueError:
        return math.nan


def require_number(text: str | None, field: str) -> float:
    """Return the number in a file's field, or refuse the file."""
    number = parse_number(text or "")
    if not abs(number) < 1e19:
        raise InputError(f"its {field} is {(text or '')[:40]!r}, which is no number.")
    return number


def read_numbers(cells: pd.Series, name: str, decimal: str | None, remedy: str) -> pd.Series:
    """Return the column's numbers, with NaN for a cell that is missing or no number.

    `decimal` is the decimal mark, if it is known. Where it is in doubt, `remedy` ends the refusal.
    """
    is_given = pd.notna(cells.to_numpy())
    texts = [ODD_MINUS.sub("-", str(cell)) for cell in cells.to_numpy()[is_given]]
    if all(text.endswith("%") for text in texts):
        texts = [text.rstrip("% ") for text in texts]
    mark = decimal or _find_decimal_mark(texts, name, remedy)
    numbers = np.full(len(cells), np.nan)
    numbers[is_given] = [parse_number(text, mark) for text in texts]
    return pd.Series(numbers, cells.index, name=cells.name)


def _find_decimal_mark(texts: list[str], name: str, remedy: str) -> str:
    if any(map(_DECIMAL_COMMA.fullmatch, texts)):
        return ","
    doubtful = next(filter(_DOUBTFUL_COMMA.fullmatch, texts), None)
    if doubtful and not any("." in text for text in texts):
        raise InputError(f"{doubtful!r} in {name} may be a decimal or thousands. {remedy}")
    return "."
