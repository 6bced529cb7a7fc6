"""Whole segments as patterns (OPM4EEG, phase A)."""
