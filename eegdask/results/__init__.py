"""A study's tables and record, as pages and figures read them: in memory, or in a folder."""
