"""Whole segments, and band-power series (OPM4EEG, phase A)."""

from collections.abc import Sequence
from typing import Annotated, Any

import numpy as np
from pydantic import Field, PositiveFloat

from eegdask.errors import InputError
from eegdask.motifs.settings import LONGEST
from eegdask.patterns.series import (
    OVERLAP,
    POOL_CHANNELS,
    Configuration,
    Loaded,
    Series,
    as_pieces,
    hop_of,
    windows_of,
)

POWER_BANDS = {
    "delta": (0.5, 4), "theta": (4, 8), "alpha": (8, 12), "beta": (12, 30), "gamma": (30, np.inf)
}  # fmt: skip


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
            for pooled in (False, True)[: 1 + self.pool_channels]:
                for name, n in lengths.items():
                    cases.append(
                        (Configuration(name + ", pooled" * pooled, n, n, pooled, True), size)
                    )
        return cases

    def configurations(self, sfreq: float) -> list[Configuration]:
        return [one for one, _ in self._cases(sfreq)]

    def derive(self, recording: Loaded) -> tuple[dict[str, Sequence[np.ndarray]], Any]:
        found: dict[str, Any] = {}
        for one, size in self._cases(recording.sfreq):
            pieces = windows_of(recording.signal, size, size)
            edges = np.arange(one.min_length + 1) * size // one.min_length
            if one.min_length < size:
                pieces = np.add.reduceat(pieces, edges[:-1], axis=2, dtype=float) / np.diff(edges)
            found[one.name] = as_pieces(pieces)
        return found, None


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
        return [
            Configuration(band + ", pooled" * pooled, self.min_length, 16, pooled)
            for pooled in (False, True)[: 1 + self.pool_channels]
            for band in self._bands(sfreq)
        ]

    def derive(self, recording: Loaded) -> tuple[dict[str, Sequence[np.ndarray]], Any]:
        size = round(self.seconds * recording.sfreq)
        windows = windows_of(recording.signal, size, hop_of(size, self.overlap)).astype(float)
        power = np.abs(np.fft.rfft(windows - windows.mean(axis=2, keepdims=True))) ** 2
        hz, found = np.fft.rfftfreq(size, 1 / recording.sfreq), {}
        for band, (low, high) in self._bands(recording.sfreq).items():
            inside = power[..., (hz >= low) & (hz < high)].sum(axis=2) * 2 / size**2
            found[band] = found[f"{band}, pooled"] = inside + 0 * windows.sum(axis=2)
        return found, None
