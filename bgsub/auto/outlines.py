"""A mask's outlines, found again at the source's size.

The classifier decides at the working size what is an object. In a band round its outline, each
full-size pixel is then decided by a likelihood ratio between two local colour models:

    object:      I ~ t(F, σ_F²)        F is the mean colour just inside the mask
    background:  I ~ t(B + O, σ_O²)    O is the mean residual just outside it, such as a shadow

The ratio is smoothed, and added to a prior from the blurred mask. So the outline follows the
picture where the two colours differ, and is a smooth curve where they do not. The kernels take
lists of places, so the cost follows the length of the outlines, and not the size of the frame.
"""

from collections.abc import Iterator
from typing import NamedTuple, TypeAlias

import cv2
import numpy as np

from bgsub.arrays import Array, Image, Mask, Part
from bgsub.auto.camera.warp import Warp
from bgsub.auto.classifier.candidates import CELL_PIXELS, Patch, cell_means, cover
from bgsub.auto.classifier.classifier import Candidates
from bgsub.auto.frames import WorkingFrame
from bgsub.auto.planes import WHITE
from bgsub.media.source import Yuv
from bgsub.model.elementary import ONE, TWO, ZERO, Real, larger, rough_log, where
from bgsub.runtime.jit import inline, kernel
from bgsub.separation.regions import ROW, START, STOP, keep_to_regions_of, regions_with, runs_of
from bgsub.separation.working_size import WorkingSize

Colour: TypeAlias = tuple[Real, Real, Real]
Weights: TypeAlias = tuple[Real, ...]

_THIRD, _WHITE = np.float32(1 / 3), np.float32(WHITE)
_BAND = np.ones((7, 7), np.uint8)
"""The outline may move by three pixels of the working size, which is the network's usual error."""
_NEIGHBOURS = np.ones((3, 3), np.uint8)
_PRIOR_TAPS, _PRIOR_LOGIT, _LEAST_PRIOR = (5, 5), 3.0, 0.6
"""The mask's blur in working pixels, the logit that it gives far from the outline, and the least
probability that it gives a marked pixel, so that a thin object is not blurred away."""
_COLOUR_TAPS = cv2.getGaussianKernel(5, 1.5, cv2.CV_32F).ravel()
"""The reach of the colour models, in cells of 2 × 2 working pixels. Less frays the outline."""
_SUMS, _OBJECT, _GROUND = 16, 0, 8
"""A cell's sums fill a vector register. Each model has five, from these places on."""
_NOISE_VARIANCE = np.float32(3**2)
"""Levels², added to both models, so that a few pixels that happen to agree make no sharp model."""
_MIXING = np.float32(0.15**2)
"""Of ‖F − B − O‖², added to both too. It puts a soft edge's outline halfway between the colours."""
_FREEDOM = np.float32(4)
"""The degrees of freedom of Student's t. Its long tails keep a third colour from deciding much."""
_EVIDENCE_WEIGHT, _MOST_EVIDENCE = np.float32(0.6), np.float32(6)
"""The ratio's weight, and its limit as a logit. Tuned on generated objects and on labelled clips at
half their size: more of either frays real outlines."""
_CHANGED_DEVIATIONS = 4.0
"""Beyond its neighbours, the mask may grow only into pixels with a larger normalised residual."""
_TEXTURE_RATIO, _KEPT_TEXTURE = 6.0, 0.5
"""Fine texture tells an object from a shadow where its energy is this many times the noise's. A
shadow dims it, and keeps over this share of what the dimming leaves."""
_PROBE_SPACING, _TEXTURED_SHARE = 12, 0.3
"""That noise is measured round each object, in one working pixel in so many each way. The test is
made only if this share of them has such texture; a lane's marking alone would mislead it."""
_STEPS_PER_LOGIT = np.float32(20)
"""Logits are held as int8, so that a full-size map of them is quick to clear."""


