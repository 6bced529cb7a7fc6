"""The tasks that read files: once to check them, and once more to store them."""

import os
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import chain, groupby
from typing import Any

from eegdask.compute.blocks import Each, map_blocks
from eegdask.compute.faults import is_killed_worker
from eegdask.compute.planning import batched, equal_sizes, plan_tasks
from eegdask.core.input_options import InputOptions
from eegdask.core.isolation import Crash, in_own_process
from eegdask.core.paths import fingerprint
from eegdask.core.text import NotFetchedError
from eegdask.core.threads import muted
from eegdask.corpus.rates import rate_ratio, resampled
from eegdask.corpus.spans import Spans, cut
from eegdask.corpus.storage.manifest import Memo
from eegdask.corpus.storage.writing import Made
from eegdask.corpus.trace import Trace
from eegdask.errors import InputError, counted, in_brief, listing
from eegdask.formats import format_of, suffix_of
from eegdask.reading.alignment import aligned, final_log
from eegdask.reading.entry import Entry
from eegdask.reading.opening import open_entry
from eegdask.reading.prepare import Survey, as_surveyed, prepared, surveyed
from eegdask.version import __version__

_FILES_A_TASK = 8
_FEWEST_TASKS = 16
# Also the suffixes of logs, lists and the data files of other formats.
_AMBIGUOUS = (".txt", ".asc", ".gz", ".parquet", ".pq", ".eeg", ".rec")
_LABELS_ONLY = {
    "participants",
    "name_pattern",
    "group_by",
    "bins",
    "select",
    "skip_bad",
    "numbered_within_groups",
}
Outcome = list[Survey] | InputError  # a file's recordings, or else what is wrong with it


@dataclass(frozen=True)
class Part:
    """One recording of a file."""

    entry: Entry
    name: str
    survey: Survey
    # One condition of a recording also stores what lies outside these spans, which are those of
    # all that are stored, so that the recording can be cleaned whole.
    all_spans: Spans | None = None

    def key(self, channels: list[str], eyes: list[str], sfreq: float) -> str:
        """Return the hash of its samples in a store with these channels and this rate."""
        content = [self.survey.content, self.all_spans]
        return fingerprint(__version__, content, channels, eyes, sfreq)

    def cut_from(self, whole: Trace, sfreq: float) -> Made:
        own = cut(whole, self.survey.log["spans"], sfreq)
        if self.all_spans is None:
            return own
        return own, cut(whole, self.all_spans, sfreq, keep_inside=False)

    def log(self, channels: list[str], sfreq: float) -> dict[str, Any]:
        survey = self.survey
        if rate_ratio(survey.sfreq, sfreq) != 1:
            note = f"Resampled from {survey.sfreq:g} to {sfreq:g} Hz."
            survey = replace(survey, notes=[*survey.notes, note])
        return final_log(survey, channels)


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


def survey_all(
    entries: list[Entry], options: InputOptions, findings: Findings, memo: Memo
) -> list[Part]:
    """Return the usable recordings of these files. Those that `memo` knows are not read."""
    outcomes = _remembered_outcomes(entries, options, memo)
    strays = _strays(entries, outcomes)
    parts = []
    for entry, surveys in zip(entries, outcomes, strict=True):
        if isinstance(surveys, InputError):
            if suffix_of(entry.name) in strays and not isinstance(surveys, NotFetchedError):
                findings.notes.append(f"Not read as a recording: {entry.name}, as {surveys}")
            else:
                findings.problems.append((entry.name, str(surveys)))
            continue
        if not surveys:
            findings.notes.append(f"Not read as a recording: {entry.name}.")
        for survey in surveys:
            within_file = "/".join(value for key, value in survey.columns.items() if key != "group")
            name = f"{entry.name}#{within_file}" if within_file else entry.name
            if survey.problem:
                findings.problems.append((name, survey.problem))
            else:
                parts.append(Part(entry, name, survey))
    return parts


def with_what_lies_between(parts: list[Part]) -> list[Part]:
    """Let each recording's first condition store the time outside all of its stored `parts`."""
    completed = []
    for _, of_recording in groupby(parts, lambda part: (part.entry.url, part.survey.number)):
        first, *others = of_recording
        if "spans" in first.survey.log:
            spans = [span for part in (first, *others) for span in part.survey.log["spans"]]
            first = replace(first, all_spans=spans)
        completed += [first, *others]
    return completed


