"""Patterns of band power (OPM4EEG, phase A)."""
