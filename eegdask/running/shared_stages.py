"""The stages that every study has: the confound audit, and what cleaning did."""

import json
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from eegdask.cleaning.losses import cleaning_warnings, loss_columns, losses_by_group
from eegdask.corpus.access import recordings
from eegdask.corpus.dataset import channel_names, recording_table
from eegdask.corpus.results import Tables
from eegdask.corpus.storage.rows import narrowed
from eegdask.corpus.store import logs
from eegdask.errors import warn
from eegdask.running.study import Context, Stage, audited

_EXCERPT_SECONDS = 10


def _audit(context: Context) -> Tables:
    from eegdask.stats.audit.confounds import can_audit, confound_tables

    settings = context.settings
    if not can_audit(context.recorded, settings.subjects):
        return {}
    options = (settings.subjects, settings.audit.alpha, settings.audit.ignore)
    return confound_tables(context.once(audited), context.cleaned, *options)


def tables_from_logs(cleaned: xr.Dataset, study: str) -> Tables:
    """Return what cleaning did and, if the study can be replicated, which signals it had."""
    table = recording_table(cleaned)[["recording", "subject", "group"]]
    entries = logs(cleaned)
    tables = _cleaning_tables(table.copy(), entries)
    if study == "discover":
        tables["sketches"] = table.assign(
            digest=[log.get("digest", "") for log in entries],
            sketch=[json.dumps(log.get("sketch", [])) for log in entries],
        )
    return tables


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
    tables = tables_from_logs(context.cleaned, context.results.record["study"])
    for text in cleaning_warnings(context.cleaned):
        warn(text)
    if context.cleaned.attrs["fingerprint"] != context.recorded.attrs["fingerprint"]:
        tables["cleaning_example"] = _excerpt(context, tables["cleaning"])
    return tables


def _excerpt(context: Context, table: pd.DataFrame) -> pd.DataFrame:
    """A few seconds of the recording that lost most, in its widest channel."""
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


SHARED = (
    Stage("quality", _cleaning),
    Stage(
        "audit",
        _audit,
        settings=(
            "audit",
            *(
                f"subjects.{name}"
                for name in ("outcome", "strata", "change", "repeated", "related")
            ),
        ),
        enabled=lambda settings: settings.audit.enabled and not settings.subjects.by_event,
    ),
)
