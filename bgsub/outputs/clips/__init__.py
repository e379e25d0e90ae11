"""A short video for each event: which seconds, which packets, and the MP4 that takes them."""
