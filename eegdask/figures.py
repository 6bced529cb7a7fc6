"""The report's figures. Each takes results, or their folder, and returns a Matplotlib figure."""

from eegdask.report.prediction import roc_curves
from eegdask.report.quality_figures import cleaning, cleaning_example, confounds, recording_spectra
from eegdask.studies._series.figures import best_gaps, channel_ranking, top_patterns
from eegdask.studies.band_sequences.figures import band_labels, sequence_sketches
from eegdask.studies.complexity.figures import measure_maps
from eegdask.studies.coupling.figures import leading_pairs, pair_map, pair_matrices
from eegdask.studies.discover.figures import group_spectra, leading_motifs, measure_profiles
from eegdask.studies.discover.maps import measure_scalp_maps, place_map, place_scalp_maps
from eegdask.studies.discover.replication.page import replication_effects
from eegdask.studies.features.courses import feature_courses
from eegdask.studies.features.page import feature_means
from eegdask.studies.motifs.inference_figures import (
    lag_profiles,
    null_distributions,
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
from eegdask.study.compare.page import value_effects

__all__ = [
    "band_labels",
    "best_gaps",
    "burst_examples",
    "cartesian_trees",
    "channel_ranking",
    "cleaning",
    "cleaning_example",
    "confounds",
    "feature_courses",
    "feature_means",
    "features_by_channel",
    "group_spectra",
    "lag_profiles",
    "leading_motifs",
    "leading_pairs",
    "mean_networks",
    "mean_waveforms",
    "measure_maps",
    "measure_profiles",
    "measure_scalp_maps",
    "motif_counts",
    "motif_frequencies",
    "motif_scalp_maps",
    "network_scores",
    "null_distributions",
    "pair_map",
    "pair_matrices",
    "place_map",
    "place_scalp_maps",
    "recording_spectra",
    "replication_effects",
    "roc_curves",
    "sequence_sketches",
    "subject_null",
    "subject_scalp_maps",
    "support_sweep",
    "top_patterns",
    "value_effects",
]
