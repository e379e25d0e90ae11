"""From masks to what happened: boxes and events."""
