"""One track: its motion model, its score and its state.

    tentative ──► confirmed ◄──► stationary
                      ▲▼            ▲▼
                           lost

The score is the log-likelihood ratio between one object and unrelated specks. A track is confirmed
when that passes a threshold, which is Wald's sequential test.
"""

import math
from collections import deque
from enum import Enum, auto
from itertools import pairwise

from bgsub.events.blobs import Blob, Ellipse
from bgsub.events.event import Moment
from bgsub.events.zones import Box

CONFIRMING_SCORE = 12.0
"""Less confirms chains of raindrops; more misses brief objects."""
CONFIRMING_HITS = 3
"""Detections that a track needs. Any two specks lie on a straight line."""
STATIONARY_SECONDS = 25.0
"""An object that has not moved for this long is stationary. A wait at a door is shorter."""

_GAIN = 0.3
"""The weight of the newest detection in the running means of velocity, error and area."""
_JITTER_PIXELS, _JITTER_SHARE = 1.0, 0.1
"""A mask's outline wavers by these pixels, plus this share of the object's size."""
_AREA_SPREAD = 0.4
"""The usual change in the logarithm of an object's area between two detections."""
_MANOEUVRE = 0.3
"""The share of its predicted step by which an object usually misses its predicted place."""
_FADING = 0.98
"""The share of an object's greatest area and length that is still remembered a frame later."""
_PATH_FRAMES = 32
"""Detections kept of a track's path, to tell whether two tracks have come together."""
_STRAIGHT = 0.9
"""A path is straight if its ends are this share of its length apart."""


class State(Enum):
    TENTATIVE = auto()
    """It may still be a chain of unrelated specks."""
    CONFIRMED = auto()
    STATIONARY = auto()
    """Confirmed, and in view, but it has not moved for `STATIONARY_SECONDS`."""
    LOST = auto()
    """Confirmed, but not detected in this frame. Its place is predicted."""


