"""Links each frame's blobs to those before, and picks out the visitors among them."""

import math
from collections import deque
from collections.abc import Iterator, Sequence
from itertools import chain, count

import numpy as np

from bgsub.arrays import Array
from bgsub.events.blobs import MOST_BLOBS, Blob, Field
from bgsub.events.event import Moment, Sighting
from bgsub.events.restless import RestlessPlaces
from bgsub.events.track import Track

_LONGEST_LEAP = 0.25
"""Of the frame's diagonal, from one frame to the next."""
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
        self._strays: deque[list[int]] = deque(maxlen=_RECENT_FRAMES)
        """The areas of recent frames' blobs, but for the visitors'."""

    def add(self, moment: Moment, blobs: Sequence[Blob]) -> list[Sighting]:
        """Take the next frame. Return the sightings, of it or earlier, now known as visitors'."""
        if not blobs and not self._tracks:
            return []
        self._restless.forget_old(moment.time)
        links = list(self._links(blobs)) if blobs and self._tracks else []
        taken = {at for _, at, _ in links}
        known = {at for track, at, _ in links if track.is_visitor}
        self._strays.append([blob.area for at, blob in enumerate(blobs) if at not in known])
        strays = np.fromiter(chain.from_iterable(self._strays), int)
        for track, at, error in links:
            chance = self._chance(track, blobs[at], error, strays)
            track.extend(Sighting(moment, blobs[at]), error, chance)

        visitors = [track for track in self._tracks if track.is_visitor]
        for at, blob in enumerate(blobs):
            if at not in taken:
                beside = any(blob.box.grown(2).overlap(each.last.blob.box) for each in visitors)
                first = Sighting(moment, blob)
                self._tracks.append(
                    Track(next(self._names), first, self._field, self._restless, beside)
                )
        seen = [track for track in self._tracks if track.last.moment is moment]
        unseen = [track for track in self._tracks if track.last.moment is not moment]
        in_view = [track.last.blob for track in seen if track.is_visitor]
        waiting = [track for track in unseen if self._may_return(track, moment, in_view)]
        waiting.sort(key=lambda track: (not track.is_visitor, track.missed))
        self._tracks = seen + waiting[:MOST_BLOBS]
        return [sighting for track in seen for sighting in track.release()]

    def undecided(self) -> Iterator[Moment]:
        """Yield the first frame of each track that may yet prove to be a visitor's."""
        return (track.held[0].moment for track in self._tracks if track.held)

    def _links(self, blobs: Sequence[Blob]) -> Iterator[tuple[Track, int, float]]:
        """Pair tracks with blobs' positions, the closest first, and give each pair's error."""
        tracks = self._tracks
        errors, allowed = self._compare(blobs)
        rows, columns = np.nonzero(allowed)
        # A speck that happens to lie closer must not rob a track that is long established.
        standing = np.array([_standing(track) for track in tracks])
        order = np.argsort((1 + errors[rows, columns]) / standing[rows], kind="stable")
        used_rows, used_columns = set(), set()
        for row, column in zip(rows[order].tolist(), columns[order].tolist(), strict=True):
            if row not in used_rows and column not in used_columns:
                used_rows.add(row)
                used_columns.add(column)
                yield tracks[row], column, float(errors[row, column])

    def _compare(self, blobs: Sequence[Blob]) -> tuple[Array, Array]:
        """Return how far each blob lies from where each track expects it, and if it may be its."""
        tracks = self._tracks
        old, new = _sides([track.last.blob for track in tracks])[:, None], _sides(blobs)[None]
        missed, old_areas, leaps = np.array(
            [(track.missed, track.last.blob.area, self._leap(track)) for track in tracks]
        ).T[..., None]
        ahead = np.array([track.velocity for track in tracks]) * np.minimum(1 + missed, 3)
        expected = old + ahead[:, None, None]
        errors = np.linalg.norm(np.abs(new - expected).mean(axis=2), axis=2)

        slack = 2 + 0.5 * np.sqrt(old_areas)
        is_alike = _is_within(np.array([blob.area for blob in blobs]), old_areas, 2)
        is_beside = np.minimum(_gaps(old, new), _gaps(expected, new)) <= slack
        # A quick thing lands clear of where it was, and has no velocity to go by at first.
        is_solid = np.array([not blob.is_thin for blob in blobs])
        has_leapt = is_alike & is_solid & (errors <= leaps * self._field.diagonal)
        return errors, np.where(missed, is_alike & (errors <= slack), is_beside | has_leapt)

    def _leap(self, track: Track) -> float:
        if track.last.blob.is_thin:
            return 0
        if self._field.is_bulky(track.last.blob):
            return 1
        return _LONGEST_LEAP if track.sightings == 1 else 0

    def _chance(self, track: Track, blob: Blob, error: float, strays: Array) -> float:
        """Return how many unrelated blobs of this size are expected so near a track's path."""
        frames = len(self._strays)
        own = 0 if track.is_visitor else min(track.sightings + 1, frames)
        rivals = (int(np.count_nonzero(_is_within(strays, blob.area, 3))) - own) / frames
        share = math.pi * (1 + error) ** 2 / (self._field.width * self._field.height)
        return share * max(rivals, _LEAST_SPECKS) * (1 + track.missed)

    def _may_return(self, track: Track, moment: Moment, visitors: list[Blob]) -> bool:
        """Note that a track is out of sight, and tell whether to go on looking for it."""
        box = track.last.blob.box
        if track.is_visitor and any(box.overlap(other.box) == box for other in visitors):
            track.velocity = (0.0, 0.0)
            track.missed = 1
            return True  # Another has passed in front of it.
        track.missed += 1
        if track.lost_since is None:
            track.lost_since = moment.time
            track.stir()
        return track.may_return(moment.time - track.lost_since)


def _standing(track: Track) -> int:
    return (
        10 if track.is_visitor and not track.held and not track.missed else min(track.sightings, 4)
    )


def _sides(blobs: Sequence[Blob]) -> Array:
    """Return each box as its top left and bottom right corners."""
    return np.array([blob.box for blob in blobs], float).reshape(-1, 2, 2).cumsum(axis=1)


def _gaps(boxes: Array, others: Array) -> Array:
    apart = np.maximum(boxes[..., 0, :] - others[..., 1, :], others[..., 0, :] - boxes[..., 1, :])
    return apart.max(axis=-1)


def _is_within(areas: Array, area: Array | int, factor: float) -> Array:
    return (areas <= factor * area) & (factor * areas >= area)
