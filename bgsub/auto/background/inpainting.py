"""Exemplar-based inpainting of the parts of a background that no sample shows.

Each patch in a hole is matched with the most alike patch outside it, by PatchMatch, and the hole is
redrawn as the mean of the matches. The two steps alternate on a pyramid, from coarse to fine, so
lines are joined first and texture is added last. See Newson et al., "Non-Local Patch-Based Image
Inpainting", Image Processing On Line 7 (2017).

Patches alone lose a thin line across a wide hole. So a second fill starts from a directional
interpolation, and keeps to it where one direction stands out.
"""

from typing import NamedTuple

import cv2
import numpy as np

from bgsub.arrays import Array, Mask
from bgsub.auto.planes import Planes, blurred, resized
from bgsub.runtime.jit import kernel
from bgsub.separation.regions import box_around, grown

_RADIUS = 3
"""Of a patch. Tuned: a smaller one breaks lines, and a larger one finds few good matches."""
_FEATURE_WEIGHTS = np.array([1, 2, 2, 3, 3], np.float32)
"""Of Y, Cr, Cb, and the strength of the texture across and down. Without the last two, a mean of
patches is matched with smooth ones, and the fill ends up blurred."""
_COARSEST_DEPTH, _LEAST_SOURCE_SHARE = 8, 0.05
"""The pyramid ends where the hole is about one patch deep, or too few whole patches are left."""
_MOST_ROUNDS, _SEARCHES = 6, 40_000
"""A level gets as many rounds as this many searches allow, so that large holes stay quick."""
_DIRECTIONS, _LINE_SIGMA, _MOST_LINE_PIXELS = 32, 6, 25_000
"""The directions in which lines are sought, and the blur of their costs. No line can be followed
across a hole of more pixels."""
_LINE_RATIOS, _LINE_CERTAINTIES = (0.3, 0.6), (0.8, 0)
"""From the best direction's cost over the median one's, to the weight that its line keeps. Tuned:
higher ratios draw streaks through plain texture."""
_PATTERN_COST_SHARE = 0.6
"""Lines are dropped if the patches match this much better without them, as on tiles and bricks."""
_MARGIN = 80
"""Pixels round the holes' bounding box in which matches are sought. What is near is most alike."""
_DARK_LEVELS = 16.0
"""Added to both sides of a ratio of brightness, so that noise near black does not dominate it."""

_NEIGHBOURS, _PATCH = np.ones((3, 3), np.uint8), np.ones((2 * _RADIUS + 1,) * 2, np.uint8)


class Inpainting(NamedTuple):
    """What pictures show where the learned background is wrong. It is never used for masks."""

    region: Mask
    """All that is repainted."""
    unseen: Mask
    """The part of it that is a guess. The rest comes from the few samples that show it."""
    paint: Planes
    """The whole background, repainted."""
    shifts: Array
    """Height × width × (dy, dx), from each pixel to its match. Zero where there is none."""

    def over(self, lit: Planes, learned: Planes) -> Planes:
        """Repaint a lit background, in the light that it has around the region."""
        box = box_around(self.region, _RADIUS)
        region = self.region[box]
        old, new = (planes[:, *box][:, ::3, ::3] for planes in (learned, lit))  # Light is smooth.
        gain = (abs(new[:1]) + _DARK_LEVELS) / (abs(old[:1]) + _DARK_LEVELS)
        change = interpolated(np.concatenate([gain - 1, new - gain * old]), ~region[::3, ::3])
        change, result = resized(change, region.shape), lit.copy()
        np.copyto(result[:, *box], (1 + change[0]) * self.paint[:, *box] + change[1:], where=region)
        return result

    def fill_detail(self, layer: Array) -> Array:
        """Copy detail into the region from its matches. The layer is height × width × channels."""
        # A match of the unseen part may lie in the rest, so that is filled first.
        for part in (self.region & ~self.unseen, self.unseen):
            # Interpolating takes in the rim, whose detail makes up for the wrong colours beside it.
            reach = cv2.resize(part.view(np.uint8) * np.uint8(255), layer.shape[1::-1])
            if reach.any():
                places = cv2.findNonZero(reach).reshape(-1, 2)[:, ::-1].copy()
                layer[*places.T] = 0
                copied = np.zeros((len(places), layer.shape[2]), np.float32)
                _copy_detail(layer, places, self.shifts, copied)
                layer[*places.T] = copied
        return layer


