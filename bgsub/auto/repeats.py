"""Tell the frames that plainly show nothing new, so that they can keep an earlier frame's mask."""

from bgsub.auto.judge.candidates import cells_of, surprise
from bgsub.auto.judge.judge import Judge
from bgsub.auto.judge.noise import Noise
from bgsub.auto.planes import Planes

NOVELTY = 3.6
"""Deviations, over a cell: more than noise puts between two frames, and less than a candidate."""
LONGEST_RUN = 25
"""One frame in this many is always new, so that no mask is much older than a second."""


class Repeats:
    """Compares each frame with the last one that was new, so that slow changes add up."""

    def __init__(self, judge: Judge) -> None:
        # Pixels that are decided alone can change where no cell does.
        self._limit = NOVELTY**2 / max(judge.sensitivity, 1) ** 2 if judge.cleanup else 0.0
        self._last: tuple[Planes, Noise | None] | None = None
        self._count = 0

    def is_repeat(self, frame: Planes, noise: Noise | None) -> bool:
        """Take the next frame, and its scene's noise: None unless the two lie pixel on pixel."""
        is_due, self._count = self._count % LONGEST_RUN == 0, self._count + 1
        if not is_due and noise is not None and self._last and self._last[1] is noise:
            most = cells_of(surprise(frame, self._last[0], noise)).max()
            if most < self._limit:  # NaN, from an unobserved pixel, is never less
                return True
        self._last = frame, noise
        return False
