"""The default method with the interface of OpenCV's subtractors."""

import hashlib
import math
import pickle
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import Any, Unpack

import cv2
import numpy as np

from bgsub.arrays import Array, Image, Mask
from bgsub.auto.online import OnlineSegmenter
from bgsub.auto.providers.sampling import LONGEST_WINDOW
from bgsub.errors import InputError, SettingsError
from bgsub.media.decoding import check_frame_size
from bgsub.media.levels import Levels, LiveLevels
from bgsub.media.source import Frame
from bgsub.runtime.workers import serial_libraries
from bgsub.settings.fields import Settings
from bgsub.settings.keywords import SubtractorKeywords, documented
from bgsub.settings.plan import resolve_live
from bgsub.version import __version__

_LEAST_WINDOW = 8
_MOG2_THRESHOLD = 16.0
_FORMAT = 1
"""Of a pickled `Subtractor`. Raise it when the plain data in `__getstate__` changes."""
_OWN_FIELDS = {
    *("_settings", "_plan", "_detect_shadows", "_segmenter"),
    *("_form", "_range", "_ignored", "_notes"),
}
"""Any other attribute is a subclass's or the caller's, and is saved as it is."""
_RESTARTED = (
    "this Subtractor was saved by another version of bgsub, "
    "so it has started again from the saved background"
)


def _ignored(
    name: str, default: float
) -> tuple[Callable[["Subtractor"], float], Callable[["Subtractor", float], None]]:
    """Make the getter and the setter of a parameter of OpenCV's that has no meaning here."""

    def getter(self: "Subtractor") -> float:
        """Return the value that was set, or OpenCV's default. It has no effect."""
        return self._ignored.get(name, default)

    def setter(self: "Subtractor", value: float, /) -> None:
        """Accept a value, as OpenCV does. It has no effect."""
        self._ignored[name] = value

    return getter, setter


