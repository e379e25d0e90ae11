"""What is learned from samples of a clip: the background, its light and its noise."""
