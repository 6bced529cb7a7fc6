"""From an opened file to recordings: EEG and eye channels by name, with NaN where it is bad."""

import hashlib
import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import compress, islice
from typing import Any

import numpy as np

from eegdask.core.input_options import InputOptions
from eegdask.core.paths import digest_of, fingerprint
from eegdask.corpus.channels import Choice, channel_key, choose, reference_in
from eegdask.corpus.identity.sketches import Sketch
from eegdask.corpus.montage import guess_cap, note_on_cap, stated_cap
from eegdask.corpus.origins import MICROVOLTS, WRONG_UNIT, Stated, can_be_microvolts
from eegdask.corpus.rates import HIGHEST_RATE, LOWEST_RATE
from eegdask.corpus.spans import valid_samples
from eegdask.corpus.trace import Trace
from eegdask.errors import InputError, listing
from eegdask.formats.common.opened import Event, Opened
from eegdask.formats.common.stated_filters import commonest_edges
from eegdask.reading.conditions import (
    Condition,
    bad_events,
    event_counts,
    label_seconds,
    split_by_condition,
    states,
)
from eegdask.reading.dropouts import ALL, CODES, Clues, find_dropouts
from eegdask.reading.header_words import shareable_device, shareable_reference
from eegdask.reading.repeats import find_repeats

_NEARLY_ZERO = 1.0  # microvolts. A file's scaling may not be able to store 0.
_MOST_EVENT_NAMES = 1000
_NO_SIGNAL = "it holds no signal: every EEG channel is flat, empty or marked bad."
_TOO_SHORT = "Less than a second of signal, which is too short to analyse."
_DROPOUT_NOTES = {
    "padding": "Padding, or a pause in which all channels stand still, was blanked.",
    "dropout": "Stretches in which a channel stands still were blanked.",
    "saturation": "Stretches in which a channel stays at its highest or lowest value were blanked.",
    "code": "Codes for a missing value were blanked.",
}
Gap = tuple[int, int, int]  # first sample, the sample after the last, and a row or ALL


@dataclass
class Survey:
    """All that is known of a recording once it has been read through."""

    eeg: list[str]
    eog: list[str]
    sfreq: float
    n_samples: int
    columns: dict[str, str]
    notes: list[str]
    blank: list[str] = field(default_factory=list)  # bad, flat or empty channels
    is_selected: bool = False
    log: dict[str, Any] = field(default_factory=dict)
    problem: str | None = None
    events: dict[str, int] = field(default_factory=dict)  # how often each occurs
    label_seconds: dict[str, float] = field(default_factory=dict)
    event_hints: list[str] = field(default_factory=list)
    number: int = 0  # among the recordings of its file
    digest: str = ""  # of the whole recording
    # As gaps, (stretches, 3). They are kept, so that storing need not search for them again.
    dropouts: np.ndarray = field(default_factory=lambda: np.empty((0, 3), np.int64))

    def as_json(self) -> dict[str, Any]:
        return vars(self) | {"dropouts": self.dropouts.tolist()}

    @classmethod
    def from_json(cls, fields: dict[str, Any]) -> "Survey":
        survey = cls(**fields)
        survey.dropouts = np.array(survey.dropouts, np.int64).reshape(-1, 3)
        return survey

    @property
    def content(self) -> list[Any]:
        """All that the stored samples depend on, beside the store's channels and rate."""
        described = [self.eeg, self.eog, self.blank, self.sfreq, self.n_samples]
        return [self.log["digest"], *described, self.dropouts.tolist()]


def surveyed(opened: Opened, options: InputOptions) -> list[tuple[Trace, Survey]]:
    """Read through: the recording, or each condition that its events show, with the whole trace."""
    opened.trace = opened.trace.settled()
    trace, whole = prepared(opened, options)
    eeg_rows = list(_chosen_channels(opened, options).eeg.values())
    repeats, notes = find_repeats(opened, _blanked(opened.trace, eeg_rows, []), whole.sfreq)
    conditions = split_by_condition(opened, options, whole.sfreq, repeats)
    by_cause = _dropouts(opened, options, whole)
    whole.notes += notes
    repeated = [(start, stop, ALL) for start, stop in repeats]
    whole.dropouts = np.vstack([whole.dropouts, *by_cause.values(), *repeated])
    whole.notes += [_DROPOUT_NOTES[cause] for cause in by_cause]
    whole.events = dict(islice(event_counts(opened).items(), _MOST_EVENT_NAMES))
    whole.label_seconds = label_seconds(opened, whole.sfreq)
    whole.event_hints = opened.event_hints
    if not conditions and (hypnogram := states(opened, whole.sfreq)):
        whole.log["states"] = hypnogram
    seconds = _inspect(trace, whole, [np.reshape(one.spans, (-1, 2)) for one in conditions])
    is_unit_given = options.unit_overrides or (options.unit != "uV" and not opened.has_unit)
    if not (whole.problem or is_unit_given or _is_in_microvolts(trace, whole)):
        whole.notes.append(f"{WRONG_UNIT} Is input.unit right?")
        whole.log |= Stated(has_wrong_unit=True).as_log()
    if whole.problem or not conditions:
        return [(trace, whole)]
    return [
        (trace, _survey_condition(whole, *pair)) for pair in zip(conditions, seconds, strict=True)
    ]