class _Channels(NamedTuple):
    """A frame's three channels where they lie, since converting all of it would take too long."""

    first: Array
    second: Array
    third: Array
    halving: np.uint64
    """1 if the last two have half the size."""
    to_rgb: tuple[Weights, Weights, Weights]

    @classmethod
    def of(cls, picture: Yuv | Image) -> "_Channels":
        if isinstance(picture, Yuv):
            planes, halving, matrix = list(picture[:3]), 1, picture.to_rgb
        else:
            rgb = picture if picture.dtype == np.uint8 else cv2.convertScaleAbs(picture, alpha=255)
            planes = [rgb] * 3 if rgb.ndim == 2 else list(rgb.transpose(2, 0, 1))
            halving, matrix = 0, np.eye(3, 4)
        # A spare axis makes every layout look strided, so one compiled kernel serves all sources.
        first, second, third = (np.broadcast_to(p[..., None], (*p.shape, 2)) for p in planes)
        red, green, blue = map(tuple, matrix.astype(np.float32))
        return cls(first, second, third, np.uint64(halving), (red, green, blue))


class _Pictures(NamedTuple):
    """At the source's size. `gain` times `unlit`, which is uint8 RGB, is the background."""

    image: _Channels
    unlit: Image
    gain: np.float32


def trace_outlines(
    frame: WorkingFrame,
    mask: Mask,
    unlit: Image,
    gain: float,
    warp: Warp | None,
    candidates: Candidates,
) -> Mask:
    """Bring a mask to the source's size.

    `gain` times `unlit` is the full-size background. It and the candidates are in the model's
    coordinates, from which `warp` leads to the frame.
    """
    size, (squares, patches) = frame.size, candidates
    if not mask.any():
        return size.enlarge_mask(mask)
    image = _Channels.of(frame.native())
    if warp:  # It is never exact enough for fine texture to match, so that can tell nothing.
        pictures = _Pictures(image, _warped_near(mask, unlit, warp, size), np.float32(gain))
        return _outline(pictures, mask, np.ones_like(mask))
    pictures, changed = _Pictures(image, unlit, np.float32(gain)), squares > _CHANGED_DEVIATIONS**2
    return _outline(pictures, _with_hidden_texture(pictures, mask, changed, patches), changed)


def _warped_near(mask: Mask, unlit: Image, warp: Warp, size: WorkingSize) -> Image:
    """Bring the background to the frame's coordinates, but only round a mask."""
    ground, warp = (
        np.zeros((*size.enlarged_shape(mask.shape), 3), np.uint8),
        warp.enlarged(size.factors),
    )
    for rows, columns in _parts(mask):
        top, left = size.enlarged_shape((rows.start, columns.start))
        bottom, right = size.enlarged_shape((rows.stop, columns.stop))
        large = slice(top, bottom), slice(left, right)
        ground[large] = warp.cropped(*large).image_to_frame(unlit)
    return ground


def _parts(mask: Mask) -> Iterator[Part]:
    """Cover a mask, and a margin wider than the band, with a few rectangles."""
    for box in cover(cell_means(mask.view(np.uint8) * np.uint8(255)) > 0):
        top, left, bottom, right = np.minimum(CELL_PIXELS * np.array(box), mask.shape * 2).tolist()
        yield slice(top, bottom), slice(left, right)