def inpaint(
    background: Planes, unseen: Mask, region: Mask, blank: Mask | None = None
) -> Inpainting | None:
    """Fill the `unseen` part of a region whose rest is right already. `blank` is no source."""
    missing = unseen if blank is None else unseen | blank
    if not region.any() or missing.all():
        return None
    box = box_around(region, _MARGIN)
    paint, shifts = background.copy(), np.zeros((*region.shape, 2), np.int16)
    planes = interpolated(background[:, *box], ~missing[box])
    # Specks and hairlines stay interpolated, or a few dead pixels would leave no whole patch.
    hole, barred = _broad(unseen[box]), _broad(missing[box])
    rest, no_lines = _broad(region[box] & ~unseen[box]), np.zeros_like(planes[0])
    if rest.any() and _whole_patches(barred | rest).any():  # It needs matches only for its detail.
        shifts[box] = _synthesised(planes, no_lines, rest & False, rest, barred | rest).shifts
    if hole.any() and _whole_patches(barred).any():
        fill = _synthesised(planes, no_lines, hole, hole, barred)
        if hole.sum() <= _MOST_LINE_PIXELS:
            guess, certainty = _along_lines(planes, hole)
            if certainty[hole].mean() > _LINE_CERTAINTIES[0] / 10:
                lined = _synthesised(guess, certainty, hole, hole, barred)
                fill = fill if fill.cost < _PATTERN_COST_SHARE * lined.cost else lined
        planes = fill.planes
        np.copyto(shifts[box], fill.shifts, where=grown(hole, _PATCH)[..., None])
    np.copyto(paint[:, *box], planes, where=unseen[box])
    return Inpainting(region, unseen, paint, shifts)


class _Fill(NamedTuple):
    planes: Planes
    shifts: Array
    cost: float
    """The mean squared distance from its patches to their matches."""


