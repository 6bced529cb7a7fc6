"""The single recordings of a corpus, in a form that a task can read wherever they are kept."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from eegdask.compute.arrays import unstack
from eegdask.compute.blocks import spillable
from eegdask.compute.recordings import split_rows
from eegdask.corpus.storage.rows import stored_rows
from eegdask.corpus.trace import Trace


@spillable
@dataclass(frozen=True)
class Recording:
    """One row of a (recording, channel, time) array, in memory or in zarr, without its padding."""

    array: Any
    row: int
    n_channels: int
    n_samples: int

    @property
    def n_values(self) -> int:
        return self.n_channels * self.n_samples

    def read(
        self, channels: range | None = None, start: int = 0, stop: int | None = None
    ) -> np.ndarray:
        """Return these channels and samples as a float32 (channel, time) array."""
        rows = range(self.n_channels) if channels is None else channels
        times = slice(start, self.n_samples if stop is None else stop)
        return np.ascontiguousarray(self.array[self.row, rows.start : rows.stop, times], np.float32)

    def trace(self) -> Trace:
        return Trace(
            self.n_channels, self.n_samples, lambda start, stop: self.read(None, start, stop)
        )


def recordings(corpus: xr.Dataset, variable: str = "signal") -> list[Recording]:
    """Return each recording of a corpus, without reading any."""
    lengths = np.minimum(corpus["n_samples"].to_numpy(), corpus.sizes["time"]).astype(int).tolist()
    array = corpus[variable].data
    n_channels = array.shape[1]
    if isinstance(array, np.ndarray):
        return [
            Recording(array[row : row + 1, :, :n], 0, n_channels, n)
            for row, n in enumerate(lengths)
        ]
    if rows := stored_rows(corpus[variable]):
        return [Recording(row, 0, n_channels, n) for row, n in zip(rows, lengths, strict=True)]
    if signals := unstack(array, lengths):
        pairs = zip(signals, lengths, strict=True)
        return [Recording(signal[None], 0, n_channels, n) for signal, n in pairs]
    rows_and_lengths = zip(split_rows(array, lengths), lengths, strict=True)
    return [Recording(part, row, n_channels, n) for (part, row), n in rows_and_lengths]
