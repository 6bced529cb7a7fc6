"""Recordings that are saved as tables: in text, by a headset's software, or in Parquet."""
