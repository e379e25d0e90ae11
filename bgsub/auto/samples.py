"""Where samples come from: a recorded clip, read at the working size."""

from bisect import bisect_right
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from bgsub.arrays import Array, Image
from bgsub.auto.camera.behaviour import Camera, camera_of
from bgsub.auto.planes import Planes, patched, to_planes
from bgsub.auto.windows import Samples, Windows
from bgsub.media.plate import read_plate
from bgsub.media.source import Source
from bgsub.runtime.progress import Progress, silent, tracked
from bgsub.runtime.workers import Workers
from bgsub.separation.view import View


class Sampler:
    """Picks each window's samples out of a source."""

    def __init__(
        self, source: Source, view: View, window: int, colour: bool, workers: Workers
    ) -> None:
        self.source, self.view, self.workers = source, view, workers
        self.windows = Windows(source.expected_frames, window, source.lead_in)
        self._colour = colour and source.colour

    def gather(self, start: int = 0, progress: Progress = silent) -> Iterator[Samples]:
        """Yield the samples of one window after another, from one pass over the source's frames."""
        if not (wanted := self.windows.wanted(start)):
            return
        count = bisect_right(wanted, self.windows.samples(start)[-1])
        frames = tracked(self.source.frames_at(wanted), progress, "read", count)
        images = self.workers.map(lambda pair: (pair[0], self.view.read(pair[1])), frames)
        yield from self.windows.gather(images, start)

    def planes(self, image: Image) -> Planes:
        return to_planes(image, self._colour)

    def luma(self, image: Image) -> Array:
        """For following the camera, which has no use for gaps."""
        luma = to_planes(image)[0].copy()  # A view would keep the chroma too.
        return luma if image.dtype == np.uint8 else patched(luma)

    def plate(self, path: Path) -> Planes:
        """Read the user's picture of the empty scene as one more sample."""
        return self.planes(
            self.view.shrink(read_plate(path, self.source.width, self.source.height))
        )

    def camera(self, samples: Samples) -> Camera:
        """Tell what the camera does in a window."""
        with self.workers.timing("solve"):
            pairs = [[self.luma(image) for image in pair] for pair in samples.pairs]
            return camera_of(pairs, self.workers)

    def span(self, window: int) -> tuple[int, int]:
        """Return the numbers of a window's first and last frames."""
        own = self.windows.samples(window)
        return self.source.numbers[own[0]], self.source.numbers[own[-1]]
