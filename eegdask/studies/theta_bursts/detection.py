"""Finding theta bursts, and the series within them."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Literal

import numpy as np
import pandas as pd
from pydantic import Field, PositiveFloat

from eegdask.core.threads import muted
from eegdask.corpus.trace import Trace, runs, unbroken
from eegdask.engine.patterns import Patterns
from eegdask.engine.settings import LONGEST
from eegdask.errors import InputError
from eegdask.studies._series.series import Configuration, Loaded, Series, joined

_FENCE = np.finfo(np.float32).max


@dataclass(frozen=True)
class Fenced(Configuration):
    """Pieces of any length. Each stands between two equal, highest samples, so that a whole
    piece is told from the start of a longer one."""

    def spelled(self, patterns: Patterns) -> pd.DataFrame:
        first, last = patterns.values[[patterns.offsets[:-1], patterns.offsets[1:] - 1]]
        table = super().spelled(patterns)[first == last]
        inner = table["pattern"].str.replace(r"^\d+ | \d+$", "", regex=True)
        return table.assign(length=table["length"] - 2, pattern=inner)


@dataclass(frozen=True)
class Burst:
    kind: str  # "channels" or "components"
    source: str
    start: int
    analytic: np.ndarray
    cycle_edges: np.ndarray  # from 0 to the burst's length


class BurstSeries(Series):
    table = "bursts"

    band: tuple[PositiveFloat, PositiveFloat] = Field((4, 8), description="[low, high] in Hz.")
    threshold: float = Field(1.5, description="the envelope's threshold, in SDs above its mean.")
    min_cycles: int = Field(3, ge=1, description="the fewest whole cycles of a burst, from 1.")
    length: int = Field(5, ge=2, le=LONGEST, description=f"the window, 2 to {LONGEST} samples.")
    pieces: bool = Field(
        False, description="true gives one pattern for each min_cycles cycles instead of windows."
    )
    sources: list[Literal["components", "channels"]] = Field(
        ["components", "channels"], min_length=1, description='a list of "components", "channels".'
    )
    pool_channels: bool = Field(False, description="true counts all channels as one.")

    def cases(self) -> dict[str, tuple[str, str, bool]]:
        return {
            f"{kind}, {part}" + ", detrended" * detrended: (kind, part, detrended)
            for kind in self.sources
            for part in ("signal", "envelope")
            for detrended in (False, True)
        }

    def configurations(self, sfreq: float) -> list[Configuration]:
        if not self.band[0] < self.band[1] < sfreq / 2:
            raise InputError(f"bursts.band must rise, and lie below {sfreq / 2:g} Hz.")
        if self.pieces and self.min_cycles * sfreq / self.band[0] > LONGEST - 2:
            raise InputError(
                f"With bursts.pieces a piece must have under {LONGEST} samples. Resample."
            )
        pooled = {
            name: self.pool_channels or case[0] == "components"
            for name, case in self.cases().items()
        }
        if self.pieces:
            return [Fenced(name, 4, LONGEST, pooled[name], True) for name in pooled]
        return [Configuration(name, self.length, self.length, pooled[name]) for name in pooled]

    def analytic(self, signal: np.ndarray, sfreq: float) -> np.ndarray:
        from scipy.fft import next_fast_len
        from scipy.signal import hilbert

        from eegdask.cleaning.filters import bandpassed

        out = np.full(signal.shape, np.nan, np.complex64)
        if signal.size:
            with muted():
                filtered = bandpassed(Trace.of(signal), sfreq, self.band, "fir")
                theta = filtered.read(0, signal.shape[1])
            for rows, start, stop in unbroken(theta):
                stretch = theta[rows, start:stop].astype(np.float32)
                padded = hilbert(stretch, next_fast_len(stop - start))
                out[rows, start:stop] = padded[:, : stop - start]
        return out

    def limit(self, envelope: np.ndarray) -> float:
        valid = envelope[~np.isnan(envelope)]
        return float(valid.mean() + self.threshold * valid.std()) if len(valid) else np.inf

    def detect(self, analytic: np.ndarray) -> list[tuple[int, np.ndarray]]:
        """The start and the cycles' edges of each burst of one source."""
        envelope, found = np.abs(analytic), []
        steps = np.angle(analytic[1:] * analytic[:-1].conj())
        phase = np.r_[0, np.cumsum(np.nan_to_num(steps), dtype=float)] / (2 * np.pi)
        spans = runs(envelope > self.limit(envelope))
        cycles = np.floor(phase[spans[:, 1] - 1] - phase[spans[:, 0]]).astype(int)
        for (start, stop), n in zip(
            spans[cycles >= self.min_cycles], cycles[cycles >= self.min_cycles], strict=True
        ):
            reached = np.maximum.accumulate(phase[start:stop] - phase[start])
            found.append((int(start), np.searchsorted(reached, np.arange(n + 1))))
        return found

    def _sources(self, recording: Loaded) -> dict[str, tuple[list[str], np.ndarray]]:
        analytic = self.analytic(recording.signal, recording.sfreq)
        weights = recording.log.get("unmixing", {})
        if not set(weights) <= set(recording.channels) and "components" in self.sources:
            raise InputError(
                "Components need every channel of their ICA, but some were left out afterwards. "
                "Choose the channels before cleaning, with --channels."
            )
        rows = [recording.channels.index(name) for name in weights if name in recording.channels]
        # Filtering and the Hilbert transform are linear, so unmixing can come after them.
        unmixing = np.array([weights[recording.channels[row]] for row in rows], np.float32)
        components = unmixing.T @ analytic[rows] if rows else analytic[:0]
        names = [f"IC{number + 1}" for number in range(len(components))]
        found = {"components": (names, components), "channels": (recording.channels, analytic)}
        return {kind: found[kind] for kind in self.sources}

    def derive(self, recording: Loaded) -> tuple[dict[str, Sequence[np.ndarray]], Any]:
        sources = self._sources(recording)
        bursts = {
            (kind, name): [
                Burst(kind, name, start, row[start : start + edges[-1]].copy(), edges)
                for start, edges in self.detect(row)
            ]
            for kind, (names, analytic) in sources.items()
            for name, row in zip(names, analytic, strict=True)
        }
        fence = [_FENCE] * self.pieces
        found: dict[str, Any] = {
            name: [
                joined(
                    np.concatenate([fence, piece, fence])
                    for burst in bursts[case[0], source]
                    for _, piece in self.pieces_of(burst, case)
                )
                for source in sources[case[0]][0]
            ]
            for name, case in self.cases().items()
        }
        return found, [burst for own in bursts.values() for burst in own]

    def pieces_of(self, burst: Burst, case: tuple[str, str, bool]) -> list[tuple[int, np.ndarray]]:
        """Each with its first sample in the recording."""
        values = np.asarray(
            burst.analytic.real if case[1] == "signal" else abs(burst.analytic), float
        )
        if case[2]:
            times = np.arange(len(values)) - (len(values) - 1) / 2
            values = values - values.mean() - times * (times @ values) / max(times @ times, 1e-12)
        edges = burst.cycle_edges[:: self.min_cycles] if self.pieces else (0, len(values))
        return [(burst.start + a, values[a:b].astype(np.float32)) for a, b in pairwise(edges)]

    def check_cleaning(self, has_components: bool) -> None:
        if "components" in self.sources and not has_components:
            raise InputError(
                "Components need cleaning with ica and ica_keep. Or set the bursts' sources to "
                '["channels"].'
            )
