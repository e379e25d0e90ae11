"""Frame sources, file writers and the clip catalogue."""
