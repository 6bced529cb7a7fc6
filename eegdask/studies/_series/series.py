"""What a study's derived series is, and deriving it for a whole corpus."""

from abc import abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from eegdask.compute.blocks import Blocks, Each, hold
from eegdask.compute.recordings import ship
from eegdask.core.options import Options
from eegdask.corpus.access import Recording, recordings
from eegdask.corpus.cohort import Cohort
from eegdask.corpus.dataset import assemble
from eegdask.corpus.origins import pass_bands
from eegdask.corpus.store import logs
from eegdask.engine.patterns import Patterns
from eegdask.errors import InputError
from eegdask.results.tables import Tables

MOST_VALUES = 2**27  # of one recording, which is loaded whole
POOLED = "all"
# Descriptions of the settings that several studies have.
OVERLAP = "the share of a window that the next one repeats, in [0, 1)."
POOL_CHANNELS = "true also counts each pattern over all channels together."


@dataclass(frozen=True)
class Configuration:
    """One derived series, and how its windows become patterns."""

    name: str
    min_length: int
    max_length: int
    pooled: bool = False  # all channels count as one
    anchored: bool = False  # each unbroken piece is one window

    matches_loosely: ClassVar[bool] = False  # whether `loosely_shown` counts in the other groups

    def loosely_shown(self, patterns: Patterns, subjects: list[list[np.ndarray]]) -> np.ndarray:
        """(subject, pattern): whether the subject shows something close enough to it."""
        raise NotImplementedError

    def spelled(self, patterns: Patterns) -> pd.DataFrame:
        """`length` and `pattern` of those that count, indexed by their place in `patterns`."""
        return pd.DataFrame({"length": patterns.lengths, "pattern": patterns.texts().to_pandas()})


@dataclass(frozen=True)
class Loaded:
    signal: np.ndarray  # (channel, time)
    sfreq: float
    channels: list[str]
    log: dict[str, Any]
    highest_hz: float = np.inf  # that its filters pass. Hum can lie just above it.


class Series(Options):
    """The settings of one study, and what sets it apart from the others."""

    @abstractmethod
    def configurations(self, sfreq: float) -> list[Configuration]:
        """Raises InputError if the settings do not suit this rate."""

    @abstractmethod
    def derive(self, recording: Loaded) -> tuple[dict[str, Sequence[np.ndarray]], Any]:
        """For each configuration a series for each source; and whatever else is worth keeping."""

    def check_cleaning(self, has_components: bool) -> None:
        """Raises InputError if the series needs what cleaning did not keep."""

    def more_tables(self, cohort: Cohort, extras: Blocks[Any], patterns: pd.DataFrame) -> Tables:
        """Return this study's own tables. `extras` has what `derive` kept of each recording."""
        return {}


def join_pieces(pieces: Iterable[np.ndarray]) -> np.ndarray:
    """Put the pieces in one series, with a break after each."""
    gap = np.full(1, np.nan, np.float32)
    parts = [gap[:0]]  # there may be no piece
    for piece in pieces:
        parts += [piece, gap]
    return np.concatenate(parts, dtype="f4")


def as_pieces(rows: np.ndarray) -> np.ndarray:
    """Like `join_pieces`, for the rows of each (..., piece, sample) array."""
    padded = np.concatenate([rows, np.full((*rows.shape[:-1], 1), np.nan)], axis=-1, dtype="f4")
    return padded.reshape(*rows.shape[:-2], rows.shape[-2] * (rows.shape[-1] + 1))


def hop_of(size: int, overlap: float) -> int:
    return max(1, round(size * (1 - overlap)))


def windows_of(signal: np.ndarray, size: int, hop: int) -> np.ndarray:
    """Return a view of a signal's windows, as (channel, window, sample)."""
    if signal.shape[1] < size:
        return np.empty((len(signal), 0, size), signal.dtype)
    return np.lib.stride_tricks.sliding_window_view(signal, size, axis=1)[:, ::hop]


