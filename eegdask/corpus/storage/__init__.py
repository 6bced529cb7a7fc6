"""A store on disk: its chunks, the proof of what they hold, and changing it safely."""
