"""What speaks for foreground at each pixel, and where an object's outline may run."""

import cv2
import numpy as np

from bgsub.arrays import Array
from bgsub.model.elementary import HALF, ONE, ZERO, Real, larger, where
from bgsub.runtime.jit import kernel

BLEED = 10.0
"""A pixel's chroma is ignored beside one whose residual in luma is this many times its own."""
CERTAINTY = 3.0
"""The most evidence that one pixel can give, where a pixel at rest gives −1."""

_BLEED_REACH = np.ones((5, 5), np.uint8)
_DARK = np.float32(8)
_LEAST_COST = np.float32(0.05)
_CHROMA = np.float32(3)


def weigh(
    frame: Array, expected: Array, variance: Array, threshold: float, slack: float, shade: Array
) -> Array:
    """Return each pixel's evidence: its residual in units of `threshold` deviations, less 1.

    A pixel is measured against the background as it is, give or take `slack` of its brightness.
    It is also measured against the background in shade, which may change its brightness by about
    `shade` but neither its hue nor its texture. The nearer of the two counts.
    """
    evidence = np.zeros_like(shade)
    _texture(frame[0], expected[0], evidence)
    flat = frame.reshape(3, -1), expected.reshape(3, -1), variance.reshape(2, -1), shade.ravel()
    nearby = cv2.dilate(cv2.absdiff(frame[0], expected[0]), _BLEED_REACH).ravel()
    _weigh(
        *flat,
        nearby,
        np.array([1 / threshold, slack, CERTAINTY, BLEED**2], np.float32),
        evidence.ravel(),
    )
    return evidence


def parting_costs(
    frame: Array, expected: Array, variance: Array, smoothness: float, edge: float
) -> Array:
    """Return what it costs to part each pixel from the one to its left, and from the one above.

    It is cheap where the frame has an edge that the background does not: a step of `edge`
    levels halves it.
    """
    costs = np.empty((2, frame[0].size), np.float32)
    flat = frame.reshape(3, -1), expected.reshape(3, -1), variance[0].ravel()
    for cost, step in zip(costs, (1, frame.shape[2]), strict=True):
        cost[:step] = 0
        _part(*flat, np.uint64(step), np.float32(smoothness), np.float32(edge**2), cost)
    return costs.reshape(2, *frame.shape[1:])


@kernel
def _texture(f: Array, e: Array, squares: Array) -> None:
    """The square of the slope in the frame that no dimming of the background would give."""
    for y in range(len(f) - 2):
        for x in range(f.shape[1] - 2):
            ratio = (f[y + 1, x + 1] + _DARK) / (larger(e[y + 1, x + 1], ZERO) + _DARK)
            ratio = where(ratio > ONE + ONE, ONE + ONE, ratio)
            across = f[y + 1, x + 2] - f[y + 1, x] - ratio * (e[y + 1, x + 2] - e[y + 1, x])
            down = f[y + 2, x + 1] - f[y, x + 1] - ratio * (e[y + 2, x + 1] - e[y, x + 1])
            squares[y + 1, x + 1] = HALF * HALF * (across * across + down * down)


@kernel
def _weigh(
    f: Array, e: Array, v: Array, shade: Array, nearby: Array, constants: Array, out: Array
) -> None:
    """Replace the texture's term in `out` by the evidence."""
    gain, slack, certainty, bleed = constants[0], constants[1], constants[2], constants[3]
    for i in range(len(out)):
        luma, red, blue = f[0, i] - e[0, i], f[1, i] - e[1, i], f[2, i] - e[2, i]
        # Codecs halve chroma's resolution, so an object's colour bleeds past its outline in luma.
        beside = nearby[i] * nearby[i] > bleed * (luma * luma + v[0, i])
        of_chroma = where(beside, ZERO, ONE / v[1, i])
        give = slack * e[0, i]
        plain = luma * luma / (v[0, i] + give * give) + (red * red + blue * blue) * of_chroma

        dimming = where(luma < ZERO, (f[0, i] + _DARK) / (e[0, i] + _DARK), ONE)
        red, blue = f[1, i] - dimming * e[1, i], f[2, i] - dimming * e[2, i]
        give = shade[i] * e[0, i]
        shaded = luma * luma / (v[0, i] + give * give) + (red * red + blue * blue) * of_chroma
        shaded += out[i] / v[0, i]

        score = gain * np.sqrt(where((shaded < plain) & (give > ZERO), shaded, plain)) - ONE
        out[i] = where(score > certainty, certainty, score)


@kernel
def _part(
    f: Array, e: Array, v: Array, step: np.uint64, smoothness: Real, edge: Real, costs: Array
) -> None:
    # Unsigned indices spare the check for negative ones, which would stop the vectoriser.
    for i in range(np.uint64(0), np.uint64(len(costs)) - step):
        j = i + step
        a, b, c = f[0, j] - f[0, i], f[1, j] - f[1, i], f[2, j] - f[2, i]
        seen = a * a + _CHROMA * (b * b + c * c)
        a, b, c = a - e[0, j] + e[0, i], b - e[1, j] + e[1, i], c - e[2, j] + e[2, i]
        new = a * a + _CHROMA * (b * b + c * c)
        usual = edge + v[j]
        costs[j] = smoothness * (_LEAST_COST + usual / (usual + where(seen < new, seen, new)))
