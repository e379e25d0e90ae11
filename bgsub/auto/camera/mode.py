"""Chooses the model of the camera that explains a window's frames, and steadies one that shakes.

The window is cut into parts, and the most unusual sample of each is its probe. Corners only propose
a motion. A probe then gets the simplest model under which its texture is explained: the typical
sample as it lies, that sample after a small motion, or a frame from soon after.
"""

from collections.abc import Callable, Sequence
from enum import Enum, auto
from itertools import pairwise
from typing import NamedTuple

import cv2
import numpy as np

from bgsub.arrays import Array
from bgsub.auto.camera.features import Features, Match
from bgsub.auto.camera.geometry import NO_MOTION, Homography
from bgsub.auto.camera.texture import Texture
from bgsub.auto.camera.warp import Warp
from bgsub.auto.planes import blurred, grid_shape, quantile, resized
from bgsub.runtime.workers import Workers

OTHER_VIEW_SHARE = 0.4
"""Of the frame. Another view differs in at least this much, and a crowd on plain ground in less."""
EXPLAINED_SHARE = 0.3
"""Of a picture's texture: what a model must explain. Tuned: less follows waves and lorries, and
more loses a camera over water."""
IN_PLACE_SHARE = 0.5
"""Two pictures that share this much texture as they lie show one view, from a camera at rest."""
_RECOGNISED_SHARE = 0.12
"""A view is still there if it explains this much, as in a frame that the shake has smeared."""
_PARTS = 12
"""The parts of a window. Each costs one search for corners."""
_MOVED_PER_STAYED = 2.0
"""A motion must explain this many times what it spoils, which may be a caption."""
_LEAST_SHIFT_PIXELS = 0.75
"""A smaller motion is not counted, since it is within the error of tracking."""
_SHAKE_OVERLAP = 0.65
"""The overlap that a shaking camera keeps. Tuned: less gives a pan a single model."""
_CARRIED_SHARE = 0.5
"""A camera that is carried moves this share of the features, if not as one. Waves dissolve them."""
_MOST_TURNS = 2
"""A camera that turns more often in a window is followed throughout, to find its earlier views."""
_DRIFT_SPEED, _SCENERY_SHARE = 0.005, 0.005
"""Clouds move by less than this share of the width in a frame, past at least this much scenery."""
_PAN_WIDTHS = 0.15
"""A steady motion over this share of the width is a pan, though its ends still overlap well."""
_UNSTEADY_SHARE = 1 / 3
"""Of the shifts: the most that a constant velocity may leave. It leaves nearly all of a shake."""
_SOUND_SUPPORT, _SOUND_SPREAD = 0.35, 0.15
"""A sound match has this share of inliers, over this share of the picture. Tuned: less follows a
subject, and more loses the camera in a crowd."""
_REFERENCE_SAMPLES = 12
"""About this many samples make the reference frame: enough for a median to drop passers-by."""
_REFERENCE_SUPPORT = 0.15
"""The share of inliers that aligns a frame. It is low, as a lorry may hide most of the view."""


class CameraMode(Enum):
    TEXTURELESS = auto()
    """The background is so plain that only a subject could be tracked."""
    STATIC = auto()
    DRIFTING = auto()
    """The camera is static, and most of its view slides slowly by, as clouds do."""
    SHAKING = auto()
    """It shakes or was nudged, and one view still serves every frame."""
    MOVING = auto()


class CameraMotion(NamedTuple):
    """What the camera does in a window."""

    mode: CameraMode
    turns: tuple[range, ...] = ()
    """The runs of samples in which it moves, though it does not in most."""


class _Probe(NamedTuple):
    at: int
    texture: Texture
    motion: Homography | None
    """From the typical sample, if that explains it better than no motion."""
    is_lost: bool
    """Whether the typical sample explains it in neither way."""


