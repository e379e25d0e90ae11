"""The HTML pages of a run and of a batch."""
