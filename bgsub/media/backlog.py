"""The bounded queue between the thread that receives a feed and the one that judges it."""

import threading
from collections import deque
from dataclasses import dataclass, field
from typing import Any

import av

from bgsub.media.container import Timed

_MOST_FRAMES = 64
_MOST_PIXELS = 16 * 1920 * 1080
_MOST_PACKETS = 2000


@dataclass
class Arrival:
    """A decoded frame, with the packets that have come since the last."""

    number: int
    time: float
    frame: av.VideoFrame
    packets: list[Timed] = field(default_factory=list)


class Backlog:
    """When it is full, the sender waits if it can. Otherwise the oldest frame is dropped."""

    def __init__(self) -> None:
        self.dropped = 0
        self._items: deque[Any] = deque()
        self._changed = threading.Condition()

    def put(self, item: object, may_wait: bool = False) -> None:
        with self._changed:
            if isinstance(item, Arrival):
                room = min(_MOST_FRAMES, 2 + _MOST_PIXELS // (item.frame.width * item.frame.height))
                if may_wait:
                    self._changed.wait_for(lambda: len(self._items) < room)
                self._items.append(item)
                if len(self._items) > room:
                    self._drop_oldest()
            else:
                self._items.append(item)
            self._changed.notify_all()

    def take(self, timeout: float) -> object:
        """Return the oldest item, or None if none comes in time."""
        with self._changed:
            if not self._changed.wait_for(lambda: self._items, timeout):
                return None
            self._changed.notify_all()
            return self._items.popleft()

    def _drop_oldest(self) -> None:
        at = next(at for at, item in enumerate(self._items) if isinstance(item, Arrival))
        oldest = self._items[at]
        del self._items[at]
        self.dropped += 1
        # Its packets go on, so that a clip has every frame.
        if at < len(self._items) and isinstance(heir := self._items[at], Arrival):
            heir.packets = [*oldest.packets, *heir.packets][-_MOST_PACKETS:]
