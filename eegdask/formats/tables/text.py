"""From a text file to a table, whichever way it is packed and its fields are parted."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial

import numpy as np

from eegdask.core.input_options import InputOptions
from eegdask.core.text import ODD_MINUS, read_first_lines
from eegdask.errors import InputError
from eegdask.formats.tables.columns import read_columns
from eegdask.formats.tables.names import marker_columns, roles_in
from eegdask.formats.tables.rewriting import (
    rewritten,
    unpacked,
    with_last_field,
    with_plain_minus,
    with_tabs,
)
from eegdask.formats.tables.sniffing import Shape, is_text, sniff
from eegdask.formats.tables.spacing import is_prose, spaced_columns, width_with_event
from eegdask.formats.tables.stamps import convert_stamps
from eegdask.formats.tables.table import Table


@contextmanager
def sniffed(
    path: str, options: InputOptions, may_be_prose: bool = False
) -> Iterator[tuple[str, Shape | None]]:
    """Yield a plain file that can be parsed, and its shape or None if it is no table of numbers."""
    with ExitStack() as scratch:
        path = unpacked(path, scratch)
        if may_be_prose and _is_prose(path):
            yield path, None
            return
        lines, encoding, notes = read_first_lines(path, options.encoding)
        if any(map(ODD_MINUS.search, lines)):
            path = rewritten(path, encoding, with_plain_minus, scratch)
            lines, encoding, _ = read_first_lines(path, options.encoding)
        delimiter = None
        if spaced := spaced_columns(lines):
            n_above, width = spaced
            change = partial(with_tabs, n_above=n_above, width=width)
            path = rewritten(path, encoding, change, scratch)
            lines, encoding, _ = read_first_lines(path, options.encoding)
            delimiter = "\t"
        elif ragged := width_with_event(lines):
            delimiter, width = ragged
            change = partial(with_last_field, delimiter=delimiter, width=width)
            path = rewritten(path, encoding, change, scratch)
            lines, encoding, _ = read_first_lines(path, options.encoding)
        shape = sniff(lines, encoding, delimiter, options)
        if shape is None and may_be_prose:
            raise InputError("its numbers are not parted by one delimiter, or by spaces alone.")
        yield path, shape and replace(shape, notes=notes)


def _is_prose(path: str) -> bool:
    # Digits are the same in every code page, and notes need not be in the one that is set.
    lines, _, _ = read_first_lines(path, None)
    return is_prose(list(with_plain_minus(lines)))


def load(path: str, shape: Shape, options: InputOptions) -> Table | None:
    """Load a table of known shape. A participant table gives None."""
    header = list(shape.header or [""] * shape.width)
    roles = roles_in(header, lambda column: [row[column] for row in shape.sample])
    if roles is None:
        return None
    markers = marker_columns(header, roles, options)
    text_columns = {*roles.values(), *markers}
    text_columns |= {column for column in range(shape.width) if is_text(shape.sample, column)}
    numbers, words, notes = read_columns(path, shape, text_columns, options)
    for column in list(numbers):
        if not header[column] and np.isnan(numbers[column]).all():
            del numbers[column]  # such as after a delimiter at the end of every line
    if not numbers:
        raise InputError("it has no column of numbers.")
    table = Table(header, numbers, words, roles, [*shape.notes, *notes], markers=markers)
    if not table.n_rows:
        raise InputError("it has no rows of numbers.")
    convert_stamps(table)
    return table
