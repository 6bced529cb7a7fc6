"""The possible confounds of each recording, and of each subject of a design."""

import json
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from eegdask.cleaning.confounds import CONFOUNDS, GAUGES, MEASURED_SUFFIX, Audited, find_confound
from eegdask.cleaning.quality import measure_quality, select_channels, unread_gauges
from eegdask.compute.recordings import map_recordings
from eegdask.core.labels import label_text
from eegdask.core.roles import names_levels
from eegdask.corpus.access import recordings
from eegdask.corpus.dataset import channel_names, participant_columns, recording_table
from eegdask.corpus.describe import ORIGINS, cap_in, origins
from eegdask.corpus.origins.stated import require_microvolts, stated_in
from eegdask.corpus.sharing.columns import identifies
from eegdask.corpus.store import logs
from eegdask.errors import counted, listing, warn
from eegdask.stats.designs.subject_rows import SubjectRows
from eegdask.stats.designs.variables import holds_codes, joined_by

LABELS = ["recording", "subject", "group"]


def has_quality(corpus: xr.Dataset) -> bool:
    """Return whether every recording's log has a reading of every gauge from before cleaning."""
    return all("quality" in log and not unread_gauges(log["quality"]) for log in logs(corpus))


def with_quality(corpus: xr.Dataset) -> xr.Dataset:
    """Return the corpus with the gauges' readings in its logs, measuring those that it lacks."""
    require_microvolts(corpus)
    entries = logs(corpus)
    rows = [row for row, log in enumerate(entries) if "quality" not in log]
    unread = {
        row: names
        for row, log in enumerate(entries)
        if "quality" in log and (names := unread_gauges(log["quality"]))
    }
    if not corpus.attrs.get("cleaning"):
        rows += unread
    elif unread:  # Readings from before and after cleaning cannot be compared.
        names = sorted({name for own in unread.values() for name in own})
        warn(
            f"The audit could not compare {listing(names)} in {counted(len(unread), 'recording')}, "
            "as an earlier release cleaned them without measuring that. Give the corpus from "
            "before cleaning, in Python as `recorded`."
        )
    if not rows:
        return corpus
    if corpus.attrs.get("cleaning"):
        warn(
            "The audit saw only cleaned signals, in which blinks and filters hardly show. Give the "
            "corpus from before cleaning, in Python as `recorded`."
        )
    sources, stated, cap = recordings(corpus), stated_in(corpus), cap_in(corpus)
    alike = ([value] * len(rows) for value in (channel_names(corpus), corpus.attrs["sfreq"]))
    caps = [stated[row].cap or cap for row in rows]
    measured = map_recordings(measure_quality, [sources[row] for row in rows], *alike, caps)
    for row, quality in zip(rows, measured, strict=True):
        entries[row]["quality"] = quality
    return corpus.assign_coords(log=("recording", np.array(list(map(json.dumps, entries)), object)))


def recorded_spectra(corpus: xr.Dataset) -> np.ndarray:
    """Return (recording, Hz from 1) in decibels, from the logs of `with_quality`."""
    texts = [log["quality"]["spectrum"].split() for log in logs(corpus)]
    spectra = np.full((len(texts), max(map(len, texts))), np.nan, np.float32)
    for row, own in enumerate(texts):  # they differ in length if the recorded rates did
        spectra[row, : len(own)] = own
    return spectra


def recording_values(corpus: xr.Dataset, cleaned: xr.Dataset | None) -> pd.DataFrame:
    """Return each recording's LABELS and confounds. `corpus` comes from `with_quality`."""
    recordings = recording_table(corpus)
    entries = cleaned_logs = logs(corpus)
    if cleaned is not None and cleaned is not corpus:
        by_name = dict(zip(cleaned["recording"].to_numpy().astype(str), logs(cleaned), strict=True))
        cleaned_logs = [by_name.get(name, {}) for name in recordings["recording"]]
    channels = channel_names(corpus)
    readings = pd.DataFrame([select_channels(log["quality"], channels) for log in entries])
    audited = Audited(
        readings=readings.reindex(columns=list(GAUGES)),
        spectra=recorded_spectra(corpus),
        seconds=(recordings["n_samples"] + 1) / corpus.attrs["sfreq"],
        logs=entries,
        cleaned_logs=cleaned_logs,
    )
    table = recordings[LABELS].copy()
    yielding: dict[str, Any] = {}
    for confound in CONFOUNDS:
        if (values := confound.values(audited)) is not None:
            (yielding if confound.yields_name else table)[confound.name] = values
    for name in ORIGINS:
        stated = pd.Series(origins(entries, name)).fillna("not stated")
        if stated.nunique() > 1:
            table[name] = stated
    taken = {*table, *participant_columns(recordings)}
    for name, values in yielding.items():
        table[name + MEASURED_SUFFIX if name in taken else name] = values
    return table


def subject_values(by_recording: pd.DataFrame, rows: SubjectRows) -> pd.DataFrame:
    """Return `all_subject_values` without the participant columns that only identify people."""
    columns = [name for name in rows.columns if not identifies(rows.columns[name], rows.persons)]
    known = rows.columns[columns]
    # Sites 1, 2 and 3 are levels, and have no median.
    codes = [name for name in known if names_levels(name) and holds_codes(name, known[name])]
    known = known.assign(
        **{name: known[name].map(label_text, na_action="ignore") for name in codes}
    )
    return all_subject_values(by_recording, replace(rows, columns=known))


def all_subject_values(by_recording: pd.DataFrame, rows: SubjectRows) -> pd.DataFrame:
    """Return `subject`, `group`, the recordings' values and the participant columns.

    In a change, a measured number is the second condition's less the first's.
    """
    used = by_recording.drop(columns=LABELS)[rows.row_of_recording >= 0]
    row_of = rows.row_of_recording[rows.row_of_recording >= 0]
    values = pd.DataFrame({"subject": rows.persons, "group": rows.groups})
    for name, column in used.items():
        if column.dtype.kind in "iuf":
            by_row = column.groupby(row_of).agg("sum" if find_confound(name).is_summed else "mean")
            values[name] = rows.by_subject(by_row.to_numpy(float))
        else:
            values[name] = joined_by(column, row_of // rows.rows_each)
    # A participant column may have the name of something that was measured.
    return values.join(rows.columns.rename(columns={name: f"{name}_column" for name in values}))
