"""The features of a corpus, by channel and pooled into the rows of a design."""

from dataclasses import dataclass, replace
from functools import partial
from itertools import product

import dask
import numpy as np
import xarray as xr
from dask.delayed import Delayed
from dask.sizeof import sizeof

from eegdask.corpus.spectra import decibels
from eegdask.features.ordinal import ORDINAL_MEASURES
from eegdask.features.registry import MEASURES
from eegdask.features.scales import Scales
from eegdask.features.vocabulary import Vocabulary
from eegdask.stats.designs.subject_rows import SubjectRows

TESTED = ("motif_count", "motif_imbalance", "step_products", "power", "power_by_runs", "segments")
KINDS = (*TESTED, "wave_form", *ORDINAL_MEASURES)  # the others only describe
# Beyond it a channel has a tally for each scale, so that its tests spread over more workers.
MOST_ROWS_A_CHANNEL = 4000
Tallies = dict[tuple[int, int], Delayed]  # by the numbers of the channel and of the first scale
_Part = dict[str, np.ndarray]  # of one channel in a block of recordings


@dataclass(frozen=True)
class Tally:
    """Of one channel, at all scales or at one. A row is a subject, or one state of its change."""

    counts: np.ndarray  # (row, scale, motif)
    half_differences: np.ndarray  # (scale, motif): as in SubjectCounts
    step_products: np.ndarray  # (row, scale, half, 3)
    decibels: np.ndarray  # (row, frequency): the density by runs, or NaN without a whole second
    overall_decibels: np.ndarray  # the same by Welch's mean, which only confirms
    measures: np.ndarray  # (row, scale, ORDINAL_MEASURES)
    wave_form: np.ndarray  # (row, scale, ASYMMETRIES)
    first_scale: int = 0

    def within(self, scales: Scales) -> Scales:
        """Those of the study's scales and frequencies that it holds."""
        delays = scales.delays[self.first_scale : self.first_scale + self.counts.shape[1]]
        return replace(scales, delays=delays, highest_hz=self.decibels.shape[1])

    def of_rows(self, rows: np.ndarray) -> "Tally":
        by_row = vars(self).keys() - {"half_differences", "first_scale"}
        return replace(self, **{name: getattr(self, name)[rows] for name in by_row})

    def windows(self, motifs: Vocabulary, length: int) -> np.ndarray:
        """(row, scale): those without a break or a tie."""
        return self.counts[:, :, motifs.lengths == length].sum(axis=2, dtype=np.int64)

    def rates(self, motifs: Vocabulary, scale: int, rows: slice = slice(None)) -> np.ndarray:
        return motifs.rates(
            self.counts[rows, scale],
            np.float32 if len(self.counts) > MOST_ROWS_A_CHANNEL else np.float64,
        )

    def common(self) -> np.ndarray:
        """(scale, motif): whether it occurs once a row, on average over those who have windows."""
        n_rows = self.counts.any(axis=2).sum(axis=0)
        return self.counts.sum(axis=0, dtype=np.int64) >= np.maximum(n_rows, 1)[:, None]


@sizeof.register(Tally)
def _bytes_of(tally: Tally) -> int:
    """So that Dask can spill it, as with SubjectCounts."""
    return sum(map(sizeof, vars(tally).values()))


def tallies(features: xr.Dataset, rows: SubjectRows) -> Tallies:
    """They stay on the workers. `features` has at least TESTED."""
    kinds = [kind for kind in KINDS if kind in features]
    blocks = [features[kind].data.to_delayed(optimize_graph=False).ravel() for kind in kinds]
    edges = np.cumsum([0, *features[KINDS[0]].data.chunks[0]])
    n_scales = features.sizes["scale_ms"]
    width = 1 if rows.n_rows > MOST_ROWS_A_CHANNEL else n_scales
    keys = list(product(range(features.sizes["channel"]), range(0, n_scales, width)))
    split = dask.delayed(partial(_split, keys, width, kinds), nout=len(keys))
    parts = []
    for number, of_block in enumerate(zip(*blocks, strict=True)):
        is_used = rows.row_of_recording[edges[number] : edges[number + 1]] >= 0
        if is_used.any():
            parts.append(split(is_used, *of_block))
    used = dask.delayed(rows.row_of_recording[rows.row_of_recording >= 0], traverse=False)
    pool = dask.delayed(_pooled)
    # Given a list, Dask would cull the whole graph for each key.
    return {key: pool(used, key[1], *(part[at] for part in parts)) for at, key in enumerate(keys)}


def _split(
    keys: list[tuple[int, int]],
    width: int,
    kinds: list[str],
    is_used: np.ndarray,
    *arrays: np.ndarray,
) -> list[_Part]:
    """Copies, and small ones, since all blocks wait for the last."""
    parts = []
    for channel, first in keys:
        part = {}
        for kind, array in zip(kinds, arrays, strict=True):
            own = array[:, channel]
            if "scale_ms" in MEASURES[kind].dims:
                own = own[:, first : first + width]
            elif first and own.ndim > 1:  # the spectrum goes with the first scale
                own = own[:, :0]
            part[kind] = own[is_used]
        part["motif_count"] = _narrow(part["motif_count"])
        part["motif_imbalance"] = (part["motif_imbalance"].astype(np.int64) ** 2).sum(0)[None]
        parts.append(part)
    return parts


def _narrow(counts: np.ndarray) -> np.ndarray:
    return counts.astype(np.min_scalar_type(counts.max()))


def _pooled(row_of_recording: np.ndarray, first_scale: int, *parts: _Part) -> Tally:
    of = {kind: np.concatenate([part[kind] for part in parts]) for kind in parts[0]}
    order = np.argsort(row_of_recording, kind="stable")
    firsts = np.flatnonzero(np.diff(row_of_recording[order], prepend=-1))

    def summed(values: np.ndarray, dtype: type = float) -> np.ndarray:
        if len(firsts) == len(order):  # each row is one recording
            return values[order]
        return np.add.reduceat(values[order], firsts, axis=0, dtype=dtype)

    def mean(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
        weights = np.where(np.isnan(values), 0, weights)
        with np.errstate(invalid="ignore"):
            return summed(np.nan_to_num(values) * weights) / summed(weights)

    segments = of["segments"][:, None]
    measures = wave_form = np.zeros((*of["motif_count"].shape[:2], 0))
    if "wave_form" in of:
        measures = np.stack([of[name] for name in ORDINAL_MEASURES], axis=2)
        wave_form = of["wave_form"]
    windows = of["motif_count"].sum(axis=2, keepdims=True, dtype=float)
    overall = decibels(mean(of["power"], segments), np.maximum(summed(segments), 1))
    return Tally(
        counts=_narrow(summed(of["motif_count"], np.int64)),
        half_differences=of["motif_imbalance"].sum(axis=0),
        step_products=summed(of["step_products"]),
        decibels=mean(of["power_by_runs"], segments).astype(np.float32),
        overall_decibels=overall.astype(np.float32),
        measures=mean(measures, windows),
        wave_form=mean(wave_form, windows),
        first_scale=first_scale,
    )
