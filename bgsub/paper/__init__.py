"""The published method on video."""
