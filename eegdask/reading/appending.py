"""Adding to a store, which never changes what it holds already."""

from itertools import compress
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from eegdask.core.input_options import InputOptions
from eegdask.core.paths import Location
from eegdask.corpus.channels import channel_key
from eegdask.corpus.dataset import channel_names, recording_table
from eegdask.corpus.identity.copies import copies_by_logs
from eegdask.corpus.identity.people import unify_spellings
from eegdask.corpus.storage.arrays import faults_beside_chunks
from eegdask.corpus.storage.manifest import Manifest, Receipt
from eegdask.corpus.storage.rows import narrowed
from eegdask.corpus.storage.update import Layout
from eegdask.corpus.storage.verify import adopted, damage_in
from eegdask.corpus.store import logs
from eegdask.errors import InputError, listing
from eegdask.reading.alignment import final_log
from eegdask.reading.survey import Findings, Part


def logs_by_name(existing: xr.Dataset | None) -> dict[str, dict[str, Any]]:
    if existing is None:
        return {}
    return dict(zip(existing["recording"].to_numpy(), logs(existing), strict=True))


def agree_with_store(
    parts: list[Part], known: dict[str, dict[str, Any]], findings: Findings
) -> np.ndarray:
    """Say which parts are new, or are as the store has them. Adds to the findings."""
    agrees = np.ones(len(parts), bool)
    for number, part in enumerate(parts):
        if part.name in known:
            if _is_another(known[part.name], part):
                cause = "the store holds another recording of this name."
                if known[part.name].get("recorded_sfreq") != part.survey.log.get("recorded_sfreq"):
                    cause += " Their sampling rates differ."
                findings.problems.append((part.name, cause))
                agrees[number] = False
            elif known[part.name].get("seconds", 0) > part.survey.log["seconds"]:
                findings.notes.append(
                    f"The store holds {part.name} with its padding or dropouts. A new store "
                    "would have them blanked."
                )
    return agrees


def without_copies(
    parts: list[Part], table: pd.DataFrame, existing: xr.Dataset | None, findings: Findings
) -> np.ndarray:
    """Return which parts to store, so that no signal is there twice. Adds to the findings."""
    known = logs_by_name(existing)
    is_new = ~table["recording"].isin(known).to_numpy()
    stored = [] if existing is None else [recording_table(existing)]
    both = pd.concat([*stored, table[is_new]], ignore_index=True)
    entries = [*known.values(), *(part.survey.log for part in compress(parts, is_new))]
    names = both["recording"].tolist()
    copies = copies_by_logs(both, entries, names, n_stored=len(known))
    findings.notes += copies.notes
    findings.problems += [(names[row], cause) for row, cause in sorted(copies.conflicts.items())]
    is_kept = np.ones(len(parts), bool)
    is_kept[is_new] = copies.is_kept[len(known) :]
    return is_kept


def _is_another(stored: dict[str, Any], part: Part) -> bool:
    """Say whether a part differs from the stored one, in its samples or by its sidecars."""
    log = final_log(part.survey, part.survey.eeg)
    if any(stored.get(name, log[name]) != log[name] for name in ("digest", "recorded_sfreq")):
        return True
    usable = [set(map(channel_key, of.get("channels", log["channels"]))) for of in (stored, log)]
    return usable[0] != usable[1]


def conflicts(existing: xr.Dataset, table: pd.DataFrame, options: InputOptions) -> list[str]:
    """Return a message for each way in which these labels would change those of the store."""
    known = table[table["recording"].isin(existing["recording"].to_numpy())]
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


def damaged_among(existing: xr.Dataset, names: pd.Series) -> list[str]:
    rows = np.flatnonzero(pd.Index(existing["recording"].to_numpy()).isin(names))
    if not len(rows):
        return []
    offered = narrowed(existing, recordings=rows)
    return list(compress(offered["recording"].to_numpy(), damage_in(offered)))


def has_faults(store: Location, manifest: Manifest | None) -> bool:
    return bool(manifest and faults_beside_chunks(store, manifest))


def joined(
    existing: xr.Dataset, manifest: Manifest | None, offered: Layout, damaged: list[str]
) -> Layout:
    """Return the store's recordings in their rows, and then those of `offered` that it lacks."""
    stored = recording_table(existing)
    receipts = manifest.receipts if manifest else adopted(existing)
    held: list[Receipt | None] = list(receipts)
    keys = [receipt.key for receipt in receipts]
    for name in damaged:
        (row,) = np.flatnonzero(stored["recording"] == name)
        (number,) = np.flatnonzero(offered.table["recording"] == name)
        for column in ("n_samples", "log"):
            stored.loc[row, column] = offered.table.loc[number, column]
        keys[row] = offered.keys[number]
        held[row] = None
    is_new = ~offered.table["recording"].isin(stored["recording"])
    table = _appended(stored, offered.table[is_new]) if is_new.any() else stored

    notes = [*existing.attrs.get("notes", []), *offered.attrs["notes"], *unify_spellings(table)]
    if added := offered.channels[len(channel_names(existing)) :]:
        notes.append(f"The earlier recordings lack the channels {listing(added)}.")
    skipped = existing.attrs.get("skipped", [])
    skipped = skipped + [file for file in offered.attrs["skipped"] if file not in skipped]
    attrs = offered.attrs | {"notes": list(dict.fromkeys(notes)), "skipped": skipped}
    if manifest is None or "sealed_late" in existing.attrs:
        attrs["sealed_late"] = existing.attrs.get("sealed_late", len(stored))
    keys += compress(offered.keys, is_new)
    has_between = offered.has_between or any("whole" in log for log in logs(existing))
    return Layout(table, offered.channels, attrs, keys, offered.eyes, held, has_between)


def _appended(old: pd.DataFrame, new: pd.DataFrame) -> pd.DataFrame:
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
