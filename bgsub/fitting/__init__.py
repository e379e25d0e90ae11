"""From a planned model to its weights, its problem and its solver."""
