"""How results show in a notebook or at a prompt: in a few lines, and not as all their tables."""

from collections.abc import Iterable
from html import escape
from typing import Any

import pandas as pd

_MOST_NAMES = 8


def outline(table: Any) -> str:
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
