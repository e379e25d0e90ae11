"""One clip under a grid of settings."""
