"""Where live samples come from: a bounded store of the past, thinned as it grows."""

from collections import deque
from collections.abc import Sequence
from itertools import cycle

import cv2
import numpy as np

from bgsub.arrays import Image, Mask

SAMPLES = 48


class Past:
    """Evenly spaced frames from the last `window`. There are at most `SAMPLES`."""

    def __init__(self) -> None:
        self.age = 0
        """The frames that it has been offered."""
        self._kept: deque[tuple[int, Image]] = deque()
        self._stride = 1

    @property
    def images(self) -> list[Image]:
        return [image for _, image in self._kept]

    def offer(self, image: Image, window: int) -> None:
        self.age += 1
        kept = self._kept
        while kept and kept[0][0] <= self.age - window:
            kept.popleft()
        self._stride = min(self._stride, -(-window // SAMPLES))
        if kept and self.age - kept[-1][0] < self._stride:
            return
        kept.append((self.age, image))
        if len(kept) > SAMPLES:
            self._kept, self._stride = deque(list(kept)[::2]), 2 * self._stride

    def rewrite(self, place: Mask, recent: Sequence[Image]) -> None:
        """Make every sample show a place as some recent frames do, with their noise."""
        # New arrays, since a refit may be reading the old ones.
        self._kept = deque(
            (age, cv2.copyTo(new, place.view(np.uint8), old.copy()))
            for (age, old), new in zip(self._kept, cycle(recent), strict=False)
        )
