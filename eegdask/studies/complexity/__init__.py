"""The complexity and spectral study of Sohn et al. (2010)."""
