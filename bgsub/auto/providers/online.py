"""The model of a live feed. It is learned from past frames, and again as they add up."""

import time
from collections.abc import Callable, Sequence
from concurrent.futures import Future, wait
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from bgsub.arrays import Image, Mask
from bgsub.auto.background.learner import ModelLearner, from_one_frame
from bgsub.auto.background.light import Drift, Light
from bgsub.auto.background.model import Alignment, BackgroundModel, ModelSet
from bgsub.auto.background.plate import with_plate
from bgsub.auto.background.views import ViewLearner
from bgsub.auto.camera.features import Features
from bgsub.auto.camera.mode import CameraMode, ReferenceFrame, has_shifted, live_camera_mode
from bgsub.auto.camera.warp import Canvas
from bgsub.auto.classifier.classifier import Classifier
from bgsub.auto.detail import with_detail
from bgsub.auto.frames import WorkingFrame
from bgsub.auto.planes import gaps_filled, to_planes
from bgsub.auto.providers.adaptation import (
    RECENT_SPACING,
    RecentFrames,
    absorb,
    ghosts_and_light,
    has_view_changed,
)
from bgsub.auto.providers.sampling import LONGEST_WINDOW, SampleBuffer
from bgsub.auto.segment import FrameResult
from bgsub.errors import InputError
from bgsub.media.decoding import MIN_FRAMES
from bgsub.runtime.workers import SideJob, Workers, reusing
from bgsub.separation.base import Diagnosis
from bgsub.separation.working_size import WorkingSize
from bgsub.settings.plan import AutoPlan, SegmentationPlan
from bgsub.solvers.solution import Solution

SAMPLES = 48
"""The most that are kept. It is fewer than offline, because a refit must keep up with the feed."""
_DETAIL_SAMPLES = 12
"""Full-size frames. Thinning leaves at least half, whose mean has 0.4 of a frame's noise."""
_REFIT_SHARE = 0.25
"""The model is learned again once this share of its time is new, so refits grow ever rarer."""
_YOUNG_FRAMES = 60
"""Past this age refits are slow and gain little, so each waits until the age has doubled."""
_WORK_PER_FRAME = 100_000
"""Pixels times samples. A refit is given one frame's time for this much: about 15 ms of a core."""
_OVERHEAD_SAMPLES = 4
"""A refit's fixed cost, counted in samples."""
_SHRINKING_FACTOR = 6
"""A refit for frames that were shrunk is given this many times as many frames. Tuned: with fewer,
calls have to wait for it, and with more the model is stale."""
_PACE_MARGIN = 1.15
"""A refit is expected to take this much longer than the last, so that it is seldom late."""
_KNOCK_SHARE, _KNOCK_GROWTH = 0.005, 1.5
"""A mask that grows at once by half, and by 0.5% of the frame, may be a knock to the camera."""
_KNOCK_SPACING = 24
"""Frames. Any large mask is checked about once a second, in case the camera sagged slowly."""
_PRIOR_LEVELS, _PRIOR_FRAMES = 2.5, 30
"""The noise assumed of a source's pixel, and its weight as a number of frames. Between key frames a
codec repeats a still picture, so a young model would otherwise find no noise at all."""
_MOST_DRIFT_FRAMES = 6
"""After repeats, the drift catches up by at most this many frames, so as to take in no object."""

_CAMERA_MOVES = Diagnosis(
    "camera-moved",
    "the camera moves, which only `bgsub run` can follow: fix it in place, or record it first",
)


class _Refit(NamedTuple):
    model: BackgroundModel
    mu_factor: float
    mode: CameraMode
    solution: Solution[Any]


