"""Split fixed-camera video into background and moving foreground."""
