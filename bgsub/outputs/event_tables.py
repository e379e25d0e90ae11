"""events.csv and zones.csv."""

from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

from bgsub.events.event import Event
from bgsub.media.source import Source
from bgsub.outputs.tables import Row, write_csv

CLIPS = "clips"
EVENT_COLUMNS = (
    *("event", "first_frame", "last_frame", "start_seconds", "end_seconds"),
    *("peak_frame", "peak_area", "x", "y", "width", "height"),
    *("zones", "source", "clip", "start_time", "zone_seconds"),
)


class ClipLink(NamedTuple):
    """Where to watch an event."""

    name: str
    """The clip's path within the run's folder."""
    seconds: float
    """From the clip's start to the event's."""


class EventRecord(NamedTuple):
    """An event that has ended, with what the input and the clips add to it."""

    event: Event
    source: str | None = None
    start_time: datetime | None = None
    clip: ClipLink | None = None

    def row(self) -> Row:
        """Return its cells under `EVENT_COLUMNS`."""
        event, taken = self.event, self.start_time
        return (
            *(event.index, event.first.number, event.last.number),
            *(round(event.first.time, 6), round(event.last.time, 6)),
            *(event.peak.number, event.peak.area, *event.box),
            ";".join(event.zones),
            self.source,
            self.clip.name if self.clip else None,
            taken.isoformat(timespec="milliseconds") if taken else None,
            ";".join(str(round(stay.seconds, 3)) for stay in event.zones.values()),
        )


class ZoneTotals:
    """Each zone's seconds and visits, over the events so far."""

    def __init__(self, names: Iterable[str], events: Iterable[Event] = ()) -> None:
        self.seconds = dict.fromkeys(names, 0.0)
        self.visits = dict.fromkeys(self.seconds, 0)
        for event in events:
            self.add(event)

    def add(self, event: Event) -> None:
        for name, stay in event.zones.items():
            self.seconds[name] += stay.seconds
            self.visits[name] += stay.visits

    def write(self, path: Path) -> None:
        rows = ((name, round(spent, 6), self.visits[name]) for name, spent in self.seconds.items())
        write_csv(path, ("zone", "seconds", "visits"), rows)


def clip_name(first: Event) -> str:
    """Name a clip by the first event that it holds."""
    return f"{CLIPS}/event{first.index:04d}.mp4"


def describe_events(
    events: Sequence[Event], source: Source, clips: Mapping[int, ClipLink]
) -> list[EventRecord]:
    """Add each event's file, time of day and clip."""
    folders = {part.path.absolute().parent for part in source.parts}
    records = []
    for event in events:
        file = source.file_of(event.first.number)
        name = _name_among(file, folders) if file else None
        taken = source.time_of_day(event.first.number)
        records.append(EventRecord(event, name, taken, clips.get(event.index)))
    return records


def _name_among(file: Path, folders: set[Path]) -> str:
    """Add to a file's name only the folders that tell it from the recording's other files."""
    file = file.absolute()
    for top in file.parents:
        if all(folder.is_relative_to(top) for folder in folders):
            return file.relative_to(top).as_posix()
    return str(file)
