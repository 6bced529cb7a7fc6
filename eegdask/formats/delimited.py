"""Text tables, plain or gzipped: a recording, a headset's export, or many in one long table."""

from eegdask.core.input_options import InputOptions
from eegdask.formats.common.format import Format
from eegdask.formats.common.opened import Opened
from eegdask.formats.tables.recordings import open_table
from eegdask.formats.tables.text import load, sniffed

_SUFFIXES = (".csv", ".tsv", ".txt", ".asc", ".eea")
_LONGEST_LIST = 1000


def open_delimited(path: str, options: InputOptions) -> list[Opened]:
    name = path.lower().removesuffix(".gz")
    may_be_prose = name.endswith((".txt", ".asc"))
    is_eea = name.endswith(".eea")
    parsing = options
    if is_eea and not options.layout:
        parsing = options.model_copy(update={"layout": "channel after channel"})
    with sniffed(path, parsing, may_be_prose) as (plain_path, shape):
        if shape is None:
            return []
        table = load(plain_path, shape, parsing)
    if table is None:
        return []
    is_short = len(table.numbers) < 32 and table.n_rows < _LONGEST_LIST
    if may_be_prose and is_short and table.words and not shape.header:
        return []  # a list of events, of electrodes or of files
    return open_table(table, options, shape.title, is_eea)


FORMAT = Format((*_SUFFIXES, *(suffix + ".gz" for suffix in _SUFFIXES)), open_delimited)
