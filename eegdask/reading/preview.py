"""How a folder would be read, in words, without writing anything."""

from collections.abc import Mapping
from typing import Any

from eegdask.core.paths import Location
from eegdask.corpus.describe import notes_on_origins
from eegdask.errors import InputError, counted, listing
from eegdask.formats.common.settings import InputOptions
from eegdask.reading.appending import agree_with_store
from eegdask.reading.ingest import Ingestion
from eegdask.reading.survey import Findings, Survey

_LABELS = ("subject", "group", "condition", "session", "run")
_MOST_EVENTS = 20


def preview(source: Location, options: InputOptions) -> list[str]:
    """A paragraph for each recording, and then what concerns them all."""
    job = Ingestion(source, options, None)
    findings = Findings([], [])
    parts, table, _ = job.surveyed(findings)
    if not parts:
        problems = findings.report([], can_skip=False) or "No recording was found."
        raise InputError("\n".join([problems, *findings.notes]))
    agree_with_store(parts, {}, findings)  # for its note on the same signal twice
    _, mixed_rates = job.common_rate(parts, None)
    lines = []
    for part, row in zip(parts, table.to_dict("records"), strict=True):
        lines += [part.name, *(f"  {line}" for line in _paragraph(row, part.survey))]
    for name, cause in findings.problems:
        lines += [name, f"  Cannot be used: {cause}"]
    n_subjects = table.groupby("group")["subject"].nunique()
    groups = [f"{group} ({counted(n, 'subject')})" for group, n in n_subjects.items()]
    lines += ["", f"{counted(len(parts), 'recording')} would be read. Groups: {listing(groups)}."]
    if findings.problems:
        lines.append(f"{len(findings.problems):,} cannot be used; --skip-bad goes on without them.")
    origins = notes_on_origins([part.survey.log for part in parts])
    warnings = [*findings.hints, *findings.notes, *mixed_rates, *origins]
    return lines + [f"Warning: {text}" for text in warnings]


def _paragraph(row: Mapping[str, Any], survey: Survey) -> list[str]:
    labels = [f"{name} {row[name]}" for name in _LABELS if isinstance(row.get(name), str)]
    seconds = survey.n_samples / survey.sfreq
    timing = f"{survey.sfreq:g} Hz, {seconds:,.1f} s ({counted(survey.n_samples, 'sample')})"
    if survey.log["seconds"] < seconds:
        timing += f", of which {survey.log['seconds']:,.1f} s are kept"
    for name in ("device", "reference"):
        if name in survey.log:
            timing += f"; {name} {survey.log[name]}"
    lines = [", ".join(labels), timing]
    lines.append(f"{counted(len(survey.eeg), 'channel')}: {' '.join(survey.eeg)}")
    if survey.eog:
        lines.append(f"Eye channels: {' '.join(survey.eog)}")
    events = [f"{name} ({count:,})" for name, count in survey.events.items()]
    lines.append(f"Events: {listing(events, _MOST_EVENTS) or 'none'}")
    if lasting := [f"{name}: {total:,.6g} s" for name, total in survey.label_seconds.items()]:
        lines.append(f"Seconds of each label: {listing(lasting, _MOST_EVENTS)}")
    return lines + [f"Warning: {note}" for note in dict.fromkeys(survey.notes)]
