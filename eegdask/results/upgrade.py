"""Opening a run's folder, and the one step that gives old results what today's pages read."""

from typing import Any

import numpy as np
import pandas as pd

from eegdask.core.paths import Location, PathLike
from eegdask.corpus.identifiers import identifies
from eegdask.corpus.upgrade import upgrade_cleaning
from eegdask.errors import InputError
from eegdask.results.folder import Folder
from eegdask.results.record import Record, read_record
from eegdask.results.tables import ResultTables
from eegdask.stats.designs.design import DesignOptions
from eegdask.stats.verdicts import verdict_table

_EARLIER_RELEASES = ("0.1.0", "0.2.0", "0.3.0")
_UNEQUAL_SIZES = 1.5
_WITHOUT_TESTS = ("features", "confounds", "prediction", "selection")
_UNKNOWN = dict.fromkeys(["z", "hedges_g_low", "hedges_g_high", "detectable_g"], np.nan)
_OF_TESTS = {"design": "", **_UNKNOWN}
_OF_SUMMARIES = {"design": "", "more_in_a": 0, "more_in_b": 0, "detectable_g": np.nan}
# The columns that later releases added, with what stands for them.
_ADDED_COLUMNS: dict[str, dict[str, Any]] = {
    **dict.fromkeys(["measure_tests", "score_tests", "lag_tests", "pattern_tests"], _OF_TESTS),
    **dict.fromkeys(["subject_summary", "pattern_summary"], _OF_SUMMARIES),
    "top_motifs": {**_OF_TESTS, "group_a": "", "group_b": ""},
    "subject_null": {},
    "overall_tests": dict.fromkeys(["effect", "effect_low", "effect_high"], np.nan),
    "gap_tests": {"needed_gap": np.nan},
}


def open_folder(folder: PathLike) -> ResultTables:
    """Open the tables of a finished run, whichever release made it."""
    location = Location.of(folder)
    record = read_record(location)
    if record is None:
        raise InputError(f"{location} holds no eegdask run.")
    if not record["complete"]:
        raise InputError(f"The run in {location} is not finished. The same command resumes it.")
    upgrade_cleaning(record["corpus"])
    tables = Folder(location, record)
    if record["versions"]["eegdask"] in _EARLIER_RELEASES:
        _upgrade_tables(tables)
        _upgrade_record(record, tables)
    return ResultTables(record, tables)


def _upgrade_tables(tables: Folder) -> None:
    if "group_tests" in tables and "measure_tests" not in tables:
        tables.upgraded["measure_tests"] = tables["group_tests"]
    for name in _ADDED_COLUMNS.keys() & set(tables):
        table = tables[name]
        if "hedges_g" in table and "more_in" not in table:
            table["more_in"] = _directions(table, tables)
        if "max_t" in table and "max_z" not in table:
            table["max_z"] = table["max_t"]
        added = {key: value for key, value in _ADDED_COLUMNS[name].items() if key not in table}
        tables.upgraded[name] = table.assign(**added)
    if "confound_survival" in tables and "verdicts" not in tables:
        verdicts = verdict_table(tables["overall_tests"], tables["confound_survival"], {})
        tables.upgraded["verdicts"] = verdicts


def _directions(tests: pd.DataFrame, tables: Folder) -> pd.Series | np.ndarray:
    """Return the group that has more, by the sign of t or else by the motif's mean rates."""
    if "t" in tests:
        return np.select([tests["t"] > 0, tests["t"] < 0], [tests["group_a"], tests["group_b"]], "")
    rates = tables["top_motif_rates"].sort_values("mean", ascending=False, kind="stable")
    return tests["motif"].map(rates.drop_duplicates("motif").set_index("motif")["group"])


def _upgrade_record(record: Record, tables: Folder) -> None:
    settings, corpus = record["settings"], record["corpus"]
    settings["subjects"] = DesignOptions().model_dump(mode="json") | settings.get("subjects", {})
    for name, added in {"discover": {"encoding": "opm"}, "mine": {"maximality": ""}}.items():
        if name in settings:
            settings[name] = added | settings[name]
    if "identifying_columns" not in corpus and "confound_values" in tables:
        values = tables["confound_values"]
        columns = values.columns.intersection([*corpus["participant_columns"], "device"])
        corpus["identifying_columns"] = [
            name for name in columns if identifies(values[name], values["subject"])
        ]
    record["caveats"] = [] if record["study"] in _WITHOUT_TESTS else _caveats(record)


def _caveats(record: Record) -> list[str]:
    """Say where the tests of that release cannot be trusted."""
    release = record["versions"]["eegdask"]
    sizes = [group["subjects"] for group in record["corpus"]["groups"].values()]
    caveats = []
    if release == "0.1.0":
        caveats.append(
            "These tests over subjects are from release 0.1.0, and hold only for groups of one "
            "size and length. What the figures call z is its t. Run the study again."
        )
    elif max(sizes) > _UNEQUAL_SIZES * min(sizes):
        caveats.append(
            "One group is much smaller than another. If its subjects also differ more among "
            f"themselves, that alone could make a finding in release {release}. Run it again."
        )
    if (release, record["study"]) == ("0.2.0", "discover"):
        caveats.append("In that release, a short recording seems less entropic than a long one.")
    return caveats
