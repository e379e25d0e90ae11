"""The foreground's share through a clip, made small enough for a page."""

from array import array
from itertools import groupby

import numpy as np

from bgsub.arrays import Array
from bgsub.outputs.video_writer import MOST_TICKS_A_FRAME, TICKS_PER_SECOND

_MOST_BARS = 1000


class Timeline:
    """Each frame's number, time and share of foreground."""

    def __init__(self) -> None:
        self.numbers = array("q")
        self.times = array("d")
        self.shares = array("f")

    def add(self, number: int, time: float, share: float) -> None:
        self.numbers.append(number)
        self.times.append(time)
        self.shares.append(share)

    def time_of(self, number: int) -> float:
        """Return the time of a frame, or of the next one that is there."""
        return self.times[min(int(np.searchsorted(self.numbers, number)), len(self.times) - 1)]

    def video_times(self, numbers: list[int]) -> Array:
        """Return when report.mp4 shows some frames."""
        steps = np.diff(self._ticks(), prepend=0).clip(max=MOST_TICKS_A_FRAME)
        return steps.cumsum()[np.searchsorted(self.numbers, numbers)] / TICKS_PER_SECOND

    def bars(self) -> tuple[Array, Array]:
        """Return each bar's start time and its greatest share, so that no brief motion is lost."""
        frames = len(self.times)
        starts = np.linspace(0, frames, min(frames, _MOST_BARS), endpoint=False).astype(int)
        return np.asarray(self.times)[starts], np.maximum.reduceat(self.shares, starts)

    def for_player(self) -> dict[str, object]:
        """Return every frame's number and time, in the form that player.js unpacks."""
        return {
            "start": self.times[0],
            "ticksPerSecond": TICKS_PER_SECOND,
            "mostTicksAFrame": MOST_TICKS_A_FRAME,
            "ticks": _runs_of_steps(self._ticks()),
            "numbers": _runs_of_steps(np.asarray(self.numbers)),
        }

    def _ticks(self) -> Array:
        return np.rint((np.asarray(self.times) - self.times[0]) * TICKS_PER_SECOND).astype(np.int64)


def _runs_of_steps(values: Array) -> list[int | list[int]]:
    """Pack values as the steps between them, with [step, count] where a step repeats."""
    steps = np.diff(values, prepend=0).tolist()
    runs = ((step, sum(1 for _ in run)) for step, run in groupby(steps))
    return [step if count == 1 else [step, count] for step, count in runs]
