"""Frame sources: one reader for each kind of input."""
