"""What is measured in one recording: motif rates, entropies and spectra."""
