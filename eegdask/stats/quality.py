"""What can set recordings apart without being brain activity."""

from typing import Any

import dask
import numpy as np
import pandas as pd

from eegdask.core.threads import muted
from eegdask.corpus.access import Recording, batches, recordings, shipped
from eegdask.corpus.cohort import Cohort
from eegdask.corpus.trace import Trace
from eegdask.stats.spectra import BANDS, band_power, mean_spectrum

MAINS = (50, 60)


def measure_recordings(cohort: Cohort) -> pd.DataFrame:
    """A row for each of `cohort.table`. `bands` holds log relative power as (channel, band)."""
    sources = recordings(cohort.corpus)
    sfreq = cohort.corpus.attrs["sfreq"]
    sizes = [recording.n_samples * len(cohort.channels) for recording in sources]
    jobs = []
    for batch in batches(sizes, max(2**22, sum(sizes) / 2000)):
        source = shipped([sources[number] for number in batch])
        jobs.append(dask.delayed(_measure_all)(source, sfreq))
    rows = []
    for part in dask.compute(*jobs):
        rows += part
    return pd.DataFrame(rows).loc[cohort.table.index]


def _measure_all(source: list[Recording], sfreq: float) -> list[dict[str, Any]]:
    with muted(), np.errstate(all="ignore"):  # what cannot be measured is NaN
        return [_measure(recording.trace().settled(), sfreq) for recording in source]


def _count_samples(trace: Trace) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each channel's valid samples, pairs of valid neighbours, and pairs that are equal."""
    valid, pairs, tied = np.zeros((3, trace.n_channels))
    for piece in trace.pieces():
        present = ~np.isnan(piece)
        valid += np.count_nonzero(present, axis=1)
        pairs += np.count_nonzero(present[:, 1:] & present[:, :-1], axis=1)
        tied += np.count_nonzero(piece[:, 1:] == piece[:, :-1], axis=1)
    return valid, pairs, tied


def _measure(trace: Trace, sfreq: float) -> dict[str, Any]:
    valid, pairs, tied = _count_samples(trace)
    live = tied < pairs  # neither flat nor missing
    hz, density = mean_spectrum(trace, sfreq)
    total = band_power(hz, density, 1, np.inf)
    reached = [(low, high) for low, high in BANDS.values() if low < sfreq / 2]
    bands = np.array([band_power(hz, density, *edges) for edges in reached])  # (band, channel)
    row = {
        "duration": valid.max() / sfreq,
        "ties": tied[live].sum() / pairs[live].sum(),
        "amplitude": np.nanmedian(np.sqrt(total[live])),
        "flat_channels": int(((pairs > 0) & ~live).sum()),
        "missing_channels": int((valid == 0).sum()),
        "bands": np.log(bands / bands.sum(axis=0)).T.astype(np.float32),
    }
    for mains in MAINS:
        if mains + 1 < sfreq / 2:
            line = band_power(hz, density, mains - 1, mains + 1.1)[live]
            around = band_power(hz, density, mains - 4, mains + 4.1)[live]
            row[f"line_{mains}"] = 10 * np.log10(np.nanmedian(line / total[live]))
            row[f"peak_{mains}"] = np.nanmedian(line / around)
    return row
