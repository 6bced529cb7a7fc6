"""The corpus: its Dataset, its store, its channels and subjects, and the folders of results."""
