"""The OPM4EEG studies: each is a derived series and a selection rule on the motif engine."""
