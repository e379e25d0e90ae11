"""Stretches of motion, found in one pass over the frames."""

from dataclasses import dataclass
from typing import NamedTuple

from bgsub.events.boxes import Box

# Times such as 3 / 30 are not exact, and a gap of just the allowed length must still be joined.
_ROUNDING = 1e-6


class Motion(NamedTuple):
    """How much of one frame is foreground, and where."""

    number: int
    time: float
    area: int
    box: Box | None
    """None if nothing moves."""


@dataclass
class Event:
    """A stretch of motion. Its times are those of its first and last frames."""

    first_frame: int
    last_frame: int
    start_seconds: float
    end_seconds: float
    peak_frame: int
    peak_area: int
    """The most foreground pixels in any one frame."""
    box: Box
    """Holds all the foreground of all its frames."""


class EventFinder:
    """Joins motion across pauses of up to `gap` seconds, then drops what is under `shortest`."""

    def __init__(self, gap: float, shortest: float) -> None:
        self._gap = gap
        self._shortest = shortest
        self._events: list[Event] = []
        self._current: Event | None = None
        self._still_since: float | None = None

    def add(self, motion: Motion) -> None:
        """Take the next frame."""
        number, time, area, box = motion
        if box is None:
            if self._still_since is None:
                self._still_since = time
            return
        if self._still_since is not None and time - self._still_since > self._gap + _ROUNDING:
            self._end_event(self._still_since)
        self._still_since = None

        event = self._current = self._current or Event(number, number, time, time, number, 0, box)
        event.last_frame, event.end_seconds, event.box = number, time, event.box.union(box)
        if area > event.peak_area:
            event.peak_frame, event.peak_area = number, area

    def finish(self, end_time: float) -> list[Event]:
        """Return the events of a clip whose last frame is shown until `end_time`."""
        self._end_event(end_time if self._still_since is None else self._still_since)
        return self._events

    def _end_event(self, time: float) -> None:
        if self._current and time - self._current.start_seconds >= self._shortest - _ROUNDING:
            self._events.append(self._current)
        self._current = None
