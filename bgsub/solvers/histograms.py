"""The histogram form of 8-bit video.

Two samples of a pixel with the same level follow the same path through ADMM or PALM. So a pixel
needs each level only once, with its count, and an iteration costs the same for any length of clip.
"""

from collections.abc import Sequence

import numpy as np

from bgsub.arrays import Array
from bgsub.jit import kernel
from bgsub.solvers.strips import STRIP_PIXELS, VECTOR, Samples, Strip, StripSplit, map_strips
from bgsub.workers import Workers

LEVELS = 256


class Histograms:
    """Strips that hold each level of each pixel once, built up a batch of frames at a time."""

    def __init__(self, pixels: int, workers: Workers) -> None:
        self._workers = workers
        groups = np.split(np.arange(pixels), range(STRIP_PIXELS, pixels, STRIP_PIXELS))
        self._strips = [_empty_strip(group, np.zeros(1, np.int64)) for group in groups]

    def add(self, batch: Array) -> None:
        """Count some more frames, given as uint8 frames × pixels."""

        def recount(index: int) -> None:
            self._strips[index] = _recounted(self._strips[index], index * STRIP_PIXELS, batch)

        map_strips(self._workers, recount, len(self._strips))

    def strips(self) -> list[Strip]:
        """Return the strips of the frames so far."""
        return list(self._strips)


class ForegroundTable:
    """Looks up S for any frame of the clip, by pixel and level."""

    def __init__(self, strips: Sequence[Strip], split: StripSplit) -> None:
        pixels = len(split.background)
        # A key is a pixel times LEVELS plus a level. The first and last keys only stop a search.
        self._origins = LEVELS * np.arange(1, pixels + 1, dtype=np.min_scalar_type(512 * pixels))
        parts = list(zip(strips, split.foreground, strict=True))
        size = sum(len(_moving(strip, stored())) for strip, stored in parts)
        self._keys = np.zeros(size + 2, self._origins.dtype)
        self._keys[-1] = self._origins[-1] + LEVELS
        self._values = np.zeros(size + 2, np.float32)
        filled = 1
        for strip, stored in parts:
            places = _moving(strip, stored())
            lanes = places - np.repeat(strip.starts[:-1], np.diff(strip.starts))[places]
            keys = self._origins[strip.pixels[lanes]] + strip.values()[places]
            order, start, filled = np.argsort(keys), filled, filled + len(keys)
            self._keys[start:filled], self._values[start:filled] = (
                keys[order],
                stored()[places[order]],
            )

        # S is zero between the two keys around the background, which spares most pixels the search.
        level = np.rint(split.background.clip(0, 1) * 255).astype(np.uint8)
        above = np.searchsorted(self._keys, self._origins + level)
        self._below, self._above = (
            (self._keys[index].astype(np.int64) - self._origins).clip(-1, LEVELS).astype(np.int16)
            for index in (above - 1, above)
        )

    def look_up(self, levels: Array) -> Array:
        """Return S for a frame's flattened grey levels."""
        pixels = np.flatnonzero((levels <= self._below) | (levels >= self._above))
        keys = self._origins[pixels] + levels[pixels]
        places = np.searchsorted(self._keys, keys)
        foreground = np.zeros(len(levels), np.float32)
        foreground[pixels] = self._values[places] * (self._keys[places] == keys)
        return foreground


def _moving(strip: Strip, foreground: Array) -> Array:
    return np.flatnonzero((foreground != 0) & (strip.counts() > 0))


def _empty_strip(pixels: Array, starts: Array) -> Strip:
    values, counts = np.zeros(starts[-1], np.uint8), np.zeros(starts[-1], np.int32)
    return Strip(pixels, values.view, counts.view, starts, unit=1 / 255)


def _recounted(old: Strip, first: int, batch: Array) -> Strip:
    """Add a batch to the strip whose pixels start at `first`."""
    width = len(old.pixels)
    room = width * LEVELS + 1
    levels, counts = np.empty(room, np.uint8), np.empty(room, np.int32)
    ends, tally = np.zeros(width + 1, np.int64), np.zeros(LEVELS, np.int32)
    old_lanes = np.empty(width, np.int64)
    old_lanes[old.pixels - first] = np.arange(width)
    _count(old.load(), old_lanes, batch, first, tally, levels, counts, ends)

    # Pixels with the most levels go first, so that each row is an unbroken run of lanes.
    sizes = np.diff(ends).astype(np.int16)
    order = np.argsort(-sizes, kind="stable")
    lengths = width - np.cumsum(np.bincount(sizes))[:-1]
    starts = np.concatenate(([0], np.cumsum(-(-lengths // VECTOR) * VECTOR)))
    new = _empty_strip(first + order, starts)
    _deal(levels, counts, ends, order, new.load())
    return new


@kernel
def _count(
    old: Samples,
    old_lanes: Array,
    batch: Array,
    first: int,
    tally: Array,
    levels: Array,
    counts: Array,
    ends: Array,
) -> None:
    """List the levels of one pixel after another, with their counts."""
    end = np.uint64(0)  # unsigned indices spare a test for negative ones
    for pixel in range(len(old_lanes)):
        start = end
        for row in range(len(old.starts) - 1):
            place = old.starts[row] + old_lanes[pixel]
            if place >= old.starts[row + 1] or old.counts[place] == 0:
                break
            levels[end] = old.values[place]
            tally[levels[end]] = old.counts[place]
            end += np.uint64(1)
        column = np.uint64(first + pixel)
        for frame in range(len(batch)):
            level = batch[frame, column]
            seen = tally[level]
            tally[level] = seen + 1
            levels[end] = level  # kept only if it is new: a branch here would often be mispredicted
            end += np.uint64(seen == 0)
        for place in range(start, end):
            counts[place], tally[levels[place]] = tally[levels[place]], 0
        ends[pixel + 1] = end


@kernel
def _deal(levels: Array, counts: Array, ends: Array, order: Array, strip: Samples) -> None:
    """Copy each pixel's list down its lane."""
    for lane in range(len(order)):
        start = ends[order[lane]]
        for row in range(ends[order[lane] + 1] - start):
            place, source = np.uint64(strip.starts[row] + lane), np.uint64(start + row)
            strip.values[place], strip.counts[place] = levels[source], counts[source]
