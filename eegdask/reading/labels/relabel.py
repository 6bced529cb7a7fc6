"""Views of a stored corpus: other groups, a selection, and the channels that all groups have."""

from typing import Any

import pandas as pd
import xarray as xr

from eegdask.core.input_options import InputOptions
from eegdask.core.paths import Location, fingerprint
from eegdask.core.text import column_key
from eegdask.corpus.dataset import channel_names, channel_numbers, plain_array, recording_table
from eegdask.corpus.describe import subjects_with_channels
from eegdask.corpus.identity.people import PAIRED, has_namesakes
from eegdask.corpus.identity.settling import identity_attrs
from eegdask.corpus.storage.rows import narrowed
from eegdask.errors import InputError, listing
from eegdask.reading import bids
from eegdask.reading.entry import without_suffix
from eegdask.reading.labels import grouping
from eegdask.reading.labels.participants import Participants
from eegdask.reading.name_patterns import NamePattern
from eegdask.reading.survey import Findings


def relabelled(corpus: xr.Dataset, options: InputOptions) -> xr.Dataset:
    """Apply the input settings that make sense for a store."""
    for name in ("conditions", "events", "event_column"):
        if getattr(options, name):
            raise InputError(f"input.{name} needs the original files: a store keeps no events.")
    table = recording_table(corpus)
    is_renamed = bool(options.participants or options.name_pattern)
    is_asked = is_renamed or options.group_by or options.select or options.channels
    is_settled = corpus.attrs.get(PAIRED) or not has_namesakes(table)
    if not is_asked and options.numbered_within_groups is None and is_settled:
        return corpus
    attrs = {name: value for name, value in corpus.attrs.items() if name != PAIRED}
    if options.name_pattern:
        table = _with_pattern(table, options.name_pattern)
    aliases = {}
    without_row: dict[str, str] = {}  # by recording, the cause
    findings = Findings([], list(attrs.get("notes", [])))
    if options.participants:
        participants = Participants(Location.of(options.participants), options)
        table, without_row = _with_participants(table, participants)
        aliases = participants.aliases
        findings.notes += [*participants.notes, *participants.unused()]
    settled = attrs if is_renamed else corpus.attrs
    table, group_by = grouping.assign_groups(table, options, aliases, settled, findings)
    table, skipped = _without_problems(table, findings, without_row, options.skip_bad)
    notes = [*findings.notes, *(hint for hint in findings.hints if hint not in findings.notes)]
    view = _view(corpus, table, options.channels)
    group_by = group_by or attrs.get("group_by", [])
    described = [table.to_json(double_precision=15), channel_names(view), group_by]
    view.attrs = attrs | identity_attrs(table, is_renamed)
    return view.assign_attrs(
        fingerprint=fingerprint(attrs["fingerprint"], *described),
        notes=[*notes, *(f"Skipped {line}" for line in skipped)],
        group_by=group_by,
    )


def _with_pattern(table: pd.DataFrame, text: str) -> pd.DataFrame:
    """Return the table with the columns that a pattern takes from the recordings' paths."""
    paths = [without_suffix(name.split("#")[0]) for name in table["recording"]]
    pattern = NamePattern(text, paths)
    rows = []
    for row, path in zip(table.to_dict("records"), paths, strict=True):
        columns = pattern.columns(path)
        if columns is None:
            raise InputError(f"{row['recording']}: {pattern.mismatch()}")
        rows.append(row | {name: text for name, text in columns.items() if name != "channel"})
    return pd.DataFrame(rows)


def _with_participants(
    table: pd.DataFrame, participants: Participants
) -> tuple[pd.DataFrame, dict[str, str]]:
    """Return the table with the participants' columns, and why each other recording has no row."""
    rows = []
    problems = {}
    participants.expect(list(map(_stated, table.to_dict("records"))))
    for row in table.to_dict("records"):
        try:
            row |= participants.row_for(row["recording"], _stated(row))
        except InputError as error:
            problems[row["recording"]] = str(error)
        rows.append(row)
    return pd.DataFrame(rows), problems


def _stated(row: dict[str, Any]) -> dict[str, Any]:
    """Return the labels that a recording has of itself, and not from an earlier table."""
    name = row["recording"].split("#")[0]
    stated = bids.columns_of(name) if bids.is_named(name) else {}
    if _is_in_name(row.get("condition"), row["recording"]):
        stated["condition"] = row["condition"]
    if "session" not in stated and _is_in_name(row.get("session"), row["recording"]):
        stated["session"] = row["session"]
    return stated | {"subject": row["subject"]}


def _is_in_name(label: Any, recording: str) -> bool:
    return isinstance(label, str) and bool(label) and column_key(label) in column_key(recording)


def _without_problems(
    table: pd.DataFrame, findings: Findings, without_row: dict[str, str], skip_bad: bool
) -> tuple[pd.DataFrame, list[str]]:
    """Return the usable rows, and a line on each other recording that is selected."""
    problems = dict(findings.problems)
    selected = [*problems, *table["recording"]]
    problems |= {name: without_row[name] for name in selected if name in without_row}
    lines = [f"{name}: {cause}" for name, cause in problems.items()]
    table = table[~table["recording"].isin(problems)]
    if lines and (table.empty or not skip_bad):
        raise InputError("\n".join([*lines, "--skip-bad goes on without them."]))
    return table, lines


def _view(corpus: xr.Dataset, table: pd.DataFrame, channels: list[str] | None) -> xr.Dataset:
    view = corpus
    if len(table) < corpus.sizes["recording"]:
        view = narrowed(view, recordings=table.index.to_numpy())
    view = view.assign_coords(
        {name: ("recording", plain_array(column)) for name, column in table.items()}
    )
    if channels:
        rows = channel_numbers(channels, channel_names(view))
        view = narrowed(view, channels=list(dict.fromkeys(rows)))
    return view


def shared_channels(corpus: xr.Dataset) -> tuple[list[str], list[str]]:
    """Return the channels that two or more subjects of every group have, and a note on the rest.

    In any other channel, everything that one subject or one group shows would be unique to it.
    """
    channels = channel_names(corpus)
    n_with, n_subjects = subjects_with_channels(corpus)
    enough = n_with.ge(n_subjects.clip(upper=2), axis=0).all().to_numpy()  # (channel,)
    if not enough.any():
        raise InputError(
            "No channel is in at least two subjects of every group. Channels are matched by "
            f"name, and there are: {listing(channels, 40)}."
        )
    rare = [name for name, keep in zip(channels, enough, strict=True) if not keep]
    note = f"Not analysed, as fewer than two subjects of some group have them: {listing(rare, 40)}."
    shared = [name for name in channels if name not in rare]
    return shared, [note] if rare else []
