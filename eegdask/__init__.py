"""Exact EEG motif mining and group statistics on Dask. A research tool, never a diagnosis."""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

# Loaded on first use, so that the command starts without numba, MNE and Dask.
_EXPORTS = {
    "AnalysisWarning": "errors",
    "InputError": "errors",
    "from_arrays": "io.corpus",
    "ingest": "io.ingest",
    "from_mne": "io.mne_objects",
    "to_annotations": "io.mne_objects",
    "open_results": "io.results",
    "open_corpus": "io.store",
    "measure_complexity": "measures.complexity",
    "approximate_entropy": "measures.entropy",
    "permutation_entropy": "measures.entropy",
    "sample_entropy": "measures.entropy",
    "iaaft_surrogates": "measures.surrogates",
    "surrogate_test": "measures.surrogates",
    "encode": "motifs.encoding",
    "rolling_codes": "motifs.encoding",
    "mine": "motifs.mining",
    "count": "motifs.search",
    "find": "motifs.search",
    "conditional_mutual_information": "networks.information",
    "simbrainnet": "networks.simbrainnet",
    "compare_networks": "networks.study",
    "to_networkx": "networks.transfer_entropy",
    "transfer_entropy_network": "networks.transfer_entropy",
    "band_power_patterns": "patterns.studies",
    "band_sequence_patterns": "patterns.studies",
    "segment_patterns": "patterns.studies",
    "theta_burst_patterns": "patterns.studies",
    "run": "pipeline.run",
    "write_report": "pipeline.run",
    "preprocess": "signal.preprocess",
    "audit_confounds": "stats.confounds",
    "compare_features": "stats.features",
    "lagged_cooccurrence": "stats.lags",
    "compare_measures": "stats.measures",
    "cross_validate": "stats.prediction",
    "permute_selection": "stats.selection",
    "compare_subjects": "stats.subjects",
    "MotifRates": "stats.transformer",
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
