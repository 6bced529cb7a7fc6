"""The features of a corpus, by channel and pooled into the rows of a design."""

from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np
import xarray as xr

from eegdask.compute.blocks import Blocks, spillable
from eegdask.corpus.spectra import decibels
from eegdask.features.ordinal import ORDINAL_MEASURES
from eegdask.features.recipe import Recipe
from eegdask.features.scales import Scales
from eegdask.features.vocabulary import Vocabulary
from eegdask.stats.designs.subject_rows import SubjectRows
from eegdask.study.context import Context
from eegdask.study.pooling import Arrays, Plan, pool

TESTED = ("motif_count", "motif_imbalance", "step_products", "power", "power_by_runs", "segments")
KINDS = (*TESTED, "wave_form", *ORDINAL_MEASURES)  # the others only describe
# Beyond it a channel has a tally for each scale, so that its tests spread over more workers.
MOST_ROWS_A_CHANNEL = 4000


def choose_measures(context: Context) -> Recipe:
    return Recipe.of(context.cleaned, context.settings.discover, KINDS)


@spillable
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
    channel: int
    first_scale: int

    def within(self, scales: Scales) -> Scales:
        """Return those of the study's scales and frequencies that this tally holds."""
        delays = scales.delays[self.first_scale : self.first_scale + self.counts.shape[1]]
        return replace(scales, delays=delays, highest_hz=self.decibels.shape[1])

    def take_rows(self, rows: np.ndarray) -> "Tally":
        by_row = vars(self).keys() - {"half_differences", "channel", "first_scale"}
        return replace(self, **{name: getattr(self, name)[rows] for name in by_row})

    def windows(self, motifs: Vocabulary, length: int) -> np.ndarray:
        """Count the windows without a break or a tie, as (row, scale)."""
        return self.counts[:, :, motifs.lengths == length].sum(axis=2, dtype=np.int64)

    def rates(self, motifs: Vocabulary, scale: int, rows: slice = slice(None)) -> np.ndarray:
        return motifs.rates(
            self.counts[rows, scale],
            np.float32 if len(self.counts) > MOST_ROWS_A_CHANNEL else np.float64,
        )

    def common(self) -> np.ndarray:
        """Mark the (scale, motif) that occur once a row, on average over rows with windows."""
        n_rows = self.counts.any(axis=2).sum(axis=0)
        return self.counts.sum(axis=0, dtype=np.int64) >= np.maximum(n_rows, 1)[:, None]


def pool_tallies(features: xr.Dataset, plan: Plan) -> Blocks[Tally]:
    """Pool each channel's features into the rows of the design. They need at least TESTED."""
    rows = plan.design.rows
    n_scales = features.sizes["scale_ms"]
    width = 1 if rows.n_rows > MOST_ROWS_A_CHANNEL else n_scales
    cuts: list[dict[str, int | slice]] = []
    for channel, first in product(range(features.sizes["channel"]), range(0, n_scales, width)):
        spectrum = slice(0 if first else None)  # It goes with the first scale.
        cuts.append(
            {"channel": channel, "scale_ms": slice(first, first + width), "frequency": spectrum}
        )
    return pool(features[[kind for kind in KINDS if kind in features]], rows, cuts, _tally, _shrink)


def _shrink(part: Arrays) -> Arrays:
    squared_imbalance = (part["motif_imbalance"].astype(np.int64) ** 2).sum(0)[None]
    return part | {
        "motif_count": _narrow(part["motif_count"]),
        "motif_imbalance": squared_imbalance,
    }


def _narrow(counts: np.ndarray) -> np.ndarray:
    return counts.astype(np.min_scalar_type(counts.max(initial=0)))


def _tally(of: Arrays, rows: SubjectRows, cut: Any) -> Tally:
    segments = of["segments"][:, None]
    measures = wave_form = np.zeros((*of["motif_count"].shape[:2], 0))
    if "wave_form" in of:
        measures = np.stack([of[name] for name in ORDINAL_MEASURES], axis=2)
        wave_form = of["wave_form"]
    windows = of["motif_count"].sum(axis=2, keepdims=True, dtype=float)
    overall = decibels(rows.means(of["power"], segments), np.maximum(rows.sums(segments), 1))
    return Tally(
        counts=_narrow(rows.sums(of["motif_count"], np.int64)),
        half_differences=of["motif_imbalance"].sum(axis=0),
        step_products=rows.sums(of["step_products"]),
        decibels=rows.means(of["power_by_runs"], segments).astype(np.float32),
        overall_decibels=overall.astype(np.float32),
        measures=rows.means(measures, windows),
        wave_form=rows.means(wave_form, windows),
        channel=cut["channel"],
        first_scale=cut["scale_ms"].start,
    )
