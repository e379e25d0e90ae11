"""What the auto preset learns of the empty scene: its shake, its light and its noise."""
