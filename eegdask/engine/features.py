"""The features of motifs, by name."""

import numpy as np

from eegdask.engine import pattern_kernels
from eegdask.engine.columns import GRADIENT_FEATURES, SHAPE_FEATURES
from eegdask.engine.patterns import Patterns


def gradient_features(waveforms: np.ndarray, offsets: np.ndarray) -> dict[str, np.ndarray]:
    """Each feature as (motif,). Motif i's waveform is waveforms[offsets[i]:offsets[i + 1]]."""
    out = np.empty((len(GRADIENT_FEATURES), len(offsets) - 1))
    pattern_kernels.gradient_features(waveforms, offsets, out)
    return dict(zip(GRADIENT_FEATURES, out, strict=True))


def shape_features(patterns: Patterns, encoding: str) -> dict[str, np.ndarray]:
    """Each feature as (motif,)."""
    compute = pattern_kernels.rank_features if encoding == "opm" else pattern_kernels.tree_features
    out = np.empty((len(SHAPE_FEATURES[encoding]), len(patterns)))
    compute(patterns.values, patterns.offsets, out)
    return dict(zip(SHAPE_FEATURES[encoding], out, strict=True))
