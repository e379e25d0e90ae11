"""From one frame and its background model to its mask. Every kind of run goes through `segment`."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple, TypeVar

import cv2
import numpy as np

from bgsub.arrays import Array, Image, Mask
from bgsub.auto.background.learner import from_one_frame
from bgsub.auto.background.model import BackgroundModel, ModelSet
from bgsub.auto.camera.warp import Warp
from bgsub.auto.classifier.classifier import SURE_LOGIT, Classifier
from bgsub.auto.classifier.noise import Noise
from bgsub.auto.classifier.points import mark_points
from bgsub.auto.frames import WorkingFrame
from bgsub.auto.outlines import trace_outlines
from bgsub.auto.planes import Planes, gaps_filled, resized, to_bytes
from bgsub.runtime.workers import lazy
from bgsub.separation.base import SeparatedFrame
from bgsub.separation.regions import regions_with

Blended = TypeVar("Blended", float, Array)

MISMATCH_LEVELS = 10.0
"""A pixel further than this from the background counts as unexplained. Sensor noise is less."""
_OTHER_VIEW_SHARE = 0.2
"""Another view's model is used if it explains this much more of the frame than objects could."""
_OUTLIER_RATIO = 6.0
"""Times the median size of a block's residual. For Gaussian noise, that is four deviations."""


def segment(
    frame: WorkingFrame,
    previous: Planes,
    models: ModelSet,
    classifier: Classifier,
    outlines: bool = True,
) -> "FrameResult":
    """Find the foreground of one frame. It changes no argument, so any thread may call it.

    `previous` is the frame before, at the working size. The first frame is its own.
    """
    fits, logits = [], []
    for views in _windows(frame, models):  # One, or two during a cross-fade.
        # 1. Align the frame with the model, and 2. light the model like the frame.
        fit = _best_fit(frame, views)
        fits.append(fit)
        if not classifier.refine:
            logits.append(fit.excess())
            continue
        # 3. Find the patches that differ from the background by more than noise.
        noise = fit.noise()
        candidates = classifier.candidates(fit.frame, fit.expected, noise)
        # 4. Classify each of their pixels with the network.
        before = fit.comparable(previous)
        scores = classifier.classify(fit.frame, fit.expected, noise, before, candidates)
        if not (frame.size.is_full or fit.warp):
            lumas = fit.frame[0], fit.expected[0]
            mark_points(candidates.squares, *lumas, noise.maps, SURE_LOGIT, scores)
        logits.append(_in_frame(scores, fit))

    # 5. Clean up: threshold with hysteresis, fill holes, and apply --roi and --min-area.
    small_mask = frame.size.restrict(classifier.mask(_blend(logits, models.fade)))
    # 6. Find the outlines again at the source's size.
    detail, is_refined = fit.model.detail, classifier.refine and classifier.cleanup
    if outlines and is_refined and detail and not frame.size.is_full:
        gain = fit.model.mean_gain(fit.brightness)
        traced = trace_outlines(frame, small_mask, detail.unlit, gain, fit.warp, candidates)
        mask = frame.within_bounds(traced)
    else:
        mask = frame.enlarge_mask(small_mask)
    brightness = _blend([fit.brightness for fit in fits], models.fade)
    given = frame, partial(np.asarray, previous), models, classifier
    return FrameResult.of(*given, mask, small_mask, brightness, fits)


class BackgroundFit(NamedTuple):
    """A frame beside the background that one model expects in it, in the model's coordinates."""

    model: BackgroundModel
    frame: Planes
    expected: Planes
    warp: Warp | None
    """Between the model's coordinates and the frame's."""
    seen: Mask | None
    """The model's pixels that the frame shows. None if it shows them all."""
    excluded: Mask | None
    """The frame's pixels that cannot be foreground: gaps, captions and sliding scenery."""
    brightness: float = 0.0
    """The mean luma of `expected`."""

    def to_frame(self, layers: Array) -> Array:
        return self.warp.to_frame(layers) if self.warp else layers

    def noise(self) -> Noise:
        """Return the model's noise, raised if this frame is noisier all over."""
        return self.model.noise.raised_to(self.frame[0], self.expected[0])

    def comparable(self, previous: Planes) -> Planes | None:
        """Return the previous frame if it lies on this one, pixel for pixel."""
        is_in_place = self.warp is None and self.seen is None
        return previous if is_in_place and not np.isnan(previous[0].max()) else None

    def residual(self) -> Array:
        """Return how far each of the frame's pixels is from the background, in levels."""
        return self.to_frame(abs(self.frame - self.expected).max(0))

    def excess(self) -> Array:
        """Return a map over the frame that is above zero on the support of the solver's S."""
        excess = self.to_frame(self.model.threshold.excess(self.frame, self.expected))
        return excess if self.excluded is None else np.where(self.excluded, np.float32(-1), excess)


