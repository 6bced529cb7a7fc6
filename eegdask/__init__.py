"""Exact EEG motif mining and group statistics on Dask. A research tool, never a diagnosis."""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

# Loaded on first use, so that the command starts without numba, MNE and Dask.
_EXPORTS = {
    "AnalysisWarning": "errors",
    "InputError": "errors",
    "count": "motifs.search",
    "encode": "motifs.encoding",
    "find": "motifs.search",
    "from_arrays": "io.corpus",
    "from_mne": "io.mne_objects",
    "to_annotations": "io.mne_objects",
    "lagged_cooccurrence": "stats.lags",
    "segment_patterns": "patterns.studies",
    "band_power_patterns": "patterns.studies",
    "theta_burst_patterns": "patterns.studies",
    "band_sequence_patterns": "patterns.studies",
    "ingest": "io.ingest",
    "mine": "motifs.mining",
    "open_corpus": "io.store",
    "preprocess": "signal.preprocess",
    "rolling_codes": "motifs.encoding",
    "run": "pipeline.run",
    "compare_features": "stats.features",
    "compare_subjects": "stats.subjects",
    "permute_selection": "stats.selection",
    "audit_confounds": "stats.confounds",
    "cross_validate": "stats.prediction",
    "MotifRates": "stats.transformer",
    "open_results": "io.results",
    "write_report": "pipeline.run",
}
__all__ = sorted([*_EXPORTS, "figures"])


def __getattr__(name: str) -> Any:
    if name == "figures":
        return import_module("eegdask.figures")
    if name not in _EXPORTS:
        raise AttributeError(f"module 'eegdask' has no attribute {name!r}")
    return getattr(import_module(f"eegdask.{_EXPORTS[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
