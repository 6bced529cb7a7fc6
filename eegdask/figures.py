"""The report's figures. Each takes results, or their folder, and returns a Matplotlib figure."""

from eegdask.report.quality_figures import cleaning, cleaning_example, confounds
from eegdask.studies._series.figures import best_gaps, channel_ranking, top_patterns
from eegdask.studies.band_sequences.figures import band_labels, sequence_sketches
from eegdask.studies.complexity.figures import measure_maps
from eegdask.studies.motifs.inference_figures import (
    lag_profiles,
    null_distributions,
    roc_curves,
    subject_null,
    subject_scalp_maps,
    support_sweep,
)
from eegdask.studies.motifs.published_figures import (
    cartesian_trees,
    features_by_channel,
    mean_waveforms,
    motif_counts,
    motif_frequencies,
    motif_scalp_maps,
)
from eegdask.studies.networks.figures import mean_networks, network_scores
from eegdask.studies.theta_bursts.figures import burst_examples

__all__ = [
    "band_labels",
    "best_gaps",
    "burst_examples",
    "cartesian_trees",
    "channel_ranking",
    "cleaning",
    "cleaning_example",
    "confounds",
    "features_by_channel",
    "lag_profiles",
    "mean_networks",
    "mean_waveforms",
    "measure_maps",
    "motif_counts",
    "motif_frequencies",
    "motif_scalp_maps",
    "network_scores",
    "null_distributions",
    "roc_curves",
    "sequence_sketches",
    "subject_null",
    "subject_scalp_maps",
    "support_sweep",
    "top_patterns",
]
