"""Painting the moving objects out of one frame, so that no trace or seam is left.

A leftover rim or shadow is worse here than replacing too much. So the mask is grown into what
still differs from the background, and feathered. The patch is the background, plus a smooth
correction that meets the frame at its edge, plus grain that is borrowed from the frame nearby.

Pictures are planes of Y, Cb and Cr in 8-bit levels, with chroma at half the size. Lengths are in
pixels of a small grid, on which the region and the correction are found.
"""

import math
from collections.abc import Callable, Sequence

import cv2
import numpy as np

from bgsub.arrays import Array, Mask, Part
from bgsub.separation.regions import close_cracks, fill_holes, regions_with

_GRID_PIXELS = 480 * 270
_DEVIATIONS = 3.0
"""A residual of this many standard deviations of the noise counts as a difference."""
_MAD = 1.4826
"""A Gaussian's standard deviation over its median absolute deviation."""
_SLIP_GAIN = 2.0
"""Errors of alignment have heavier tails than noise has, so their threshold is this much higher."""
_LEAST_EDGE, _LEAST_SHADE = 4.0, 2.0
"""Levels. So must a sharp and a broad residual reach, however clean the footage."""
_LEAST_TRACE = 6.0
"""Levels, for a difference that no mask is connected to."""
_SHADE_BLUR = 2.0
"""The standard deviation of the blur that leaves shadows, and averages leaves and noise away."""
_NEAR, _FAR = 0.25, 1.5
"""How far an object grows into any difference, and into a broad one, as shares of √area."""
_MARGIN, _FEATHER = 2.5, 4.0
"""The band round the region that is replaced in full, and that in which the patch fades out."""
_SURROUND = 32
"""The band beyond the furthest reach, from which noise, light and grain are read."""
_SLIP = 7
"""The side of the square in which the background's contrast is taken: the reach of parallax."""
_BLOCK = 8
"""The side of a block of grain, in the frame's own pixels."""
_DIRECTIONS = (0, 1), (0, -1), (1, 0), (-1, 0), (1, 1), (-1, -1), (1, -1), (-1, 1)
_TEXTURE_WEIGHT = 4.0
"""In the choice of a donor, a level of the Laplacian counts as this many of colour."""
_BUSY = 2.0
"""A block whose residual has this many times the median variance holds detail, and not grain."""


