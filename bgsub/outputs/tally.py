"""What is counted in every run, whichever files it writes."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bgsub.events.boxes import bounding_box
from bgsub.events.finder import Event, EventFinder, Motion
from bgsub.media.source import Source
from bgsub.outputs.base import Output
from bgsub.outputs.tables import write_csv
from bgsub.scoring.counts import Counts
from bgsub.scoring.truth import Truth
from bgsub.separation.base import SeparatedFrame
from bgsub.settings.plan import OutputPlan

_EVENT_COLUMNS = (
    *("event", "first_frame", "last_frame", "start_seconds", "end_seconds"),
    *("peak_frame", "peak_area", "x", "y", "width", "height"),
)


class Measures(NamedTuple):
    """One frame, with its figures."""

    frame: SeparatedFrame
    motion: Motion
    counts: Counts | None


@dataclass
class Summary:
    """A run's masks, in figures."""

    frames: int = 0
    first: int = 0
    last: int = 0
    foreground_fraction: float = 0.0
    counts: Counts | None = None
    """None unless some frame was scored."""
    events: list[Event] = field(default_factory=list)


class Tally(Output[Measures]):
    """Adds up the foreground, the scores and the events into `summary`."""

    def __init__(self, source: Source, plan: OutputPlan, truth: Truth | None) -> None:
        self.summary = Summary()
        self.listeners: list[Callable[[Measures], None]] = []
        self._source = source
        self._truth = truth
        self._events = EventFinder(plan.event_gap, plan.min_event)
        self._area = 0
        self._time = 0.0

    def prepare(self, frame: SeparatedFrame) -> Measures:
        area = int(np.count_nonzero(frame.mask))
        motion = Motion(frame.number, frame.time, area, bounding_box(frame.mask) if area else None)
        counts = self._truth.compare(frame.number, frame.mask) if self._truth else None
        return Measures(frame, motion, counts)

    def add(self, item: Measures) -> None:
        _, motion, counts = item
        summary = self.summary
        if not summary.frames:
            summary.first = motion.number
        summary.frames += 1
        summary.last = motion.number
        if counts is not None:
            summary.counts = (summary.counts or Counts()) + counts
        self._area += motion.area
        self._time = motion.time
        self._events.add(motion)
        for listener in self.listeners:
            listener(item)

    def finish(self) -> None:
        samples = self.summary.frames * self._source.width * self._source.height
        self.summary.foreground_fraction = self._area / max(samples, 1)
        self.summary.events = self._events.finish(self._time + 1 / self._source.fps)


def write_events(path: Path, events: list[Event]) -> None:
    rows = (
        (
            *(index, event.first_frame, event.last_frame),
            *(round(event.start_seconds, 6), round(event.end_seconds, 6)),
            *(event.peak_frame, event.peak_area, *event.box),
        )
        for index, event in enumerate(events, start=1)
    )
    write_csv(path, _EVENT_COLUMNS, rows)
