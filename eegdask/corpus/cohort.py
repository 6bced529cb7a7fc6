"""Cutting a corpus into the blocks that tasks work on."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import pandas as pd
import xarray as xr
from dask.delayed import Delayed

from eegdask.corpus.access import Recording, recordings, shipped_by_channels
from eegdask.corpus.dataset import channel_names, checked, recording_table
from eegdask.corpus.describe import signal_seconds

BLOCK_VALUES = 2**23  # samples in a block, where the number of subjects allows
SLAB_VALUES = 2**25  # a larger block is read a few channels at a time


@dataclass(frozen=True)
class Slab:
    """Some channels of some whole subjects. Holds no data."""

    number: int
    pool: int
    subjects: range  # rows of Cohort.subjects
    recordings_each: tuple[int, ...]
    channels: range
    is_whole_pool: bool
    most_samples: tuple[int, ...] | None = None  # of each subject, where they are cropped

    def series(self, source: list[Recording]) -> Iterator[tuple[int, list[list[np.ndarray]]]]:
        """For each channel: its number, and each subject's series."""
        signals = [recording.read(self.channels) for recording in source]
        spans = list(pairwise(np.cumsum([0, *self.recordings_each])))
        for row, channel in enumerate(self.channels):
            by_recording = [signal[row] for signal in signals]
            subjects = [by_recording[first:stop] for first, stop in spans]
            if self.most_samples is not None:
                subjects = list(map(cropped, subjects, self.most_samples))
            yield channel, subjects


class Cohort:
    """A corpus seen as subjects, in an order that does not depend on that of the recordings.

    Someone with recordings in two groups is a subject of each.
    """

    def __init__(self, corpus: xr.Dataset) -> None:
        self.corpus = checked(corpus)
        self.channels = channel_names(self.corpus)
        table = recording_table(self.corpus).sort_values(["group", "subject", "recording"])
        self.table = table
        self.subjects: pd.DataFrame = (
            table.groupby(["group", "subject"], sort=False)["n_samples"]
            .agg(n_samples="sum", n_recordings="size")
            .reset_index()
        )
        self.labels, groups = pd.factorize(self.subjects["group"])
        self.groups: list[str] = groups.tolist()
        # Subject i has the rows first_rows[i]:first_rows[i + 1] of `table`.
        self.first_rows = np.cumsum([0, *self.subjects["n_recordings"]])
        self._recordings = recordings(self.corpus)

    def durations(self) -> np.ndarray:
        """Each subject's seconds of signal."""
        return self.summed(signal_seconds(self.corpus)[self.table.index])

    def summed(self, by_recording: np.ndarray) -> np.ndarray:
        """From the rows of `table` to those of `subjects`."""
        return np.add.reduceat(by_recording, self.first_rows[:-1])

    def rows_of(self, subjects: range) -> pd.DataFrame:
        return self.table.iloc[self.first_rows[subjects.start] : self.first_rows[subjects.stop]]

    def slabs(
        self, fewest: int = 1, *, pooled: bool = False, most_channels: int | None = None
    ) -> list[tuple[Slab, Delayed]]:
        """Blocks of at least `fewest` subjects of one group (of any, if pooled), with sources."""
        samples = self.subjects["n_samples"].to_numpy()
        pool_sizes = [len(samples)] if pooled else np.bincount(self.labels).tolist()
        width = min(len(self.channels), most_channels or len(self.channels))
        slabs: list[tuple[Slab, Delayed]] = []
        for pool, (first, stop) in enumerate(pairwise(np.cumsum([0, *pool_sizes]).tolist())):
            n_blocks = _n_blocks(samples[first:stop].sum() * width, most=(stop - first) // fewest)
            for subjects in _split(range(first, stop), n_blocks):
                group = [self._recordings[row] for row in self.rows_of(subjects).index]
                runs = list(self._channel_ranges(samples[subjects].sum(), width))
                n_recordings = np.diff(self.first_rows[subjects.start : subjects.stop + 1])
                for channels, source in zip(runs, shipped_by_channels(group, runs), strict=True):
                    slab = Slab(
                        number=len(slabs),
                        pool=pool,
                        subjects=subjects,
                        recordings_each=tuple(n_recordings.tolist()),
                        channels=channels,
                        is_whole_pool=n_blocks == 1,
                    )
                    slabs.append((slab, source))
        return slabs

    def _channel_ranges(self, n_samples: int, most_channels: int) -> Iterator[range]:
        """All channels, as many at a time as fit in a slab if each has `n_samples`."""
        at_once = int(np.clip(SLAB_VALUES // max(1, n_samples), 1, most_channels))
        for start in range(0, len(self.channels), at_once):
            yield range(start, min(start + at_once, len(self.channels)))


def _n_blocks(n_values: int, most: int) -> int:
    wanted = math.ceil(n_values / BLOCK_VALUES)
    if wanted > 1:
        wanted += wanted % 2  # an odd one would run alone
    return max(1, min(wanted, most))


def cropped(series: list[np.ndarray], most: int) -> list[np.ndarray]:
    """The first `most` samples that are not NaN, with the breaks between them."""
    kept = []
    for signal in series:
        if most <= len(signal) and not np.isnan(signal[:most].sum()):  # the usual, quick case
            kept.append(signal[:most])
            most = 0
            continue
        valid = np.flatnonzero(~np.isnan(signal))
        kept.append(signal[: valid[most]] if len(valid) > most else signal)
        most = max(0, most - len(valid))
    return kept


def crop(slabs: list[tuple[Slab, Delayed]], most: np.ndarray) -> list[tuple[Slab, Delayed]]:
    return [
        (replace(slab, most_samples=tuple(most[slab.subjects].tolist())), source)
        for slab, source in slabs
    ]


def _split(items: range, n_parts: int) -> list[range]:
    edges = [items.start + len(items) * part // n_parts for part in range(n_parts + 1)]
    return [range(start, stop) for start, stop in pairwise(edges)]


def has_signal(series: list[np.ndarray]) -> bool:
    for signal in series:
        if not len(signal):
            continue
        # The first sample usually settles it, without a pass over the rest.
        if not np.isnan(signal[0]) or not np.isnan(signal).all():
            return True
    return False