class OnlineProvider:
    """For each frame: `advance`; then `models` and `realign`, unless it repeats; then `update`."""

    model: BackgroundModel
    classifier: Classifier
    _drift: Drift
    _refit_at: float

    def __init__(
        self, plan: AutoPlan, size: WorkingSize, plate: WorkingFrame | None, threads: int
    ) -> None:
        self.window = LONGEST_WINDOW if plan.window == "auto" else plan.window
        """The frames that it remembers. What stays for about that long becomes background."""
        self.revision = 0
        """Rises whenever the model or the classifier changes."""
        self.diagnosis: Diagnosis | None = None
        self.solution = Solution[Any](plan.segmentation.model.solver, None, (), converged=False)
        """That of the latest refit."""
        self._plan, self._plate = plan, plate
        self._sample_cost = size.width * size.height * (1 if size.scale == 1 else _SHRINKING_FACTOR)
        self._prior_noise = _PRIOR_LEVELS * size.scale
        self._refits = _RefitThread(threads)
        self._features_of = reusing(_features_of)
        self._mu_factor = 1.0
        """By how much a --mu of the user's changes the sensitivity."""
        self._mask: Mask | None = None
        self._frames = self._drift_frames = 0

    def advance(self, frame: WorkingFrame, learn: bool) -> None:
        """Count a frame, and switch to a refit's model if that is due."""
        if self._mask is None:
            self._restart([frame.small], frame)
        self._frames += 1
        if refit := self._refits.step() if learn else self._refits.finish():
            self._adopt(refit)
        self._drift_frames += learn

    def models(self) -> ModelSet:
        """Return the model, with room for the light to drift since the last classified frame."""
        frames, self._drift_frames = min(self._drift_frames, _MOST_DRIFT_FRAMES), 0
        model, lighting = self.model, self._plan.segmentation.stages.lighting
        if lighting and self._mask is not None and not model.alignment:
            model = model._replace(drift=self._drift.allowing(frames, self._mask))
        return ModelSet((model,))

    def realign(self, result: FrameResult) -> bool:
        """Start to align frames if this one shows that the camera was knocked, and say so."""
        before = 0 if self._mask is None else np.count_nonzero(self._mask)
        usual = _KNOCK_GROWTH * before if self._frames % _KNOCK_SPACING else 0
        mask, luma = result.small_mask, self.model.light.background[0]
        is_knocked = (
            self._plan.segmentation.stages.align
            and not self.model.alignment
            and np.count_nonzero(mask) > _KNOCK_SHARE * mask.size + usual
            and has_shifted(
                luma, self._features_of(self.model.light), gaps_filled(result.working.planes[0])
            )
        )
        self._drift = result.fits[0].model.drift or self._drift
        if is_knocked:
            alignment = Alignment(Canvas.around([], luma.shape), ReferenceFrame([luma], Workers(1)))
            self._use(self.model._replace(alignment=alignment))
        return bool(is_knocked)

    def update(self, result: FrameResult, learn: bool) -> None:
        """Take in a frame's result: keep a sample, absorb ghosts, and start a refit when due."""
        self._mask, frame = result.small_mask, result.working
        if not learn:
            return
        if self._frames > 1:
            self._buffer.offer(frame.small, self.window)
            self._offer_for_detail(frame)
        if self._frames % RECENT_SPACING == 0:
            self._recent.add(frame.small, frame.planes)
            self._adapt(result)
        age, images = self._buffer.age, self._buffer.samples
        if self._refits.is_idle and age >= self._refit_at and len(images) >= MIN_FRAMES:
            share = 1 if age > _YOUNG_FRAMES else _REFIT_SHARE
            self._refit_at = age + min(share * age, _REFIT_SHARE * self.window)
            self._absorbed: list[tuple[WorkingFrame, Mask]] = []
            job = partial(
                _refit,
                images,
                min(age, self.window) / len(images),
                self._frames_for_detail.samples,
                self._plan.segmentation,
                self._plate,
                self._prior_noise * (_PRIOR_FRAMES / (_PRIOR_FRAMES + age)) ** 0.5,
            )
            self._refits.start(job, (len(images) + _OVERHEAD_SAMPLES) * self._sample_cost)

    def forget(self) -> None:
        """Start again from the next frame."""
        self._mask = None

    def adjust(self, plan: AutoPlan) -> None:
        """Go on with another sensitivity."""
        self._plan = plan
        self._use(self.model)

    def _restart(self, images: Sequence[Image], frame: WorkingFrame) -> None:
        """Make do with the last of these as the background, until there has been a refit."""
        self._refits.drop()
        self._buffer, self._recent = SampleBuffer[Image](SAMPLES), RecentFrames()
        self._refit_at = MIN_FRAMES
        self._drift = Drift.zero(images[0].shape)
        for image in images:
            self._buffer.offer(image, self.window)
        stages = self._plan.segmentation.stages
        model = from_one_frame(gaps_filled(to_planes(images[-1], stages.colour)), stages.lighting)
        mended = model if self._plate is None else with_plate(model, self._plate.planes)
        if mended is None and not self._frames:
            raise InputError(
                f"{self._plan.plate} shows another view than the first frame: "
                "give --plate a picture that this camera took from the same place"
            )
        self._use(with_detail(mended or model, [frame], Workers(1), plate=self._plate))
        self._frames_for_detail = SampleBuffer[WorkingFrame](_DETAIL_SAMPLES)
        self._offer_for_detail(frame)

    def _offer_for_detail(self, frame: WorkingFrame) -> None:
        if self._frames_for_detail.offer(frame, self.window):
            frame.detach()

    def _use(self, model: BackgroundModel) -> None:
        plan = self._plan.segmentation
        self.classifier = Classifier.of(plan.stages, plan.sensitivity * self._mu_factor)
        self.model, self.revision = model, self.revision + 1

    def _adapt(self, result: FrameResult) -> None:
        """Act on what has lain still for a second and is no object. A refit would take minutes."""
        if not result.small_mask.any() or (still := self._recent.still()) is None:
            return
        frame, fit = result.working, result.fits[0]
        lit = fit.to_frame(fit.expected)  # Not inpainted, since a guess must not reach the masks.
        planes = gaps_filled(frame.planes)
        unlit = lit if self.model.alignment else self.model.light.background
        if has_view_changed(planes, lit, unlit, still):
            self._restart(list(self._recent.images), frame)
        elif (region := ghosts_and_light(planes, lit, result.small_mask, still)) is not None:
            self._buffer.replace(self._recent.pasted_over(self._buffer.samples, region))
            self._use(absorb(self.model, frame, region))
            if not self._refits.is_idle:  # That refit's samples still hold the ghost.
                frame.detach()
                self._absorbed.append((frame, region))

    def _adopt(self, refit: _Refit) -> None:
        model = refit.model
        for frame, region in self._absorbed:
            model = absorb(model, frame, region)
        self._mu_factor, self.solution = refit.mu_factor, refit.solution
        self._use(model)
        self._drift_frames = _MOST_DRIFT_FRAMES  # The new model explains the light in its own way.
        self.diagnosis = _CAMERA_MOVES if refit.mode is CameraMode.MOVING else None


