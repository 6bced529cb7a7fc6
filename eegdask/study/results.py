"""What every study returns."""

import uuid
from collections.abc import Callable
from copy import deepcopy
from dataclasses import dataclass
from html import escape
from typing import Any

import pandas as pd

from eegdask.compute.progress import Reporter
from eegdask.core.lock import locked
from eegdask.core.paths import Location, PathLike
from eegdask.errors import InputError
from eegdask.report.page import Page
from eegdask.results.tables import ResultTables
from eegdask.study.ledger import Ledger, earlier_record

_SAVED = "saved"  # the stage that holds all tables of a folder that was saved, and not run
_MOST_NAMES = 8


@dataclass(frozen=True, repr=False, eq=False)
class Results(ResultTables):
    """The tables of a study, with the settings that made them.

    It is a read-only mapping of tables by name. Every study returns one, every function of
    `eegdask.figures` draws one, and `save` writes it with its report. That of a run reads its
    tables when asked.

    Attributes
    ----------
    record : dict
        The content of `run.json`: the settings, versions, corpus, summary and warnings. It has
        the real names and paths, for which that file has numbers.
    settings : dict
        The settings, by the tables and keys of a pipeline file.
    tables : list of str
        The names of the tables.
    location : path or None
        The folder, unless the results are in memory.

    Examples
    --------
    >>> import eegdask as ed
    >>> arrays = [ed.simulate_eeg(["O1"], seconds=10, seed=seed) for seed in range(8)]
    >>> corpus = ed.from_arrays(arrays, sfreq=128, channels=["O1"], groups=["A", "B"] * 4)
    >>> results = ed.discover(corpus, n_permutations=99)
    >>> len(results["overall_tests"]), results.settings["n_permutations"]
    (3, 99)
    >>> results.save("saved").table("overall_tests").equals(results["overall_tests"])
    True
    """

    _page: Callable[[ResultTables], Page]  # of its study

    def save(self, folder: PathLike) -> "Results":
        """Write the tables, `run.json` and `report.html`, as a run does.

        Parameters
        ----------
        folder : path
            A new or empty folder, or one to which results of this study were saved before.

        Returns
        -------
        Results
            Those in the folder.
        """
        out = Location.of(folder)
        self._require_room(out)
        tables = {name: self.table(name) for name in self}
        stages = self.record["stages"].values()
        with locked(out) as confirm_lock:
            ledger = Ledger(out, deepcopy(self.record), Reporter(), confirm_lock)
            with ledger.stage(_SAVED, uuid.uuid4().hex) as entry:
                ledger.write_tables(_SAVED, tables)
                entry["tables"] = list(tables)
            entry["warnings"] = [text for stage in stages for text in stage.get("warnings", [])]
            ledger.settle(self.record.get("warnings", []))
            ledger.report(self._page)
        return Results(ledger.record, ledger.results.content, self._page)

    def _require_room(self, out: Location) -> None:
        if self.location == out:
            raise InputError(f"The results are in {out} already. Choose another folder.")
        earlier = earlier_record(out)
        if earlier and (
            earlier["study"] != self.record["study"]
            or earlier["stages"].keys() - {_SAVED, "report"}
        ):
            raise InputError(
                f"{out} holds other results, of {earlier['study']}, which saving would remove. "
                "Choose another folder."
            )

    def _lines(self) -> tuple[list[str], list[str]]:
        """Return the sentences to show at a prompt, and a line for each table in memory."""
        summary = self.record.get("summary", [])
        if self.location is None:
            return [*summary, "Tables:"], [f"{name}: {_outline(self[name])}" for name in self]
        title = f"Results of {self.record['study']} in {self.location}"
        return [title, *summary, f"Tables: {', '.join(self)}"], []

    def __repr__(self) -> str:
        sentences, tables = self._lines()
        return "\n".join([*sentences, *(f"  {line}" for line in tables)])

    def _repr_html_(self) -> str:
        sentences, tables = self._lines()
        text = "".join(f"<p>{escape(sentence)}</p>" for sentence in sentences)
        listed = "".join(f"<li>{escape(line)}</li>" for line in tables)
        # These classes keep Jupyter and Sphinx from reading a name's dollar signs as a formula.
        return f'<div class="tex2jax_ignore mathjax_ignore">{text}<ul>{listed}</ul></div>'


def _outline(table: Any) -> str:
    names = [str(name) for name in getattr(table, "columns", table)]
    shown = ", ".join(names[:_MOST_NAMES]) + (", ..." if len(names) > _MOST_NAMES else "")
    if isinstance(table, pd.DataFrame):
        return f"{len(table):,} {'row' if len(table) == 1 else 'rows'} of {shown}"
    return f"{'lazy rows' if hasattr(table, 'columns') else 'a Dataset'} of {shown}"
