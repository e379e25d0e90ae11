"""From a frame and its background to a mask: alignment, light, evidence and clean-up."""
