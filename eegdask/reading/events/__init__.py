"""Events from a file beside the recording, or from one of its channels."""
