"""Telling a matrix of low rank from a video, whose columns are all much the same."""

import numpy as np

from bgsub.arrays import Array
from bgsub.model.noise_level import sample
from bgsub.model.spectral import map_singular_values

_LARGE = 0.1
"""Of the typical entry. A still camera's typical pixel strays far less from its median."""
_EXPLAINED = 0.2
"""A fit of low rank explains the residuals if it leaves under this share of their typical size."""
_ROUNDS = 8
_SMALLEST_SIDE = 8


def needs_low_rank(matrix: Array) -> bool:
    """Tell whether most entries are far from their row's median, in a pattern of low rank.

    Sizes are medians, so a foreground has no say; and noise or a crowd has no such pattern.
    """
    some = sample(matrix).astype(np.float64)
    some = some[~np.isnan(some).all(axis=1)]
    if min(some.shape) < _SMALLEST_SIDE:
        return False
    observed = ~np.isnan(some)
    residuals = np.nan_to_num(some - np.nanmedian(some, axis=1, keepdims=True))

    def typical(entries: Array) -> float:
        return float(np.median(abs(entries[observed])))

    if typical(residuals) <= _LARGE * typical(some):
        return False
    is_kept = np.arange(min(some.shape)) <= min(some.shape) // 4
    pattern = np.zeros_like(residuals)
    for _ in range(_ROUNDS):
        left = (residuals - pattern) * observed
        limit = 2 * typical(left)  # keeps the outliers from drawing the pattern to themselves
        pattern = map_singular_values(pattern + left.clip(-limit, limit), lambda s: s * is_kept)
    return typical(residuals - pattern) < _EXPLAINED * typical(residuals)
