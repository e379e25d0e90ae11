"""The places where foreground comes and goes without getting anywhere."""

from collections import deque
from typing import NamedTuple

from bgsub.events.blobs import Blob

_MEMORY = 300.0
"""Seconds."""
_MOST_STIRS = 128
_ENOUGH = 3


class _Stir(NamedTuple):
    blob: Blob
    time: float
    track: int | None
    weight: int


class RestlessPlaces:
    """Remembers blobs that jumped or vanished on the spot, as digits, lamps and leaves do."""

    def __init__(self) -> None:
        self._stirs: deque[_Stir] = deque(maxlen=_MOST_STIRS)

    def note(self, blob: Blob, time: float, track: int | None, is_fixture: bool = False) -> None:
        """A fixture had long been there without getting anywhere, which is proof by itself."""
        self._stirs.append(_Stir(blob, time, track, _ENOUGH if is_fixture else 1))

    def forget_old(self, now: float) -> None:
        while self._stirs and now - self._stirs[0].time > _MEMORY:
            self._stirs.popleft()

    def surround(self, blob: Blob, but_for: int = -1) -> bool:
        """Tell whether things of about this size keep stirring here, leaving one track aside."""
        near = blob.box.grown(round(blob.size / 2))
        least, stirs = blob.area / 4, 0
        for other, _, track, weight in self._stirs:
            if other.area >= least and track != but_for and near.meets(other.box):
                stirs += weight
                if stirs >= _ENOUGH:
                    return True
        return False

    def have_shown(self, blob: Blob, but_for: int) -> bool:
        """Tell whether this very blob has been here before, like the light of a blinking lamp."""
        slack = 1 + 0.1 * blob.size
        return any(
            track != but_for
            and all(abs(own - old) <= slack for own, old in zip(blob.box, other.box, strict=True))
            for other, _, track, _ in self._stirs
        )
