"""How far a track has come from where it set out, and whether that is a journey."""

import math
from dataclasses import dataclass

from bgsub.events.blobs import Blob, Field
from bgsub.events.event import Sighting

SWING = 1.5
"""Seconds. What sways has turned back by then."""

_ENOUGH_EVIDENCE = 16.0
# Shares of the frame's diagonal.
_NEAR, _FAR = 0.01, 0.1


@dataclass
class Course:
    """Distances are in pixels from the origin."""

    origin: Sighting
    evidence: float = 0.0
    """The log odds that its blobs are one thing, and not a chain of unrelated specks."""
    distance: float = 0.0
    furthest: float = 0.0
    retreat: float = 0.0
    """The most that it ever fell back."""
    advances: int = 0
    """The steps that took it further than before, with its shape kept."""
    has_spread: bool = False
    """Whether it ever reached beyond its first box."""

    def step(self, before: Blob, blob: Blob, evidence: float) -> None:
        """Take the next blob, and what its link to the one before is worth."""
        self.evidence = min(self.evidence + evidence, 2 * _ENOUGH_EVIDENCE)
        self.distance = math.hypot(*blob.box.shift_from(self.origin.blob.box))
        self.advances += self.distance > self.furthest and blob.is_like(before, 1.6)
        self.furthest = max(self.furthest, self.distance)
        self.retreat = max(self.retreat, self.furthest - self.distance)
        if not self.has_spread:
            ground = self.origin.blob.box.grown(round(2 + blob.size / 25))
            self.has_spread = not ground.holds(blob.box)

    def is_journey(self, last: Sighting, field: Field) -> bool:
        """Tell whether it went somewhere, step by step, and much further than it fell back."""
        moment, blob = last
        if self.distance < max(3, min(3 * self.retreat, 2 * _FAR * field.diagonal)):
            return False
        if field.is_bulky(blob):
            return self.advances >= 2 and self.distance >= blob.size / 3
        if self.advances < 3 or self.evidence < _ENOUGH_EVIDENCE or field.is_band(blob):
            return False
        is_slow = moment.time - self.origin.moment.time >= SWING
        breadth = blob.size if blob.is_thin else min(blob.size, 1.5 * min(blob.box[2:]))
        return self.distance >= max(breadth, (_NEAR if is_slow else _FAR) * field.diagonal)
