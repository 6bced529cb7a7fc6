"""The report's figures. Each takes results, or their folder, and returns a Matplotlib figure."""

from eegdask.report.prediction import roc_curves as roc_curves
from eegdask.report.quality_figures import cleaning as cleaning
from eegdask.report.quality_figures import cleaning_example as cleaning_example
from eegdask.report.quality_figures import confounds as confounds
from eegdask.report.quality_figures import recording_spectra as recording_spectra
from eegdask.studies._series.figures import best_gaps as best_gaps
from eegdask.studies._series.figures import channel_ranking as channel_ranking
from eegdask.studies._series.figures import top_patterns as top_patterns
from eegdask.studies.band_sequences.figures import band_labels as band_labels
from eegdask.studies.band_sequences.figures import sequence_sketches as sequence_sketches
from eegdask.studies.complexity.figures import measure_maps as measure_maps
from eegdask.studies.coupling.figures import leading_pairs as leading_pairs
from eegdask.studies.coupling.figures import pair_map as pair_map
from eegdask.studies.coupling.figures import pair_matrices as pair_matrices
from eegdask.studies.discover.figures import group_spectra as group_spectra
from eegdask.studies.discover.figures import leading_motifs as leading_motifs
from eegdask.studies.discover.figures import measure_profiles as measure_profiles
from eegdask.studies.discover.maps import measure_scalp_maps as measure_scalp_maps
from eegdask.studies.discover.maps import place_map as place_map
from eegdask.studies.discover.maps import place_scalp_maps as place_scalp_maps
from eegdask.studies.discover.replication.page import replication_effects as replication_effects
from eegdask.studies.features.courses import feature_courses as feature_courses
from eegdask.studies.features.page import feature_means as feature_means
from eegdask.studies.motifs.inference_figures import lag_profiles as lag_profiles
from eegdask.studies.motifs.inference_figures import null_distributions as null_distributions
from eegdask.studies.motifs.inference_figures import subject_null as subject_null
from eegdask.studies.motifs.inference_figures import subject_scalp_maps as subject_scalp_maps
from eegdask.studies.motifs.inference_figures import support_sweep as support_sweep
from eegdask.studies.motifs.published_figures import cartesian_trees as cartesian_trees
from eegdask.studies.motifs.published_figures import features_by_channel as features_by_channel
from eegdask.studies.motifs.published_figures import mean_waveforms as mean_waveforms
from eegdask.studies.motifs.published_figures import motif_counts as motif_counts
from eegdask.studies.motifs.published_figures import motif_frequencies as motif_frequencies
from eegdask.studies.motifs.published_figures import motif_scalp_maps as motif_scalp_maps
from eegdask.studies.networks.figures import mean_networks as mean_networks
from eegdask.studies.networks.figures import network_scores as network_scores
from eegdask.studies.theta_bursts.figures import burst_examples as burst_examples
from eegdask.study.compare.page import value_effects as value_effects

__all__ = [name for name in dir() if not name.startswith("_")]
