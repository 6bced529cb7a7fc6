"""What a corpus holds, and what a reader should know about it."""

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from eegdask.corpus.dataset import (
    channel_names,
    eye_names,
    has_conditions,
    participant_columns,
    recording_table,
)
from eegdask.corpus.identifiers import identifies
from eegdask.corpus.montage import UNKNOWN_CAP, Cap, guess_cap
from eegdask.corpus.origins import stated_in
from eegdask.corpus.store import logs
from eegdask.corpus.upgrade import upgrade_cleaning
from eegdask.errors import counted, listing

# How a recording was made, with the key in its log.
ORIGINS = {
    "reference": "reference",
    "device": "device",
    "original_rate": "recorded_sfreq",
    "high_pass": "high_pass",
    "low_pass": "low_pass",
}


def signal_seconds(corpus: xr.Dataset) -> np.ndarray:
    """Return each recording's duration, less the breaks that ingesting knew of."""
    lengths = recording_table(corpus)["n_samples"].to_numpy() / corpus.attrs["sfreq"]
    return np.minimum(lengths, [log.get("seconds", np.inf) for log in logs(corpus)])


def describe(corpus: xr.Dataset) -> dict[str, Any]:
    """Return the sizes, channels, groups and cleaning of a corpus, as a run's record keeps them."""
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
    description = {
        "recordings": len(table),
        "subjects": int(table["subject"].nunique()),
        "sfreq": sfreq,
        "channels": channel_names(corpus),
        "eye_channels": eye_names(corpus),
        "conditions": sorted(set(table["condition"]) - {""}) if has_conditions(corpus) else [],
        "condition_seconds": _condition_seconds(timed),
        "cap": cap_in(corpus),
        "participant_columns": participant_columns(table),
        "identifying_columns": [
            name for name in participant_columns(table) if identifies(table[name], table["subject"])
        ],
        "cleaning": corpus.attrs.get("cleaning", []),
        "cleaning_applied": corpus.attrs.get("cleaning_applied", {}),
        "groups": groups,
    }
    upgrade_cleaning(description)  # An earlier release may have cleaned the corpus.
    return description


def _condition_seconds(timed: pd.DataFrame) -> dict[str, float]:
    if "condition" not in timed:
        return {}
    seconds = timed[timed["condition"] != ""].groupby("condition")["seconds"].sum()
    return {str(name): float(total) for name, total in seconds.items()}


def seconds_kept(description: dict[str, Any]) -> list[str]:
    """Return a sentence on the seconds of each condition, if there are any."""
    by_condition = description.get("condition_seconds", {})
    parts = [f"{name} kept {seconds:,.0f} s" for name, seconds in by_condition.items()]
    return [f"Over all recordings, {listing(parts, 20)}."] if parts else []


def cap_in(corpus: xr.Dataset) -> Cap | None:
    """Return the cap that the channels belong to, as the files knew it before any were selected."""
    caps = [stated.cap for stated in stated_in(corpus) if stated.cap]
    if placed := [cap for cap in caps if not isinstance(cap, str)]:
        return {name: angles for cap in placed for name, angles in cap.items()}
    if len(set(caps)) > 1:
        return UNKNOWN_CAP
    return caps[0] if caps else guess_cap(channel_names(corpus))


def subjects_with_channels(corpus: xr.Dataset) -> tuple[pd.DataFrame, pd.Series]:
    """Return how many subjects have each channel, as (group, channel), and each group's size."""
    table = recording_table(corpus)
    channels = channel_names(corpus)
    present = (set(log.get("channels", channels)) for log in logs(corpus))
    has = pd.DataFrame([[name in own for name in channels] for own in present])
    by_group = has.groupby([table["group"], table["subject"]]).any().groupby(level=0)
    return by_group.sum(), by_group.size()


def origins(entries: Sequence[dict[str, Any]], name: str) -> list[str | None]:
    """Return one of ORIGINS for each recording, from its log, as text."""
    values = [log.get(ORIGINS[name]) for log in entries]
    return [f"{value:g} Hz" if isinstance(value, float) else value for value in values]


def notes_on_origins(entries: Sequence[dict[str, Any]]) -> list[str]:
    notes = []
    for name in ORIGINS:
        counts = Counter(filter(None, origins(entries, name)))
        if len(counts) > 1:
            parts = [f"{value} ({counted(n, 'recording')})" for value, n in counts.most_common()]
            notes.append(f"The recordings differ in {name.replace('_', ' ')}: {listing(parts)}.")
    return notes


def notes_once(by_recording: Iterable[tuple[str, Sequence[str]]]) -> list[str]:
    """Return each note once, with the names of the recordings that it concerns."""
    concerned: dict[str, list[str]] = {}
    for name, notes in by_recording:
        for note in dict.fromkeys(notes):
            concerned.setdefault(note, []).append(name)
    return [
        f"{note} ({counted(len(names), 'recording')}: {listing(names, 5)})"
        for note, names in concerned.items()
    ]


def warnings_about(corpus: xr.Dataset) -> list[str]:
    table = recording_table(corpus)
    entries = logs(corpus)
    notes = [log.get("notes", []) for log in entries]
    warnings = notes_once(zip(table["recording"], notes, strict=True))
    n_groups = table.groupby("subject")["group"].nunique()
    is_intended = bool(corpus.attrs.get("group_by"))
    shared = n_groups.index[n_groups > 1].tolist()
    if shared and not is_intended:
        warnings.append(
            f"Subjects in more than one group are taken as the same person: {listing(shared, 3)}. "
            "If files are numbered within each group, set input.numbered_within_groups to true."
        )
    return [*corpus.attrs.get("notes", []), *notes_on_origins(entries), *warnings]


def overview(description: dict[str, Any]) -> list[str]:
    rate = description["sfreq"]
    recorded_rate = description.get("recorded_sfreq")
    headline = (
        f"{counted(description['recordings'], 'recording')} of "
        f"{counted(description['subjects'], 'subject')}"
    )
    if description["channels"]:  # measures may have been averaged over them
        headline += f", {counted(len(description['channels']), 'channel')}"
    headline += f" at {rate:g} Hz"
    if recorded_rate not in (None, rate):
        headline += f" (recorded at {recorded_rate:g} Hz)"
    if description["conditions"]:
        headline += f", in {listing(description['conditions'])}"
    lines = [headline]
    for name, group in description["groups"].items():
        least, median, most = (f"{group['seconds'][key]:.0f}" for key in ("min", "median", "max"))
        seconds = (
            f"{most} s each" if least == most else f"{least} to {most} s each (median {median} s)"
        )
        lines.append(f"  {name}: {counted(group['subjects'], 'subject')}, {seconds}")
    return lines + seconds_kept(description)
