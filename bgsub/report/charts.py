"""The geometry of the report's charts, on a square of 100 × 100 that the page stretches."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bgsub.arrays import Array

_MOST_POINTS = 500


@dataclass(frozen=True)
class Chart:
    """An SVG path, and the values at the chart's edges."""

    path: str
    left: float
    right: float
    bottom: float
    top: float

    def across(self, x: float) -> float:
        """Return how far from the left a value lies, in percent."""
        return round(100 * (x - self.left) / (self.right - self.left), 3)


def bar_chart(starts: Array, end: float, heights: Array) -> Chart:
    """Draw bars that touch, each reaching to the start of the next."""
    top = float(heights.max()) or 0.01
    ends = _percent(np.append(starts[1:], end), starts[0], end)
    levels = 100 - _percent(heights, 0, top)
    steps = "".join(f"V{y:.1f}H{x:.2f}" for x, y in zip(ends, levels, strict=True))
    return Chart(f"M0 100{steps}V100Z", float(starts[0]), end, 0, top)


def line_chart(values: Sequence[float | None], log: bool = False) -> Chart | None:
    """Draw a value for each iteration, or return None if fewer than two can be drawn."""
    points = [
        (iteration, value)
        for iteration, value in enumerate(values, start=1)
        if value is not None and math.isfinite(value) and (value > 0 or not log)
    ]
    if len(points) < 2:
        return None
    kept = np.linspace(0, len(points) - 1, min(len(points), _MOST_POINTS)).astype(int)
    x, y = np.array(points)[kept].T
    heights = np.log(y) if log else y
    across = _percent(x, x[0], x[-1])
    down = 100 - _percent(heights, heights.min(), heights.max())
    path = "L".join(f"{a:.2f} {d:.2f}" for a, d in zip(across, down, strict=True))
    return Chart(f"M{path}", int(x[0]), int(x[-1]), float(y.min()), float(y.max()))


def _percent(values: Array, low: float, high: float) -> Array:
    return 100 * (values - low) / (high - low or 1)