class Track:
    """One object followed through time, with a constant-velocity model in pixels and frames."""

    def __init__(self, moment: Moment, blob: Blob) -> None:
        self.number = 0
        """Its identity. The tracker gives one, from 1, as it confirms the track."""
        self.moment, self.blob = moment, blob
        """Its last detection."""
        self.hits, self.missed = 1, 0
        """Its detections, and the frames since the last."""
        self.score = self.link_score = 0.0
        """The log-likelihood ratio of all its links, and of the last."""
        self.velocity = (0.0, 0.0)
        self.area, self.shape = float(blob.area), blob.ellipse
        """Its usual area and its covariance, from the frames in which it touched no other."""
        self.whole_area, self.whole_length = self.area, blob.ellipse.axes[0]
        """The most that it has lately measured in one piece."""
        self.is_touching = False
        """Whether its last detection was a part of a blob that it shared."""
        self.hidden_since: Moment | None = None
        """Since when the others in that blob have been enough to explain its area."""
        self.born = self.moved = moment
        """Its first frame, and the last in which it moved."""
        self.path = deque([blob.ellipse], maxlen=_PATH_FRAMES)
        self._rest = blob
        self._baseline = 0.0
        """The frames over which its velocity is measured. A step across a gap outweighs others."""
        self._error = blob.ellipse.axes[0]
        """The root mean square error of its predictions, for one frame."""

    @property
    def state(self) -> State:
        if not self.number:
            return State.TENTATIVE
        if self.missed:
            return State.LOST
        return State.STATIONARY if self.still_seconds >= STATIONARY_SECONDS else State.CONFIRMED

    @property
    def still_seconds(self) -> float:
        return self.moment.time - self.moved.time

    @property
    def size(self) -> float:
        return math.sqrt(self.area)

    @property
    def jitter(self) -> float:
        """Pixels by which it can seem to move while it stands."""
        return _JITTER_PIXELS + _JITTER_SHARE * self.size

    @property
    def straight_reach(self) -> float:
        """The length of its recent path if that is straight, and else 0."""
        distance = math.dist(self.path[0][:2], self.path[-1][:2])
        length = sum(math.dist(one[:2], other[:2]) for one, other in pairwise(self.path))
        return distance if distance >= _STRAIGHT * length else 0

    def predict(self) -> None:
        """Set its `expected` ellipse and `box` in the next frame, and the error's `scale`.

        `peak_likelihood` is `log_likelihood` for a perfect match, and falls as a gap grows.
        """
        frames, (x, y, *_), box = self.missed + 1, self.blob.ellipse, self.blob.box
        across, down = frames * self.velocity[0], frames * self.velocity[1]
        self.expected = Ellipse(x + across, y + down, *self.shape[2:])
        self.box = Box(box.x + round(across), box.y + round(down), box.width, box.height)
        self.scale = math.hypot(
            self.jitter, self._error * math.sqrt(frames), _MANOEUVRE * math.hypot(across, down)
        )
        self.peak_likelihood = -math.log(math.pi * self.scale**2 * frames)

    def log_likelihood(self, blob: Blob) -> float:
        """Return the log density, per pixel, of its next detection being this blob.

        The errors of place and of log area follow Student's t, since animals dart and masks break.
        """
        found, expected = blob.ellipse, self.expected
        miss = math.hypot(found.x - expected.x, found.y - expected.y) / self.scale
        growth = math.log(blob.area / self.area) / _AREA_SPREAD
        return self.peak_likelihood - 2 * math.log((1 + miss * miss) * (1 + growth * growth / 3))

    def update(self, moment: Moment, blob: Blob, link_score: float, is_touching: bool) -> None:
        """Take a detection."""
        frames, now = self.missed + 1, blob.ellipse
        across, down = now.x - self.expected.x, now.y - self.expected.y
        self._baseline = (1 - _GAIN) * self._baseline + frames
        gain = frames / self._baseline
        if is_touching:  # A part's centre is a poor measurement, so the track mostly coasts.
            gain = _GAIN / 2
            self.shape = now
        else:
            # The first step sets the velocity. It was no error, as nothing had been predicted.
            miss = 0.0 if self.hits == 1 else math.hypot(across, down)
            self._error = math.sqrt((1 - gain) * self._error**2 + gain * miss**2 / frames)
            self.area += _GAIN * (blob.area - self.area)
            self.shape, self.hidden_since = now, None
        self.velocity = (
            self.velocity[0] + gain * across / frames,
            self.velocity[1] + gain * down / frames,
        )
        self.score, self.link_score = max(self.score, 0) + link_score, link_score
        self.moment, self.blob, self.is_touching = moment, blob, is_touching
        self.hits, self.missed = self.hits + 1, 0
        self.path.append(now)
        if self._has_moved():
            self._rest, self.moved = blob, moment

    def note_piece(self, blob: Blob) -> None:
        """Take a detection that is in one piece, and touches no other object."""
        self.whole_area = max(_FADING * self.whole_area, blob.area)
        self.whole_length = max(_FADING * self.whole_length, blob.ellipse.axes[0])

    def has_approached(self, other: "Track") -> bool:
        """Tell two objects that meet from two fragments of one, which have moved as one."""
        paths = zip(reversed(self.path), reversed(other.path), strict=False)
        gaps = [math.hypot(own.x - theirs.x, own.y - theirs.y) for own, theirs in paths]
        return max(gaps) - gaps[0] > self.jitter + other.jitter

    def _has_moved(self) -> bool:
        """Tell whether it covers new ground. Fading, or being crossed by a streak, is no motion."""
        rest, blob, jitter = self._rest, self.blob, self.jitter
        if self.is_touching and self.state is State.STATIONARY:
            jitter = max(jitter, self.size / 2)  # Its part may hold a piece of whoever passes.
        if rest.box.grown(round(jitter)).holds(blob.box):
            return False
        shift = math.dist(rest.ellipse[:2], blob.ellipse[:2])
        return max(shift, math.sqrt(blob.area) - math.sqrt(rest.area)) > jitter / 2
