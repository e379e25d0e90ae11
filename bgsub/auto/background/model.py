"""The background model. It is plain data that never changes, so it can be shared and pickled."""

from typing import NamedTuple

import cv2
import numpy as np

from bgsub.arrays import Array, Image, Mask
from bgsub.auto.background.inpainting import Inpainting
from bgsub.auto.background.light import Drift, Light
from bgsub.auto.camera.geometry import NO_MOTION, Homography
from bgsub.auto.camera.mode import ReferenceFrame
from bgsub.auto.camera.warp import Canvas, Warp
from bgsub.auto.classifier.noise import Noise
from bgsub.auto.planes import PLANE_NOISE, Planes, gaps_filled, to_image
from bgsub.model.elementary import ONE, ZERO, larger, where
from bgsub.runtime.jit import kernel
from bgsub.separation.base import Inpainted
from bgsub.separation.working_size import WorkingSize

DETAIL_UNIT = 1 / (255 * 64)
"""Of white. In this unit, the detail of 8-bit input fits an int16 and keeps six more bits."""
_MOST_BOXES = 100
"""Of inpainted regions. A sensor may have thousands of dead pixels."""
_DARK_LEVELS = 16.0
"""Added to both sides of a ratio of brightness, so that noise near black does not dominate it."""


class Detail(NamedTuple):
    """What the background has at the source's size and depth, and lacks at the working size."""

    layer: Array
    """Grey or RGB over the whole model, in `DETAIL_UNIT`: int16 for 8-bit input, else float32."""
    unlit: Image
    """The unlit background with that layer, as uint8 RGB. Outlines are traced against it."""
    usual_light: Planes
    """The background at the working size, lit as it is for background.png."""


class Threshold(NamedTuple):
    """The residual from which the solver's S is not zero: the threshold of the penalty's prox."""

    levels: Array | float
    """For each pixel, or one for all."""
    per_plane: bool = False
    """Whether the penalty acts on each plane alone, and not on the length of a colour."""

    def excess(self, frame: Planes, expected: Planes) -> Array:
        """Return a map that is above zero on the support of S."""
        if self.per_plane:
            return abs(frame - expected).max(0) / self.levels - 1
        lengths = np.empty(frame.shape[1:], np.float32)
        _lengths(
            frame.reshape(3, -1), expected.reshape(3, -1), PLANE_NOISE.ravel(), lengths.ravel()
        )
        return lengths / self.levels - 1


class Alignment(NamedTuple):
    """How frames map onto a model that lies on a canvas, because the camera shakes or moves."""

    canvas: Canvas
    reference: ReferenceFrame | None = None
    """For a shaking camera. Each frame's motion is measured against it."""
    motion: Homography = NO_MOTION
    """For a moving camera: from the keyframe to this frame, as tracking found it."""
    overlay: Mask | None = None
    """The frame's pixels that show a caption or a logo, and so do not move with the scene."""
    scenery: Mask | None = None
    """The frame's pixels that slide past the model by parallax, and are no subject."""

    def warp_to(self, frame: Planes) -> Warp:
        motion = self.reference.motion_to(gaps_filled(frame[0])) if self.reference else self.motion
        return self.canvas.warp(motion)


