"""The series of power in each band."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from pydantic import Field

from eegdask.core.options import WindowSeconds
from eegdask.corpus.spectra import band_power, frequencies, periodograms
from eegdask.errors import InputError
from eegdask.report.page import Chapter
from eegdask.report.prose import template
from eegdask.studies._series.gaps import SelectOptions
from eegdask.studies._series.series import (
    OVERLAP,
    POOL_CHANNELS,
    Configuration,
    Loaded,
    Series,
    hop_of,
    windows_of,
)
from eegdask.studies._series.study import series_function, series_study
from eegdask.study.results import Results
from eegdask.study.runner import run_function
from eegdask.study.settings import StudySettings

POWER_BANDS = {
    "delta": (0.5, 4), "theta": (4, 8), "alpha": (8, 12), "beta": (12, 30), "gamma": (30, np.inf)
}  # fmt: skip


class BandPower(Series):
    seconds: WindowSeconds = Field(8, description="the duration of a window, up to 3,600.")
    overlap: float = Field(0.125, ge=0, lt=1, description=OVERLAP)
    min_length: int = Field(3, ge=2, le=16, description="the shortest pattern, 2 to 16 windows.")
    pool_channels: bool = Field(True, description=POOL_CHANNELS)

    def _bands(self, sfreq: float) -> dict[str, tuple[float, float]]:
        return {name: edges for name, edges in POWER_BANDS.items() if edges[0] < sfreq / 2}

    def configurations(self, sfreq: float) -> list[Configuration]:
        if self.seconds * sfreq < 4:
            raise InputError(f"band_power.seconds must hold at least 4 samples at {sfreq:g} Hz.")
        bands = self._bands(sfreq)
        configurations = [Configuration(band, self.min_length, 16) for band in bands]
        if self.pool_channels:
            configurations += [
                Configuration(f"{band}, pooled", self.min_length, 16, pooled=True) for band in bands
            ]
        return configurations

    def derive(self, recording: Loaded) -> tuple[dict[str, Sequence[np.ndarray]], Any]:
        size = round(self.seconds * recording.sfreq)
        windows = windows_of(recording.signal, size, hop_of(size, self.overlap)).astype(float)
        density = periodograms(windows, recording.sfreq, tapered=False)
        if size % 2 == 0:
            density[..., -1] *= 2  # the highest frequency counts as any other
        hz = frequencies(size, recording.sfreq)
        density[..., hz > recording.highest_hz] = 0
        # (channel, window): NaN for a broken window, even in a band that holds no frequency.
        breaks = 0 * windows.sum(axis=2)
        derived = {}
        for band, (low, high) in self._bands(recording.sfreq).items():
            inside = band_power(hz, density, low, high)
            derived[band] = inside + breaks
            derived[f"{band}, pooled"] = derived[band]
        return derived, None


class Settings(StudySettings):
    band_power: BandPower = BandPower()
    select: SelectOptions = SelectOptions()


STUDY = series_study("band-power", Settings, Chapter(template("band_power")))


@series_function
def band_power_patterns(
    corpus: xr.Dataset,
    **settings: Any,
) -> Results:
    """Compare the groups in how the power of each band rises and falls from window to window.

    Parameters
    ----------
    corpus : xarray.Dataset
        The cleaned recordings, as from `preprocess`.
    {shared}
    **settings
        `seconds` is a window's duration, and `overlap` the share that the next one repeats.
        `min_length` is the shortest pattern, in windows, and `pool_channels` also pools channels.
        {selection and results}

    References
    ----------
    :cite:t:`NahariShitrit`.

    Examples
    --------
    In one group the signal grows steadily.

    >>> import numpy as np
    >>> import eegdask as ed
    >>> noise = np.random.default_rng(0).normal(size=(16, 1, 2560))
    >>> noise[:8] *= np.geomspace(1, 1000, 2560)
    >>> corpus = ed.from_arrays(noise, sfreq=128, groups=["growing"] * 8 + ["steady"] * 8)
    >>> tests = ed.band_power_patterns(corpus, seconds=2, n_permutations=199)["pattern_tests"]
    >>> set(tests.query("pattern == '1 2 3' and p_fwer <= 0.05")["more_in"])
    {'growing'}
    """
    return run_function(STUDY, corpus, settings, "band_power", "select")
