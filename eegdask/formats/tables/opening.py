"""Choosing how a loaded table becomes recordings."""

import numpy as np

from eegdask.formats.common.opened import Opened
from eegdask.formats.common.settings import InputOptions
from eegdask.formats.tables import bare, emotiv, muse, openbci
from eegdask.formats.tables.recordings import recordings_in
from eegdask.formats.tables.table import Table


def open_table(
    table: Table, options: InputOptions, title: str = "", is_eea: bool = False
) -> list[Opened]:
    """The title is the text above the header."""
    with np.errstate(invalid="ignore", over="ignore"):  # infinite values get their message later
        _describe_device(table, title, options)
        if opened := bare.from_one_column(table, is_eea, options):
            return [opened]
        if any(table.header):
            return recordings_in(table, options)
        if turned := bare.with_rows_as_columns(table):
            return recordings_in(turned, options)
        return [bare.from_unnamed_columns(table, options)]


def _describe_device(table: Table, title: str, options: InputOptions) -> None:
    keys = table.keys
    if openbci.is_openbci(title, keys):
        openbci.describe_openbci(table, title, options)
    elif emotiv.is_emotiv(title, keys):
        emotiv.describe_emotiv(table, title, options)
    elif muse.is_mind_monitor(keys):
        muse.describe_mind_monitor(table)
    elif muse.is_muse_lsl(keys):
        muse.describe_muse_lsl(table, options)
