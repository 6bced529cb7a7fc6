"""The series of whole segments, and of their means."""

from collections.abc import Sequence
from typing import Annotated, Any

import numpy as np
import xarray as xr
from pydantic import Field, PositiveFloat

from eegdask.corpus.results import Tables
from eegdask.engine.settings import LONGEST
from eegdask.errors import InputError
from eegdask.studies._series.analysis import patterns_of
from eegdask.studies._series.series import (
    POOL_CHANNELS,
    Configuration,
    Loaded,
    Series,
    as_pieces,
    windows_of,
)


class Segments(Series):
    table = "segments"
    min_support = 0.02

    seconds: list[PositiveFloat] = Field(
        [0.5, 1, 2], min_length=1, description=f"a list of durations, each 2 to {LONGEST} samples."
    )
    means: list[Annotated[int, Field(ge=2)]] = Field(
        [6], description="a list of k from 2: each segment is also reduced to its k means."
    )
    whole: bool = Field(True, description="false leaves out the unreduced segments.")
    pool_channels: bool = Field(False, description=POOL_CHANNELS)

    def _cases(self, sfreq: float) -> list[tuple[Configuration, int]]:
        """Each configuration, with the samples in one of its segments."""
        poolings = {"": False}
        if self.pool_channels:
            poolings[", pooled"] = True
        cases = []
        for seconds in dict.fromkeys(self.seconds):
            size = round(seconds * sfreq)
            lengths = {f"{seconds:g} s, whole": size} if self.whole else {}
            lengths |= {f"{seconds:g} s, {k} means": k for k in self.means}
            if not lengths or not all(2 <= n <= min(size, LONGEST) for n in lengths.values()):
                raise InputError(
                    f"A segment of {seconds:g} s has {size} samples at {sfreq:g} Hz. A pattern "
                    f"needs 2 to {LONGEST}, and no more means than samples: change "
                    "segments.seconds, segments.means or segments.whole. The defaults suit "
                    "preprocess.resample=128."
                )
            for suffix, pooled in poolings.items():
                for name, length in lengths.items():
                    configuration = Configuration(
                        name + suffix, length, length, pooled=pooled, anchored=True
                    )
                    cases.append((configuration, size))
        return cases

    def configurations(self, sfreq: float) -> list[Configuration]:
        return [configuration for configuration, _ in self._cases(sfreq)]

    def derive(self, recording: Loaded) -> tuple[dict[str, Sequence[np.ndarray]], Any]:
        derived: dict[str, Any] = {}
        for configuration, size in self._cases(recording.sfreq):
            pieces = windows_of(recording.signal, size, size)  # (channel, segment, sample)
            length = configuration.min_length
            if length < size:
                edges = np.arange(length + 1) * size // length
                pieces = np.add.reduceat(pieces, edges[:-1], axis=2, dtype=float) / np.diff(edges)
            derived[configuration.name] = as_pieces(pieces)
        return derived, None


def segment_patterns(
    corpus: xr.Dataset, *, n_permutations: int = 1000, seed: int = 0, **settings: Any
) -> Tables:
    """Each segment as one pattern. `settings`: those of [segments], [select] and [subjects]."""
    return patterns_of(corpus, Segments, n_permutations, seed, settings)
