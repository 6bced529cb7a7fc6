"""What a report is made of. Each test, and the study itself, adds a chapter."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from eegdask.results.tables import ResultTables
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
    is_detail: bool = False  # it shows what was found, and so follows the tests and the confounds


@dataclass(frozen=True)
class Findings:
    """Sentences for the report's first screen, and in `result` for a paper."""

    headline: list[str] = field(default_factory=list)
    analysed: list[str] = field(default_factory=list)
    found: list[str] = field(default_factory=list)
    threats: list[str] = field(default_factory=list)
    result: list[str] = field(default_factory=list)
    in_plain_words: list[str] = field(default_factory=list)  # which come before all that is found

    def __add__(self, other: "Findings") -> "Findings":
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return Findings(*(ours + theirs for ours, theirs in pairs))

    @property
    def summary(self) -> list[str]:
        """The sentences that a record keeps, and that a notebook shows."""
        return [" ".join(self.headline), *self.in_plain_words, *self.found, *self.threats]


@dataclass(frozen=True)
class Chapter:
    """What a test, or a study itself, adds to the page."""

    # Jinja text for a paper, which cites by author and year. See `methods.write_methods`.
    methods: str = ""
    findings: Callable[[ResultTables], Findings] | None = None
    sections: Callable[[ResultTables], list[Section]] | None = None  # empty ones are left out
    table: str | None = (
        None  # of its tests, if it has any. Without it, a test's chapter is left out.
    )
    by_condition: bool = False  # whether its tests tell a subject's conditions apart
    noun: str = "value"  # what its methods call one of the things that it tests


@dataclass(frozen=True)
class Page:
    title: str
    findings: Findings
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