def classify_motion(
    lumas: Sequence[Array],
    soon_after: Callable[[list[int]], Sequence[Array]],
    spacing: float,
    workers: Workers,
    parts: int = _PARTS,
) -> CameraMotion:
    """Judge samples that are `spacing` frames apart. `soon_after` reads a frame near some."""
    shape, likeness = lumas[0].shape, _likeness(lumas)
    home = int(np.median(likeness, 0).argmax())
    ends = np.linspace(0, len(lumas) - 1, min(parts, len(lumas) - 1) + 1).round().astype(int)
    runs = [range(first, last + 1) for first, last in pairwise(ends)]
    chosen = [min(run, key=lambda at: likeness[home, at]) for run in runs]
    if _is_textureless([lumas[at] for at in ends]):
        return CameraMotion(CameraMode.TEXTURELESS)
    corners, view = Features(lumas[home]), Texture(lumas[home])

    def probe(at: int) -> _Probe:
        texture = Texture(lumas[at])
        motion, explained = _explanation(corners.search(Features(lumas[at])), view, texture, shape)
        # Heavy noise drowns the fine texture, and leaves the coarse detail.
        is_in_place = likeness[home, at] > IN_PLACE_SHARE or view.is_in_view(texture)
        return _Probe(at, texture, motion, explained < _RECOGNISED_SHARE and not is_in_place)

    probes = list(workers.map(probe, sorted({*chosen})))
    moved = {each.at: each.motion.overlap(shape) for each in probes if each.motion}
    if (speed := _steady_speed(probes, home, shape)) is not None:
        broken = (view.scenery_broken(each.texture, each.motion) for each in probes if each.motion)
        if speed < _DRIFT_SPEED * spacing and max(broken) > _SCENERY_SHARE:
            return CameraMotion(CameraMode.DRIFTING)
        if speed * len(lumas) > _PAN_WIDTHS and 2 * len(moved) > len(probes):
            return CameraMotion(CameraMode.MOVING)
    shifted = {at for at, overlap in moved.items() if overlap >= _SHAKE_OVERLAP}
    travelling, resting = moved.keys() - shifted, dict[int, Texture]()
    lost = [each for each in probes if each.is_lost]
    for (at, texture, *_), luma in zip(lost, soon_after([each.at for each in lost]), strict=False):
        match, soon = Features(lumas[at]).search(Features(luma)), Texture(luma)
        if _explanation(match, texture, soon, shape)[0] or (match and _is_carried(match)):
            travelling.add(at)
        elif texture.shared(soon) > IN_PLACE_SHARE and view.differing(texture) > OTHER_VIEW_SHARE:
            resting[at] = texture
    shakes = len(shifted) > 1 >= len(travelling)

    def must_follow(run: range, at: int) -> bool:
        if at in resting:  # If the whole part keeps to that view, it gets a model of its own.
            return not resting[at].is_in_view(Texture(lumas[min(run, key=likeness[at].item)]))
        return at in travelling or (at in shifted and not shakes)

    marks = np.array([0, *map(must_follow, runs, chosen), 0])
    bounds = ends[np.flatnonzero(np.diff(marks))].reshape(-1, 2).tolist()
    unexplained = {each.at for each in lost} - travelling - resting.keys()
    fixed = sum(at not in unexplained for at in chosen) - marks.sum()
    if len(bounds) > _MOST_TURNS or marks.sum() > max(fixed, _MOST_TURNS):
        return CameraMotion(CameraMode.MOVING)
    turns = tuple(range(first, last + 1) for first, last in bounds)
    return CameraMotion(CameraMode.SHAKING if shakes else CameraMode.STATIC, turns)


