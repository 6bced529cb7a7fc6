"""Figures and the HTML page. They read finished tables, and compute no result."""
