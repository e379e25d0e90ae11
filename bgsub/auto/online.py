"""The default method on frames as they come. `Subtractor` and `bgsub watch` both use it."""

from dataclasses import replace

from bgsub.arrays import Image
from bgsub.auto.background.model import ModelSet
from bgsub.auto.frames import DEFAULT_MIN_AREA, RepeatDetector, WorkingFrame
from bgsub.auto.planes import Planes
from bgsub.auto.providers.online import OnlineProvider
from bgsub.auto.segment import FrameResult, segment
from bgsub.media.open import read_plate
from bgsub.media.source import Frame
from bgsub.separation.working_size import WorkingSize, auto_scale
from bgsub.settings.plan import AutoPlan

_WORKING_PIXELS = 360 * 240
"""Fewer than for a recording, because the model is learned again and again beside the frames."""


class OnlineSegmenter:
    """Segments frames of one size, each from itself and earlier ones."""

    def __init__(self, width: int, height: int, colour: bool, plan: AutoPlan, threads: int) -> None:
        given = plan.size.scale
        scale = auto_scale(width, height, _WORKING_PIXELS) if given == "auto" else given
        self.size = WorkingSize(width, height, replace(plan.size, scale=scale), DEFAULT_MIN_AREA)
        self._use_colour = plan.segmentation.stages.colour
        plate = None
        if plan.plate is not None:
            picture = read_plate(plan.plate, width, height)
            plate = WorkingFrame(Frame(0, 0, picture.view), self.size, colour and self._use_colour)
        self.provider = OnlineProvider(plan, self.size, plate, threads)
        self.latest: FrameResult | None = None
        """The result of the last frame that was classified, and no mere repeat."""
        self._revision = -1
        self._previous: Planes | None = None

    def working_frame(
        self, frame: Frame, small: Image | None = None, native: Image | None = None
    ) -> WorkingFrame:
        return WorkingFrame(frame, self.size, self._use_colour, small, native)

    def separate(self, frame: WorkingFrame, learn: bool = True) -> FrameResult:
        """Take the next frame. Its picture may be kept, and must not be changed afterwards."""
        provider = self.provider
        provider.advance(frame, learn)
        if self._revision != provider.revision:
            self._revision, self._repeats = provider.revision, RepeatDetector(provider.classifier)

        previous = frame.planes if self._previous is None else self._previous
        self._previous, current = frame.planes, ModelSet((provider.model,))
        if self._repeats.is_repeat(frame, current.steady_noise) and self.latest:
            result = self.latest.reused_for(frame, current)
        else:
            result = segment(frame, previous, provider.models(), provider.classifier)
            if provider.realign(result):
                result = segment(frame, previous, provider.models(), provider.classifier)
            self.latest = result
        provider.update(result, learn)
        return result