def remove_objects(
    planes: Sequence[Array],
    background_in: Callable[[Part], Sequence[Array]],
    seeds: Mask,
    use_chroma: bool = True,
) -> list[Array]:
    """Return a frame's uint8 planes with the seeds, and all that belongs to them, replaced.

    `background_in` gives the background's float32 planes for some rows and columns of luma.
    Without `use_chroma` the background is grey, and the patch takes its colour from around it.
    """
    result = [plane.copy() for plane in planes]
    if not seeds.any():
        return result
    step = _step(seeds)
    left, top, width, height = cv2.boundingRect(seeds.view(np.uint8))
    reach = _FAR * math.sqrt(np.count_nonzero(seeds)) + _SURROUND * step
    unit = math.lcm(step, _BLOCK)  # The grids stay in place from frame to frame.
    rows, columns = (
        slice(
            max(0, int((at - reach) // unit)) * unit, math.ceil((at + size + reach) / unit) * unit
        )
        for at, size in ((top, height), (left, width))
    )
    halves = tuple(slice(each.start // 2, each.stop // 2) for each in (rows, columns))
    parts = [result[0][rows, columns], result[1][halves], result[2][halves]]
    _paint(parts, background_in((rows, columns)), seeds[rows, columns], step, use_chroma)
    return result


def on_grid(layer: Array) -> Array:
    """Shrink a picture or a mask of the frame's size to the grid."""
    size = [-(-side // _step(layer)) for side in layer.shape[1::-1]]
    if layer.dtype == bool:
        return _resized(layer.view(np.uint8) * np.uint8(255), size) > 0
    return _resized(layer, size)


def traces(luma: Array, background: Array) -> Mask:
    """Mark the solid areas of a frame that lie well outside the background's range nearby.

    Both are luma on the grid. Leaves and parallax only move the background's values about.
    """
    square, luma = np.ones((_SLIP, _SLIP), np.uint8), luma.astype(np.float32)
    luma -= np.median((luma - background)[::4, ::4])
    low, high = cv2.erode(background, square), cv2.dilate(background, square)
    beyond = (luma < low - _LEAST_TRACE) | (luma > high + _LEAST_TRACE)
    return cv2.morphologyEx(beyond.view(np.uint8), cv2.MORPH_OPEN, square[:3, :3]).view(bool)


def _step(layer: Array) -> int:
    return max(1, round(math.sqrt(layer.shape[0] * layer.shape[1] / _GRID_PIXELS)))


def _paint(
    planes: Sequence[Array], background: Sequence[Array], seeds: Mask, step: int, use_chroma: bool
) -> None:
    """Replace the objects in place. A pixel of the grid has a side of `step` pixels."""
    height, width = seeds.shape
    grid = -(-width // step), -(-height // step)
    residuals = [plane - scene for plane, scene in zip(planes, background, strict=True)]
    small = [_resized(residual, grid) for residual in residuals]
    core = _resized(seeds.view(np.uint8) * np.uint8(255), grid) > 0

    scene = [_resized(plane, grid) for plane in background[: 3 if use_chroma else 1]]
    sharp, broad = _differences(small, scene, core)
    distance = _distance_to(_grown(core, sharp, broad))
    fade = ((_MARGIN + _FEATHER - distance) / _FEATHER).clip(0, 1)
    alpha = fade * fade * (3 - 2 * fade)

    # The correction is read from the pixels around that show the background.
    around = (distance > _MARGIN) & ~sharp
    corrections = cv2.split(_filled(cv2.merge(small), around.astype(np.float32)))
    for residual, correction in zip(residuals, corrections, strict=True):
        residual -= _resized(correction, residual.shape[::-1])
    donors = _donors(residuals[0], scene, alpha)

    for at, (plane, residual) in enumerate(zip(planes, residuals, strict=True)):
        # The patch is background + correction + grain, which is frame − residual + grain.
        change = np.negative(residual)
        if donors and (use_chroma or not at):
            _add_grain(change, residual, _BLOCK // 2 if at else _BLOCK, *donors)
        change *= _resized(alpha, plane.shape[::-1])
        plane[:] = cv2.add(plane, change, dtype=cv2.CV_8U)  # rounds and clips


def _differences(
    residuals: Sequence[Array], background: Sequence[Array], core: Mask
) -> tuple[Mask, Mask]:
    """Mark where a frame differs from its background: at a fine scale, and at a broad one.

    A background that is not quite aligned differs at all its edges. So the threshold rises with
    its local contrast, by as much as the edges outside the objects call for.
    """
    sharp, broad = np.zeros((2, *core.shape), bool)
    if core.all():
        return sharp, broad
    outside, sampled = (~core).astype(np.float32), np.flatnonzero(~core)[::7]
    scales = (sharp, 0.7, _LEAST_EDGE), (broad, _SHADE_BLUR, _LEAST_SHADE)
    weights = [cv2.GaussianBlur(outside, (0, 0), sigma) + 1e-3 for _, sigma, _ in scales]
    for plane, scene in zip(residuals, background, strict=False):
        residual = (plane - _trend(plane, sampled[::3])) * outside
        contrast = cv2.morphologyEx(scene, cv2.MORPH_GRADIENT, np.ones((_SLIP, _SLIP), np.uint8))
        contrast = cv2.blur(contrast, (_SLIP, _SLIP)) + 1
        edges = sampled[contrast.take(sampled) >= np.quantile(contrast.take(sampled), 0.8)]
        for (found, sigma, least), weight in zip(scales, weights, strict=True):
            size = abs(cv2.GaussianBlur(residual, (0, 0), sigma) / weight)
            noise = _DEVIATIONS * _MAD * float(np.median(size.take(sampled)))
            slip = _DEVIATIONS * _MAD * float(np.median(size.take(edges) / contrast.take(edges)))
            found |= size > np.maximum(_SLIP_GAIN * slip * contrast, max(noise, least))
    return sharp, broad


def _trend(residual: Array, sampled: Array) -> Array:
    """Fit a plane to a residual at some flat indices, by least trimmed squares."""
    rows, columns = np.divmod(sampled, residual.shape[1])
    design, values = np.column_stack([rows, columns, np.ones(len(rows))]), residual[rows, columns]
    fit = np.array([0, 0, np.median(values)])
    for _ in range(3):
        errors = abs(values - design @ fit)
        kept = errors <= np.quantile(errors, 0.75)
        fit = np.linalg.lstsq(design[kept], values[kept])[0]
    y, x = np.ogrid[: residual.shape[0], : residual.shape[1]]
    return (fit[0] * y + fit[2]).astype(np.float32) + (fit[1] * x).astype(np.float32)


def _grown(core: Mask, sharp: Mask, broad: Mask) -> Mask:
    """Add the differences that are connected to an object, within a reach that suits its size."""
    _, _, stats, _ = cv2.connectedComponentsWithStats(core.view(np.uint8))
    near, far = np.zeros((2, *core.shape), np.uint8)
    for left, top, width, height, area in stats[1:].tolist():
        for allowed, share in (near, _NEAR), (far, _FAR):
            reach = round(_MARGIN + share * math.sqrt(area))
            box = left - reach, top - reach, width + 2 * reach, height + 2 * reach
            cv2.rectangle(allowed, box, 1, cv2.FILLED)
    candidates = core | (sharp & near.view(bool)) | (broad & far.view(bool))
    brush = cv2.getStructuringElement(cv2.MORPH_ELLIPSE, (5, 5))
    region = regions_with(close_cracks(candidates, brush), core)
    return fill_holes(region, np.count_nonzero(core) / 4)


def _distance_to(region: Mask) -> Array:
    return cv2.distanceTransform((~region).view(np.uint8), cv2.DIST_L2, 5)


def _filled(layers: Array, weight: Array, level: int = 0) -> Array:
    """Smooth the layers where they have weight, and interpolate elsewhere, by push-pull."""
    size = weight.shape[::-1]
    if max(size) == 1:
        return layers * (weight[..., None] > 0)
    coarse_weight = cv2.pyrDown(weight)
    coarse = cv2.pyrDown(layers * weight[..., None]) / (coarse_weight[..., None] + np.float32(1e-9))
    filled = cv2.pyrUp(_filled(coarse, coarse_weight, level + 1), dstsize=size)
    if level < 2:  # The finest levels hold noise.
        return filled
    return filled + np.minimum(4 * weight, 1)[..., None] * (layers - filled)


def _donors(
    residual: Array, background: Sequence[Array], alpha: Array
) -> tuple[Array, Array] | None:
    """Pair each block under the patch with a near one outside it that holds nothing but grain.

    Real grain has the frame's own strength and spectrum, and is as lively as the codec left it.
    Since it varies with the scene, the donor is the candidate whose background is most alike in
    colour and texture. Both arrays hold rows and columns of blocks.
    """
    rows, columns = (side // _BLOCK for side in residual.shape)
    if not rows or not columns:
        return None
    whole = residual[: rows * _BLOCK, : columns * _BLOCK]
    variance = _resized(whole * whole, (columns, rows))
    cover = _resized(alpha, residual.shape[::-1])[: rows * _BLOCK, : columns * _BLOCK]
    covered = _resized(cover, (columns, rows)) > 0
    if covered.all():
        return None
    is_plain = ~covered & (variance <= _BUSY * np.median(variance[~covered]))

    looks = [_resized(plane, (columns, rows)) for plane in background]
    texture = _resized(abs(cv2.Laplacian(background[0], cv2.CV_32F)), (columns, rows))
    look = np.dstack([*looks, _TEXTURE_WEIGHT * texture]).reshape(rows * columns, -1)

    targets, plain = np.argwhere(covered), np.argwhere(is_plain)
    donors = plain[np.random.default_rng(0).integers(len(plain), size=len(targets))]
    wanted, least = look[covered.ravel()], np.full(len(targets), np.inf)
    for radius in 3, 5, 8, 13, 21, 34:
        for direction in _DIRECTIONS:
            y, x = (targets + np.multiply(direction, radius)).T
            at = np.flatnonzero((y >= 0) & (y < rows) & (x >= 0) & (x < columns))
            at = at[is_plain[y[at], x[at]]]
            cost = abs(look[y[at] * columns + x[at]] - wanted[at]).sum(1) + radius / 2
            at, cost = at[cost < least[at]], cost[cost < least[at]]
            least[at], donors[at, 0], donors[at, 1] = cost, y[at], x[at]
    return targets, donors


def _add_grain(change: Array, residual: Array, side: int, targets: Array, donors: Array) -> None:
    def blocks(plane: Array) -> Array:
        rows, columns = (length // side for length in plane.shape)
        return plane[: rows * side, : columns * side].reshape(rows, side, columns, side)

    grain = blocks(residual)[donors[:, 0], :, donors[:, 1]]
    grain -= grain.mean((1, 2), keepdims=True)  # or the blocks would show
    blocks(change)[targets[:, 0], :, targets[:, 1]] += grain


def _resized(layer: Array, size: Sequence[int]) -> Array:
    method = cv2.INTER_AREA if size[0] < layer.shape[1] else cv2.INTER_LINEAR
    return cv2.resize(layer, size, interpolation=method)