def _remembered_outcomes(entries: list[Entry], options: InputOptions, memo: Memo) -> list[Outcome]:
    """Survey the files that `memo` lacks. A problem is not kept, as it may be the storage's."""
    settings = options.model_dump(mode="json", exclude=_LABELS_ONLY)
    keys = [fingerprint(__version__, entry.stamp, entry.sfreq, settings) for entry in entries]
    unread = {key: entry for key, entry in zip(keys, entries, strict=True) if key not in memo}
    try:
        found = _outcomes(list(unread.values()), options, apart=False)
    except Exception as error:
        if not is_killed_worker(error):
            raise
        # A reader crashed on some file, or filled the memory.
        found = _outcomes(list(unread.values()), options, apart=True)
    outcomes = dict(zip(unread, found, strict=True))
    for key in keys:
        if key not in outcomes:
            outcomes[key] = list(map(Survey.from_json, memo[key]))
        elif isinstance(surveys := outcomes[key], list):
            memo[key] = [survey.as_json() for survey in surveys]
    return [outcomes[key] for key in keys]


def _is_ambiguous(entry: Entry) -> bool:
    name = entry.name.lower()
    return name.endswith(_AMBIGUOUS) and not name.endswith((".fif.gz", ".xdf.gz"))


def _strays(entries: list[Entry], outcomes: list[Outcome]) -> set[str | None]:
    """Return the ambiguous suffixes that gave no recording where others did."""
    read = set()
    for entry, outcome in zip(entries, outcomes, strict=True):
        if outcome and not isinstance(outcome, InputError):
            read.add(suffix_of(entry.name))
    ambiguous = {suffix_of(entry.name) for entry in entries if _is_ambiguous(entry)}
    return ambiguous - read if read else set()


def _outcomes(entries: list[Entry], options: InputOptions, apart: bool) -> list[Outcome]:
    batches = plan_tasks(equal_sizes(len(entries), _FILES_A_TASK), fewest=_FEWEST_TASKS)
    survey = _survey_apart if apart else _survey_files
    outcomes = map_blocks(survey, Each(batched(entries, batches)), options)
    return list(chain.from_iterable(outcomes.gather()))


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
    """Survey all files in one other process, and if that crashes, each in its own."""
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
        return InputError(
            f"its reader crashed or ran out of memory ({crash}), so it may be damaged."
        )


def _survey_file(entry: Entry, path: str, options: InputOptions) -> Outcome:
    try:
        surveys = []
        with muted():
            for number, opened in enumerate(open_entry(entry, path, options)):
                found = surveyed(opened, entry.own(options))
                surveys += [replace(survey, number=number) for _, survey in found]
    except InputError as error:
        return type(error)(str(error))  # without its traceback
    except Exception as error:  # readers raise anything at all on a damaged file
        return InputError(f"it cannot be read, and may be damaged or cut short: {in_brief(error)}")
    return surveys


def read_parts(
    options: InputOptions, channels: list[str], eyes: list[str], sfreq: float, parts: list[Part]
) -> Iterator[tuple[Made, dict[str, Any]]]:
    for entry, parts_of_file in groupby(parts, lambda part: part.entry):
        with muted(), entry.on_disk() as path:
            recordings = open_entry(entry, path, options)
            changed = InputError(f"{entry.url} changed while it was being read. Run again.")
            for number, of_recording in groupby(parts_of_file, lambda part: part.survey.number):
                if number >= len(recordings):
                    raise changed
                conditions = list(of_recording)
                survey = conditions[0].survey
                trace, _ = prepared(recordings[number], entry.own(options))
                trace = aligned(as_surveyed(trace, survey, changed), survey, channels, eyes)
                trace = resampled(trace, rate_ratio(survey.sfreq, sfreq))
                if "spans" not in survey.log:
                    yield trace, {}
                    continue
                with trace.held() as whole:
                    yield from ((part.cut_from(whole, sfreq), {}) for part in conditions)
