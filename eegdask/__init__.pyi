from . import figures as figures
from .cleaning.preprocess import preprocess as preprocess
from .corpus.in_memory import from_arrays as from_arrays
from .corpus.simulate import simulate_eeg as simulate_eeg
from .corpus.store import open_corpus as open_corpus
from .engine.encoding import encode as encode
from .engine.mining import mine as mine
from .engine.search import count as count
from .engine.search import find as find
from .errors import AnalysisWarning as AnalysisWarning
from .errors import InputError as InputError
from .features.entropy import approximate_entropy as approximate_entropy
from .features.entropy import permutation_entropy as permutation_entropy
from .features.entropy import sample_entropy as sample_entropy
from .features.extraction import extract_features as extract_features
from .features.store import open_features as open_features
from .reading.ingest import ingest as ingest
from .reading.mne_objects import from_mne as from_mne
from .reading.mne_objects import to_annotations as to_annotations
from .running.finished import open_results as open_results
from .running.replicate import replicate as replicate
from .running.run import run as run
from .stats.counts.count_tests import compare_subjects as compare_subjects
from .stats.transformer import MotifRates as MotifRates
from .studies._confounds import audit_confounds as audit_confounds
from .studies.band_power import band_power_patterns as band_power_patterns
from .studies.band_sequences.study import band_sequence_patterns as band_sequence_patterns
from .studies.complexity.measures import measure_complexity as measure_complexity
from .studies.complexity.study import compare_measures as compare_measures
from .studies.complexity.surrogates import iaaft_surrogates as iaaft_surrogates
from .studies.complexity.surrogates import surrogate_test as surrogate_test
from .studies.coupling.study import coupling as coupling
from .studies.discover.study import discover as discover
from .studies.motifs.feature_tests import compare_features as compare_features
from .studies.motifs.lags import lagged_cooccurrence as lagged_cooccurrence
from .studies.motifs.prediction import cross_validate as cross_validate
from .studies.motifs.selection import permute_selection as permute_selection
from .studies.networks.information import (
    conditional_mutual_information as conditional_mutual_information,
)
from .studies.networks.simbrainnet import simbrainnet as simbrainnet
from .studies.networks.study import compare_networks as compare_networks
from .studies.networks.transfer_entropy import to_networkx as to_networkx
from .studies.networks.transfer_entropy import transfer_entropy_network as transfer_entropy_network
from .studies.segments import segment_patterns as segment_patterns
from .studies.theta_bursts.study import theta_burst_patterns as theta_burst_patterns
from .study.compare.reliability import reliability as reliability
from .study.compare.study import compare as compare
from .study.results import Results as Results

__version__: str
