"""Which values stand for black and white in input that is not 8-bit."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

import numpy as np

from bgsub.arrays import Array, Image

_USUAL_WHITES = (1, 2**8 - 1, 2**10 - 1, 2**12 - 1, 2**14 - 1, 2**16 - 1)
# Noise or resampling carries floats a little past their white.
_OVERSHOOT = 1.25
# A clip that fills less of its scale than this is stretched, as a thermal camera's must be.
_NARROW = 1 / 8
# Pixels that never change are taken for a sensor's stuck ones, if they are as rare as this.
_STUCK_SHARE = 0.01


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
        unobserved = 0
        for frame in frames:
            if frame.dtype.kind == "f" and not (finite := np.isfinite(frame)).all():
                unobserved += frame.size - int(np.count_nonzero(finite))
                frame = np.where(finite, frame, np.nan)
            lows, highs = np.fmin(lows, frame), np.fmax(highs, frame)
        counted = ~np.isnan(lows)
        if not counted.any():
            return cls(unobserved=unobserved)
        if (stuck := lows == highs).mean() <= _STUCK_SHARE and (counted & ~stuck).any():
            counted &= ~stuck
        return cls(*_scale(float(lows[counted].min()), float(highs[counted].max())), unobserved)

    def apply(self, frame: Array) -> Image:
        """Map a frame to float32 on [0, 1], with NaN in every channel of an unobserved pixel."""
        exact = frame.astype(np.result_type(frame.dtype, np.float32), order="C")
        if self.unobserved:
            finite = np.isfinite(exact)
            exact[~(finite.all(axis=2) if exact.ndim == 3 else finite)] = np.nan
        exact -= self.black
        exact /= self.white - self.black
        return exact.clip(0, 1, out=exact).astype(np.float32, copy=False)


def _scale(low: float, high: float) -> tuple[float, float]:
    usual = next((white for white in _USUAL_WHITES if high <= white * _OVERSHOOT), high)
    black, white = min(low, 0), max(usual, high)
    return (low, high) if 0 < high - low < (white - black) * _NARROW else (black, white)
