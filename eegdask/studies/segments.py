"""The series of whole segments, and of their means."""

from collections.abc import Sequence
from typing import Annotated, Any

import numpy as np
import xarray as xr
from pydantic import Field

from eegdask.core.options import WindowSeconds
from eegdask.engine.settings import LONGEST
from eegdask.errors import InputError
from eegdask.report.page import Chapter, Findings
from eegdask.report.prose import template
from eegdask.results.tables import ResultTables
from eegdask.studies._series.gaps import SelectOptions
from eegdask.studies._series.page import unrepeated_configurations
from eegdask.studies._series.series import (
    POOL_CHANNELS,
    Configuration,
    Loaded,
    Series,
    as_pieces,
    windows_of,
)
from eegdask.studies._series.study import series_function, series_study
from eegdask.study.results import Results
from eegdask.study.runner import run_function
from eegdask.study.settings import StudySettings


class Segments(Series):
    seconds: list[WindowSeconds] = Field(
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


class Settings(StudySettings):
    segments: Segments = Segments()
    select: SelectOptions = SelectOptions(min_support=0.02)


def _findings(results: ResultTables) -> Findings:
    unrepeated = unrepeated_configurations(results).index if "patterns" in results else []
    if any("whole" in name for name in unrepeated):
        return Findings(found=["Whole segments are too long to repeat; their means can."])
    return Findings()


STUDY = series_study("segments", Settings, Chapter(template("segments"), _findings))


@series_function
def segment_patterns(
    corpus: xr.Dataset,
    **settings: Any,
) -> Results:
    """Cut each channel into segments, and compare the groups in the segments' patterns.

    A whole segment hardly ever repeats, so each is also reduced to the means of a few parts.

    Parameters
    ----------
    corpus : xarray.Dataset
        The cleaned recordings, as from `preprocess`.
    {shared}
    **settings
        `seconds` is a list of a segment's durations, and `means` a list of the numbers of parts.
        `whole=False` leaves out the unreduced segments, and `pool_channels` also pools channels.
        {selection and results}

    References
    ----------
    :cite:t:`NahariShitrit`.

    Examples
    --------
    >>> import numpy as np
    >>> import eegdask as ed
    >>> noise = np.random.default_rng(0).normal(size=(20, 1, 500))
    >>> noise[:8] = noise[:8].cumsum(axis=2)  # these wander slowly
    >>> groups = ["slow"] * 8 + ["fast"] * 12
    >>> corpus = ed.from_arrays(noise, sfreq=32, channels=["Cz"], groups=groups)
    >>> tables = ed.segment_patterns(corpus, seconds=[0.25], means=[3], whole=False)
    >>> tables["pattern_tests"].set_index("pattern").loc["1 2 3", "more_in"]
    'slow'
    """
    return run_function(STUDY, corpus, settings, "segments", "select")
