"""What a report is made of. A study adds a section by listing its blocks."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from eegdask.stats.labellings import ALPHA


@dataclass(frozen=True)
class Text:
    text: str
    quoted: bool = False


@dataclass(frozen=True)
class Table:
    """A row is marked where its `marked_by` is true, or is a p-value of at most ALPHA."""

    rows: pd.DataFrame
    caption: str
    marked_by: str | None = None
    most: int = 150

    @property
    def marked(self) -> list[bool]:
        if self.marked_by is None:
            return []
        column = self.rows[self.marked_by]
        is_marked = column if column.dtype == bool else column <= ALPHA
        return is_marked.tolist()


@dataclass(frozen=True)
class Plot:
    """`draw(results, *arguments)` returns a figure, which is saved as figures/`name`.svg."""

    name: str
    caption: str
    draw: Callable[..., Any]
    arguments: tuple[Any, ...] = ()


@dataclass(frozen=True)
class Widget:
    """assets/`name`.html and .js of the `package`, with `data` for the script."""

    package: str
    name: str
    data: Any


Block = Text | Table | Plot | Widget


@dataclass(frozen=True)
class Section:
    name: str
    title: str
    blocks: Sequence[Block]


@dataclass(frozen=True)
class Page:
    title: str
    headline: str
    analysed: list[str]
    found: list[str]
    threats: list[str]
    sections: list[Section]


def number(value: Any) -> str:
    if pd.isna(value):
        return "\N{EN DASH}"
    if abs(value) >= 100 or value == int(value):
        return f"{value:,.0f}"
    return f"{value:.3g}"


def p_value(p: float) -> str:
    if p < 0.0005:
        return "p < 0.001"
    if p < 0.1:
        return f"p = {p:.3f}"
    return f"p = {p:.2f}"


def joined(items: Sequence[str], word: str = "and") -> str:
    """Such as "a, b and c"."""
    all_but_last = ", ".join(items[:-1])
    parts = [all_but_last, *items[-1:]]
    return f" {word} ".join(part for part in parts if part)


def joined_numbers(values: Sequence[float]) -> str:
    return joined([f"{value:g}" for value in values])
