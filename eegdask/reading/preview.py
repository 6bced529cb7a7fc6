"""How a folder would be read, in words, without writing anything."""

from collections import Counter
from collections.abc import Mapping
from itertools import compress
from typing import Any

import pandas as pd

from eegdask.core.input_options import InputOptions
from eegdask.core.paths import Location
from eegdask.corpus.describe import notes_on_origins, notes_once
from eegdask.errors import InputError, counted, listing
from eegdask.reading.appending import without_copies
from eegdask.reading.events.extents import NO_LABEL
from eegdask.reading.ingest import Ingestion
from eegdask.reading.survey import Findings, Part, Survey

_LABELS = ("subject", "group", "condition", "session", "run")
_MOST_EVENTS = 20
_MOST_KINDS = 20  # of recordings that differ from the commonest


def preview(source: Location, options: InputOptions, each: bool = False) -> list[str]:
    """Return a summary, the recordings that differ from the rest or else `each`, and warnings."""
    job = Ingestion(source, options, None)
    findings = Findings([], [])
    parts, table, _ = job.surveyed(findings)
    is_kept = without_copies(parts, table, None, findings)
    parts, table = list(compress(parts, is_kept)), table[is_kept]
    if not parts:
        problems = findings.report([], can_skip=False) or "No recording was found."
        raise InputError("\n".join([problems, *findings.notes]))
    _, mixed_rates = job.common_rate(parts, None)
    lines = _summary(parts, table)
    rows = table.to_dict("records")
    if each:
        for part, row in zip(parts, rows, strict=True):
            lines += [part.name, *(f"  {line}" for line in _paragraph(row, part.survey))]
    else:
        lines += _differences(parts)
        lines.append(f"{parts[0].name} is {_labels(rows[0])}.")
        if len(parts) > 1:
            lines[-1] += " --each lists every recording."
    if findings.problems:
        lines += Findings(findings.problems, []).report([], can_skip=True).split("\n")
    warnings = [
        *findings.hints,
        *findings.notes,
        *mixed_rates,
        *notes_on_origins([part.survey.log for part in parts]),
        *notes_once((part.name, part.survey.notes) for part in parts),
    ]
    return lines + [f"Warning: {text}" for text in dict.fromkeys(warnings)]


def _summary(parts: list[Part], table: pd.DataFrame) -> list[str]:
    n_subjects = table.groupby("group")["subject"].nunique()
    groups = [f"{group} ({counted(n, 'subject')})" for group, n in n_subjects.items()]
    lines = [f"{counted(len(parts), 'recording')} would be read. Groups: {listing(groups)}."]
    surveys = [part.survey for part in parts]
    for name in _LABELS[2:]:
        if values := sorted(
            {value for value in table.get(name, []) if isinstance(value, str)} - {""}
        ):
            lines.append(f"  {name.capitalize()}s: {listing(values)}")
    seconds = pd.Series([survey.log["seconds"] for survey in surveys])
    least, median, most = (f"{value:,.1f}" for value in seconds.agg(["min", "median", "max"]))
    spread = f"{most} s" if least == most else f"{least} to {most} s (median {median} s)"
    lines.append(f"  Signal in each: {spread}")
    usual = _commonest(surveys)
    # The conditions that are cut from one recording each know all of its events.
    wholes = {part.survey.log.get("whole", {}).get("id", part.name): part.survey for part in parts}
    shared = [_setup(usual), *_channels(usual), *_events(list(wholes.values()))]
    return lines + [f"  {line}" for line in shared]


def _commonest(surveys: list[Survey]) -> Survey:
    kinds = [(_setup(survey), frozenset([*survey.eeg, *survey.eog])) for survey in surveys]
    return surveys[kinds.index(Counter(kinds).most_common(1)[0][0])]


def _differences(parts: list[Part]) -> list[str]:
    usual = _commonest([part.survey for part in parts])
    by_kind: dict[str, list[str]] = {}
    for part in parts:
        if difference := _difference(part.survey, usual):
            by_kind.setdefault(difference, []).append(part.name)
    if not by_kind:
        return []
    lines = [f"  {listing(names, 5)}: {difference}" for difference, names in by_kind.items()]
    if len(lines) > _MOST_KINDS:
        lines[_MOST_KINDS:] = [f"  And {counted(len(lines) - _MOST_KINDS, 'other kind')}."]
    n_different = sum(map(len, by_kind.values()))
    return [
        f"That is the commonest setup. Another is in {counted(n_different, 'recording')}:",
        *lines,
    ]


def _difference(survey: Survey, usual: Survey) -> str:
    own = [*survey.eeg, *survey.eog]
    common = [*usual.eeg, *usual.eog]
    clauses = [_setup(survey)] if _setup(survey) != _setup(usual) else []
    if lacking := [name for name in common if name not in own]:
        clauses.append(f"without {listing(lacking)}")
    if further := [name for name in own if name not in common]:
        clauses.append(f"with {listing(further)}")
    return "; ".join(clauses)


def _labels(row: Mapping[str, Any]) -> str:
    return ", ".join(f"{name} {row[name]}" for name in _LABELS if isinstance(row.get(name), str))


def _setup(survey: Survey) -> str:
    stated = [
        f"{name} {survey.log[name]}" for name in ("device", "reference") if name in survey.log
    ]
    return "; ".join([f"{survey.sfreq:g} Hz", *stated])


def _channels(survey: Survey) -> list[str]:
    eyes = [f"Eye channels: {' '.join(survey.eog)}"] if survey.eog else []
    return [f"{counted(len(survey.eeg), 'channel')}: {' '.join(survey.eeg)}", *eyes]


def _events(surveys: list[Survey]) -> list[str]:
    counts: Counter[str] = Counter()
    seconds: Counter[str] = Counter()
    for survey in surveys:
        counts.update(survey.events)
        seconds.update(survey.label_seconds)
    events = [f"{name} ({count:,})" for name, count in counts.items()]
    lines = [f"Events: {listing(events, _MOST_EVENTS) or 'none'}"]
    if set(seconds) - {NO_LABEL}:
        lasting = [f"{name}: {total:,.8g} s" for name, total in seconds.items()]
        lines.append(f"Seconds of each label: {listing(lasting, _MOST_EVENTS)}")
    return lines


def _paragraph(row: Mapping[str, Any], survey: Survey) -> list[str]:
    seconds = survey.n_samples / survey.sfreq
    rate, _, stated = _setup(survey).partition(";")
    timing = f"{rate}, {seconds:,.1f} s ({counted(survey.n_samples, 'sample')})"
    if survey.log["seconds"] < seconds:
        timing += f", of which {survey.log['seconds']:,.1f} s are kept"
    timing += stated and f";{stated}"
    return [_labels(row), timing, *_channels(survey), *_events([survey])]
