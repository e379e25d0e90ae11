"""Frames at the working size, and the test that spares those which show nothing new."""

from functools import partial

import numpy as np

from bgsub.arrays import Array, Image, Mask
from bgsub.auto.classifier.candidates import (
    CELL_PIXELS,
    SEED_DEVIATIONS,
    gain_error_for,
    normalised,
)
from bgsub.auto.classifier.classifier import Classifier
from bgsub.auto.classifier.noise import Noise
from bgsub.auto.classifier.points import POINT_DEVIATIONS
from bgsub.auto.planes import Planes, flat_rgb, gaps_in, levels_per_unit, luma_and_chroma, to_planes
from bgsub.media.source import Frame, Planar, Yuv
from bgsub.model.elementary import Real
from bgsub.runtime.jit import kernel
from bgsub.runtime.workers import lazy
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
        self._frame, self.use_colour, self._native = frame, use_colour, native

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
        return WorkingFrame(frame, self.size, self.use_colour, self.small, native)

    @lazy
    def small(self) -> Image:
        return self.size.read(self._frame, self.image)

    @lazy
    def planes(self) -> Planes:
        return to_planes(self.small, self.use_colour)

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
        self._last: tuple[Image, Noise | None] | None = None
        self._count = 0

    def is_repeat(self, frame: WorkingFrame, noise: Noise | None) -> bool:
        """Take the next frame, and its model's `steady_noise`."""
        if self.ends_in_repeat(1, frame, noise):
            return True
        self._last, self._count = (frame.small, noise), self._count + 1
        return False

    def ends_in_repeat(self, count: int, last: WorkingFrame, noise: Noise | None) -> bool:
        """Pass over the next `count` frames as repeats, if the last of them is one."""
        is_due = -self._count % REFRESH_FRAMES < count
        if is_due or noise is None or not self._last or self._last[1] is not noise:
            return False
        height, width = last.small.shape[:2]
        new, old = (flat_rgb(image).reshape(height, -1) for image in (last.small, self._last[0]))
        units = levels_per_unit(last.small), np.float32(last.use_colour), gain_error_for(noise)
        sums = np.empty(width, np.float32)
        is_alike = _is_alike(new, old, *units, np.ascontiguousarray(noise.maps), self._limit, sums)
        self._count += count * is_alike
        return is_alike


@kernel
def _is_alike(
    frame: Array,
    other: Array,
    scale: Real,
    chroma: Real,
    gain_error: Real,
    noise: Array,
    limit: float,
    sums: Array,
) -> bool:
    """Compare the cells' mean squares with a limit, and stop at the first row that exceeds it."""
    height, width = noise.shape[1:]
    for top in range(0, height, CELL_PIXELS):
        bottom, is_calm = min(top + CELL_PIXELS, height), True
        for x in range(width):
            sums[x] = 0
        for y in range(top, bottom):
            new, old, up, down, hue = frame[y], other[y], noise[0, y], noise[1, y], noise[2, y]
            for x in range(width):
                f, e = (
                    luma_and_chroma(new, x, scale, chroma),
                    luma_and_chroma(old, x, scale, chroma),
                )
                luma, red, blue = f[0] - e[0], f[1] - e[1], f[2] - e[2]
                square = normalised(luma, red, blue, gain_error * e[0], up[x], down[x], hue[x])
                sums[x] += square
                is_calm &= square < np.float32(POINT_DEVIATIONS**2)  # NaN is never less.
        for left in range(0, width, CELL_PIXELS):
            total, columns = np.float32(0), min(CELL_PIXELS, width - left)
            for x in range(CELL_PIXELS):
                total += sums[np.uint64(left + x)] if x < columns else np.float32(0)
            is_calm &= bool(total < limit * columns * (bottom - top))
        if not is_calm:
            return False
    return True
