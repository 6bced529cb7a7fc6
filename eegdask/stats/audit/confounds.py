"""The confound audit: does anything but the EEG's content differ between the groups?"""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from eegdask.core.labels import as_list
from eegdask.corpus.dataset import checked, recording_table
from eegdask.corpus.describe import ORIGINS, origins
from eegdask.corpus.store import logs
from eegdask.errors import InputError, suggest
from eegdask.stats.audit.associations import between_groups, with_outcome, within_blocks
from eegdask.stats.audit.values import (
    LABELS,
    recorded_spectra,
    recording_values,
    subject_values,
)
from eegdask.stats.designs.design import DesignOptions
from eegdask.stats.designs.subject_rows import SubjectRows, subject_rows
from eegdask.stats.designs.variables import joined_texts, outcome_values, stratum_names

_MOST_SPECTRA = 2000


def check_recorded(recorded: xr.Dataset, corpus: xr.Dataset) -> None:
    if not recording_table(checked(recorded))[LABELS].equals(recording_table(corpus)[LABELS]):
        raise InputError(
            "`recorded` must hold the corpus's own recordings, in the same order and groups."
        )


def can_audit(corpus: xr.Dataset, design: DesignOptions) -> bool:
    return not design.needs_groups or len(set(corpus["group"].to_numpy())) > 1


def confound_tables(
    corpus: xr.Dataset,
    cleaned: xr.Dataset | None,
    design: DesignOptions,
    alpha: float,
    ignored: Sequence[str] = (),
) -> dict[str, pd.DataFrame]:
    """Return the audit's tables. `corpus` comes from `with_quality`, and no signal is read."""
    table = recording_table(corpus)
    by_recording = recording_values(corpus, cleaned)
    rows = subject_rows(table, None, None, by_person=False)
    values = subject_values(by_recording, rows)
    for name in set(ignored) - {*values.columns[2:], *rows.columns}:
        raise InputError(f"audit.ignore names {name!r}. {suggest(name, values.columns[2:])}")
    left_out = [*ignored, *filter(None, [design.related])]
    for name in corpus.attrs.get("group_by", []):
        left_out.append(f"{name}_column" if name in by_recording else name)
    values = values.drop(columns=set(left_out) - set(LABELS), errors="ignore")

    tables = {}
    if rows.groups.nunique() > 1 or design.outcome:
        tables = {"confounds": _against_groups(values, rows, design), "confound_values": values}
    if design.outcome:
        tables["outcome_confounds"] = _against_outcome(values, rows, design.outcome)
    elif design.change:
        rows = subject_rows(table, design.change, None, by_person=False, repeated=design.repeated)
        changes = subject_values(by_recording, rows)
        sides = [name for name in rows.columns if _names_the_change(table[name], rows)]
        changes = changes.drop(columns={*left_out, *sides} - set(LABELS), errors="ignore")
        tables["change_confounds"] = _against_groups(changes, rows, design)
    mixed = _mixed(corpus)
    for tests in (tables[name] for name in tables if name != "confound_values"):
        tests.insert(3, "flagged", (tests["p"] <= alpha) | tests["confound"].isin(mixed))
    spectra = _spectra(by_recording, recorded_spectra(corpus))
    return tables | {"recording_confounds": by_recording, "recording_spectra": spectra}


def _mixed(corpus: xr.Dataset) -> list[str]:
    """Return the origins that differ between recordings, which matters in however few subjects."""
    entries = logs(corpus)
    return [name for name in ORIGINS if len(set(origins(entries, name)) - {None}) > 1]


def _names_the_change(column: pd.Series, rows: SubjectRows) -> bool:
    """Whether a column has one value before the change, and another after it."""
    row_of = rows.row_of_recording
    is_used = row_of >= 0
    states = row_of[is_used] % 2 if rows.rows_each == 2 else rows.groups.to_numpy()[row_of[is_used]]
    by_state = column[is_used].groupby(states).nunique()
    return bool((by_state == 1).all() and column[is_used].nunique() == 2)


def _against_groups(values: pd.DataFrame, rows: SubjectRows, design: DesignOptions) -> pd.DataFrame:
    """Test each confound between groups, within persons if most are in several, or in strata."""
    blocks, within = None, ""
    if rows.persons.duplicated(keep=False).mean() > 0.5:
        blocks, within = rows.persons, "persons"
    elif design.strata:
        blocks, within = stratum_names(rows.columns, as_list(design.strata), rows.persons), "strata"
    tests = []
    for name in values.columns[2:]:
        test, p, auc, by_group = between_groups(values[name], values["group"], rows.persons)
        if blocks is not None and not np.isnan(p):
            test, p = within_blocks(values[name], values["group"], blocks)
            test += f", within {within}"
        tests.append((name, test, p, auc, by_group))
    return pd.DataFrame(tests, columns=["confound", "test", "p", "auc", "by_group"])


def _against_outcome(values: pd.DataFrame, rows: SubjectRows, outcome: str) -> pd.DataFrame:
    """Test each confound against the outcome. A person who is in several groups counts once."""
    known = rows.columns.assign(duration=rows.columns.get("duration", values.get("duration")))
    persons = values["subject"]
    scores = pd.Series(outcome_values(known, outcome, persons))
    scores = scores.groupby(persons).mean()
    tests = []
    for name in values.columns[2:].drop(outcome, errors="ignore"):
        is_number = values[name].dtype.kind in "iuf"
        by_person = values[name].groupby(persons).agg("mean" if is_number else joined_texts)
        has_both = by_person.notna() & scores.notna()
        tests.append((name, *with_outcome(by_person[has_both], scores[has_both], is_number)))
    return pd.DataFrame(tests, columns=["confound", "test", "p", "rho"])


def _spectra(by_recording: pd.DataFrame, spectra: np.ndarray) -> pd.DataFrame:
    """Return a row for each recording and frequency. A large corpus gives every n-th recording."""
    labels = by_recording[LABELS].sort_values(["group", "subject", "recording"])
    labels = labels.iloc[:: -(-len(labels) // _MOST_SPECTRA)]
    hz = np.arange(1.0, spectra.shape[1] + 1)
    table = labels.loc[labels.index.repeat(len(hz))].reset_index(drop=True)
    decibels = spectra[labels.index].ravel()
    return table.assign(hz=np.tile(hz, len(labels)), decibels=decibels)
