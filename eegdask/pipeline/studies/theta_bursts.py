"""Patterns within theta bursts (OPM4EEG, phase B)."""

from eegdask.patterns.bursts import Bursts
from eegdask.pipeline.series_study import series_study

STUDY = series_study("theta-bursts", Bursts)
