"""A module for each bundled pipeline, with its `STUDY`."""
