"""Cleaning, and series derived from the signal."""
