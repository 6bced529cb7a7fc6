"""The confound audit."""
