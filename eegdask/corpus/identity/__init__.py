"""Who is one person, and which signal counts once, whichever way the data came in."""
