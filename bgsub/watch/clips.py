"""When a clip begins, takes in a further event, and is finished."""

import math
from pathlib import Path

from bgsub.events.event import ROUNDING
from bgsub.events.finder import Notice
from bgsub.media.live import LiveSource
from bgsub.media.source import Source
from bgsub.outputs.clips.cutter import Cutter, Span
from bgsub.outputs.event_tables import CLIPS, ClipLink, clip_name
from bgsub.separation.base import SeparatedFrame
from bgsub.settings.plan import OutputPlan
from bgsub.watch.recorder import Recorder


class Clips:
    """A clip is made out of sight, and moves into the run's folder when it can be played."""

    def __init__(self, folder: Path, scratch: Path, source: Source, plan: OutputPlan) -> None:
        self._folder, self._scratch, self._plan = folder, scratch, plan
        for place in (folder, scratch):
            (place / CLIPS).mkdir(exist_ok=True)
        self._maker: Recorder | Cutter = (
            Recorder(scratch, source, plan.before)
            if isinstance(source, LiveSource)
            else Cutter(scratch, source, threads=1)
        )
        self._span: Span | None = None
        self._is_under_way = False

    def note(self, notice: Notice) -> None:
        self._is_under_way = notice.kind == "start"
        if self._is_under_way:
            self._span = self._span or Span(0, 0)
            self._span.events.append(notice.event)

    def see(self, frame: SeparatedFrame) -> dict[int, ClipLink] | None:
        """Take the next frame. If that finishes a clip, return where its events are."""
        if isinstance(self._maker, Recorder):
            self._maker.see(frame)
        return self._advance(frame.time)

    def finish(self) -> dict[int, ClipLink] | None:
        """Finish any clip with what there is, as the feed has ended or broken off."""
        try:
            return self._advance(math.inf)
        finally:
            self._maker.close()

    def _advance(self, now: float) -> dict[int, ClipLink] | None:
        if (span := self._span) is None:
            return None
        span.start = span.events[0].first.time - self._plan.before
        span.end = span.events[-1].last.time + self._plan.after
        if self._is_under_way or now <= span.end + ROUNDING:
            if isinstance(self._maker, Recorder):
                self._maker.extend(span)
            return None
        self._span, name = None, clip_name(span.events[0])
        if links := self._maker.cut(span):
            (self._scratch / name).replace(self._folder / name)
        return links
