"""The network study of Chakladar et al. (2024)."""
