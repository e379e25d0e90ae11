"""Events as they start and end: told to the user, listed, and cut into clips."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeAlias

from bgsub.events.finder import EventFinder, Notice
from bgsub.media.live import LiveSource
from bgsub.media.source import Source
from bgsub.outputs.event_tables import ClipLink, EventRecord, describe_events
from bgsub.separation.base import SeparatedFrame
from bgsub.settings.plan import OutputPlan
from bgsub.watch.clips import Clips
from bgsub.watch.journal import Journal

Announce: TypeAlias = Callable[[dict[str, Any]], None]


class Chronicle:
    """Holds nothing of an event once its row and its clip are written."""

    def __init__(
        self,
        finder: EventFinder,
        folders: tuple[Path, Path],
        source: Source,
        plan: OutputPlan,
        announce: Announce,
    ) -> None:
        """`folders` are the run's own, and one for unfinished files."""
        self.events = 0
        self._finder, self._source, self._announce = finder, source, announce
        self._journal = Journal(*folders, finder.zones.names) if "events" in plan.write else None
        self._clips = Clips(*folders, source, plan) if "clips" in plan.write else None

    def add(self, frame: SeparatedFrame) -> None:
        blobs = self._finder.look(frame.mask) if frame.mask.any() else []
        news = list(map(self._note, self._finder.add(frame.number, frame.time, blobs)))
        self._tell(news, self._clips.see(frame) if self._clips else None)

    def break_off(self) -> None:
        """End any event and its clip here. More frames may follow."""
        news = list(map(self._note, self._finder.finish()))
        self._tell(news, self._clips.finish() if self._clips else None)

    def _note(self, notice: Notice) -> dict[str, Any]:
        kind, event = notice
        source, moment = self._source, event.first if kind == "start" else event.last
        if isinstance(source, LiveSource):
            record = EventRecord(event, source.feed.shown, source.clock(event.first.time))
        else:
            record = describe_events([event], source, {})[0]
        self.events = event.index
        if self._clips:
            self._clips.note(notice)
        if self._journal and kind == "end":
            self._journal.add(record, awaits_clip=self._clips is not None)
        taken = record.start_time
        return {
            "type": kind,
            "event": event.index,
            "frame": moment.number,
            "seconds": round(moment.time, 6),
            "first_frame": event.first.number,
            "start_seconds": round(event.first.time, 6),
            "start_time": taken.isoformat(timespec="milliseconds") if taken else None,
            "box": list(event.box),
            "zones": list(event.zones),
        }

    def _tell(self, news: list[dict[str, Any]], links: dict[int, ClipLink] | None) -> None:
        """The files come first, so that whoever acts on a line finds them."""
        if links is not None and self._journal:
            self._journal.link(links)
        for line in news:
            self._announce(line)