def _is_in_microvolts(trace: Trace, survey: Survey) -> bool:
    """Judge by the piece in the middle, since an amplifier may settle in the first."""
    start = max(0, trace.n_samples - trace.piece_samples) // 2
    piece = trace.read(start, min(trace.n_samples, start + trace.piece_samples))
    blank_gaps(piece, survey.dropouts, start)
    rows = [row for row, name in enumerate(survey.eeg) if name not in survey.blank]
    return can_be_microvolts(piece[rows], survey.sfreq)


def _survey_condition(whole: Survey, condition: Condition, seconds: float) -> Survey:
    spans = (np.reshape(condition.spans, (-1, 2)) / whole.sfreq).tolist()
    of_whole = {"id": fingerprint(whole.content), "seconds": whole.log["seconds"]}
    log = {"digest": fingerprint(whole.digest, spans), "seconds": seconds, "spans": spans}
    notes = [*whole.notes, *condition.notes]
    if seconds < 1 and _TOO_SHORT not in notes:
        notes.append(_TOO_SHORT)
    return replace(
        whole,
        columns=whole.columns | {"condition": condition.name},
        notes=notes,
        log=whole.log | log | {"whole": of_whole},
        problem=None if seconds else _NO_SIGNAL,
    )


def prepared(opened: Opened, options: InputOptions) -> tuple[Trace, Survey]:
    """Return the EEG rows and then the eyes', blanked where stated; and the start of a survey."""
    notes = list(opened.notes)
    sfreq = _sampling_rate(opened, options)
    if options.sfreq and not math.isclose(sfreq, options.sfreq, rel_tol=1e-6):
        notes.append(f"The file's own rate of {sfreq:g} Hz was used, not {options.sfreq:g} Hz.")
    choice = _chosen_channels(opened, options)
    if choice.left_out:
        notes.append(f"Left out, not EEG: {listing(choice.left_out, 30)}.")
    row_by_name = {**choice.eeg, **choice.eog}
    bad = [name for name, row in row_by_name.items() if opened.channels[row].is_bad]
    if bad:
        notes.append(f"Marked bad, so blanked: {listing(bad, 30)}.")
    rows = list(row_by_name.values())
    gaps = _stated_gaps(opened, rows, options, notes)
    stated = _stated(opened, choice, sfreq)
    if isinstance(stated.cap, str):
        notes.append(note_on_cap(stated.cap))
    survey = Survey(
        eeg=list(choice.eeg),
        eog=list(choice.eog),
        sfreq=float(sfreq),
        n_samples=opened.trace.n_samples,
        columns=opened.columns,
        notes=notes,
        blank=bad,
        is_selected=opened.is_selected,
        log=stated.as_log(),
    )
    return _blanked(opened.trace, rows, gaps), survey


def _stated(opened: Opened, choice: Choice, sfreq: float) -> Stated:
    eeg = {name: opened.channels[row] for name, row in choice.eeg.items()}
    labels = {name: channel.label for name, channel in eeg.items()}
    positions = {one.label: one.position for one in eeg.values() if one.position is not None}
    high_pass, low_pass = commonest_edges(channel.filters for channel in eeg.values())
    return Stated(
        reference=shareable_reference(opened.reference, opened.labels)
        if opened.reference
        else reference_in(list(labels.values())),
        device=shareable_device(opened.device),
        recorded_sfreq=round(float(sfreq), 3),
        cap=stated_cap(labels, positions) or guess_cap(opened.labels),
        trial_step=opened.epoch_samples and (opened.epoch_samples + 1) / float(sfreq),
        high_pass=high_pass,
        low_pass=low_pass,
    )


