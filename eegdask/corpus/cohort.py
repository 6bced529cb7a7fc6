"""Cutting a corpus into the blocks that tasks work on."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import pairwise
from operator import getitem
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from eegdask.compute.blocks import Blocks, Each, Lazy, later, priority
from eegdask.compute.planning import plan_channels, plan_subjects
from eegdask.compute.recordings import ship_by_channels
from eegdask.corpus.access import Recording, recordings
from eegdask.corpus.dataset import channel_names, checked, recording_table
from eegdask.corpus.describe import signal_seconds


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
        """Read the slab, and yield each channel's number with each subject's series."""
        signals = [recording.read(self.channels) for recording in source]
        spans = list(pairwise(np.cumsum([0, *self.recordings_each])))
        for row, channel in enumerate(self.channels):
            by_recording = [signal[row] for signal in signals]
            subjects = [by_recording[first:stop] for first, stop in spans]
            if self.most_samples is not None:
                subjects = list(map(cropped, subjects, self.most_samples))
            yield channel, subjects


@dataclass(frozen=True)
class Slabs:
    """A cohort's signal, cut into slabs, and the maps over them."""

    layout: list[Slab]
    sources: Blocks[list[Recording]]  # for each slab, the recordings that it is read from

    def __len__(self) -> int:
        return len(self.layout)

    def map(self, function: Callable[..., Any], *arguments: Any) -> Blocks[Any]:
        """Call `function(recordings, slab, *arguments)` for each slab, as `Blocks.map` does."""
        return self.sources.map(function, Each(self.layout), *arguments)

    def map_with_channels(
        self, function: Callable[..., Any], by_channel: Mapping[int, Lazy], *arguments: Any
    ) -> Blocks[Any]:
        """Call `function(recordings, slab, its channels' values, *arguments)` for each slab.

        The results may be large, so a cluster runs the tasks that use them before the next slab.
        """
        results = []
        for slab, source in zip(self.layout, self.sources, strict=True):
            own = Blocks.of(by_channel[channel] for channel in slab.channels)
            with priority(-1 - slab.number):
                results.append(later(function, source, slab, own, *arguments))
        return Blocks.of(results)

    def by_channel(self, results: Blocks[Any]) -> dict[int, Blocks[Any]]:
        """Sort results that are dicts by channel into each channel's blocks of subjects."""
        numbers: dict[int, list[int]] = {}
        for slab in self.layout:
            for channel in slab.channels:
                numbers.setdefault(channel, []).append(slab.number)
        # Split each result at once. It would else be read back from the disk for every channel.
        with priority(1):
            return {at: results.take(own).map(getitem, at) for at, own in numbers.items()}

    def cropped(self, most: np.ndarray) -> "Slabs":
        """Return slabs that read only the first `most` samples of each subject."""
        layout = [
            replace(slab, most_samples=tuple(most[slab.subjects].tolist())) for slab in self.layout
        ]
        return Slabs(layout, self.sources)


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
        """Return each subject's seconds of signal."""
        return self.summed(signal_seconds(self.corpus)[self.table.index])

    def summed(self, by_recording: np.ndarray) -> np.ndarray:
        """Sum values for the rows of `table` into one for each row of `subjects`."""
        return np.add.reduceat(by_recording, self.first_rows[:-1])

    def rows_of(self, subjects: range) -> pd.DataFrame:
        return self.table.iloc[self.first_rows[subjects.start] : self.first_rows[subjects.stop]]

    def slabs(
        self, fewest: int = 1, *, pooled: bool = False, most_channels: int | None = None
    ) -> Slabs:
        """Return slabs of at least `fewest` subjects of one group (any, if pooled)."""
        samples = self.subjects["n_samples"].to_numpy()
        pool_sizes = [len(samples)] if pooled else np.bincount(self.labels).tolist()
        width = min(len(self.channels), most_channels or len(self.channels))
        layout: list[Slab] = []
        groups = []
        runs = []
        for pool, (first, stop) in enumerate(pairwise(np.cumsum([0, *pool_sizes]).tolist())):
            blocks = plan_subjects(range(first, stop), samples[first:stop].sum() * width, fewest)
            for subjects in blocks:
                groups.append([self._recordings[row] for row in self.rows_of(subjects).index])
                runs.append(plan_channels(len(self.channels), samples[subjects].sum(), width))
                n_recordings = np.diff(self.first_rows[subjects.start : subjects.stop + 1])
                for channels in runs[-1]:
                    slab = Slab(
                        number=len(layout),
                        pool=pool,
                        subjects=subjects,
                        recordings_each=tuple(n_recordings.tolist()),
                        channels=channels,
                        is_whole_pool=len(blocks) == 1,
                    )
                    layout.append(slab)
        return Slabs(layout, ship_by_channels(groups, runs))


def cropped(series: list[np.ndarray], most: int) -> list[np.ndarray]:
    """Return the first `most` samples that are not NaN, with the breaks between them."""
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


def has_signal(series: list[np.ndarray]) -> bool:
    for signal in series:
        if not len(signal):
            continue
        # The first sample usually settles it, without a pass over the rest.
        if not np.isnan(signal[0]) or not np.isnan(signal).all():
            return True
    return False
