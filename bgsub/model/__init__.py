"""Penalties, background sets and the blur: arrays in, arrays out."""
