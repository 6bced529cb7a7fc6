"""What the formats share. Nothing here is a format itself."""
