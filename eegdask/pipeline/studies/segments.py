"""Each segment as one pattern (OPM4EEG, phase A)."""

from eegdask.patterns.segments import Segments
from eegdask.pipeline.series_study import series_study

STUDY = series_study("segments", Segments)
