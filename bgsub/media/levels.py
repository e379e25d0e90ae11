"""Which values stand for black and white in input that is not 8-bit."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

import cv2
import numpy as np

from bgsub.arrays import Array, Image

_USUAL_WHITES = (1, 2**8 - 1, 2**10 - 1, 2**12 - 1, 2**14 - 1, 2**16 - 1)
# Noise or resampling carries floats a little past their white.
_OVERSHOOT = 1.25
# A clip that fills less of its scale than this is stretched, as a thermal camera's must be.
_NARROW = 1 / 8
# So is one whose darkest value is this share of its brightest: that is an offset, and not light.
_OFFSET = 0.6
# Pixels that never change may be stuck, or a border, if they are as rare as this.
_STUCK_SHARE = 0.25
# A stuck or lone pixel is a fault if it lies further out than this many times the others' range.
_FAR = 2


@dataclass(frozen=True)
class Levels:
    """One linear map onto [0, 1] for a whole clip."""

    black: float = 0.0
    white: float = 1.0
    unobserved: int = 0
    """How many values were NaN or infinite."""

    @classmethod
    def survey(cls, frames: Iterable[Array]) -> Self:
        """Choose the levels from frames of one shape."""
        lows = highs = np.array(np.nan, np.float32)
        unobserved, blanks = 0, set()
        for frame in frames:
            if frame.dtype.kind == "f" and not (finite := np.isfinite(frame)).all():
                unobserved += frame.size - int(np.count_nonzero(finite))
                frame = np.where(finite, frame, np.nan)
            if frame.min() == frame.max():  # a dropped frame, or a thermal camera's shutter
                blanks.add(float(frame.min()))
            else:
                lows, highs = np.fmin(lows, frame), np.fmax(highs, frame)
        if not np.isnan(lows).all():
            return cls(*_scale(*_sound_range(lows, highs)), unobserved)
        return cls(*_scale(min(blanks, default=0), max(blanks, default=0)), unobserved)

    def apply(self, frame: Array) -> Image:
        """Map a frame to float32 on [0, 1], with NaN in every channel of an unobserved pixel."""
        exact = frame.astype(np.result_type(frame.dtype, np.float32), order="C")
        if self.unobserved:
            finite = np.isfinite(exact)
            exact[~(finite.all(axis=2) if exact.ndim == 3 else finite)] = np.nan
        exact -= self.black
        exact /= self.white - self.black
        return exact.clip(0, 1, out=exact).astype(np.float32, copy=False)


def _sound_range(lows: Array, highs: Array) -> tuple[float, float]:
    """The range of all pixels' lowest and highest values, less a sensor's faults."""
    seen, stuck = ~np.isnan(lows), lows == highs
    sound = seen & ~stuck if stuck.sum() <= _STUCK_SHARE * seen.sum() else seen
    centre = np.median(lows[sound])
    low, high = (
        cv2.medianBlur(np.where(sound, ends - centre, 0).astype(np.float32), 3)
        for ends in (lows, highs)
    )
    first, last = float(low.min()), float(high.max())
    reach = _FAR * (last - first) or np.inf
    values = np.concatenate([lows[seen], highs[seen]])
    values = values[(centre + first - reach <= values) & (values <= centre + last + reach)]
    return float(values.min()), float(values.max())


def _scale(low: float, high: float) -> tuple[float, float]:
    usual = next((white for white in _USUAL_WHITES if high <= white * _OVERSHOOT), high)
    black, white = min(low, 0), max(usual, high)
    stretch = high - low < (white - black) * _NARROW or low > _OFFSET * high
    return (low, high) if stretch and high > low else (black, white)
