"""Measures of a recording other than motifs."""
