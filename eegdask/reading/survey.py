"""The tasks that read files: once to check them, and once more to store them."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import chain, groupby
from typing import Any

import dask
from distributed import KilledWorker

from eegdask.core.isolation import Crash, in_own_process
from eegdask.core.threads import muted
from eegdask.corpus.rates import rate_ratio, resampled
from eegdask.corpus.trace import Trace
from eegdask.errors import InputError, counted, in_brief, listing
from eegdask.formats import format_of, open_file, suffix_of
from eegdask.formats.common.opened import Opened
from eegdask.formats.common.settings import InputOptions
from eegdask.reading.prepare import Survey, aligned, final_log, prepared, surveyed
from eegdask.reading.sidecars import Sidecars
from eegdask.reading.sources import Entry

_MOST_TASKS = 2000
# Also the suffixes of logs, lists and the data files of other formats.
_AMBIGUOUS = (".txt", ".asc", ".gz", ".parquet", ".pq", ".eeg")
Outcome = list[Survey] | str  # a file's recordings, or else what is wrong with it


@dataclass(frozen=True)
class Part:
    """One recording of a file."""

    entry: Entry
    number: int
    name: str
    survey: Survey


@dataclass
class Findings:
    """What the check of a source has to say."""

    problems: list[tuple[str, str]]  # a recording, and why it cannot be used
    notes: list[str]
    hints: list[str] = field(default_factory=list)  # on groups and conditions; they go first

    def report(self, general: list[str], can_skip: bool) -> str:
        by_cause: dict[str, list[str]] = {}
        for name, cause in self.problems:
            by_cause.setdefault(cause, []).append(name)
        # Where one cause stops every file, it is the message, and the names would bury it.
        most = 50 if can_skip or len(by_cause) > 1 else 8
        lines = []
        if self.problems:
            lines.append(f"{counted(len(self.problems), 'recording')} cannot be used:")
        for cause, names in by_cause.items():
            lines.append(f"  {listing(names, most)}: {cause}")
        lines += general
        if can_skip:
            lines.append("--skip-bad goes on without them.")
        return "\n".join([*lines, *self.hints])


def survey_all(entries: list[Entry], options: InputOptions, findings: Findings) -> list[Part]:
    """The usable recordings of these files."""
    try:
        outcomes = _outcomes(entries, options, apart=False)
    except KilledWorker:  # a reader crashed on some file, or filled the memory
        outcomes = _outcomes(entries, options, apart=True)
    strays = _strays(entries, outcomes)
    parts = []
    for entry, surveys in zip(entries, outcomes, strict=True):
        if isinstance(surveys, str):
            if suffix_of(entry.name) in strays:
                findings.notes.append(f"Not read as a recording: {entry.name}, as {surveys}")
            else:
                findings.problems.append((entry.name, surveys))
            continue
        if not surveys:
            findings.notes.append(f"Not read as a recording: {entry.name}.")
        for number, survey in enumerate(surveys):
            within_file = "/".join(value for key, value in survey.columns.items() if key != "group")
            name = f"{entry.name}#{within_file}" if within_file else entry.name
            if survey.problem:
                findings.problems.append((name, survey.problem))
            else:
                parts.append(Part(entry, number, name, survey))
    return parts


def _is_ambiguous(entry: Entry) -> bool:
    name = entry.name.lower()
    return name.endswith(_AMBIGUOUS) and not name.endswith((".fif.gz", ".xdf.gz"))


def _strays(entries: list[Entry], outcomes: list[Outcome]) -> set[str | None]:
    """Ambiguous suffixes that gave no recording where others did. They are likely none."""
    read = set()
    for entry, outcome in zip(entries, outcomes, strict=True):
        if outcome and not isinstance(outcome, str):
            read.add(suffix_of(entry.name))
    ambiguous = {suffix_of(entry.name) for entry in entries if _is_ambiguous(entry)}
    return ambiguous - read if read else set()


def _outcomes(entries: list[Entry], options: InputOptions, apart: bool) -> list[Outcome]:
    files_per_task = max(min(8, math.ceil(len(entries) / 16)), len(entries) // _MOST_TASKS)
    survey = dask.delayed(_survey_apart if apart else _survey_files)
    tasks = []
    for start in range(0, len(entries), files_per_task):
        batch = dask.delayed(entries[start : start + files_per_task], traverse=False)
        tasks.append(survey(batch, options))
    return list(chain.from_iterable(dask.compute(*tasks)))


def _open(entry: Entry, path: str, options: InputOptions) -> list[Opened]:
    sidecars = Sidecars(entry.sidecars, options.encoding)
    recordings = open_file(path, sidecars.with_unit(options))
    for opened in recordings:
        sidecars.apply(opened)
    return recordings


def _survey_files(entries: list[Entry], options: InputOptions) -> list[Outcome]:
    outcomes = []
    for entry in entries:
        with entry.on_disk() as path:
            may_crash = format_of(path).may_crash
            if may_crash and os.path.isfile(path) and may_crash(path):
                outcomes.append(_guarded(entry, path, options))
            else:
                outcomes.append(_survey_file(entry, path, options))
    return outcomes


def _survey_apart(entries: list[Entry], options: InputOptions) -> list[Outcome]:
    """All in one other process, and if that crashes, each in its own."""
    with suppress(Crash):
        return in_own_process(_survey_files, entries, options)
    outcomes = []
    for entry in entries:
        with entry.on_disk() as path:
            outcomes.append(_guarded(entry, path, options))
    return outcomes


def _guarded(entry: Entry, path: str, options: InputOptions) -> Outcome:
    try:
        return in_own_process(_survey_file, entry, path, options)
    except Crash as crash:
        return f"its reader crashed or ran out of memory ({crash}), so it may be damaged."


def _survey_file(entry: Entry, path: str, options: InputOptions) -> Outcome:
    try:
        surveys = []
        with muted():
            for opened in _open(entry, path, options):
                surveys += [survey for _, survey in surveyed(opened, options)]
    except InputError as error:
        return str(error)
    except Exception as error:  # readers raise anything at all on a damaged file
        return f"it cannot be read, and may be damaged or cut short: {in_brief(error)}"
    return surveys


def read_parts(
    options: InputOptions, channels: list[str], eyes: list[str], sfreq: float, parts: list[Part]
) -> Iterator[tuple[Trace, dict[str, Any]]]:
    for entry, parts_of_file in groupby(parts, lambda part: part.entry):
        with muted(), entry.on_disk() as path:
            recordings = []
            for opened in _open(entry, path, options):
                recordings += prepared(opened, options)
            for part in parts_of_file:
                trace, _ = recordings[part.number]
                survey = part.survey
                if trace.n_samples != survey.n_samples:
                    raise InputError(f"{entry.url} changed while it was being read. Run again.")
                if (ratio := rate_ratio(survey.sfreq, sfreq)) != 1:
                    note = f"Resampled from {survey.sfreq:g} to {sfreq:g} Hz."
                    survey = replace(survey, notes=[*survey.notes, note])
                trace = aligned(trace, survey, channels, eyes)
                yield resampled(trace, ratio), final_log(survey, channels)
