"""Reading recordings, and the corpus and its store."""
