"""Sequences of dominant frequencies (OPM4EEG, phase B, approach 2).

Each window is mined with the four band edges in front of it. Its ranks among those edges
are its labels, so the ordinary engine finds label-and-order patterns.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import Field

from eegdask.compute.blocks import Blocks, gather, later
from eegdask.core.options import WindowSeconds
from eegdask.corpus.cohort import Cohort
from eegdask.corpus.spectra import frequencies, periodograms
from eegdask.engine.patterns import Patterns
from eegdask.engine.settings import required_subjects
from eegdask.errors import InputError
from eegdask.report.page import Block, Chapter, Plot, Section
from eegdask.report.prose import template
from eegdask.results.tables import ResultTables, Tables
from eegdask.studies._series.gaps import SelectOptions
from eegdask.studies._series.series import (
    OVERLAP,
    Configuration,
    Loaded,
    Series,
    as_pieces,
    examples,
    hop_of,
    windows_of,
)
from eegdask.studies._series.study import series_function, series_study
from eegdask.studies.band_sequences import figures
from eegdask.study.results import Results
from eegdask.study.runner import run_function
from eegdask.study.settings import StudySettings

LABELS = np.array(["delta", "theta", "alpha", "beta", "gamma"])
# Just below 4, 8, 13 and 30 Hz, so that no frequency ties with one.
EDGES = np.nextafter(np.array([4, 8, 13, 30], np.float32), np.float32(0))


@dataclass(frozen=True)
class Labelled(Configuration):
    agreement: float = 1.0
    matches_loosely: ClassVar[bool] = True

    def spelled(self, patterns: Patterns) -> pd.DataFrame:
        rows = []
        for pattern in np.split(patterns.values, patterns.offsets[1:-1])[: len(patterns)]:
            edges = pattern[: len(EDGES)]
            values = pattern[len(EDGES) :]
            ranks = np.unique(values, return_inverse=True)[1] + 1
            labels = LABELS[np.searchsorted(edges, values)]
            rows.append((len(values), " ".join(map(str, ranks)), " ".join(labels)))
        return pd.DataFrame(rows, columns=["length", "pattern", "labels"])

    def loosely_shown(self, patterns: Patterns, subjects: list[list[np.ndarray]]) -> np.ndarray:
        """(subject, pattern): whether some window agrees in enough labels and enough ranks."""
        from eegdask.studies.band_sequences.sequence_kernels import match_any

        width = self.max_length + 1  # a piece and the break after it
        shown = np.zeros((len(subjects), len(patterns)), bool)
        for total in np.unique(patterns.lengths).tolist():
            which = np.flatnonzero(patterns.lengths == total)
            length = total - len(EDGES)
            wanted = _packed_patterns(patterns.take(which), length)
            allowed = length - required_subjects(self.agreement, length)
            for subject, all_series in enumerate(subjects):
                matched = np.zeros(len(which), bool)
                for series in all_series:
                    pieces = series[: len(series) // width * width].reshape(-1, width)
                    labels, ranks = _packed(pieces[:, len(EDGES) :], length)
                    match_any(labels, ranks, wanted, allowed, matched)
                shown[subject, which] = matched
        return shown


def _packed(windows: np.ndarray, length: int) -> np.ndarray:
    """(labels or ranks, unbroken window), as words. `windows` is (window, position) in Hz."""
    from eegdask.studies.band_sequences.sequence_kernels import pack_windows

    words = np.empty((2, len(windows) + 1), np.uint32)
    n_unbroken = pack_windows(np.ascontiguousarray(windows), EDGES, length, words)
    return words[:, :n_unbroken]


def _packed_patterns(patterns: Patterns, length: int) -> np.ndarray:
    """Like `_packed`, for patterns of `length` positions after their edges."""
    rows = patterns.values.reshape(-1, len(EDGES) + length).astype(np.float32)
    words = _packed(rows[:, len(EDGES) :], length).copy()
    # A pattern holds ranks, not Hz, so its labels follow from its own edges.
    labels = (rows[:, len(EDGES) :, None] > rows[:, None, : len(EDGES)]).sum(axis=2)
    words[0] = labels @ 16 ** np.arange(length)[::-1]
    return words


class Sequences(Series):
    seconds: list[WindowSeconds] = Field(
        [1, 2], min_length=1, description="a list of durations of a window, each up to 3,600."
    )
    overlap: float = Field(0.5, ge=0, lt=1, description=OVERLAP)
    min_length: int = Field(3, ge=2, le=8, description="the shortest pattern, 2 to 8 windows.")
    max_length: int = Field(6, ge=2, le=8, description="the longest pattern, 2 to 8 windows.")
    agreement: float = Field(
        0.8, gt=0, le=1,
        description="the share of labels and of ranks that makes a match in another group.",
    )  # fmt: skip

    def configurations(self, sfreq: float) -> list[Configuration]:
        if self.min_length > self.max_length or min(self.seconds) * sfreq < 4:
            raise InputError("Sequences need min_length <= max_length, and 4 samples in a window.")
        shortest = len(EDGES) + self.min_length
        longest = len(EDGES) + self.max_length
        names = dict.fromkeys(f"{seconds:g} s" for seconds in self.seconds)
        return [
            Labelled(name, shortest, longest, anchored=True, agreement=self.agreement)
            for name in names
        ]

    def dominant(self, recording: Loaded, seconds: float) -> np.ndarray:
        """(channel, window) in Hz; NaN where a window is broken or flat."""
        size = round(seconds * recording.sfreq)
        windows = windows_of(recording.signal, size, hop_of(size, self.overlap))
        power = periodograms(windows, recording.sfreq)
        n_passed = np.count_nonzero(frequencies(size, recording.sfreq) <= recording.highest_hz)
        peak = (power[..., 1 : max(2, n_passed)].argmax(axis=2) + 1) * recording.sfreq / size
        return np.where(np.ptp(windows, axis=2) > 0, peak, np.nan).astype(np.float32)

    def derive(self, recording: Loaded) -> tuple[dict[str, Sequence[np.ndarray]], Any]:
        hz = {f"{seconds:g} s": self.dominant(recording, seconds) for seconds in self.seconds}
        derived: dict[str, Any] = {name: self.pieces(values) for name, values in hz.items()}
        return derived, hz

    def pieces(self, hz: np.ndarray) -> np.ndarray:
        """(channel, time): for each window of `hz`, the edges, the values from it on, a break."""
        padded = np.pad(hz, ((0, 0), (0, self.max_length - 1)), constant_values=np.nan)
        windows = windows_of(padded, self.max_length, 1)
        # After a break a piece must not go on, or its rest would start a window without edges.
        windows = np.where(np.isnan(windows).cumsum(axis=2) > 0, np.nan, windows)
        edges = np.broadcast_to(EDGES, (*windows.shape[:2], len(EDGES)))
        return as_pieces(np.concatenate([edges, windows], axis=2))

    def more_tables(self, cohort: Cohort, extras: Blocks[Any], patterns: pd.DataFrame) -> Tables:
        """The first windows of a few recordings, in the channel with the best gap."""
        channel = next(iter(patterns.nlargest(1, "gap")["channel"]), cohort.channels[0])
        seconds = self.seconds[0]
        tables = []
        for row, names in examples(cohort).items():
            hz = gather(later(_first_windows, extras[row], seconds, cohort.channels.index(channel)))
            times = np.arange(len(hz)) * seconds * (1 - self.overlap)
            tables.append(pd.DataFrame({**names, "channel": channel, "seconds": times, "hz": hz}))
        return {"dominant_frequencies": pd.concat(tables, ignore_index=True)}


def _first_windows(by_duration: dict[str, np.ndarray], seconds: float, channel: int) -> np.ndarray:
    return by_duration[f"{seconds:g} s"][channel, :120]


class Settings(StudySettings):
    sequences: Sequences = Sequences()
    select: SelectOptions = SelectOptions(min_support=0.8)


def _sections(results: ResultTables) -> list[Section]:
    blocks: list[Block] = []
    if results.table("dominant_frequencies")["hz"].count() > 1:
        blocks.append(Plot("band_labels", "The dominant band of each window.", figures.band_labels))
    if results.has("patterns") and len(results.table("patterns")):
        caption = "Sketches of the best sequences, a window a step. These are not recorded signals."
        blocks.append(Plot("sequence_sketches", caption, figures.sequence_sketches))
    return [Section("sequences", "Sequences", blocks, is_detail=True)]


STUDY = series_study(
    "band-sequences", Settings, Chapter(template("band_sequences"), sections=_sections)
)


@series_function
def band_sequence_patterns(
    corpus: xr.Dataset,
    **settings: Any,
) -> Results:
    """Compare the groups in the order in which the frequency bands take turns to dominate.

    Each window gives its dominant frequency and that frequency's band. A pattern is the bands of
    a few windows in a row, with the ranks of their frequencies.

    Parameters
    ----------
    corpus : xarray.Dataset
        The cleaned recordings, as from `preprocess`.
    {shared}
    **settings
        `seconds` is a list of a window's durations, and `overlap` the share that the next repeats.
        `min_length` and `max_length` count a pattern's windows. `agreement` is the share of bands
        and of ranks that makes a match in another group.
        {selection and results}
        A pattern's bands are its `labels`.

    References
    ----------
    :cite:t:`NahariShitrit`.

    Examples
    --------
    >>> import numpy as np
    >>> import eegdask as ed
    >>> noise = np.random.default_rng(0).normal(size=(16, 1, 1280))
    >>> noise[:8] += 3 * np.sin(2 * np.pi * 10 * np.arange(1280) / 128)
    >>> corpus = ed.from_arrays(noise, sfreq=128, groups=["alpha"] * 8 + ["noise"] * 8)
    >>> tables = ed.band_sequence_patterns(corpus, seconds=[1], max_length=3, n_permutations=99)
    >>> tables["patterns"]["labels"].tolist()
    ['alpha alpha alpha']
    """
    return run_function(STUDY, corpus, settings, "sequences", "select")
