"""The parts of the XDF reader."""
