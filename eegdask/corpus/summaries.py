"""How results show in a notebook or at a prompt: in a few lines, and not as all their tables."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from html import escape
from typing import Any

import pandas as pd

_MOST_NAMES = 8


@dataclass(init=False, repr=False, eq=False)
class TableSet(dict[str, Any]):
    """Tables by name. It is a dataclass so that `dask.compute` looks inside, as in a plain dict."""

    content: Mapping[str, Any]

    def __init__(self, content: Mapping[str, Any], findings: Iterable[str] = ()) -> None:
        super().__init__(content)
        self._findings = list(findings)

    def __getattr__(self, name: str) -> dict[str, Any]:
        if name != "content":
            raise AttributeError(f"The tables have no attribute {name!r}. Use tables[name].")
        return dict(self)

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (dict(self),)  # what users save needs no class of ours

    def _outlines(self) -> list[str]:
        return [f"{name}: {_outline(table)}" for name, table in self.items()]

    def __repr__(self) -> str:
        return "\n".join([*self._findings, "Tables:", *(f"  {line}" for line in self._outlines())])

    def _repr_html_(self) -> str:
        return as_html([*self._findings, "Tables:"], self._outlines())


def _outline(table: Any) -> str:
    names = [str(name) for name in getattr(table, "columns", table)]
    shown = ", ".join(names[:_MOST_NAMES]) + (", ..." if len(names) > _MOST_NAMES else "")
    if isinstance(table, pd.DataFrame):
        return f"{len(table):,} {'row' if len(table) == 1 else 'rows'} of {shown}"
    return f"{'lazy rows' if hasattr(table, 'columns') else 'a Dataset'} of {shown}"


def as_html(paragraphs: Iterable[str], items: Iterable[str]) -> str:
    """Both may hold names from users' files."""
    text = "".join(f"<p>{escape(paragraph)}</p>" for paragraph in paragraphs)
    listed = "".join(f"<li>{escape(item)}</li>" for item in items)
    # These classes keep Jupyter and Sphinx from reading a name's dollar signs as a formula.
    return f'<div class="tex2jax_ignore mathjax_ignore">{text}<ul>{listed}</ul></div>'
