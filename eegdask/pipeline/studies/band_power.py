"""Patterns of band power (OPM4EEG, phase A)."""

from eegdask.patterns.segments import BandPower
from eegdask.pipeline.series_study import series_study

STUDY = series_study("band-power", BandPower)
