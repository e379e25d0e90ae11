"""Follows the blobs from frame to frame, and picks out the visitors among them."""

import math
from bisect import bisect_left, bisect_right
from collections import deque
from collections.abc import Iterator, Sequence
from itertools import chain, count

from bgsub.events.blobs import MOST_BLOBS, Blob, Field
from bgsub.events.event import Moment, Sighting
from bgsub.events.links import link
from bgsub.events.restless import RestlessPlaces
from bgsub.events.track import Track

_TRAIL_SECONDS, _TRAIL_STEPS = 2.0, 50
"""How much of the visitors' paths is kept, to know their trails by."""
_RECENT_FRAMES = 12
_LEAST_SPECKS = 0.05
"""In a frame, however clean the footage seems."""


class Tracker:
    """Keeps the tracks of the things in view."""

    def __init__(self, width: int, height: int) -> None:
        self._field = Field(width, height)
        self._restless = RestlessPlaces()
        self._tracks: list[Track] = []
        self._names = count()
        self._trodden: deque[Sighting] = deque(maxlen=_TRAIL_STEPS)
        self._strays: deque[list[int]] = deque(maxlen=_RECENT_FRAMES)
        """The areas of recent frames' blobs, but for the visitors'."""

    def add(self, moment: Moment, blobs: Sequence[Blob]) -> list[Sighting]:
        """Take the next frame. Return the sightings, of it or earlier, now known as visitors'."""
        if not blobs and not self._tracks:
            return []
        self._restless.forget_old(moment.time)
        links = link(self._tracks, blobs, self._field)
        taken = {at for _, at, _ in links}
        known = {at for track, at, _ in links if track.is_visitor}
        self._strays.append([blob.area for at, blob in enumerate(blobs) if at not in known])
        strays = sorted(chain.from_iterable(self._strays))
        for track, at, error in links:
            chance = self._chance(track, blobs[at], error, strays)
            track.extend(Sighting(moment, blobs[at]), error, chance)

        self._trodden.extend(Sighting(moment, blobs[at]) for at in known)
        while self._trodden and moment.time - self._trodden[0].moment.time > _TRAIL_SECONDS:
            self._trodden.popleft()
        for at, blob in enumerate(blobs):
            if at not in taken:
                around = blob.box.grown(2)
                beside = any(around.meets(step.blob.box) for step in self._trodden)
                first = Sighting(moment, blob)
                self._tracks.append(
                    Track(next(self._names), first, self._field, self._restless, beside)
                )
        seen = [track for track in self._tracks if track.last.moment is moment]
        unseen = [track for track in self._tracks if track.last.moment is not moment]
        in_view = [track.last.blob for track in seen if track.is_visitor]
        parting = [sighting for track in unseen for sighting in track.farewell()]
        waiting = [track for track in unseen if self._may_return(track, moment, in_view)]
        waiting.sort(key=lambda track: (not track.is_visitor, track.missed))
        self._tracks = seen + waiting[:MOST_BLOBS]
        return parting + [sighting for track in seen for sighting in track.release()]

    def undecided(self) -> Iterator[Moment]:
        """Yield the first frame of each track that may yet prove to be a visitor's."""
        return (track.held[0].moment for track in self._tracks if track.held)

    def _chance(self, track: Track, blob: Blob, error: float, strays: list[int]) -> float:
        """Return how many unrelated blobs of this size are expected so near a track's path."""
        frames = len(self._strays)
        own = min(track.sightings + 1, frames)
        if track.is_visitor:
            own = max(0, own - (track.sightings + 1 - track.proved_at))
        alike = bisect_right(strays, 3 * blob.area) - bisect_left(strays, blob.area / 3)
        rivals = (alike - own) / frames
        share = math.pi * (1 + error) ** 2 / (self._field.width * self._field.height)
        return share * max(rivals, _LEAST_SPECKS) * (1 + track.missed)

    def _may_return(self, track: Track, moment: Moment, visitors: list[Blob]) -> bool:
        """Note that a track is out of sight, and tell whether to go on looking for it."""
        box = track.last.blob.box
        if track.is_visitor and any(other.box.holds(box) for other in visitors):
            track.velocity = (0.0, 0.0)
            track.missed = 1
            return True  # Another has passed in front of it.
        track.missed += 1
        if track.lost_since is None:
            track.lost_since = moment.time
            track.stir()
        return track.may_return(moment.time - track.lost_since)
