"""The possible confounds of each recording, and of each subject of a design."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from eegdask.cleaning.quality import of_channels, quality_of
from eegdask.core.labels import label_text
from eegdask.core.roles import names_levels
from eegdask.corpus.access import of_each, recordings
from eegdask.corpus.dataset import channel_names, participant_columns, recording_table
from eegdask.corpus.describe import ORIGINS, cap_in, origins
from eegdask.corpus.origins.stated import require_microvolts, stated_in
from eegdask.corpus.sharing.columns import identifies
from eegdask.corpus.spectra import MAINS
from eegdask.corpus.store import logs
from eegdask.errors import warn
from eegdask.stats.audit.batches import batches
from eegdask.stats.designs.subject_rows import SubjectRows
from eegdask.stats.designs.variables import holds_codes, joined_by

LABELS = ["recording", "subject", "group"]
_MEASURED = ("duration", "line_noise", "ties", "amplitude", "flat_channels", "missing_channels")
# Where a header or a participant column has one of these names, ours ends in _OURS.
_OF_THE_MAKING = ("blinks", "muscle", "high_pass", "low_pass", "batch")
_OURS = "_measured"


def has_quality(corpus: xr.Dataset) -> bool:
    """Whether every recording's log has what the audit measures before cleaning."""
    return all("quality" in log for log in logs(corpus))


def with_quality(corpus: xr.Dataset) -> xr.Dataset:
    """Return the corpus with the audit's measures in its logs. Those that it lacks are measured."""
    require_microvolts(corpus)
    entries = logs(corpus)
    rows = [row for row, log in enumerate(entries) if "quality" not in log]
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
    measured = of_each(quality_of, [sources[row] for row in rows], *alike, caps)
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


def cause_of(confound: str) -> str:
    """The same for a filter that a header states and one that the spectrum shows."""
    name = confound.removesuffix(_OURS)
    return name if name in _OF_THE_MAKING else confound


def recording_values(corpus: xr.Dataset, cleaned: xr.Dataset | None) -> pd.DataFrame:
    """LABELS, and what was measured or stated of each recording. `corpus` is `with_quality`."""
    recordings = recording_table(corpus)
    entries = logs(corpus)
    channels = channel_names(corpus)
    measured = pd.DataFrame([of_channels(log["quality"], channels) for log in entries])
    measured = measured.reindex(columns=measured.columns.union([*_MEASURED, *_OF_THE_MAKING]))
    # The corpus may have been cut in time since.
    longest = (recordings["n_samples"] + 1) / corpus.attrs["sfreq"]
    measured["duration"] = measured["duration"].clip(upper=longest)
    measured["line_noise"] = _line_noise(measured)
    measured["batch"] = batches(recorded_spectra(corpus))
    table = recordings[LABELS].join(measured[list(_MEASURED)])
    table = table.astype(dict.fromkeys(("flat_channels", "missing_channels"), int))
    # Ingesting blanks flat channels, and only its log still tells them from missing ones.
    blanked = pd.Series([len(log.get("flat", [])) for log in entries])
    table["flat_channels"] += blanked
    table["missing_channels"] = (table["missing_channels"] - blanked).clip(lower=0)
    for name, by_recording in _losses(corpus if cleaned is None else cleaned).items():
        table[name] = table["recording"].map(by_recording).astype(float)
    for name in ORIGINS:
        stated = pd.Series(origins(entries, name)).fillna("not stated")
        if stated.nunique() > 1:
            table[name] = stated
    taken = {*table, *participant_columns(recordings)}
    for name in _OF_THE_MAKING:
        table[name + _OURS * (name in taken)] = measured[name]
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
            by_row = column.groupby(row_of).agg("sum" if name == "duration" else "mean")
            values[name] = rows.by_subject(by_row.to_numpy(float))
        else:
            values[name] = joined_by(column, row_of // rows.rows_each)
    # A participant column may have the name of something that was measured.
    return values.join(rows.columns.rename(columns={name: f"{name}_column" for name in values}))


def _line_noise(measured: pd.DataFrame) -> pd.Series | float:
    """At the mains frequency that peaks most, or NaN if the sampling rate reaches neither."""
    peaks = {hz: measured[f"peak_{hz}"].mean() for hz in MAINS if f"peak_{hz}" in measured}
    if not peaks:
        return np.nan
    mains = max(peaks, key=lambda hz: peaks[hz])
    return measured.get(f"line_{mains}", np.nan)


def _losses(corpus: xr.Dataset) -> dict[str, dict[str, float]]:
    """What each recording lost to each step of cleaning that it went through."""
    names = corpus["recording"].to_numpy().astype(str)
    losses: dict[str, dict[str, float]] = {}
    for name, log in zip(names, logs(corpus), strict=True):
        if "blanked_share" in log:
            losses.setdefault("blanked_share", {})[name] = log["blanked_share"]
        if "bad_channels" in log:
            losses.setdefault("bad_channels", {})[name] = len(log["bad_channels"])
        if "removed" in log:
            losses.setdefault("removed_components", {})[name] = len(log["removed"])
    return losses
