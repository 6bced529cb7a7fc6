"""Numbers as people and spreadsheets write them in a table's column."""

import numpy as np
import pandas as pd

from eegdask.core.text import ODD_MINUS
from eegdask.errors import InputError


def read_numbers(cells: pd.Series, name: str, decimal: str | None, remedy: str) -> pd.Series:
    """Return the column's numbers, with NaN for a cell that is missing or no number.

    `decimal` is the decimal mark, if it is known. Where it is in doubt, `remedy` ends the refusal.
    """
    texts = cells.dropna().astype(str).map(lambda text: ODD_MINUS.sub("-", text)).astype(str)
    # Thousands may be set off by a space or an apostrophe.
    texts = texts.str.replace(r"(?<=\d)[ '\u2019](?=\d{3}\b)", "", regex=True)
    if texts.str.endswith("%").all():
        texts = texts.str.rstrip("% ")
    has_comma = decimal == "," if decimal else _has_decimal_comma(texts, name, remedy)
    thousands = r"\." if has_comma else ","
    plain = texts.str.replace(rf"(?<=\d){thousands}(?=\d{{3}}(?!\d))", "", regex=True)
    if has_comma:
        plain = plain.str.replace(",", ".")
    # to_numeric says what is a number, but only float gives its last digit rightly.
    numbers = plain[pd.to_numeric(plain, errors="coerce").notna()].astype(object).map(float)
    return numbers.reindex(cells.index).astype(np.float64)


def _has_decimal_comma(texts: pd.Series, name: str, remedy: str) -> bool:
    if texts.str.fullmatch(r"[-+]?[\d.]*,(\d{1,2}|\d{4,}|\d+[eE][-+]?\d+)|-?0,\d+").any():
        return True
    doubtful = texts[texts.str.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}")]
    if len(doubtful) and not texts.str.contains(".", regex=False).any():
        raise InputError(f"{doubtful.iloc[0]!r} in {name} may be a decimal or thousands. {remedy}")
    return False
