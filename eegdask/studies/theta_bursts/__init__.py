"""Patterns within theta bursts (OPM4EEG, phase B, approach 1)."""
