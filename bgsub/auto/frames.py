"""Frames at the working size, and the test that spares those which show nothing new."""

from functools import partial

import numpy as np

from bgsub.arrays import Array, Image, Mask
from bgsub.auto.classifier.candidates import (
    CELL_PIXELS,
    GAIN_ERROR,
    SEED_DEVIATIONS,
    cell_means,
    squared_residual,
)
from bgsub.auto.classifier.classifier import Classifier
from bgsub.auto.classifier.noise import SPARSE, Noise
from bgsub.auto.classifier.points import POINT_DEVIATIONS
from bgsub.auto.planes import WHITE, Planes, gaps_in, to_planes
from bgsub.media.source import Frame, Planar, Yuv
from bgsub.runtime.workers import lazy, reusing
from bgsub.separation.working_size import WorkingSize

DEFAULT_MIN_AREA = 3
"""Pixels of the source. Noise leaves regions of one or two; a distant object has more."""
REFRESH_FRAMES = 30
"""One frame in this many is always classified, so that no mask is much older than a second."""


class WorkingFrame:
    """A source's frame on its way to the working size. Each step is made once, on demand."""

    def __init__(
        self,
        frame: Frame,
        size: WorkingSize,
        use_colour: bool,
        small: Image | None = None,
        native: Yuv | Image | None = None,
    ) -> None:
        """The caller may have the picture already: `small` at the working size, or as `native`."""
        if small is not None:
            self.small = small
        self.number, self.time, self.size = frame.number, frame.time, size
        self.planar = frame.pixels if isinstance(frame.pixels, Planar) else None
        self._frame, self._use_colour, self._native = frame, use_colour, native

    def image(self) -> Image:
        """Return the picture at the source's size."""
        return self._image

    def reread(self) -> Image:
        """Return the same, without keeping it."""
        return self._image if "_image" in vars(self) else self._frame.pixels()

    def native(self) -> Yuv | Image:
        """Return the same in the form that takes least work: a decoder's planes, or any view."""
        if self._native is not None:
            return self._native
        return (self.planar and self.planar.yuv()) or self.reread()

    def detach(self) -> None:
        """Read the picture now and let go of its source, which may be reused or closed."""
        self._frame = Frame(self.number, self.time, partial(np.asarray, self._image))
        self.planar = self._native = None

    def portable(self, outlines: bool) -> "WorkingFrame":
        """Return a copy that can be pickled. It serves `segment`, with or without outlines."""
        is_deep = self.small.dtype != np.uint8
        pixels = partial(np.asarray, self._image if is_deep else self.small)
        native = self.native() if outlines and not self.size.is_full else None
        frame = Frame(self.number, self.time, pixels)
        return WorkingFrame(frame, self.size, self._use_colour, self.small, native)

    @lazy
    def small(self) -> Image:
        return self.size.read(self._frame, self.image)

    @lazy
    def planes(self) -> Planes:
        return to_planes(self.small, self._use_colour)

    @lazy
    def gaps(self) -> Mask | None:
        """The pixels at the working size that were not observed, if there are any."""
        return gaps_in(self.small)

    def enlarge_mask(self, small_mask: Mask) -> Mask:
        """Bring a mask to the source's size by interpolation."""
        return self._observed(self.size.enlarge_mask(small_mask))

    def within_bounds(self, mask: Mask) -> Mask:
        """Keep a full-size mask to the region of interest and to the observed pixels."""
        return self._observed(self.size.within_full_roi(mask))

    def _observed(self, mask: Mask) -> Mask:
        gaps = None if self.small.dtype == np.uint8 else gaps_in(self._image)
        return mask if gaps is None else mask & ~gaps

    @lazy
    def _image(self) -> Image:
        return self._frame.pixels()


class RepeatDetector:
    """Tells the frames that differ from the last classified one by no more than noise.

    It is the classifier's test for candidates, with that frame in the place of the background.
    Comparing with the last classified frame, and not the previous one, lets slow changes add up.
    """

    def __init__(self, classifier: Classifier) -> None:
        # Without the clean-up, a lone pixel can change the mask where no cell passes the test.
        may_reuse = classifier.cleanup and classifier.refine
        self._limit = (SEED_DEVIATIONS / max(classifier.sensitivity, 1)) ** 2 if may_reuse else 0.0
        self._last: tuple[Planes, Noise | None] | None = None
        self._count = 0
        self._deviations = reusing(_sparse_deviations)

    def is_repeat(self, frame: Planes, noise: Noise | None) -> bool:
        """Take the next frame, and its model's `steady_noise`."""
        if self.ends_in_repeat(1, frame, noise):
            return True
        self._last, self._count = (frame, noise), self._count + 1
        return False

    def ends_in_repeat(self, count: int, last: Planes, noise: Noise | None) -> bool:
        """Pass over the next `count` frames as repeats, if the last of them is one."""
        is_due = -self._count % REFRESH_FRAMES < count
        if is_due or noise is None or not self._last or self._last[1] is not noise:
            return False
        # On a busy clip a few pixels settle it: one alone can lift its cell past the limit.
        change = abs(last[0][SPARSE] - self._last[0][0][SPARSE])
        if (change > CELL_PIXELS * self._limit**0.5 * self._deviations(noise)).any():
            return False
        # NaN, from an unobserved pixel, is never less.
        squares = squared_residual(last, self._last[0], noise)
        is_alike = bool(
            cell_means(squares).max() < self._limit and squares.max() < POINT_DEVIATIONS**2
        )
        self._count += count * is_alike
        return is_alike


def _sparse_deviations(noise: Noise) -> Array:
    return noise.maps[:2].max(0)[SPARSE] + GAIN_ERROR * WHITE
