"""The motif study of Dahan and Ghazawi (2026)."""
