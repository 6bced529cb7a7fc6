"""The tasks that read files: once to check them, and once more to store them."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import chain, groupby
from typing import Any

import dask

from eegdask.core.threads import muted
from eegdask.corpus.rates import rate_ratio, resampled
from eegdask.corpus.trace import Trace
from eegdask.errors import InputError, counted, in_brief, listing
from eegdask.formats import open_file
from eegdask.formats.common.settings import InputOptions
from eegdask.reading import bids
from eegdask.reading.prepare import Survey, aligned, final_log, inspect, prepared
from eegdask.reading.sources import Entry

_MOST_TASKS = 2000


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
        return "\n".join(lines)


def survey_all(entries: list[Entry], options: InputOptions, findings: Findings) -> list[Part]:
    """The usable recordings of these files."""
    files_per_task = max(min(8, math.ceil(len(entries) / 16)), len(entries) // _MOST_TASKS)
    tasks = []
    for start in range(0, len(entries), files_per_task):
        batch = dask.delayed(entries[start : start + files_per_task], traverse=False)
        tasks.append(dask.delayed(_survey_files)(batch, options))
    outcomes = chain.from_iterable(dask.compute(*tasks))
    parts = []
    for entry, surveys in zip(entries, outcomes, strict=True):
        if isinstance(surveys, str):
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


def _open(entry: Entry, path: str, options: InputOptions) -> list[tuple[Trace, Survey]]:
    recordings = []
    for opened in open_file(path, options):
        bids.apply_sidecars(opened, entry.sidecars, options.encoding)
        recordings += prepared(opened, options)
    return recordings


def _survey_files(entries: list[Entry], options: InputOptions) -> list[list[Survey] | str]:
    """For each file its recordings, or else what is wrong with it."""
    outcomes: list[list[Survey] | str] = []
    for entry in entries:
        with muted(), entry.on_disk() as path:
            try:
                recordings = _open(entry, path, options)
                for trace, survey in recordings:
                    inspect(trace, survey)
                outcomes.append([survey for _, survey in recordings])
            except InputError as error:
                outcomes.append(str(error))
            except Exception as error:  # readers raise anything at all on a damaged file
                cause = in_brief(error)
                outcomes.append(f"it cannot be read, and may be damaged or cut short: {cause}")
    return outcomes


def read_parts(
    options: InputOptions, channels: list[str], eyes: list[str], sfreq: float, parts: list[Part]
) -> Iterator[tuple[Trace, dict[str, Any]]]:
    for entry, parts_of_file in groupby(parts, lambda part: part.entry):
        with muted(), entry.on_disk() as path:
            recordings = _open(entry, path, options)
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
