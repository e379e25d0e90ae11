"""Carries a background model to the source's size and depth.

The model and its light are fitted at the working size. What enlarging loses is kept as a layer of
detail D: the mean residual of full-size samples, where they show the background.

    D = Σ_t w_t (I_t − enlarge(B_t)) / Σ_t w_t g_t

I_t is a sample, B_t the background under its light, and g_t that light's gain. The weight w_t is 0
or 1. It is decided at the working size, because at full size every edge differs from an enlarged
background. A frame's background is then enlarge(B) + g·D: see `BackgroundModel.picture`.
"""

from collections.abc import Sequence

import cv2
import numpy as np

from bgsub.arrays import Array, Image, Mask, as_unit
from bgsub.auto.background.model import DETAIL_UNIT, BackgroundModel, Detail
from bgsub.auto.camera.features import Features
from bgsub.auto.camera.geometry import Homography
from bgsub.auto.camera.mode import is_reliable
from bgsub.auto.camera.warp import Warp
from bgsub.auto.classifier.candidates import squared_residual
from bgsub.auto.frames import WorkingFrame
from bgsub.auto.planes import Planes, blurred, halved, quantile, to_image
from bgsub.auto.segment import BackgroundFit, align, fit_light, relit_exactly
from bgsub.runtime.jit import kernel
from bgsub.runtime.workers import Workers

_MOST_DEVIATIONS = 3.0
"""Of the model's noise. A sample that is further off shows an object, whatever the others show."""
_CLEAN_SHARE, _MOST_RATIO = 0.1, 4.0
"""A sample is also left out where its squared residual is this many times that of the cleanest
tenth. That finds what is too faint or too crowded for a mask, and passes most Gaussian noise."""
_FRINGE = np.ones((3, 3), np.uint8)
"""One cell round what is left out goes too, since it holds soft edges and a codec's ringing. Deep
input loses two, for the wings of a faint spot."""


def needs_detail(model: BackgroundModel, frame: WorkingFrame) -> bool:
    """Tell whether the model's own background falls short as a picture.

    Shrinking and warping blur it, its noise is measured in 8-bit levels, and with light modes it is
    only the origin from which they are measured.
    """
    is_deep = frame.small.dtype != np.uint8
    return not frame.size.is_full or is_deep or bool(model.alignment or len(model.light.modes))


def with_detail(
    model: BackgroundModel,
    frames: Sequence[WorkingFrame],
    workers: Workers,
    motions: Sequence[Homography] | None = None,
    plate: WorkingFrame | None = None,
) -> BackgroundModel:
    """Learn a model's detail from some frames. A moving camera gives each frame's `motions`.

    The user's `plate` gives the detail of what no frame shows.
    """
    if not frames or not needs_detail(model, frames[0]):
        return model
    size, example = frames[0].size, frames[0].small
    is_deep = example.dtype != np.uint8
    depth = cv2.CV_32F if is_deep else cv2.CV_16S
    colour, plain = example.ndim == 3, model._replace(detail=None, inpainting=None)

    def fit(at: int) -> BackgroundFit:
        first = fit_light(align(frames[at], plain.moved(motions[at]) if motions else plain))
        return first._replace(expected=relit_exactly(first)) if is_deep else first

    fits = workers.each(fit, len(frames))
    weights = _weights(fits, workers, margin=2 if is_deep else 1)

    def enlarged(small: Image) -> Array:
        """In `DETAIL_UNIT`. For 8-bit input, int16 takes half the memory and time."""
        scaled = small * np.float32(1 / DETAIL_UNIT)
        return size.enlarge(scaled if is_deep else np.rint(scaled).astype(np.int16))

    def residual(at: int) -> Array:
        warp, small = fits[at].warp, to_image(fits[at].expected, colour)
        soft = enlarged(warp.image_to_frame(small).clip(0, 1) if warp else small)
        scale = (1 if is_deep else 1 / 255) / DETAIL_UNIT
        difference = cv2.addWeighted(frames[at].reread(), scale, soft, -1, 0, soft, dtype=depth)
        return warp.enlarged(size.factors).image_to_view(difference) if warp else difference

    shape = size.enlarged_shape(model.light.background.shape)
    total = np.zeros((shape[0], shape[1] * (3 if colour else 1)), np.float32)
    count = np.zeros(shape, np.float32)
    gains = [model.mean_gain(each.brightness) for each in fits]
    for at, layer in enumerate(workers.map(residual, range(len(fits)))):
        weight = cv2.resize(
            weights[at].view(np.uint8), shape[::-1], interpolation=cv2.INTER_NEAREST
        )
        _accumulate(layer.reshape(total.shape), weight, np.float32(gains[at]), total, count)

    layer = total.reshape(*shape, -1)
    if plate and not count.all():
        np.copyto(layer, _plate_detail(plate, model, colour), where=count[..., None] == 0)
        count[count == 0] = 1
    layer /= np.maximum(count, np.float32(1e-6), out=count)[..., None]
    if not is_deep:
        layer = np.rint(layer.clip(-32767, 32767, out=layer), out=layer).astype(np.int16)
    del total, count
    soft = enlarged(to_image(model.light.background, colour))
    unlit = cv2.addWeighted(soft, 255 * DETAIL_UNIT, layer, 255 * DETAIL_UNIT, 0, dtype=cv2.CV_8U)
    unlit = unlit if colour else cv2.cvtColor(unlit, cv2.COLOR_GRAY2RGB)
    if model.inpainting:
        layer = model.inpainting.fill_detail(layer)
    usual = _usual_light(model, fits, weights, is_deep)
    return model._replace(detail=Detail(layer if colour else layer[..., 0], unlit, usual))