def examples(cohort: Cohort) -> dict[int, dict[str, str]]:
    """Choose a few rows of the corpus to draw, with their recording and group."""
    return cohort.table.groupby("group").head(2).head(12)[["recording", "group"]].to_dict("index")


def load_recordings(cohort: Cohort, budgets: np.ndarray | None = None) -> Blocks[Loaded]:
    """Load each row of the corpus lazily, cropped to its budget of valid samples."""
    sfreq = cohort.corpus.attrs["sfreq"]
    sources = recordings(cohort.corpus)
    largest = max(source.n_samples for source in sources) * len(cohort.channels)
    if largest > MOST_VALUES:
        raise InputError(
            f"This study loads a recording whole, and one has {largest:,} values, above the limit "
            f"of {MOST_VALUES:,}. Resample, or choose fewer channels."
        )
    if budgets is None:
        budgets = np.full(len(sources), np.inf)
    highest = [band.high for band in pass_bands(cohort.corpus)]
    known = Each(list(zip(budgets, logs(cohort.corpus), highest, strict=True)))
    return ship([source] for source in sources).map(_load, known, sfreq, cohort.channels)


def _load(
    source: list[Recording], known: tuple[Any, ...], sfreq: float, channels: list[str]
) -> Loaded:
    budget, log, highest_hz = known
    signal = source[0].read()
    if np.isfinite(budget):
        valid = np.flatnonzero(~np.isnan(signal).all(axis=0))
        if len(valid) > budget:
            signal = signal[:, : valid[int(budget)]]
    return Loaded(signal, sfreq, channels, log, highest_hz)


class Derived(NamedTuple):
    """The series of a whole corpus, which the workers hold."""

    corpora: dict[str, xr.Dataset]  # by configuration
    extras: Blocks[Any]  # by recording
    n_windows: pd.DataFrame  # (recording, configuration)


def derive_series(cohort: Cohort, series: Series, budgets: np.ndarray | None = None) -> Derived:
    configurations = series.configurations(cohort.corpus.attrs["sfreq"])
    derived = load_recordings(cohort, budgets).map(_derive, series)
    *arrays, extras, counts = hold(derived.unzip(len(configurations) + 2))
    sizes = np.array(counts.gather())  # (recording, samples or windows, configuration)
    table = cohort.table.sort_index()[["recording", "subject", "group"]]
    corpora = {}
    for number, configuration in enumerate(configurations):
        corpora[configuration.name] = assemble(
            arrays[number].held_values(),
            table.assign(n_samples=sizes[:, 0, number]),
            [POOLED] if configuration.pooled else cohort.channels,
            {"sfreq": 1.0},
        )
    n_windows = pd.DataFrame(sizes[:, 1], table["recording"], list(corpora))
    return Derived(corpora, extras, n_windows)


def _derive(recording: Loaded, series: Series) -> tuple[Any, ...]:
    """Return each configuration's (source, time) array, then the extra, then their sizes."""
    from eegdask.engine.matrix import valid_windows

    derived, extra = series.derive(recording)
    arrays = []
    n_windows = []
    for configuration in series.configurations(recording.sfreq):
        rows = derived[configuration.name]
        if configuration.pooled:
            rows = [join_pieces(rows)]
        array = np.full((len(rows), max(1, *map(len, rows))), np.nan, np.float32)
        for target, row in zip(array, rows, strict=True):
            target[: len(row)] = row
        arrays.append(array)
        windows = valid_windows([join_pieces(array)], configuration.min_length + 1)
        if configuration.anchored:
            # A piece that is long enough has one window more of this length than of the next.
            n_windows.append(windows[-2] - windows[-1])
        else:
            n_windows.append(windows[-2])
    n_samples = [array.shape[1] for array in arrays]
    return (*arrays, extra, [n_samples, n_windows])