def _with_hidden_texture(
    pictures: _Pictures, mask: Mask, changed: Mask, patches: list[Patch]
) -> Mask:
    """Grow a mask into the changed pixels in which the background's fine texture is gone.

    The classifier cannot see that texture, and so takes some dark or thin parts for shadow.
    """

    def textures(part: Part, asked: Mask, spacing: int) -> tuple[Array, Array]:
        places = spacing * np.argwhere(asked) + (part[0].start, part[1].start)
        measures = np.empty((3, len(places)), np.float32)
        _compare_textures(*pictures, np.ascontiguousarray(places), rows, columns, measures)
        return places, measures

    (rows, columns), hidden, sparse = mask.shape, [], np.s_[::_PROBE_SPACING, ::_PROBE_SPACING]
    for part in (patch.slices for patch in patches):
        probes = ~(changed[part][sparse] | mask[part][sparse])
        if not (probes.any() and mask[part].any()):
            continue
        texture, _, error = textures(part, probes, _PROBE_SPACING)[1]
        least = _TEXTURE_RATIO * (np.sort(error)[len(error) * 3 // 4] + 1)
        if np.count_nonzero(texture > least) > _TEXTURED_SHARE * len(texture):
            places, (texture, kept, _) = textures(part, changed[part] & ~mask[part], 1)
            hidden.append(places[(texture > least) & (kept < _KEPT_TEXTURE)])
    if not hidden:
        return mask
    grown = mask.copy()
    grown[*np.concatenate(hidden).T] = True
    return regions_with(grown, mask)


def _outline(pictures: _Pictures, mask: Mask, changed: Mask) -> Mask:
    """Decide the pixels in the band round a mask's outline."""
    marked = mask.view(np.uint8)
    beside = cv2.dilate(marked, _NEIGHBOURS)
    depth = cv2.erode(marked, _NEIGHBOURS) + marked + beside
    band = cv2.morphologyEx(marked, cv2.MORPH_GRADIENT, _BAND)
    near = np.flatnonzero(band.view(bool))
    places = near[(changed | beside.view(bool)).ravel()[near]]

    # Row 0 of the sums stays empty, for all the cells that are far from the band.
    cells = np.zeros([-(-side // 2) + len(_COLOUR_TAPS) - 1 for side in mask.shape], np.uint32)
    sums = np.zeros((1 + len(near), _SUMS), np.float32)
    sums = sums[: _sum_colours(*pictures, depth, near, cells, sums)]
    models = np.zeros_like(sums)
    _colour_models(cells, sums, _COLOUR_TAPS, models)
    evidence = np.zeros([side + 2 for side in pictures.unlit.shape[:2]], np.int8)
    _weigh_band(*pictures, places, len(mask), mask.shape[1], cells, models, evidence)

    prior = cv2.GaussianBlur(marked * np.uint8(255), _PRIOR_TAPS, 0)
    prior = cv2.max(prior, marked * np.uint8(255 * _LEAST_PRIOR))
    coarse, traced = (np.zeros(pictures.unlit.shape[:2], bool) for _ in range(2))
    runs, kept = runs_of(mask).table, mask.copy()
    for large in coarse, traced:
        _paint_blocks(runs, mask.shape, large)
    _decide_band(evidence, prior, places, traced, kept)
    # Moving an outline makes no new object and no new hole, and loses no object of a few pixels.
    keep_to_regions_of(traced, coarse)
    if (lost := mask & ~regions_with(mask, kept)).any():
        _paint_blocks(runs_of(lost).table, mask.shape, traced)
    return traced


@kernel
def _paint_blocks(runs: Array, shape: tuple[int, ...], large: Mask) -> None:
    """Enlarge a mask's runs without smoothing them."""
    down, across = len(large) / shape[0], large.shape[1] / shape[1]
    for run in range(len(runs)):
        top, bottom = _span(runs[run, ROW], down)
        left, right = _span(runs[run, START], across)[0], _span(runs[run, STOP], across)[0]
        for y in range(top, bottom):
            for x in range(np.uint64(left), np.uint64(right)):
                large[y, x] = True


@kernel
def _compare_textures(
    image: _Channels, unlit: Image, gain: Real, places: Array, rows: int, columns: int, out: Array
) -> None:
    """Compare the gradients of the green channels in and round some working pixels.

    For each, give the background's energy, the share of it that the frame keeps beyond any dimming,
    and the energy of their difference.
    """
    height, width = unlit.shape[:2]
    for at in range(len(places)):
        top, bottom = _span(places[at, 0], height / rows)
        left, right = _span(places[at, 1], width / columns)
        texture = shared = energy = own_level = level = count = ZERO
        for y in range(max(top - 1, 1), min(bottom + 2, height)):
            start = max(left - 1, 1)
            own, usual = _pixel(image, y, start - 1)[1], np.float32(unlit[y, start - 1, 1])
            for x in range(start, min(right + 2, width)):
                a, b = -own, -usual
                own, usual = _pixel(image, y, x)[1], np.float32(unlit[y, x, 1])
                a, b = a + own, b + usual
                c, d = own - _pixel(image, y - 1, x)[1], usual - np.float32(unlit[y - 1, x, 1])
                texture, shared = texture + b * b + d * d, shared + a * b + c * d
                energy += a * a + c * c
                own_level, level, count = own_level + own, level + usual, count + ONE
        dimming = min((own_level + 8 * count) / (gain * level + 8 * count), 1.0)
        lit = gain * gain * texture
        out[0, at], out[2, at] = lit / count, (energy - 2 * gain * shared + lit) / count
        out[1, at] = gain * shared / (dimming * lit + 1)


@kernel
def _sum_colours(
    image: _Channels,
    unlit: Image,
    gain: Real,
    depth: Array,
    places: Array,
    cells: Array,
    sums: Array,
) -> int:
    """Add up each model's weight, colour and square, and return how many rows of `sums` are used.

    `depth` is 3 inside the mask, 2 and 1 on either side of its outline, and 0 outside. `cells`,
    which has a margin for the taps, gets each cell's row.
    """
    (rows, columns), (height, width) = depth.shape, unlit.shape[:2]
    count, margin = 1, len(_COLOUR_TAPS) // 2
    for place in places:
        row, column = divmod(place, columns)
        y, x = int((row + 0.5) * height / rows), int((column + 0.5) * width / columns)
        colour, is_inside = _pixel(image, y, x), depth[row, column] > 1
        residual = _minus(colour, _colour(unlit, y, x, gain))
        # Inside, a pixel that is far from the background is less mixed with it.
        weight = np.sqrt(_square(residual) + np.float32(300)) if is_inside else ONE
        if 0 < depth[row, column] < 3:  # These serve only where there are no others.
            weight *= np.float32(0.02 if is_inside else 0.002)
        value, first = (colour, _OBJECT) if is_inside else (residual, _GROUND)
        i, j = margin + (row >> 1), margin + (column >> 1)
        if not cells[i, j]:
            cells[i, j], count = count, count + 1
        at = cells[i, j]
        sums[at, first] += weight
        sums[at, first + 1] += weight * value[0]
        sums[at, first + 2] += weight * value[1]
        sums[at, first + 3] += weight * value[2]
        sums[at, first + 4] += weight * _square(value)
    return count


@kernel
def _colour_models(cells: Array, sums: Array, taps: Array, models: Array) -> None:
    """Blur the cells' sums, and leave each model's mean colour and variance in their place."""
    margin, total = len(taps) // 2, np.empty(_SUMS, np.float32)
    for i in range(margin, len(cells) - margin):
        for j in range(margin, cells.shape[1] - margin):
            own = cells[i, j]
            if not own:
                continue
            for k in range(_SUMS):
                total[k] = 0
            for down in range(len(taps)):
                row, weight = cells[i + down - margin, j - margin :], taps[down]
                a, b, c, d, e = row[0], row[1], row[2], row[3], row[4]
                for k in range(_SUMS):  # Five taps at once keep the sum in a register.
                    far, near = sums[a, k] + sums[e, k], sums[b, k] + sums[d, k]
                    total[k] += weight * (taps[0] * far + taps[1] * near + taps[2] * sums[c, k])
            for first in _OBJECT, _GROUND:
                share = ONE / (total[first] + np.float32(1e-9))
                mean = share * total[first + 1], share * total[first + 2], share * total[first + 3]
                variance = _THIRD * larger(share * total[first + 4] - _square(mean), ZERO)
                models[own, first], models[own, first + 1], models[own, first + 2] = mean
                models[own, first + 3] = variance + _NOISE_VARIANCE


@kernel
def _weigh_band(
    image: _Channels,
    unlit: Image,
    gain: Real,
    places: Array,
    rows: int,
    columns: int,
    cells: Array,
    models: Array,
    evidence: Array,
) -> None:
    """Write the log likelihood ratio of each full-size pixel in the band, inside a margin of 1."""
    down, across, margin = len(unlit) / rows, unlit.shape[1] / columns, len(_COLOUR_TAPS) // 2
    for place in places:
        row, column = divmod(place, columns)
        at = cells[margin + (row >> 1), margin + (column >> 1)]
        (colour, own), (offset, usual) = _model(models, at, _OBJECT), _model(models, at, _GROUND)
        (top, bottom), (left, right) = _span(row, down), _span(column, across)
        for y in range(np.uint64(top), np.uint64(bottom)):
            for x in range(np.uint64(left), np.uint64(right)):
                value, ground = _pixel(image, y, x), _colour(unlit, y, x, gain)
                mixing = _MIXING * _THIRD * _square(_minus(_minus(colour, ground), offset))
                of_object, of_ground = own + mixing, usual + mixing
                to_ground = _FREEDOM * of_ground + _square(_minus(_minus(value, ground), offset))
                to_object = _FREEDOM * of_object + _square(_minus(value, colour))
                # The ratio of two t densities with 4 degrees of freedom, in 3 channels.
                tails = rough_log(to_ground) - rough_log(to_object)
                spreads = rough_log(of_object) - rough_log(of_ground)
                ratio = _EVIDENCE_WEIGHT * (np.float32(3.5) * tails + TWO * spreads)
                ratio = min(max(ratio, -_MOST_EVIDENCE), _MOST_EVIDENCE)
                evidence[y + np.uint64(1), x + np.uint64(1)] = _STEPS_PER_LOGIT * ratio


@kernel
def _decide_band(evidence: Array, prior: Array, places: Array, traced: Mask, kept: Mask) -> None:
    """Add the smoothed evidence to the interpolated prior, which runs from 0 to 255.

    `kept` gets, for each working pixel, whether any of its full-size pixels is marked.
    """
    (rows, columns), (height, width) = prior.shape, traced.shape
    per_level = np.float32(16 * _STEPS_PER_LOGIT * 2 * _PRIOR_LOGIT / 255)
    middle = np.float32(255 / 2)
    for place in places:
        row, column = divmod(place, columns)
        (top, bottom), (left, right) = _span(row, height / rows), _span(column, width / columns)
        has_marked = False
        for y in range(top, bottom):
            other_row, down = _neighbour(row, y, rows, height)
            for x in range(left, right):
                other_column, across = _neighbour(column, x, columns, width)
                near = _between(prior[row, column], prior[row, other_column], across)
                far = _between(prior[other_row, column], prior[other_row, other_column], across)
                total = _binomial(evidence, y, x) + _binomial(evidence, y + 2, x)
                total += 2 * _binomial(evidence, y + 1, x)
                is_marked = np.float32(total) > per_level * (middle - _between(near, far, down))
                traced[np.uint64(y), np.uint64(x)] = is_marked
                has_marked |= is_marked
        kept[row, column] = has_marked


@inline
def _span(at: int, factor: float) -> tuple[int, int]:
    """The full-size rows, or columns, of a working one."""
    return int(at * factor + 0.5), int((at + 1) * factor + 0.5)


@inline
def _neighbour(own: int, at: int, working: int, full: int) -> tuple[int, Real]:
    """The other working row, or column, between which a full-size one lies, and its weight."""
    offset = np.float32((at + 0.5) * (working / full) - 0.5 - own)
    return min(own + 1, working - 1) if offset > 0 else max(own - 1, 0), abs(offset)


@inline
def _between(one: Real, other: Real, share: Real) -> Real:
    return np.float32(one) + share * (np.float32(other) - np.float32(one))


@inline
def _binomial(plane: Array, y: int, x: int) -> int:
    """Three neighbours in a row, with the weights 1, 2 and 1."""
    row, at, one = np.uint64(y), np.uint64(x), np.uint64(1)
    return int(plane[row, at]) + 2 * int(plane[row, at + one]) + int(plane[row, at + one + one])


@inline
def _model(models: Array, at: int, first: int) -> tuple[Colour, Real]:
    return (models[at, first], models[at, first + 1], models[at, first + 2]), models[at, first + 3]


@inline
def _pixel(image: _Channels, y: int, x: int) -> Colour:
    row, column, (red, green, blue) = np.uint64(y), np.uint64(x), image.to_rgb
    first = np.float32(image.first[row, column, 0])
    row, column = row >> image.halving, column >> image.halving
    stored = (
        first,
        np.float32(image.second[row, column, 0]),
        np.float32(image.third[row, column, 0]),
    )
    return _mixed(stored, red), _mixed(stored, green), _mixed(stored, blue)


@inline
def _mixed(stored: Colour, weights: Weights) -> Real:
    level = weights[0] * stored[0] + weights[1] * stored[1] + weights[2] * stored[2] + weights[3]
    return where(level > _WHITE, _WHITE, larger(level, ZERO))


@inline
def _colour(image: Image, y: int, x: int, gain: Real) -> Colour:
    red, green, blue = image[y, x, 0], image[y, x, 1], image[y, x, 2]
    return gain * np.float32(red), gain * np.float32(green), gain * np.float32(blue)


@inline
def _minus(one: Colour, other: Colour) -> Colour:
    return one[0] - other[0], one[1] - other[1], one[2] - other[2]


@inline
def _square(colour: Colour) -> Real:
    return colour[0] * colour[0] + colour[1] * colour[1] + colour[2] * colour[2]