def with_detail_from(
    model: BackgroundModel,
    frame: WorkingFrame,
    planes: Planes,
    warp: Warp | None,
    gain: float,
    region: Mask,
) -> BackgroundModel:
    """Take a region's detail from one frame, given its `planes` as warped onto the model.

    Only the region's box is worked on, because a live frame has to wait for this.
    """
    assert model.detail
    size, image, colour = frame.size, frame.reread(), frame.small.ndim == 3
    part, large = size.parts_round(region)
    image = warp.enlarged(size.factors).image_to_view(image) if warp else image
    soft, ground = (
        size.enlarge(to_image(each[:, *part], colour)) for each in (planes, model.light.background)
    )
    fine = np.nan_to_num(as_unit(image[large]) - soft, copy=False) / np.float32(gain)
    inside = cv2.resize(
        region[part].view(np.uint8), fine.shape[1::-1], interpolation=cv2.INTER_NEAREST
    )
    layer, unlit = model.detail.layer.copy(), model.detail.unlit.copy()
    depth = cv2.CV_16S if layer.dtype == np.int16 else cv2.CV_32F
    cv2.copyTo(
        cv2.addWeighted(fine, 1 / DETAIL_UNIT, fine, 0, 0, dtype=depth), inside, layer[large]
    )
    sharp = cv2.addWeighted(ground, 255, fine, 255, 0, dtype=cv2.CV_8U)
    cv2.copyTo(sharp if colour else cv2.cvtColor(sharp, cv2.COLOR_GRAY2RGB), inside, unlit[large])
    return model._replace(detail=model.detail._replace(layer=layer, unlit=unlit))


def _plate_detail(plate: WorkingFrame, model: BackgroundModel, colour: bool) -> Array:
    """Return what shrinking takes from the plate, aligned with the model and at its exposure."""
    size, planes, luma = plate.size, plate.planes, model.light.background[0]
    fine = np.atleast_3d(plate.image() - size.enlarge(plate.small))
    fine = fine if colour else fine.mean(2, keepdims=True)
    fine *= float(luma.mean()) / (float(planes[0].mean()) + 1) / DETAIL_UNIT
    if model.alignment:
        return model.alignment.warp_to(planes).enlarged(size.factors).image_to_view(fine)
    match = Features(luma).search(Features(planes[0]))
    if not (match and is_reliable(match)):
        return fine
    return Warp(match.motion, luma.shape, luma.shape).enlarged(size.factors).image_to_view(fine)


def _usual_light(
    model: BackgroundModel, fits: Sequence[BackgroundFit], weights: Mask, is_deep: bool
) -> Planes:
    """Light the background for a picture that stands for the whole clip."""
    gains = [model.mean_gain(fit.brightness) for fit in fits]
    if len(model.light.modes):
        # Take a light that really occurred: that of the emptiest sample of middling brightness.
        middling = np.argsort(gains)[len(gains) // 4 : len(gains) - len(gains) // 4]
        return fits[max(middling, key=lambda at: np.count_nonzero(weights[at]))].expected
    # The model's own exposure is exact only to a fraction of a level, which deep input shows.
    return model.light.background * np.float32(np.median(gains) if is_deep else 1)


def _weights(fits: Sequence[BackgroundFit], workers: Workers, margin: int) -> Mask:
    """Mark the cells, of 2 × 2 pixels at the working size, in which each sample is background."""

    def measure(at: int) -> tuple[Array, Mask]:
        frame, expected, seen = fits[at].frame, fits[at].expected, fits[at].seen
        deviations = blurred(halved(squared_residual(frame, expected, fits[at].model.noise)), 1)
        usable = deviations < _MOST_DEVIATIONS**2
        if seen is not None:
            usable &= halved(seen.astype(np.float32)) > 0.99
        return halved(frame - expected), usable

    residuals, usable = map(np.stack, zip(*workers.each(measure, len(fits)), strict=True))
    # The model may hold a trace of what is too faint or too crowded to mask, so go by the median.
    ordered = np.sort(np.moveaxis(np.where(usable[:, None], residuals, np.inf), 0, -1).copy())
    middle = np.maximum(usable.sum(0) - 1, 0) // 2
    centre = np.take_along_axis(ordered, middle[None, ..., None], -1)[..., 0]
    centre[np.isinf(centre)] = 0
    distances = np.stack([blurred(np.square(each - centre).sum(0), 1) for each in residuals])
    distances[~usable] = np.inf
    usual = quantile(distances, _CLEAN_SHARE)
    close = distances <= _MOST_RATIO * np.maximum(usual, np.median(np.minimum(usual[::4, ::4], 1)))
    kept = (
        np.stack(
            [cv2.erode(each.view(np.uint8), _FRINGE, iterations=margin) for each in close & usable]
        )
        > 0
    )
    # In a busy place few samples are clear with a margin, so the cleanest serve without one.
    return kept | (usable & (distances <= usual))


@kernel
def _accumulate(
    residual: Array, weight: Array, gain: np.float32, total: Array, count: Array
) -> None:
    """Add one sample to the two sums. Its rows hold their channels side by side."""
    channels = total.shape[1] // count.shape[1]
    for y in range(count.shape[0]):
        for x in range(count.shape[1]):
            if weight[y, x] and not np.isnan(residual[y, channels * x]):
                count[y, x] += gain
                for at in range(channels * x, channels * (x + 1)):
                    total[y, at] += residual[y, at]
