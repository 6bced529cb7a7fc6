"""The motif engine: encodings, counting, mining and features."""