@documented
class Subtractor:
    """A background subtractor for live frames, with the interface of OpenCV's MOG2.

    `apply` returns each frame's mask at once, from that frame and earlier ones. The camera must
    stay in place. Call one object from one thread at a time. It can be pickled, copied or forked,
    and the twin then gives the same masks.

    MOG2's and KNN's other getters and setters, such as `setShadowValue` and `setNMixtures`, are
    accepted and ignored.

    Args:
        history: The number of frames to remember. It sets `window`, to at least 8. As in OpenCV,
            0 or less stands for the default.
        varThreshold: Sets `sensitivity` to 16 / `varThreshold`, within 0.1 to 10. As in OpenCV,
            0 or less stands for the default.
        detectShadows: Accepted and ignored: shadows are 0 in the mask, and never 127. To count
            them as foreground, give `shadows=False`.
        **settings: The keywords of `bgsub.separate` that apply live. None stands for the default.
            `preset="paper"` and `camera="moving"` need the whole clip, and are refused.
            `threads=1` also keeps OpenCV and BLAS to one thread during each call.

    Raises:
        SettingsError: A keyword is unknown, out of range, or does not apply live.

    Example:
        >>> import bgsub
        >>> import numpy as np
        >>> frames = np.random.default_rng(0).integers(100, 106, (10, 48, 64, 3), np.uint8)
        >>> frames[-1, 20:28, 30:38] = 220
        >>> model = bgsub.Subtractor(history=500, min_area=10)
        >>> masks = [model.apply(frame) for frame in frames]
        >>> int(masks[-1][24, 34]), int(masks[-1][0, 0])
        (255, 0)
    """

    def __init__(
        self,
        history: int | None = None,
        varThreshold: float | None = None,
        detectShadows: bool = True,
        **settings: Unpack[SubtractorKeywords],
    ) -> None:
        self._settings = Settings.parse(settings)
        self._plan = resolve_live(self._settings)
        self._detect_shadows = detectShadows
        self._segmenter: OnlineSegmenter | None = None
        self._form: tuple[tuple[int, ...], np.dtype[Any]] = (), np.dtype(np.uint8)
        self._range = LiveLevels()
        self._ignored: dict[str, float] = {}
        self._notes: list[str] = []
        if history is not None and history > 0:
            self.setHistory(history)
        if varThreshold is not None and varThreshold > 0:
            self.setVarThreshold(varThreshold)

    def apply(self, image: Array, fgmask: Array | None = None, learningRate: float = -1) -> Array:
        """Segment the next frame, and learn from it.

        Args:
            image: A BGR, BGRA or grey frame, of the same size and type as the earlier ones.
            fgmask: An array to fill and return, if it has the mask's shape and type.
            learningRate: A negative rate remembers `window` frames. 0 learns nothing from this
                frame, and 1 starts again from it. Between them, 1 / `learningRate` frames are
                remembered.

        Returns:
            The mask: uint8 at the frame's size, with 255 on the foreground and 0 elsewhere.

        Raises:
            InputError: The frame is no picture, or differs from the earlier ones in size or type.
                The model is then unchanged.
            SettingsError: `learningRate` is not a number.
        """
        frame = self._checked(image)
        if not isinstance(learningRate, int | float | np.number) or math.isnan(learningRate):
            raise SettingsError(f"learningRate cannot be {learningRate!r}: give a number up to 1")
        # These limits hold for the whole process, so they are set only on request.
        with serial_libraries() if self._settings.threads == 1 else nullcontext():
            mask = self._segment(frame, float(learningRate))
        self._form = image.shape, image.dtype
        return _into(fgmask, mask.view(np.uint8) * np.uint8(255))

    def getBackgroundImage(self, backgroundImage: Array | None = None) -> Array | None:
        """Return the background in the last frame's light, size and type; None before a frame."""
        if not (self._segmenter and (latest := self._segmenter.latest)):
            return None
        dtype = self._form[1]
        if dtype == np.uint8:
            picture = cv2.convertScaleAbs(latest.background, alpha=255)
        else:
            levels = self._range.levels or Levels()
            picture = levels.black + (levels.white - levels.black) * latest.background
            if dtype.kind != "f":
                picture = picture.round().clip(np.iinfo(dtype).min, np.iinfo(dtype).max)
        bgr = picture[..., ::-1] if picture.ndim == 3 else picture
        return _into(backgroundImage, np.array(bgr, dtype))

    @property
    def warnings(self) -> list[str]:
        """What is wrong with the footage at present, and whether a saved model was given up."""
        diagnosis = self._segmenter.provider.diagnosis if self._segmenter else None
        return self._notes + ([diagnosis.message] if diagnosis else [])

    def clear(self) -> None:
        """Forget the background model. The next frame may have any size and type."""
        self._segmenter, self._range, self._notes = None, LiveLevels(), []

    def getHistory(self) -> int:
        window = self._plan.method.window
        return LONGEST_WINDOW if window == "auto" else window

    def setHistory(self, history: int) -> None:
        self._change(window=max(history, _LEAST_WINDOW) if history > 0 else "auto")

    def getVarThreshold(self) -> float:
        return _MOG2_THRESHOLD / self._plan.method.segmentation.sensitivity

    def setVarThreshold(self, varThreshold: float) -> None:
        threshold = max(varThreshold, _MOG2_THRESHOLD / 10) if varThreshold > 0 else _MOG2_THRESHOLD
        self._change(sensitivity=max(_MOG2_THRESHOLD / threshold, 0.1))

    def getDetectShadows(self) -> bool:
        return self._detect_shadows

    def setDetectShadows(self, detectShadows: bool) -> None:
        self._detect_shadows = detectShadows

    getShadowValue, setShadowValue = _ignored("ShadowValue", 127)
    getShadowThreshold, setShadowThreshold = _ignored("ShadowThreshold", 0.5)
    getNMixtures, setNMixtures = _ignored("NMixtures", 5)
    getBackgroundRatio, setBackgroundRatio = _ignored("BackgroundRatio", 0.9)
    getVarThresholdGen, setVarThresholdGen = _ignored("VarThresholdGen", 9.0)
    getVarInit, setVarInit = _ignored("VarInit", 15.0)
    getVarMin, setVarMin = _ignored("VarMin", 4.0)
    getVarMax, setVarMax = _ignored("VarMax", 75.0)
    getComplexityReductionThreshold, setComplexityReductionThreshold = _ignored(
        "ComplexityReductionThreshold", 0.05
    )
    getDist2Threshold, setDist2Threshold = _ignored("Dist2Threshold", 400.0)
    getNSamples, setNSamples = _ignored("NSamples", 7)
    getkNNSamples, setkNNSamples = _ignored("kNNSamples", 2)

    def __getstate__(self) -> dict[str, Any]:
        """Give plain data that any later version can read, and the model as this one holds it."""
        settings = {key: getattr(self._settings, key) for key in self._settings.given()}
        levels = self._range.levels
        return {
            "format": _FORMAT,
            "settings": {k: str(v) if isinstance(v, Path) else v for k, v in settings.items()},
            "detect_shadows": self._detect_shadows,
            "ignored": dict(self._ignored),
            "shape": self._form[0],
            "dtype": self._form[1].str,
            "levels": levels and (levels.black, levels.white),
            "background": self.getBackgroundImage(),
            "code": _code_digest(),
            "model": pickle.dumps((self._segmenter, self._range), pickle.HIGHEST_PROTOCOL),
            "others": {key: value for key, value in vars(self).items() if key not in _OWN_FIELDS},
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        if (found := state.get("format")) != _FORMAT:
            raise InputError(
                f"this Subtractor was saved in format {found}, and this version of bgsub reads "
                f"format {_FORMAT}: upgrade bgsub, or make a new Subtractor"
            )
        Subtractor.__init__(self, detectShadows=state["detect_shadows"], **state["settings"])
        vars(self).update(state["others"])
        self._ignored = state["ignored"]
        if state["code"] == _code_digest():
            self._segmenter, self._range = pickle.loads(state["model"])
        elif state["background"] is not None:
            self._range = LiveLevels(state["levels"] and Levels(*state["levels"]))
            self._segment(state["background"], -1)
            self._notes = [_RESTARTED]
        self._form = state["shape"], np.dtype(state["dtype"])

    def _segment(self, frame: Array, rate: float) -> Mask:
        if (segmenter := self._segmenter) is None:
            height, width = frame.shape[:2]
            segmenter = OnlineSegmenter(width, height, frame.ndim == 3, *self._plan)
        scaled, provider = self._on_our_scale(frame, segmenter, rate), segmenter.provider
        small = _as_rgb(segmenter.size.shrink(scaled))  # Converting is quicker when small.
        view = scaled[..., ::-1] if scaled.ndim == 3 else scaled
        working = segmenter.working_frame(Frame(0, 0.0, partial(_as_rgb, scaled)), small, view)
        if rate >= 1:
            provider.forget()
        provider.window = self.getHistory()
        if 0 < rate < 1:
            provider.window = max(_LEAST_WINDOW, round(min(1 / rate, 1e9)))
        result = segmenter.separate(working, learn=rate != 0)
        self._segmenter = segmenter
        return result.mask

    def _change(self, **changes: Any) -> None:
        self._settings = self._settings.replace(**changes)
        self._plan = resolve_live(self._settings)
        if self._segmenter is not None:
            self._segmenter.provider.adjust(self._plan.method)

    def _checked(self, image: object) -> Array:
        """Return the frame as height × width (× BGR), or raise before anything has changed."""
        if not isinstance(image, np.ndarray):
            ended = ": the video may have ended, so check what `read` returns" * (image is None)
            kind = "None" if image is None else f"a {type(image).__name__}"
            raise InputError(f"the frame is {kind}{ended or ': give a NumPy array'}")
        is_picture = image.ndim == 2 or (image.ndim == 3 and image.shape[2] in (1, 3, 4))
        if not is_picture or not image.size or image.dtype.kind not in "uif":
            raise InputError(
                f"the frame is {_described(image.shape, image.dtype)}: "
                "give numbers as height × width, or height × width × 3 for BGR"
            )
        if self._segmenter is not None and (image.shape, image.dtype) != self._form:
            raise InputError(
                f"this frame is {_described(image.shape, image.dtype)}, and the earlier ones "
                f"were {_described(*self._form)}: convert it, or use a new Subtractor"
            )
        check_frame_size(image.shape[1], image.shape[0], "the frame")
        return image if image.ndim == 2 else image[..., :3] if image.shape[2] > 1 else image[..., 0]

    def _on_our_scale(self, frame: Array, segmenter: OnlineSegmenter, rate: float) -> Image:
        """Map a deep frame to [0, 1]. When the map has to change, the model starts again."""
        if frame.dtype == np.uint8:
            return frame
        if rate >= 1:
            self._range = LiveLevels()
        foreground = segmenter.latest.mask if segmenter.latest else None
        if (rate != 0 or not self._range.levels) and self._range.follow(frame, foreground):
            segmenter.provider.forget()
        levels = self._range.levels or Levels.survey([frame])
        return replace(levels, unobserved=frame.dtype.kind == "f").apply(frame)


@cache
def _code_digest() -> str:
    """Identify this very code: the model's classes are private, and change between releases."""
    package = Path(__file__).parent
    files = sorted(package.rglob("*.py"))
    return hashlib.sha256(
        b"".join([__version__.encode(), *map(Path.read_bytes, files)])
    ).hexdigest()


def _as_rgb(frame: Image) -> Image:
    """Always a copy, since the caller may fill the same array with the next frame."""
    return cv2.cvtColor(frame, cv2.COLOR_BGR2RGB) if frame.ndim == 3 else frame.copy()


def _into(given: Array | None, result: Array) -> Array:
    """Fill the caller's array if it fits, as OpenCV does."""
    if isinstance(given, np.ndarray) and (given.shape, given.dtype) == (result.shape, result.dtype):
        given[:] = result
        return given
    return result


def _described(shape: tuple[int, ...], dtype: np.dtype[Any]) -> str:
    if len(shape) not in (2, 3):
        return f"{dtype} of shape {shape}"
    channels = f"{shape[2]} channels" if len(shape) == 3 else "grey"
    return f"{shape[1]} × {shape[0]} ({channels}, {dtype})"