def _dropouts(opened: Opened, options: InputOptions, survey: Survey) -> dict[str, np.ndarray]:
    """Find the dropouts in the whole file, since a condition may hold only the start of one."""
    choice = _chosen_channels(opened, options)
    rows = [*choice.eeg.values(), *choice.eog.values()]
    scale = MICROVOLTS[options.unit]
    stated = [] if options.missing_value is None else np.ravel(options.missing_value).tolist()
    limits = [opened.channels[row].limits or (np.nan, np.nan) for row in rows]
    is_good = [name not in survey.blank for name in survey.eeg]
    clues = Clues(
        sfreq=survey.sfreq,
        voting=np.array(is_good + [False] * len(survey.eog)),
        limits=np.sort(limits, axis=1),
        codes=np.float32(np.outer([1, scale], CODES)).ravel().tolist(),
        stated_codes=[code * scale for code in stated],
        trusts_samples=not options.find_dropouts,
    )
    return find_dropouts(_blanked(opened.trace, rows, []), clues)


def _sampling_rate(opened: Opened, options: InputOptions) -> float:
    sfreq = opened.sfreq or options.sfreq
    if sfreq is None:
        raise InputError(
            "its sampling rate is unknown. Give --sfreq, or --preset adhd-children for that cohort."
        )
    if not LOWEST_RATE <= sfreq <= HIGHEST_RATE:
        raise InputError(
            f"it states a sampling rate of {sfreq:g} Hz, and the limits are {LOWEST_RATE} to "
            f"{HIGHEST_RATE:,} Hz. Its header may be damaged."
        )
    return sfreq


def _chosen_channels(opened: Opened, options: InputOptions) -> Choice:
    kinds = opened.kinds
    if not opened.is_selected:
        return choose(opened.labels, kinds, options.channels)
    try:
        return choose(opened.labels, kinds, None)
    except InputError:  # the user named these rows, so take them whatever they are called
        return choose(opened.labels, kinds, opened.labels)


def _stated_gaps(
    opened: Opened, rows: list[int], options: InputOptions, notes: list[str]
) -> list[Gap]:
    """Return the bad stretches and joins that touch the chosen rows. Adds to the notes."""
    stretches = list(opened.bad_stretches)
    marks = bad_events(opened, options)
    for mark in marks:
        stop = max(mark.stop, mark.start + 1)
        labels: Sequence[str | None] = mark.labels or (None,)
        stretches += [(mark.start, stop, label) for label in labels]
    notes += _notes_on_marks(marks, opened)
    chosen = [opened.channels[row].label for row in rows]
    place = {channel_key(label): number for number, label in enumerate(chosen)}
    place |= {label: number for number, label in enumerate(chosen)}
    gaps = []
    for start, stop, label in stretches:
        row = ALL if label is None else place.get(label, place.get(channel_key(label)))
        if row is not None:
            gaps.append((start, stop, row))
    joins = [(at, at + 1, ALL) for at in opened.breaks if 0 < at < opened.trace.n_samples]
    if joins:
        notes.append("The recording has gaps in time; one sample at each became a break.")
    return gaps + joins


def _notes_on_marks(marks: list[Event], opened: Opened) -> list[str]:
    known = set(map(channel_key, opened.labels))
    blanked = set()
    unknown = set()
    for mark in marks:
        lacking = {label for label in mark.labels if channel_key(label) not in known}
        unknown |= lacking
        if not mark.labels or lacking != set(mark.labels):
            blanked.add(mark.name.split()[0])  # any further words are free text
    notes = []
    if blanked:
        notes.append(f"Stretches marked BAD were blanked: {listing(sorted(blanked))}.")
    if unknown:
        notes.append(
            "Stretches marked BAD name channels that the file lacks, where nothing was blanked: "
            f"{listing(sorted(unknown))}."
        )
    return notes


def _blanked(trace: Trace, rows: list[int], gaps: Sequence[Gap] | np.ndarray) -> Trace:
    """Return these rows in float32, with NaN in the gaps. A gap names a row by its place."""
    table = np.array(gaps, np.int64).reshape(-1, 3)

    def read(start: int, stop: int) -> np.ndarray:
        with np.errstate(over="ignore"):
            data = trace.read(start, stop).astype(np.float32, copy=False)[rows]
        blank_gaps(data, table, start)
        return data

    return Trace(len(rows), trace.n_samples, read)