def align(frame: WorkingFrame, model: BackgroundModel) -> BackgroundFit:
    """Warp a frame onto the model. Where the frame has no data, the background stands in."""
    planes, excluded, alignment = frame.planes, frame.gaps, model.alignment
    warp = alignment.warp_to(planes) if alignment else None
    if alignment and alignment.overlay is not None:
        excluded = alignment.overlay if excluded is None else excluded | alignment.overlay
    hidden = excluded
    if excluded is not None and frame.gaps is not None:
        # Pinholes in an object would mislead the network, so they are filled from around.
        broad = cv2.morphologyEx(excluded.view(np.uint8), cv2.MORPH_OPEN, np.ones((3, 3), np.uint8))
        planes, hidden = gaps_filled(planes), broad.view(bool)

    seen = warp.footprint(hidden) if warp else None if hidden is None else ~hidden
    if model.unknown is not None:
        seen = ~model.unknown if seen is None else seen & ~model.unknown
    if alignment and alignment.scenery is not None:
        excluded = alignment.scenery if excluded is None else excluded | alignment.scenery
    unlit = model.light.background
    if seen is not None:
        planes = warp.composite(planes, unlit, seen) if warp else np.where(seen, planes, unlit)
    return BackgroundFit(model, planes, unlit, warp, seen, excluded)


def fit_light(aligned: BackgroundFit) -> BackgroundFit:
    """Light the background like the frame: exposure, white balance, light modes and any drift."""
    model, frame, seen = aligned.model, aligned.frame, aligned.seen
    expected, brightness = model.light.relight(frame, seen)
    if seen is not None:  # Then the frame is `align`'s own copy.
        unseen = (~seen).view(np.uint8)
        for plane, lit in zip(frame, expected, strict=True):
            cv2.copyTo(lit, unseen, plane)
    if model.drift:
        drift, change = model.drift.follow(frame, expected)
        model, expected = model._replace(drift=drift), expected + change
    return aligned._replace(model=model, expected=expected, brightness=brightness)


@dataclass(frozen=True, eq=False, kw_only=True)
class FrameResult(SeparatedFrame):
    """The public `SeparatedFrame`, with the data at the working size that it is drawn from."""

    working: WorkingFrame = field(repr=False)
    previous: Callable[[], Planes] = field(repr=False)
    models: ModelSet = field(repr=False)
    classifier: Classifier = field(repr=False)
    small_mask: Mask = field(repr=False)
    brightness: float = field(repr=False)
    """The background's mean luma under this frame's light."""
    known_fits: Sequence[BackgroundFit] | None = field(repr=False)
    """None if another process has left them out, as quicker to make again than to send."""
    original: "FrameResult | None" = field(default=None, repr=False)
    """The earlier frame whose fits and mask this one reuses, if it shows nothing new."""

    @classmethod
    def of(
        cls,
        frame: WorkingFrame,
        previous: Callable[[], Planes],
        models: ModelSet,
        classifier: Classifier,
        mask: Mask,
        small_mask: Mask,
        brightness: float,
        fits: Sequence[BackgroundFit] | None,
    ) -> "FrameResult":
        """Join the arguments of `segment` with what it has found, here or in another process."""
        return cls(
            frame.number,
            frame.time,
            frame.image,  # type: ignore[arg-type]
            mask,
            planar=frame.planar,
            working=frame,
            previous=previous,
            models=models,
            classifier=classifier,
            small_mask=small_mask,
            brightness=brightness,
            known_fits=fits,
        )

    def reused_for(self, frame: WorkingFrame, models: ModelSet) -> "FrameResult":
        """Return the result of a later frame that differs from this one only by noise."""
        return replace(
            self,
            number=frame.number,
            time=frame.time,
            image=frame.image,  # type: ignore[arg-type]
            planar=frame.planar,
            working=frame,
            models=models,
            original=self,
        )

    @lazy
    def fits(self) -> Sequence[BackgroundFit]:
        """One fit, or two during a cross-fade."""
        if self.original:
            return self.original.fits
        return self.known_fits or _fits(self.working, self.models)

    def small_background(self) -> Planes:
        layers = [fit.to_frame(lit) for fit, lit in zip(self.fits, self._inpainted, strict=True)]
        return _blend(layers, (self.original or self).models.fade)

    @lazy
    def background(self) -> Image:
        frame, lights = (self.original or self).working, self._inpainted
        if frame.small.dtype != np.uint8:
            lights = [fit.model.inpainted(relit_exactly(fit)) for fit in self.fits]
        picture, *others = (
            fit.model.picture(lit, fit.warp, frame.size, self._is_colour)
            for fit, lit in zip(self.fits, lights, strict=True)
        )
        fade = (self.original or self).models.fade
        return (
            cv2.addWeighted(picture, 1 - fade, others[0], fade, 0, picture) if others else picture
        )

    @lazy
    def background_sketch(self) -> Image:
        if self.original:
            return self.original.background_sketch
        return to_bytes(self.small_background(), self._is_colour)

    @lazy
    def solver_mask(self) -> Mask:
        # The solver's masks follow the noise, so none can be reused.
        frame = self.working
        fits = _fits(frame, self.models) if self.original else self.fits
        support = _blend([fit.excess() for fit in fits], self.models.fade) > 0
        return frame.enlarge_mask(frame.size.within_roi(support))

    @lazy
    def mask_with_shadows(self) -> Mask:
        if self.original:
            return self.original.mask_with_shadows
        classifier = replace(self.classifier, shadows=False)
        logits = []
        for fit in self.fits:
            before = fit.comparable(self.previous())
            scores = classifier.logits(fit.frame, fit.expected, fit.noise(), before)
            logits.append(_in_frame(scores, fit))
        shaded = self.working.size.within_roi(classifier.mask(_blend(logits, self.models.fade)))
        return self.mask | self.working.enlarge_mask(regions_with(shaded, self.small_mask))

    @lazy
    def _inpainted(self) -> list[Planes]:
        """Each fit's expected background, as pictures show it."""
        if self.original:
            return self.original._inpainted
        return [fit.model.inpainted(fit.expected) for fit in self.fits]

    @property
    def _is_colour(self) -> bool:
        return (self.original or self).working.small.ndim == 3


