"""Independent component analysis, and the choice of components to remove."""
