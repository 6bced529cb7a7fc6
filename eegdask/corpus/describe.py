"""What a corpus holds, and what a reader should know about it."""

from typing import Any

import numpy as np
import xarray as xr

from eegdask.corpus.dataset import (
    channel_names,
    eye_names,
    has_conditions,
    participant_columns,
    recording_table,
)
from eegdask.corpus.store import logs
from eegdask.errors import counted, listing


def signal_seconds(corpus: xr.Dataset) -> np.ndarray:
    """Each recording's duration, less the breaks that ingesting knew of."""
    lengths = recording_table(corpus)["n_samples"].to_numpy() / corpus.attrs["sfreq"]
    return np.minimum(lengths, [log.get("seconds", np.inf) for log in logs(corpus)])


def describe(corpus: xr.Dataset) -> dict[str, Any]:
    table = recording_table(corpus)
    sfreq = corpus.attrs["sfreq"]
    timed = table.assign(seconds=signal_seconds(corpus))
    groups = {}
    for group, rows in timed.groupby("group"):
        seconds = rows.groupby("subject")["seconds"].sum()
        groups[group] = {
            "subjects": len(seconds),
            "recordings": len(rows),
            "seconds": {
                name: float(seconds.agg(name)) for name in ("min", "median", "mean", "max")
            },
        }
    return {
        "recordings": len(table),
        "subjects": int(table["subject"].nunique()),
        "sfreq": sfreq,
        "channels": channel_names(corpus),
        "eye_channels": eye_names(corpus),
        "conditions": sorted(set(table["condition"]) - {""}) if has_conditions(corpus) else [],
        "participant_columns": participant_columns(table),
        "cleaning": corpus.attrs.get("cleaning", []),
        "groups": groups,
    }


def warnings_about(corpus: xr.Dataset) -> list[str]:
    """Each note once, with the recordings that it concerns."""
    table = recording_table(corpus)
    concerned: dict[str, list[str]] = {}
    for name, log in zip(table["recording"], logs(corpus), strict=True):
        for note in log.get("notes", []):
            concerned.setdefault(note, []).append(name)
    warnings = [
        f"{note} ({counted(len(names), 'recording')}: {listing(names, 5)})"
        for note, names in concerned.items()
    ]
    n_groups = table.groupby("subject")["group"].nunique()
    is_intended = bool(corpus.attrs.get("group_by"))
    shared = n_groups.index[n_groups > 1].tolist()
    if shared and not is_intended:
        warnings.append(
            f"Subjects in more than one group are taken as the same person: {listing(shared, 3)}."
        )
    return [*corpus.attrs.get("notes", []), *warnings]


def overview(description: dict[str, Any]) -> list[str]:
    rate = description["sfreq"]
    recorded_rate = description.get("recorded_sfreq")
    headline = (
        f"{counted(description['recordings'], 'recording')} of "
        f"{counted(description['subjects'], 'subject')}, "
        f"{counted(len(description['channels']), 'channel')} at {rate:g} Hz"
    )
    if recorded_rate not in (None, rate):
        headline += f" (recorded at {recorded_rate:g} Hz)"
    if description["conditions"]:
        headline += f", in {listing(description['conditions'])}"
    lines = [headline]
    for name, group in description["groups"].items():
        seconds = group["seconds"]
        lines.append(
            f"  {name}: {counted(group['subjects'], 'subject')}, {seconds['min']:.0f} to "
            f"{seconds['max']:.0f} s each (median {seconds['median']:.0f} s)"
        )
    return lines
