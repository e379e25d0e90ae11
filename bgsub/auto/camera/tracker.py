"""Follow a travelling camera from key view to key view.

Each frame is measured against a key view and not against the frame before, so errors do not add up
while the camera lingers, and a camera that comes back snaps to the view that it had.
"""

from dataclasses import dataclass
from typing import NamedTuple

from bgsub.auto.camera.behaviour import is_sound
from bgsub.auto.camera.landmarks import Landmarks, Match
from bgsub.auto.camera.motion import STILL, Motion

_KEPT_OVERLAP = 0.5
"""A frame that shares less with every key view becomes one itself."""
_GOOD_SUPPORT = 0.55
_OUTDATED = 0.45
"""A key view is given up once it has this share of the support that the frame before has."""
_EARLY, _BRIEF = 0.85, 10
"""If this much of it is still in sight, after so few frames, the view does not move as one."""
_RECENT = 2
_SEARCH_EVERY = 25
"""Frames. While it is lost, the tracker tries all its key views only this often."""


@dataclass(eq=False)
class Key:
    """A view that other frames are measured against."""

    landmarks: Landmarks
    shot: object
    """Key views that share this are joined by known motions."""
    pose: Motion
    """From the shot's first key view to this one."""
    flat_pose: Motion
    """The same by shifts, turns and zooms alone, which keeps a wide panorama in bounds."""
    frames: int = 0
    came_early: bool = False

    def motion_to(self, other: "Key") -> Motion:
        return self.pose.inverse.then(other.pose)


class Fix(NamedTuple):
    """Where one frame looks."""

    key: Key
    motion: Motion
    """From the key view to the frame."""
    followed: bool
    """False after a cut, and where the picture is blank or does not move as a whole."""

    def seen_from(self, key: Key) -> Motion:
        """Return the motion to the frame from another key view of its shot."""
        return key.motion_to(self.key).then(self.motion)


class Tracker:
    """Takes the frames of a clip in order."""

    def __init__(self) -> None:
        self.keys: list[Key] = []
        self._last: tuple[Fix, Landmarks] | None = None
        self._pace, self._lost_for = STILL, 0

    def add(self, here: Landmarks) -> Fix:
        if self._last is None:
            fix = self._new_shot(here)._replace(followed=True)
        else:
            fix = self._follow(here, *self._last) or self._find_again(here)
        fix.key.frames += 1
        self._last = fix, here
        return fix

    def _follow(self, here: Landmarks, last: Fix, before: Landmarks) -> Fix | None:
        """Go on at the same pace; if that fails, measure the step from the frame before."""
        guess = last.motion.then(self._pace)
        key, match = self._near(here, last.key, guess)
        if not match or match.support < _GOOD_SUPPORT:
            step = before.search(here, self._pace)
            if step and is_sound(step):
                guess = last.motion.then(step.motion)
                key, match = self._near(here, last.key, guess)
                if not match or match.support < _OUTDATED * step.support:
                    self._pace, self._lost_for = step.motion.flat(here.shape), 0
                    return self._renewed(here, last.key, guess)
        if not match or not (
            is_sound(match) or _confirms(match, key.motion_to(last.key).then(guess), here)
        ):
            return None
        self._pace = last.motion.inverse.then(last.key.motion_to(key)).then(match.motion)
        self._pace, self._lost_for = self._pace.flat(here.shape), 0
        if match.motion.overlap(here.shape) < _KEPT_OVERLAP:
            return self._new_key(here, key, match.motion)
        return Fix(key, match.motion, True)

    def _renewed(self, here: Landmarks, old: Key, motion: Motion) -> Fix:
        fix = self._new_key(here, old, motion)
        fix.key.came_early = motion.overlap(here.shape) > _EARLY and old.frames < _BRIEF
        # Once is only a key view that a lorry happened to fill.
        return fix._replace(followed=not (fix.key.came_early and old.came_early))

    def _near(self, here: Landmarks, current: Key, guess: Motion) -> tuple[Key, Match | None]:
        """Measure against the current key view while it serves, and then against the nearest."""
        key = current
        if guess.overlap(here.shape) < _KEPT_OVERLAP + 0.1:
            shot = (key for key in self.keys if key.shot is current.shot)
            key = max(shot, key=lambda key: key.motion_to(current).then(guess).overlap(here.shape))
        start = key.motion_to(current).then(guess)
        if key is current:
            return key, key.landmarks.find_in(here, start)
        match = key.landmarks.search(here, start)  # the way round may have drifted
        return (
            (key, match)
            if match and is_sound(match)
            else (current, current.landmarks.find_in(here, guess))
        )

    def _find_again(self, here: Landmarks) -> Fix:
        if self.keys[-1].frames == 1 and self.keys[-1].pose is STILL:
            self.keys.pop()  # a shot that never began
        tried = self.keys if self._lost_for % _SEARCH_EVERY == 0 else self.keys[-_RECENT:]
        self._pace, self._lost_for = STILL, self._lost_for + 1
        for key in reversed(tried):
            if (match := key.landmarks.search(here)) and is_sound(match):
                return Fix(key, match.motion, True)
        return self._new_shot(here)

    def _new_shot(self, here: Landmarks) -> Fix:
        self.keys.append(Key(here, object(), STILL, STILL))
        return Fix(self.keys[-1], STILL, False)

    def _new_key(self, here: Landmarks, known: Key, motion: Motion) -> Fix:
        flat_pose = known.flat_pose.then(motion.flat(here.shape))
        self.keys.append(Key(here, known.shot, known.pose.then(motion), flat_pose))
        return Fix(self.keys[-1], STILL, True)


def _confirms(match: Match, guess: Motion, here: Landmarks) -> bool:
    """A few landmarks are enough, as when a lorry hides the rest, if they are where expected."""
    return match.support > 0.12 and guess.inverse.then(match.motion).distance(here.shape) < 4