class BackgroundModel(NamedTuple):
    """One view of the empty scene. All but its detail has the working size."""

    light: Light
    """The background, with the ways in which it can be lit."""
    noise: Noise
    threshold: Threshold
    unknown: Mask | None = None
    """The pixels that too few samples showed. Nothing there is foreground."""
    inpainting: Inpainting | None = None
    alignment: Alignment | None = None
    """None if frames lie on the model pixel for pixel."""
    drift: Drift | None = None
    """Only a live model has any."""
    detail: Detail | None = None
    """None if the working size has lost nothing, or no output needs it."""

    def moved(self, motion: Homography, scenery: Mask | None = None) -> "BackgroundModel":
        """Return the model for a frame that a moving camera took after this motion."""
        assert self.alignment
        return self._replace(alignment=self.alignment._replace(motion=motion, scenery=scenery))

    def mean_gain(self, brightness: float) -> float:
        """Return the gain of a light under which the background has this mean luma."""
        return (brightness + 1e-3) / (self.light.brightness + 1e-3)

    def inpainted(self, lit: Planes) -> Planes:
        """Return the background for pictures, given how it is lit in some frame."""
        return self.inpainting.over(lit, self.light.background) if self.inpainting else lit

    def guessed(self, warp: Warp | None, size: WorkingSize) -> Inpainted | None:
        """Say where a picture under this warp shows what no sample did."""
        if self.inpainting is None:
            return None
        unseen = self.inpainting.unseen.view(np.uint8)
        unseen = warp.to_frame(unseen) if warp else unseen
        count, _, regions, _ = cv2.connectedComponentsWithStats(unseen)
        if count == 1:
            return None
        x, y, width, height, _ = regions[1:][np.argsort(-regions[1:, 4])[:_MOST_BOXES]].T
        down, across = size.factors
        first = np.rint([x * across, y * down])
        sides = np.rint([(x + width) * across, (y + height) * down]) - first
        boxes = np.vstack([first, sides]).T.astype(int).tolist()
        return Inpainted(float(unseen.mean()), [(*box,) for box in boxes])

    def picture(self, lit: Planes, warp: Warp | None, size: WorkingSize, colour: bool) -> Image:
        """Draw the background at the source's size, given its warp and its `inpainted` light."""
        if warp and size.is_full:  # One warp then serves the background and its detail.
            return warp.image_to_frame(self.picture(lit, None, size, colour)).clip(0, 1)
        small = to_image(lit, colour)
        picture = size.enlarge(warp.image_to_frame(small).clip(0, 1) if warp else small)
        if self.detail is None:
            return picture
        layer, unlit = self.detail.layer, self.light.background[0]
        if inpainting := self.inpainting:
            unlit = cv2.copyTo(inpainting.paint[0], inpainting.region.view(np.uint8), unlit.copy())
        gain = (lit[0] + _DARK_LEVELS) / (abs(unlit) + _DARK_LEVELS)
        if warp:
            layer, gain = warp.enlarged(size.factors).image_to_frame(layer), warp.to_frame(gain)
        rows, scaled = (
            len(picture),
            cv2.resize(gain * np.float32(DETAIL_UNIT), (picture[0].size, len(gain))),
        )
        _add_detail(layer.reshape(rows, -1), scaled, picture.reshape(rows, -1))
        return picture

    def clean_plate(self, size: WorkingSize, colour: bool, on_canvas: bool = False) -> Image:
        """Draw it in its usual light: as the reference frame or keyframe sees it, or all of it."""
        lit = self.detail.usual_light if self.detail else self.light.background
        warp = self.alignment.canvas.warp() if self.alignment and not on_canvas else None
        return self.picture(self.inpainted(lit), warp, size, colour)


class ModelSet(NamedTuple):
    """The models that a provider offers for one frame. Usually there is exactly one."""

    views: tuple[BackgroundModel, ...]
    """A model for each view that the window has shown. Empty where tracking has failed."""
    next_views: tuple[BackgroundModel, ...] = ()
    """Those of the next window, during the cross-fade to it."""
    fade: float = 0.0
    """The weight of `next_views`, between 0 and 1."""

    @property
    def steady_noise(self) -> Noise | None:
        """The noise at each pixel of the frame, unless the view shakes, moves or changes."""
        views = self.next_views if self.fade > 0.5 else self.views
        return views[0].noise if len(views) == 1 and not views[0].alignment else None


@kernel
def _lengths(frame: Array, expected: Array, units: Array, lengths: Array) -> None:
    of_luma, of_red, of_blue = ONE / units[0], ONE / units[1], ONE / units[2]
    for i in range(len(lengths)):
        luma = of_luma * (frame[0, i] - expected[0, i])
        red, blue = (
            of_red * (frame[1, i] - expected[1, i]),
            of_blue * (frame[2, i] - expected[2, i]),
        )
        lengths[i] = np.sqrt(luma * luma + red * red + blue * blue)


@kernel
def _add_detail(layer: Array, gain: Array, picture: Array) -> None:
    """Add gain × layer, and clip. The gain has the picture's width, but fewer rows."""
    for y in range(len(picture)):
        row = y * len(gain) // len(picture)
        for x in range(picture.shape[1]):
            value = larger(picture[y, x] + gain[row, x] * np.float32(layer[y, x]), ZERO)
            picture[y, x] = where(value > ONE, ONE, value)
