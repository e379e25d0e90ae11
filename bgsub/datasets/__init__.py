"""Clips that go by name: the catalogue, fetching, importing and the demo."""