def _synthesised(planes: Planes, certainty: Array, hole: Mask, target: Mask, barred: Mask) -> _Fill:
    """Match the `target`'s patches, and redraw the hole. Its first guess holds where certain."""
    slopes = np.stack([abs(cv2.Sobel(planes[0], -1, x, 1 - x, scale=1 / 8)) for x in (0, 1)])
    guessed = interpolated(slopes, ~grown(hole, _NEIGHBOURS))
    texture = [blurred(slope, 1.5) for slope in guessed + certainty * (slopes - guessed)]
    features = np.stack([*planes, *texture])
    levels = [(features * _FEATURE_WEIGHTS[:, None, None], hole, target, barred)]
    while _depth(hole).max() > _COARSEST_DEPTH * 2 ** (len(levels) - 1):
        features, *masks = levels[-1]
        shape = [-(-side // 2) for side in features.shape[1:]]
        masks = list(resized(np.stack(masks).astype(np.float32), shape) > 0)
        if _whole_patches(masks[2]).mean() < _LEAST_SOURCE_SHARE:
            break
        levels.append((resized(features, shape), masks[0], masks[1], masks[2]))

    random, shifts = np.random.default_rng(0), np.zeros((1, 1, 2), np.int32)
    for level, (features, hole, target, barred) in enumerate(reversed(levels)):
        image = np.moveaxis(features, 0, -1).copy()
        places, valid = np.argwhere(grown(target, _PATCH)).copy(), _whole_patches(barred)
        rows, columns = (np.arange(side) // 2 for side in hole.shape)
        shifts = 2 * shifts.take(rows, 0, mode="clip").take(columns, 1, mode="clip")
        # A shift that does not lead to a whole patch is replaced by a random one that does.
        lost = places[~valid[*(places + shifts[*places.T]).clip(0, np.subtract(hole.shape, 1)).T]]
        shifts[*lost.T] = random.choice(np.argwhere(valid), len(lost)) - lost
        kept, first = resized(certainty, hole.shape)[hole][:, None], image[hole]
        # The deeper a pixel lies in the hole, the less it is trusted.
        trust = np.maximum(np.float32(0.7) ** _depth(hole), np.float32(0.1))
        costs, drawn = np.ones_like(trust), _drawn(image, places, shifts, trust) if level else image
        each_trust = trust.repeat(len(features))
        for turn in range(np.clip(_SEARCHES // len(places), 1, _MOST_ROUNDS) if hole.any() else 1):
            image[hole] = kept * first + (1 - kept) * drawn[hole]
            for step in (1 - turn % 2 * 2,) if level or turn else (1, -1, 1, -1):
                jumps = random.uniform(-1, 1, (len(places), 6, 2)).astype(np.float32)
                _search(image, each_trust, valid, places, step, jumps, shifts, costs)
            usual = np.quantile(costs[*places.T], 0.75) + np.float32(1e-12)
            drawn = _drawn(image, places, shifts, trust / (0.2 + costs / usual) ** 2)
    fill = np.moveaxis(drawn[..., :3] / _FEATURE_WEIGHTS[:3], -1, 0)
    # Where the matches overlap known pixels, they show by how much the seam would be off.
    fill = fill + interpolated(planes - fill, grown(hole, _NEIGHBOURS) & ~hole)
    fill += certainty / 2 * (planes - fill)
    result: Array = np.where(hole, fill, planes)
    image = np.moveaxis(result, 0, -1).copy()
    _search(image, np.ones(image.size, np.float32), valid, places, 1, jumps, shifts.copy(), costs)
    return _Fill(result, shifts, float(costs[*places.T].mean()))


def _along_lines(planes: Planes, hole: Mask) -> tuple[Planes, Array]:
    """Interpolate across a hole, at each pixel in the direction in which its two sides agree best.

    The certainty, from 0 to 1, is high where that direction stands out from the others.
    """
    places, depth = np.argwhere(hole)[:, ::-1].astype(np.float32), _depth(hole)
    box = box_around(hole, 2 * _LINE_SIGMA)
    edges = blurred(cv2.morphologyEx(planes[0], cv2.MORPH_GRADIENT, _NEIGHBOURS) ** 2, 1)
    image, plane = cv2.merge([*planes, edges]), np.zeros(hole.shape, np.float32)
    least = 0.3 * edges[box][~hole[box]].mean() + 1e-12

    def pooled(values: Array) -> Array:
        plane[hole] = values
        return blurred(plane[box], _LINE_SIGMA)[hole[box]]

    def side(way: Array) -> tuple[Array, Array, Array]:
        """Walk out of the hole. Return the colour there, its change further on, and how far."""
        length = np.zeros((len(places), 1), np.float32)
        for _ in range(12):
            length += _sampled(depth, places + length * way)
        near, far = (_sampled(image, places + (length + more) * way) for more in (0.5, 4))
        is_inside = _sampled(depth, places + length * way) > 0.5
        return (
            near,
            np.square(near - far)[:, :3].sum(1),
            np.where(is_inside, np.float32(1e4), length),
        )

    guesses, costs = [], []
    for angle in np.arange(_DIRECTIONS) * np.pi / _DIRECTIONS:
        way = np.array([np.cos(angle), np.sin(angle)], np.float32)
        (a, change_a, to_a), (b, change_b, to_b) = side(way), side(-way)
        guesses.append((a * to_b + b * to_a)[:, :3] / (to_a + to_b))
        misfit = np.sqrt(np.square(a - b)[:, :3].sum(1) + 4 * (change_a + change_b) + least)
        # Plain ground agrees in any direction, so an edge on both sides counts for more.
        costs.append(pooled(misfit) / pooled(np.sqrt(np.minimum(a[:, 3], b[:, 3]) + least)))
    ratios = np.min(costs, 0) / costs
    weights, guess = ratios[..., None] ** 16, planes.copy()
    guess[:, hole] = ((weights * guesses).sum(0) / weights.sum(0)).T
    plane[hole] = np.interp(np.median(ratios, 0), _LINE_RATIOS, _LINE_CERTAINTIES)
    return guess, plane


def _sampled(image: Array, points: Array) -> Array:
    """Interpolate at points (x, y). OpenCV wants them in rows of fewer than 32,768."""
    rows = np.zeros((len(points) // 256 + 1, 256, 2), np.float32)
    rows.reshape(-1, 2)[: len(points)] = points
    values = cv2.remap(image, rows, None, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)
    return values.reshape(rows.size // 2, -1)[: len(points)]


def _drawn(image: Array, places: Array, shifts: Array, weights: Array) -> Array:
    """Draw the weighted mean of the matches that cover each pixel."""
    total, count = np.zeros_like(image), np.full(weights.shape, 1e-20, np.float32)
    _vote(image, places, shifts, weights.astype(np.float32), total, count)
    return total / count[..., None]


def interpolated(layers: Array, known: Mask) -> Array:
    """Continue some planes smoothly beyond the pixels that are known, by a pull-push pyramid."""

    def filled(sums: Array, weights: Array) -> Array:
        if weights.min() > 0.5 or weights.size == 1:
            return sums / np.maximum(weights, np.float32(1e-20))
        shape = [-(-side // 2) for side in weights.shape]
        less = resized(weights[None], shape)[0]
        boost = np.minimum(2, 1 / np.maximum(less, np.float32(1e-20)))
        coarse = filled(boost * resized(sums, shape), boost * less)
        return sums + (1 - weights) * resized(coarse, weights.shape)

    return filled(np.where(known, layers, np.float32(0)), known.astype(np.float32))


def _broad(mask: Mask) -> Mask:
    return cv2.morphologyEx(mask.view(np.uint8), cv2.MORPH_OPEN, _NEIGHBOURS).view(bool)


def _depth(hole: Mask) -> Array:
    return cv2.distanceTransform(hole.view(np.uint8), cv2.DIST_L2, 3)


def _whole_patches(barred: Mask) -> Mask:
    """Mark the centres of the patches that lie within the picture and have no barred pixel."""
    return cv2.dilate(barred.view(np.uint8), _PATCH, borderValue=1) == 0


@kernel
def _search(
    image: Array,
    trust: Array,
    valid: Mask,
    places: Array,
    step: int,
    jumps: Array,
    shifts: Array,
    costs: Array,
) -> None:
    """One pass of PatchMatch: try two neighbours' shifts, then ever shorter random jumps."""
    height, width, channels = image.shape
    values = image.reshape(-1)
    for turn in range(len(places)):
        at = turn if step > 0 else len(places) - 1 - turn
        y, x = places[at, 0], places[at, 1]
        best, reach = np.float32(1e30), np.float32(max(height, width))
        for trial in range(3 + jumps.shape[1]):
            row = min(max(y - step * (trial == 1), 0), height - 1)
            column = min(max(x - step * (trial == 2), 0), width - 1)
            dy, dx = shifts[row, column, 0], shifts[row, column, 1]
            if 0 < trial < 3 and dy == shifts[y, x, 0] and dx == shifts[y, x, 1]:
                continue
            if trial >= 3:
                reach = max(reach * np.float32(0.4), np.float32(2))
                dy += int(reach * jumps[at, trial - 3, 0])
                dx += int(reach * jumps[at, trial - 3, 1])
            if not (0 <= y + dy < height and 0 <= x + dx < width and valid[y + dy, x + dx]):
                continue
            cost, start = np.float32(0), max(x - _RADIUS, 0)
            count = np.uint64(channels * (min(x + _RADIUS + 1, width) - start))
            for v in range(max(y - _RADIUS, 0), min(y + _RADIUS + 1, height)):
                # Unsigned indices into flat arrays let the loop be vectorised.
                here = np.uint64(channels * (v * width + start))
                there = np.uint64(channels * ((v + dy) * width + start + dx))
                for i in range(count):
                    difference = values[here + i] - values[there + i]
                    cost += trust[here + i] * difference * difference
                if cost >= best:
                    break
            if cost < best:
                best, shifts[y, x, 0], shifts[y, x, 1] = cost, dy, dx
        costs[y, x] = best


@kernel
def _vote(
    image: Array, places: Array, shifts: Array, weights: Array, total: Array, count: Array
) -> None:
    height, width, channels = image.shape
    for at in range(len(places)):
        y, x = places[at, 0], places[at, 1]
        dy, dx, weight = shifts[y, x, 0], shifts[y, x, 1], weights[y, x]
        for v in range(max(y - _RADIUS, 0), min(y + _RADIUS + 1, height)):
            for u in range(max(x - _RADIUS, 0), min(x + _RADIUS + 1, width)):
                count[v, u] += weight
                for channel in range(channels):
                    total[v, u, channel] += weight * image[v + dy, u + dx, channel]


@kernel
def _copy_detail(layer: Array, places: Array, shifts: Array, copied: Array) -> None:
    """Average what nine overlapping matches show. One match for each pixel would give speckle."""
    height, width, channels = layer.shape
    down, across = height / shifts.shape[0], width / shifts.shape[1]
    for at in range(len(places)):
        y, x = places[at, 0], places[at, 1]
        for vote in range(9):
            row = min(max(int(y / down) + vote // 3 * 2 - 2, 0), shifts.shape[0] - 1)
            column = min(max(int(x / across) + vote % 3 * 2 - 2, 0), shifts.shape[1] - 1)
            v = min(max(y + round(shifts[row, column, 0] * down), 0), height - 1)
            u = min(max(x + round(shifts[row, column, 1] * across), 0), width - 1)
            for channel in range(channels):
                copied[at, channel] += layer[v, u, channel] / 9
