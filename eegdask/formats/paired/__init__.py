"""Parts of the formats that keep their header and their samples in separate files."""
