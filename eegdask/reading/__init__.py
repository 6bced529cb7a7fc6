"""From a folder of files to a corpus: finding, labelling, checking and storing recordings."""
