"""Adding to a store, which never changes what it holds already."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from eegdask.corpus.dataset import recording_table
from eegdask.corpus.store import logs
from eegdask.errors import InputError, listing
from eegdask.formats.common.settings import InputOptions
from eegdask.reading.survey import Findings, Part


def logs_by_name(existing: xr.Dataset | None) -> dict[str, dict[str, Any]]:
    if existing is None:
        return {}
    return dict(zip(existing["recording"].to_numpy(), logs(existing), strict=True))


def are_new(parts: list[Part], known: dict[str, dict[str, Any]], findings: Findings) -> np.ndarray:
    """Which parts the store lacks. Names the same signal under two names, too."""
    first_name = {log["digest"]: name for name, log in known.items()}
    for part in parts:
        digest = part.survey.log["digest"]
        if part.name in known:
            if known[part.name]["digest"] != digest:
                cause = "the store holds another recording of this name."
                findings.problems.append((part.name, cause))
            elif known[part.name].get("seconds", 0) > part.survey.log["seconds"]:
                findings.notes.append(
                    f"The store holds {part.name} with its padding or dropouts. A new store "
                    "would have them blanked."
                )
        elif (twin := first_name.setdefault(digest, part.name)) != part.name:
            findings.notes.append(
                f"The same recording twice, and both were kept: {twin} and {part.name}."
            )
    return np.array([part.name not in known for part in parts], bool)


def conflicts(existing: xr.Dataset, known: pd.DataFrame, options: InputOptions) -> list[str]:
    """Where the rows `known` would seem to change the store."""
    stored = recording_table(existing).set_index("recording").loc[known["recording"]]
    messages = []
    for name in stored.columns.intersection(known.columns):
        differs = (known[name].notna() & (known[name] != stored[name].to_numpy())).to_numpy()
        if differs.any():
            messages.append(
                f"The store has another {name} for {listing(stored.index[differs].tolist(), 3)}. "
                "Use a new store, or give --participants to `run`, which relabels a store."
            )
    if isinstance(options.bins, int):
        messages.append(
            "When adding to a store, give input.bins as values, so that groups stay the same."
        )
    return messages


def appended(old: pd.DataFrame, new: pd.DataFrame) -> pd.DataFrame:
    for name in old.columns.intersection(new.columns):
        is_number = old[name].dtype.kind in "iuf"
        if new[name].isna().all():
            new = new.drop(columns=name)
        elif is_number != (new[name].dtype.kind in "iuf"):
            kinds = ("numbers", "text") if is_number else ("text", "numbers")
            raise InputError(
                f"The column {name} holds {kinds[0]} in the store, but {kinds[1]} here."
            )
    return pd.concat([old, new], ignore_index=True)
