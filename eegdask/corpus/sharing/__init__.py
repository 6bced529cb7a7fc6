"""What may stand in a file that is meant to be shared, such as a report or run.json."""
