"""What a study declares, and the one runner that does the rest for functions and pipelines."""
