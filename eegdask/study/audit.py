"""The stages that every study has: what cleaning did, and the confound audit."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from eegdask.cleaning.losses import cleaning_warnings, loss_columns, losses_by_group
from eegdask.corpus.access import recordings
from eegdask.corpus.dataset import channel_names, recording_table
from eegdask.corpus.storage.rows import narrowed
from eegdask.corpus.store import logs
from eegdask.results.tables import Tables
from eegdask.stats.audit import can_audit, confound_tables, has_quality, with_quality
from eegdask.study.context import Context, Stage

_EXCERPT_SECONDS = 10
_TABLES = (
    "confounds", "outcome_confounds", "change_confounds", "confound_values", "recording_confounds",
)  # fmt: skip


def cleaning_notes(cleaned: xr.Dataset) -> list[str]:
    """Return the warnings about what cleaning took, which every report repeats."""
    return cleaning_warnings(cleaned) if cleaned.attrs.get("cleaning") else []


def _cleaning_tables(table: pd.DataFrame, entries: list[dict[str, Any]]) -> Tables:
    for name in ("sd_before", "sd_after", "components"):
        table[name] = np.array([log.get(name) for log in entries], float)
    table["removed"] = [len(log.get("removed", [])) for log in entries]
    table["largest_kurtosis"] = [max(log.get("kurtosis", [np.nan])) for log in entries]
    table = table.assign(**loss_columns(entries))
    table["notes"] = [" ".join(log.get("notes", [])) for log in entries]
    tables = {"cleaning": table}
    if "blanked_share" in table:
        tables["losses"] = losses_by_group(table)
    return tables


def _cleaning(context: Context) -> Tables:
    cleaned = context.cleaned
    table = recording_table(cleaned)[["recording", "subject", "group"]].copy()
    tables = _cleaning_tables(table, logs(cleaned))
    is_changed = cleaned.attrs.get("cleaning", []) != context.recorded.attrs.get("cleaning", [])
    if is_changed and "signal" in cleaned:
        tables["cleaning_example"] = _excerpt(context, tables["cleaning"])
    return tables


def _excerpt(context: Context, table: pd.DataFrame) -> pd.DataFrame:
    """Return a few seconds of the recording that lost most, in its widest channel."""
    losses = [name for name in ("removed", "blanked_share") if name in table]
    row = int(table.sort_values(losses, ascending=False, kind="stable").index[0])
    parts = []
    channel = None
    for state, corpus in (("before", context.recorded), ("after", context.cleaned)):
        (recording,) = recordings(narrowed(corpus, recordings=[row]))
        sfreq = corpus.attrs["sfreq"]
        start = recording.n_samples // 2
        stop = min(recording.n_samples, start + round(_EXCERPT_SECONDS * sfreq))
        signal = pd.DataFrame(recording.read(None, start, stop).T, columns=channel_names(corpus))
        if channel is None:  # chosen before cleaning, and kept for after it
            deviations = signal[channel_names(context.cleaned)].std()
            channel = deviations.fillna(0).idxmax()
        names = {"recording": table["recording"][row], "channel": channel, "state": state}
        seconds = np.arange(start, stop) / sfreq
        parts.append(pd.DataFrame({**names, "seconds": seconds, "value": signal[channel]}))
    return pd.concat(parts, ignore_index=True)


QUALITY = Stage("quality", _cleaning)


def _audit(context: Context) -> Tables:
    settings = context.settings
    if not can_audit(context.recorded, settings.subjects):
        return {}
    # Cleaning keeps what the audit measures, which spares a pass over the recordings.
    before = context.cleaned if has_quality(context.cleaned) else with_quality(context.recorded)
    options = (settings.subjects, settings.audit.alpha, settings.audit.ignore)
    return confound_tables(before, context.cleaned, *options)


def audit_tables(context: Context) -> Tables:
    """Return the audit's tables, which are computed now if its stage is switched off."""
    if not context.settings.audit.enabled:
        return _audit(context)
    return {name: context.results.table(name) for name in _TABLES if name in context.results}


_DESIGN = ("outcome", "strata", "change", "repeated", "related")
AUDIT = Stage(
    "audit", _audit, ("audit", *(f"subjects.{name}" for name in _DESIGN)), switch="audit.enabled"
)
