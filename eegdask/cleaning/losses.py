"""What cleaning took from a corpus, from the logs of its recordings."""

from collections import Counter
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from eegdask.corpus.dataset import recording_table
from eegdask.corpus.store import logs
from eegdask.errors import InputError, counted, listing

FEWEST_SECONDS = 1


def loss_columns(entries: list[dict[str, Any]]) -> dict[str, Any]:
    """Return the columns of the `cleaning` table for the automatic steps that ran."""
    logged = {name for log in entries for name in log}
    columns: dict[str, Any] = {}
    if "mains" in logged:
        columns["mains"] = np.array([log.get("mains") for log in entries], float)
        columns["notched"] = [
            " ".join(f"{hz:g}" for hz in log.get("notched", [])) for log in entries
        ]
    if "converged" in logged:
        columns["converged"] = [log.get("converged", False) for log in entries]
    if "ica_steps" in logged:
        columns["ica_steps"] = np.array([log.get("ica_steps") for log in entries], float)
    if "labels" in logged:
        columns["removed_labels"] = [
            ", ".join(log["labels"][number] for number in log["removed"]) if "labels" in log else ""
            for log in entries
        ]
    if "blanked_share" in logged:
        bad = [log.get("bad_channels", {}) for log in entries]
        columns["seconds_before"] = [log.get("seconds_before", 0.0) for log in entries]
        columns["seconds_kept"] = [log.get("seconds", 0.0) for log in entries]
        columns["blanked_share"] = [log.get("blanked_share", np.nan) for log in entries]
        columns["bad_channels"] = [len(causes) for causes in bad]
        columns["bad_channel_names"] = [
            ", ".join(f"{name} ({cause})" for name, cause in causes.items()) for causes in bad
        ]
    return columns


def losses_by_group(cleaning: pd.DataFrame) -> pd.DataFrame:
    """Sum the `cleaning` table by group, and refuse a group of which nothing is left."""
    blanked = cleaning["blanked_share"] * cleaning["seconds_before"]
    groups = cleaning.assign(blanked=blanked).groupby("group")
    longest = groups[["seconds_before", "seconds_kept"]].max()
    is_emptied = (longest["seconds_kept"] < FEWEST_SECONDS) & (
        longest["seconds_before"] >= FEWEST_SECONDS
    )
    if is_emptied.any():
        raise InputError(
            f"Cleaning left no signal in the group {is_emptied.idxmax()!r}. Look at its "
            "recordings, and at preprocess.reference if that is set. To keep their artefacts, "
            "use --set preprocess.bad_stretches=false."
        )
    before = groups["seconds_before"].sum()
    columns = {
        "recordings": groups.size(),
        "seconds_before": before,
        "seconds_kept": groups["seconds_kept"].sum(),
        "blanked_share": groups["blanked"].sum() / before,
        "bad_channels": groups["bad_channels"].mean(),
        "removed_components": groups["removed"].mean(),
    }
    return pd.DataFrame(columns).reset_index()


def cleaning_warnings(corpus: xr.Dataset) -> list[str]:
    """Return the warnings that a note on each recording would repeat too often."""
    entries = logs(corpus)
    return [*_on_bad_channels(entries), *_on_mains(entries, recording_table(corpus)["group"])]


def _on_bad_channels(entries: list[dict[str, Any]]) -> list[str]:
    bad = [log["bad_channels"] for log in entries if log.get("bad_channels")]
    if not bad:
        return []
    counts = Counter(name for causes in bad for name in causes)
    parts = [f"{name} in {n}" for name, n in counts.most_common()]
    return [
        f"Bad channels were blanked in {len(bad):,} of {counted(len(entries), 'recording')}: "
        f"{listing(parts, 20)}."
    ]


def _on_mains(entries: list[dict[str, Any]], groups: pd.Series) -> list[str]:
    mains = np.array([log.get("mains") for log in entries], float)
    by_mains = groups.groupby(mains).unique()
    if len(by_mains) < 2:
        return []
    parts = [f"{hz:g} Hz in {listing(sorted(names))}" for hz, names in by_mains.items()]
    return [f"The mains frequency differs, as between recording sites: {'; '.join(parts)}."]