def live_camera_mode(lumas: Sequence[Array], spacing: float, workers: Workers) -> CameraMode:
    """Judge a live feed's samples. No other frames are left, and there is time for fewer parts."""

    def neighbours(some: list[int]) -> list[Array]:
        return [lumas[at - 1 if at else 1] for at in some]

    return classify_motion(lumas, neighbours, spacing, workers, _PARTS // 2).mode


class ReferenceFrame:
    """The median of some aligned samples: one sample holds passers-by, and the median does not."""

    def __init__(self, lumas: Sequence[Array], workers: Workers) -> None:
        some = lumas[:: max(1, len(lumas) // _REFERENCE_SAMPLES)]
        self._view = Features(_most_typical(some))
        aligned = workers.map(
            lambda luma: Warp(self.motion_to(luma), luma.shape, luma.shape).to_view(luma), some
        )
        self._view = Features(quantile(np.stack(list(aligned)), 0.5))

    def motion_to(self, luma: Array) -> Homography:
        """Return the motion from the reference frame to a frame."""
        match = self._view.search(Features(luma))
        return match.motion if match and match.support > _REFERENCE_SUPPORT else NO_MOTION


def has_shifted(view: Array, features: Features, luma: Array) -> bool:
    """Whether a frame shows a view, with these features, from a camera that has moved a little."""
    match = features.search(Features(luma))
    if not match or match.motion.distance(view.shape) <= _LEAST_SHIFT_PIXELS:
        return False
    motion, _ = _explanation(match, Texture(view), Texture(luma), view.shape)
    return bool(motion and motion.overlap(view.shape) >= _SHAKE_OVERLAP)


def is_reliable(match: Match) -> bool:
    """Tell whether the inliers are many and widespread enough to be background, not a subject."""
    return match.support > _SOUND_SUPPORT and match.spread > _SOUND_SPREAD


def _explanation(
    match: Match | None, texture: Texture, other: Texture, shape: Sequence[int]
) -> tuple[Homography | None, float]:
    """Test the motion that a picture's corners propose against no motion.

    Return it if it wins, and the share of the texture that is explained, captions apart.
    """
    shared, moved = texture.shared(other), 0.0
    if match and match.motion.distance(shape) > _LEAST_SHIFT_PIXELS:
        moved, stayed = texture.evidence(other, match.motion)
        moved *= moved > _MOVED_PER_STAYED * stayed
    motion = match.motion if match and moved > EXPLAINED_SHARE else None
    return motion, max(moved, shared * (shared > EXPLAINED_SHARE))


def _is_carried(match: Match) -> bool:
    """Tell whether the whole view slides, at depths so many that no one motion explains it."""
    return match.flowing > _CARRIED_SHARE and match.still < 0.05


def _steady_speed(probes: Sequence[_Probe], home: int, shape: Sequence[int]) -> float | None:
    """Return the speed, in widths from one sample to the next, if the motion keeps one way."""
    moved = {each.at: each.motion for each in probes if each.motion}
    if len(moved) < 2:
        return None
    centre = np.array([shape[::-1]]) / 2
    shifts = np.vstack([motion.apply(centre) - centre for motion in moved.values()]) / shape[1]
    times = np.array([[at - home] for at in moved])
    velocity = np.linalg.lstsq(times, shifts)[0]
    is_steady = np.linalg.norm(shifts - times @ velocity) < _UNSTEADY_SHARE * np.linalg.norm(shifts)
    return float(np.linalg.norm(velocity)) if is_steady else None


def _likeness(lumas: Sequence[Array]) -> Array:
    """The correlation of each two pictures' coarse detail."""
    small = [resized(luma, grid_shape(luma.shape, 80 * 60)) for luma in lumas]
    details = np.stack([(each - blurred(each, 2)).clip(-8, 8).ravel() for each in small])
    details /= np.linalg.norm(details, axis=1, keepdims=True) + 1
    return np.einsum("ap,bp->ab", details, details)


def _most_typical(lumas: Sequence[Array]) -> Array:
    """The picture that is nearest to the median of all."""
    shape = grid_shape(lumas[0].shape, 80 * 60)
    small = np.stack([resized(luma, shape) for luma in lumas])
    return lumas[int(abs(small - quantile(small, 0.5)).sum((1, 2)).argmin())]


def _is_textureless(lumas: Sequence[Array]) -> bool:
    """Whether nearly every place is often blank."""
    details = []
    for luma in lumas:
        small = resized(luma, grid_shape(luma.shape, 160 * 120))
        smooth = blurred(small, 1)
        grain = float(np.median(abs(small - smooth)[::3, ::3]))
        steps = cv2.morphologyEx(smooth, cv2.MORPH_GRADIENT, np.ones((3, 3), np.uint8))
        details.append(steps / (1.5 + 1.5 * min(grain, 3)))
    return bool(np.mean(quantile(np.stack(details), 0.3) < 1) > 0.85)
