"""What a corpus holds, and what a reader should know about it."""

from typing import Any

import xarray as xr

from eegdask.errors import counted, listing
from eegdask.io.corpus import channel_names, participant_columns, recording_table
from eegdask.io.store import logs


def describe(corpus: xr.Dataset) -> dict[str, Any]:
    table, sfreq = recording_table(corpus), corpus.attrs["sfreq"]
    groups = {}
    for group, rows in table.groupby("group"):
        seconds = rows.groupby("subject")["n_samples"].sum() / sfreq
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
    found = [
        f"{note} ({counted(len(names), 'recording')}: {listing(names, 3)})"
        for note, names in concerned.items()
    ]
    n_groups = table.groupby("subject")["group"].nunique()
    if len(shared := n_groups.index[n_groups > 1].tolist()):
        found.append(
            f"Subjects in more than one group are taken as the same person: {listing(shared, 3)}."
        )
    return [*corpus.attrs.get("notes", []), *found]


def overview(description: dict[str, Any]) -> list[str]:
    lines = [
        f"{counted(description['recordings'], 'recording')} of "
        f"{counted(description['subjects'], 'subject')}, "
        f"{counted(len(description['channels']), 'channel')} at {description['sfreq']:g} Hz"
    ]
    for name, group in description["groups"].items():
        seconds = group["seconds"]
        lines.append(
            f"  {name}: {counted(group['subjects'], 'subject')}, {seconds['min']:.0f} to "
            f"{seconds['max']:.0f} s each (median {seconds['median']:.0f} s)"
        )
    return lines
