"""Whole studies: settings, stages, resuming and the cluster."""
