"""Who is compared with whom, and what is held fixed."""