def _fits(frame: WorkingFrame, models: ModelSet) -> list[BackgroundFit]:
    return [_best_fit(frame, views) for views in _windows(frame, models)]


def _windows(frame: WorkingFrame, models: ModelSet) -> list[Sequence[BackgroundModel]]:
    if not models.views:  # The frame is then its own background, and nothing in it is foreground.
        own = from_one_frame(np.nan_to_num(frame.planes), lighting=False)
        return [[own._replace(unknown=np.ones(frame.planes.shape[1:], bool))]]
    return [models.views, models.next_views] if models.next_views else [models.views]


def _best_fit(frame: WorkingFrame, views: Sequence[BackgroundModel]) -> BackgroundFit:
    """Fit the first view's model, and take another only if it explains far more of the frame."""
    best = fit_light(align(frame, views[0]))
    for model in views[1:]:
        if (unexplained := _unexplained(best)) > _OTHER_VIEW_SHARE:
            other = fit_light(align(frame, model))
            best = other if _unexplained(other) < unexplained - _OTHER_VIEW_SHARE else best
    return best


def relit_exactly(fit: BackgroundFit) -> Planes:
    """Fit the light again, without the blocks whose residual stands out from this frame's noise.

    The first fit is made for 8-bit footage, and its gain field takes in part of anything faint.
    """
    light, luma = fit.model.light, fit.frame[0] - fit.expected[0]
    blocks = abs(resized(luma, light.block_shape))
    is_noise = (blocks <= _OUTLIER_RATIO * np.median(blocks)).view(np.uint8)
    if (with_margin := cv2.erode(is_noise, np.ones((3, 3), np.uint8))).mean() > 0.5:
        is_noise = with_margin  # The wings of a spot lie in the blocks round it.
    seen = cv2.resize(is_noise, luma.shape[::-1], interpolation=cv2.INTER_NEAREST).view(bool)
    lit = light.relight(fit.frame, seen if fit.seen is None else seen & fit.seen).planes
    return lit + fit.model.drift.follow(fit.frame, lit)[1] if fit.model.drift else lit


def _unexplained(fit: BackgroundFit) -> float:
    return float(np.mean(fit.residual() > MISMATCH_LEVELS))


def _in_frame(logits: Array, fit: BackgroundFit) -> Array:
    """Bring logits back to the frame's coordinates, and rule out the pixels without evidence."""
    if fit.seen is not None:
        logits[~fit.seen] = -SURE_LOGIT
    if fit.warp:
        logits = fit.warp.to_frame(logits)
    if fit.excluded is not None:
        logits[fit.excluded] = -SURE_LOGIT
    return logits


def _blend(layers: Sequence[Blended], fade: float) -> Blended:
    return layers[0] if len(layers) == 1 else layers[0] + fade * (layers[1] - layers[0])