def blank_gaps(data: np.ndarray, gaps: np.ndarray, start: int) -> None:
    """Set the gaps, (gaps, 3), to NaN in the piece that begins at `start`, in place."""
    touching = gaps[(gaps[:, 0] < start + data.shape[1]) & (gaps[:, 1] > start)]
    for first, last, row in touching.tolist():
        channels = slice(None) if row == ALL else row
        data[channels, max(first - start, 0) : last - start] = np.nan


def _inspect(trace: Trace, survey: Survey, cuts: list[np.ndarray]) -> list[float]:
    """Find damage and flat channels, and hash the content. Returns the seconds of each cut."""
    names = [*survey.eeg, *survey.eog]
    n_eeg = len(survey.eeg)
    low, high, (n_valid, *by_cut) = _read_through(trace, survey, cuts)
    if np.isinf([low, high]).any():
        survey.problem = "it holds infinite or impossibly large values."
        return []
    is_marked = np.isin(names, survey.blank)
    is_flat = (low == high) & (n_valid > 8) & ~is_marked
    usable = (~is_flat & ~is_marked & (n_valid > 0))[:n_eeg]
    if not usable.any():
        survey.problem = _NO_SIGNAL
        return []
    flat = list(compress(names, is_flat))
    empty = list(compress(names, (n_valid == 0) & ~is_marked))
    survey.blank += [*flat, *empty]
    if flat:
        survey.notes.append(f"Flat, so blanked: {listing(flat, 30)}.")
    if empty:
        survey.notes.append(f"Without any value: {listing(empty, 30)}.")
    n_samples = int(n_valid[:n_eeg][usable].max())
    if n_samples < max(3, survey.sfreq):
        survey.notes.append(_TOO_SHORT)
    survey.log |= {
        "digest": survey.digest,
        "seconds": n_samples / survey.sfreq,
        "flat": [name for name in flat if name in survey.eeg],
        "zero": list(compress(survey.eeg, is_flat & (np.abs(low) < _NEARLY_ZERO))),
    }
    return [int(counts[:n_eeg][usable].max()) / survey.sfreq for counts in by_cut]


def _read_through(
    trace: Trace, survey: Survey, cuts: list[np.ndarray]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each channel's extremes, and its number of samples in all and in each cut.

    The survey gets its hash and its sketch.
    """
    names = [*survey.eeg, *survey.eog]
    sketch = Sketch()
    low = np.full(len(names), np.nan, np.float32)
    high = np.full(len(names), np.nan, np.float32)
    n_valid = np.zeros((1 + len(cuts), len(names)), np.int64)
    digest = _Digest(names)
    for start, stop in trace.spans():
        piece = trace.read(start, stop)  # a copy, by `_blanked`
        digest.add(piece)  # with its dropouts, so that it is the same whatever is taken for one
        sketch.add(piece[: len(survey.eeg)])
        blank_gaps(piece, survey.dropouts, start)
        low = np.fmin(low, np.fmin.reduce(piece, axis=1))
        high = np.fmax(high, np.fmax.reduce(piece, axis=1))
        n_valid += valid_samples(piece, start, [None, *cuts])
    survey.digest = digest.result()
    survey.log |= sketch.as_log()
    return low, high, n_valid


class _Digest:
    """A hash of a recording, from its pieces in order."""

    def __init__(self, names: list[str]) -> None:
        self._by_channel = {name: hashlib.sha256() for name in names}
        self.n_samples = 0

    def add(self, piece: np.ndarray) -> None:
        for digest, row in zip(self._by_channel.values(), piece, strict=True):
            digest.update(np.ascontiguousarray(row).data)
        self.n_samples += piece.shape[1]

    def result(self) -> str:
        # Sorted, so that the order of the channels in the file does not matter.
        content = b"".join(self._by_channel[name].digest() for name in sorted(self._by_channel))
        return digest_of(content)


def as_surveyed(trace: Trace, survey: Survey, changed: InputError) -> Trace:
    """Return the trace, which raises at its end unless it is what the survey read."""
    names = [*survey.eeg, *survey.eog]
    if (trace.n_channels, trace.n_samples) != (len(names), survey.n_samples):
        raise changed
    digest = _Digest(names)

    def read(start: int, stop: int) -> np.ndarray:
        piece = trace.read(start, stop)
        if start <= digest.n_samples < stop:
            digest.add(piece[:, digest.n_samples - start :])
            if stop == trace.n_samples and digest.result() != survey.digest:
                raise changed
        return piece

    return Trace(trace.n_channels, trace.n_samples, read)
