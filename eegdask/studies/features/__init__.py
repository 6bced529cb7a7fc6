"""Measures of each recording as tables, and the test of any measure."""
