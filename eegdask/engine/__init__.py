"""The motif engine: encodings, counting and mining."""
