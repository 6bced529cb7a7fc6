"""Filters, references, ICA and resampling."""
