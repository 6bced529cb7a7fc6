"""The series of power in each band."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from pydantic import Field, PositiveFloat

from eegdask.corpus.results import Tables
from eegdask.errors import InputError
from eegdask.studies._series.analysis import patterns_of
from eegdask.studies._series.series import (
    OVERLAP,
    POOL_CHANNELS,
    Configuration,
    Loaded,
    Series,
    hop_of,
    windows_of,
)

POWER_BANDS = {
    "delta": (0.5, 4), "theta": (4, 8), "alpha": (8, 12), "beta": (12, 30), "gamma": (30, np.inf)
}  # fmt: skip


class BandPower(Series):
    table = "band_power"

    seconds: PositiveFloat = Field(8, description="the duration of a window, above 0.")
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
        power = np.abs(np.fft.rfft(windows - windows.mean(axis=2, keepdims=True))) ** 2
        hz = np.fft.rfftfreq(size, 1 / recording.sfreq)
        # (channel, window): NaN for a broken window, even in a band that holds no frequency.
        breaks = 0 * windows.sum(axis=2)
        derived = {}
        for band, (low, high) in self._bands(recording.sfreq).items():
            inside = power[..., (hz >= low) & (hz < high)].sum(axis=2) * 2 / size**2
            derived[band] = inside + breaks
            derived[f"{band}, pooled"] = derived[band]
        return derived, None


def band_power_patterns(
    corpus: xr.Dataset, *, n_permutations: int = 1000, seed: int = 0, **settings: Any
) -> Tables:
    """Patterns of band power. `settings` are those of [band_power], [select] and [subjects]."""
    return patterns_of(corpus, BandPower, n_permutations, seed, settings)
