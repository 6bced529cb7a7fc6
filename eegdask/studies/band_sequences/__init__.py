"""Sequences of dominant frequencies (OPM4EEG, phase B, approach 2)."""
