"""Sequences of dominant frequencies (OPM4EEG, phase B)."""

from eegdask.patterns.sequences import Sequences
from eegdask.pipeline.series_study import series_study

STUDY = series_study("band-sequences", Sequences)