def _features_of(light: Light) -> Features:
    return Features(light.background[0])


def _refit(
    images: Sequence[Image],
    spacing: float,
    frames: Sequence[WorkingFrame],
    plan: SegmentationPlan,
    plate: WorkingFrame | None,
    least_noise: float,
) -> _Refit:
    """Learn a model from samples, as an offline run does."""
    workers, mode = Workers(1), CameraMode.STATIC
    learner = ModelLearner(plan, workers)
    if plan.stages.align:
        lumas = [gaps_filled(to_planes(image)[0]) for image in images]
        mode = live_camera_mode(lumas, spacing, workers)
    shakes = mode in (CameraMode.SHAKING, CameraMode.MOVING)
    model = ViewLearner(learner, plan.stages.colour, workers).commonest_view(images, shakes)
    model = model._replace(noise=model.noise.at_least(least_noise))
    if plate is not None:
        model = with_plate(model, plate.planes) or model
    model = with_detail(model, frames, workers, plate=plate)
    return _Refit(model, learner.classifier.sensitivity / plan.sensitivity, mode, learner.solution)


class _RefitThread:
    """Runs one refit at a time beside the frames. Its result is used from a frame fixed beforehand.

    So the same frames always give the same masks, however fast the machine is. If frames come too
    fast for the refit, each of them waits a little.
    """

    def __init__(self, threads: int) -> None:
        self._is_alone = threads == 1
        self._future: Future[_Refit] | None = None
        self._pace = 0.01
        """The seconds that the last refit took for each of its frames."""
        self._frames = self._done = 0
        self._started = 0.0

    @property
    def is_idle(self) -> bool:
        return self._future is None

    def start(self, job: Callable[[], _Refit], work: int) -> None:
        self._frames = frames = -(-work // _WORK_PER_FRAME)
        self._done, self._started = 0, time.perf_counter()

        def timed() -> _Refit:
            start = time.perf_counter()
            result = job()
            self._pace = (time.perf_counter() - start) / frames
            return result

        self._future = SideJob.start(timed)
        if self._is_alone:
            wait([self._future])

    def step(self) -> _Refit | None:
        """Count a frame, and return the refit if it is due at this one."""
        if self._future is None:
            return None
        self._done += 1
        if self._done >= self._frames:
            return self.finish()
        due = self._started + _PACE_MARGIN * self._pace * self._done
        wait([self._future], min(max(due - time.perf_counter(), 0), 1.5 * self._pace))
        return None

    def finish(self) -> _Refit | None:
        """Wait for the refit, if there is one."""
        future, self._future = self._future, None
        return None if future is None else future.result()

    def drop(self) -> None:
        self._future = None
