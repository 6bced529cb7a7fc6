"""A folder for each study, with its analysis, settings, stages, page and figures."""
