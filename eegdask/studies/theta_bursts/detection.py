"""Finding theta bursts, and the series within them."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd
from pydantic import Field, PositiveFloat

from eegdask.core.threads import muted
from eegdask.corpus.rates import check_band
from eegdask.corpus.trace import Trace, runs, unbroken
from eegdask.engine.patterns import Patterns
from eegdask.engine.settings import LONGEST
from eegdask.errors import InputError
from eegdask.studies._series.series import Configuration, Loaded, Series, join_pieces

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


class Case(NamedTuple):
    """What one configuration takes from the bursts."""

    kind: str  # "channels" or "components"
    part: str  # "signal" or "envelope"
    detrended: bool


class BurstSeries(Series):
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

    def cases(self) -> dict[str, Case]:
        """By the name of their configuration."""
        cases = {}
        for kind in self.sources:
            for part in ("signal", "envelope"):
                cases[f"{kind}, {part}"] = Case(kind, part, detrended=False)
                cases[f"{kind}, {part}, detrended"] = Case(kind, part, detrended=True)
        return cases

    def configurations(self, sfreq: float) -> list[Configuration]:
        if not self.band[0] < self.band[1] < sfreq / 2:
            raise InputError(f"bursts.band must rise, and lie below {sfreq / 2:g} Hz.")
        check_band("bursts.band", self.band, sfreq)
        if self.pieces and self.min_cycles * sfreq / self.band[0] > LONGEST - 2:
            raise InputError(
                f"With bursts.pieces a piece must have under {LONGEST} samples. Resample."
            )
        configurations: list[Configuration] = []
        for name, case in self.cases().items():
            pooled = self.pool_channels or case.kind == "components"
            if self.pieces:
                configurations.append(Fenced(name, 4, LONGEST, pooled, anchored=True))
            else:
                configurations.append(Configuration(name, self.length, self.length, pooled))
        return configurations

    def analytic(self, signal: np.ndarray, sfreq: float) -> np.ndarray:
        """(channel, time): the analytic signal of the band, NaN at breaks."""
        from scipy.fft import next_fast_len
        from scipy.signal import hilbert

        from eegdask.cleaning.filters import bandpassed

        out = np.full(signal.shape, np.nan, np.complex64)
        if signal.size:
            with muted():
                filtered = bandpassed(Trace.of(signal), sfreq, self.band, "fir", "odd")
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
        envelope = np.abs(analytic)
        steps = np.angle(analytic[1:] * analytic[:-1].conj())
        phase = np.r_[0, np.cumsum(np.nan_to_num(steps), dtype=float)] / (2 * np.pi)
        spans = runs(envelope > self.limit(envelope))
        cycles = np.floor(phase[spans[:, 1] - 1] - phase[spans[:, 0]]).astype(int)
        is_long = cycles >= self.min_cycles
        bursts = []
        for (start, stop), n_cycles in zip(spans[is_long], cycles[is_long], strict=True):
            reached = np.maximum.accumulate(phase[start:stop] - phase[start])
            bursts.append((int(start), np.searchsorted(reached, np.arange(n_cycles + 1))))
        return bursts

    def _sources(self, recording: Loaded) -> dict[str, tuple[list[str], np.ndarray]]:
        """For each kind of source: their names, and their (source, time) analytic signal."""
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
        by_kind = {"components": (names, components), "channels": (recording.channels, analytic)}
        return {kind: by_kind[kind] for kind in self.sources}

    def derive(self, recording: Loaded) -> tuple[dict[str, Sequence[np.ndarray]], Any]:
        by_kind: dict[str, list[list[Burst]]] = {}  # each source's bursts
        all_bursts = []
        for kind, (names, analytic) in self._sources(recording).items():
            by_kind[kind] = []
            for name, row in zip(names, analytic, strict=True):
                bursts = [
                    Burst(kind, name, start, row[start : start + edges[-1]].copy(), edges)
                    for start, edges in self.detect(row)
                ]
                by_kind[kind].append(bursts)
                all_bursts += bursts
        derived: dict[str, Sequence[np.ndarray]] = {}
        for name, case in self.cases().items():
            derived[name] = [self._series(bursts, case) for bursts in by_kind[case.kind]]
        return derived, all_bursts

    def _series(self, bursts: list[Burst], case: Case) -> np.ndarray:
        """The pieces of one source's bursts, with a break after each."""
        fence = [_FENCE] if self.pieces else []
        pieces = []
        for burst in bursts:
            for _, piece in self.pieces_of(burst, case):
                pieces.append(np.concatenate([fence, piece, fence]))
        return join_pieces(pieces)

    def pieces_of(self, burst: Burst, case: Case) -> list[tuple[int, np.ndarray]]:
        """Each with its first sample in the recording."""
        part = burst.analytic.real if case.part == "signal" else abs(burst.analytic)
        values = np.asarray(part, float)
        if case.detrended:
            # scipy.signal.detrend takes 0.18 ms a burst against 0.02 ms, and rounds 1 burst in
            # 500 to other float32 values.
            times = np.arange(len(values)) - (len(values) - 1) / 2
            values = values - values.mean() - times * (times @ values) / max(times @ times, 1e-12)
        edges = burst.cycle_edges[:: self.min_cycles] if self.pieces else (0, len(values))
        return [
            (burst.start + start, values[start:stop].astype(np.float32))
            for start, stop in pairwise(edges)
        ]

    def check_cleaning(self, has_components: bool) -> None:
        if "components" in self.sources and not has_components:
            raise InputError(
                "Components need cleaning with ica and ica_keep. Or set the bursts' sources to "
                '["channels"].'
            )
