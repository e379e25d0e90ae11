"""Learns a background model from aligned samples.

1. `survey` gives each sample its exposure, and a weight at each pixel.
2. The solver finds the background: the low-rank part L of a robust PCA of the samples.
3. `light_modes` finds the patterns in which its light changes.
4. Some samples are classified against it, and the noise is measured outside their masks.
5. If those masks show persistent foreground, or a crowd, it is taken out, and step 4 is repeated.
6. What no sample shows is inpainted, for pictures only.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import cv2
import numpy as np

from bgsub.arrays import Array, Mask
from bgsub.auto.background.crowd import Ground, without_spots
from bgsub.auto.background.light import Light
from bgsub.auto.background.light_modes import learn_light, low_rank_light
from bgsub.auto.background.model import BackgroundModel, Threshold
from bgsub.auto.background.persistent import Repair, persistent_region, without_subject
from bgsub.auto.background.survey import OUTLIER_DEVIATIONS, Survey, contrast_of, survey
from bgsub.auto.background.unseen import hidden_in, inpainting_for, unconfirmed
from bgsub.auto.classifier.classifier import Classifier
from bgsub.auto.classifier.noise import SPARSE, Noise, first_guess, flicker_of, refined
from bgsub.auto.planes import PLANE_NOISE, WHITE, Planes, blurred, resized
from bgsub.fitting.main_model import penalty_of, rounded, solver_of
from bgsub.iterates.colour import ColourIterates
from bgsub.media.decoding import MIN_FRAMES
from bgsub.model.problem import ColourProblem
from bgsub.runtime.jit import kernel
from bgsub.runtime.resources import require_memory
from bgsub.runtime.workers import Workers
from bgsub.separation.regions import grown, regions_with
from bgsub.settings.plan import LowRankModel, MainModel, SegmentationPlan
from bgsub.solvers.exact_colour import solve_colours
from bgsub.solvers.solution import Callback, Solution

_SOLVER_STARTS, _BRIEF_SOLVER_STARTS = 8, 4
"""The samples from which the exact solver starts. The weights have all but chosen the surface, so
few are needed, and each one costs time."""
_CLASSIFIED_SAMPLES, _BRIEF_CLASSIFIED_SAMPLES = 32, 9
"""The samples that the noise is measured on. More are steadier, but each needs the network."""
_SAMPLE_SEED_LOGIT, _SAMPLE_GROW_LOGIT = 2.0, -2.5
"""The hysteresis for the samples' masks. It grows further than for frames, since a missed part of
an object would count as noise. Tuned: a lower limit leaves few pixels to measure."""
_BUSY_SHARE, _MISSED_FACTOR = 0.1, 2.5
"""A place is busy if this share of the samples has an object there. A residual is large at this
many times the limit of the noise. Tuned: lower values take the leaves beside a road for objects."""
_FRINGE_KERNEL = np.ones((5, 5), np.uint8)
"""Those masks are dilated by two pixels, as an object's fringe and contact shadow are not noise."""
_NOISE_PER_GRAIN, _NOISE_PER_EDGE = 2.5, 0.06
"""A single frame's noise is guessed as these multiples of its median fine detail, and of each
edge's height, since edges tremble. Tuned: less gives false objects, and more misses faint ones."""


class ModelLearner:
    """Learns one model after another. The first sets the objective's parameters for all."""

    solution: Solution[Any]
    """The first model's, unless a later one did not converge."""

    def __init__(
        self,
        plan: SegmentationPlan,
        workers: Workers,
        callback: Callback | None = None,
        sample_classifier: Classifier | None = None,
    ) -> None:
        """`sample_classifier` stands in for the network while that is being trained."""
        self.chosen: dict[str, Any] = {}
        self.classifier = Classifier.of(plan.stages, plan.sensitivity)
        """For the masks. Its sensitivity follows a μ that the user gave."""
        self._model, self._stages = plan.model, plan.stages
        self.workers, self._callback = workers, callback
        # A lenient classifier would let objects into the model, whatever the masks are to show.
        self._sample_classifier = sample_classifier or Classifier(cleanup=plan.stages.cleanup)
        # In training, the network is to meet the crowds that this step would miss.
        self._finds_crowds = plan.stages.weights and sample_classifier is None
        self._typical_noise = 0.0

    def __getstate__(self) -> dict[str, Any]:
        """A copy in another process has no threads, no callback and no solution yet."""
        own = {"workers", "_callback", "solution"}
        return {name: value for name, value in vars(self).items() if name not in own}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, workers=Workers(1), _callback=None)

    @property
    def is_calibrated(self) -> bool:
        """Whether it has learned a model. A copy then learns the same models as it would."""
        return bool(self._typical_noise)

    def learn(
        self, samples: Array, seen: Mask | None = None, brief: bool = False
    ) -> BackgroundModel:
        """Take samples × 3 × height × width. Pixels not `seen` are filled in, in that array.

        A `brief` model is one of many, and is learned more quickly: without light modes.
        """
        stages, workers = self._stages, self.workers
        hidden = np.zeros(samples.shape[2:], bool)
        if seen is not None:
            hidden = hidden_in(seen, np.isnan(samples[0, 0]))
            fill_gaps(samples, seen)
        coarse = survey(samples, stages.lighting, stages.weights, workers)
        if not self.is_calibrated:
            self._calibrate(float(np.median(coarse.noise)))
        is_warped = seen is not None
        light = self._fit(samples, coarse, brief, is_warped)

        count = min(len(samples), _BRIEF_CLASSIFIED_SAMPLES if brief else _CLASSIFIED_SAMPLES)
        some = [samples[at] for at in np.linspace(0, len(samples) - 1, count).astype(int)]
        # Shadows do not belong in the noise either.
        with_shadows = replace(self._sample_classifier, shadows=False)
        given = coarse.contrast, is_warped, with_shadows, workers
        classified = _ClassifiedSamples(some, light, *given)
        if repair := classified.repair(light.background):
            light = Light(repair.background, light.modes, light.follow)
            classified = _ClassifiedSamples(some, light, *given)
        ground = classified.without_spots(light.background) if self._finds_crowds else None
        if ground:
            light = Light(ground.planes, None if ground.is_crowded else light.modes, light.follow)
            classified = _ClassifiedSamples(some, light, *given)
        if self._finds_crowds:
            classified.complete_in_busy_places()
        is_uniform = (ground and ground.is_crowded) or not stages.local_noise
        noise = classified.noise().uniform() if is_uniform else classified.noise()
        unknown = None if seen is None else seen.sum(0) < MIN_FRAMES
        threshold = self._threshold(coarse, samples.shape)
        noise = noise.capped_in(repair.region) if repair else noise
        if brief and seen is not None:
            hidden |= unconfirmed(light.background, samples, seen)
        blank = None if seen is None else ~np.asarray(seen.any(0))
        inpainting = inpainting_for(light, samples, repair, hidden, blank)
        return BackgroundModel(light, noise, threshold, unknown, inpainting)

    def _threshold(self, coarse: Survey, shape: tuple[int, ...]) -> Threshold:
        model, chosen = self._model, self.chosen
        if isinstance(model, LowRankModel):
            return Threshold(WHITE * chosen["sparse_weight"] / chosen["fit_weight"], per_plane=True)
        levels = WHITE * penalty_of(model).threshold(chosen["mu"])
        if model.background != "static" or not self._stages.local_noise:
            return Threshold(levels, per_plane=model.background != "static")
        return Threshold(levels / self._typical_noise * resized(coarse.noise, shape))

    def _fit(self, samples: Array, coarse: Survey, brief: bool, is_warped: bool) -> Light:
        model = replace(self._model, **self.chosen)
        weights = resized(coarse.weights, samples.shape)
        if isinstance(model, MainModel) and model.background == "static":
            solution = self._solve_static(model, samples, weights, coarse, brief)
            light = Light(solution.value.reshape(samples.shape[1:]), follow=self._stages.lighting)
            if self._stages.lighting and not brief:
                light = self._with_modes(light, samples, coarse.contrast, is_warped)
        else:
            light, solution, self.chosen = low_rank_light(
                samples, weights, model, self._stages.lighting, self.workers, self._callback
            )
        if not hasattr(self, "solution") or not solution.converged:
            self.solution = solution
        return light

    def _calibrate(self, typical_noise: float) -> None:
        """Set μ from the noise, or scale the sensitivity to match a μ of the user's."""
        self._typical_noise = typical_noise
        if isinstance(self._model, LowRankModel):
            return
        penalty = penalty_of(self._model)
        usual = rounded(penalty.mu_for_threshold(OUTLIER_DEVIATIONS * typical_noise / WHITE))
        self.chosen["mu"] = mu = usual if self._model.mu == "auto" else self._model.mu
        factor = penalty.threshold(usual) / penalty.threshold(mu)
        self.classifier = replace(self.classifier, sensitivity=self.classifier.sensitivity * factor)

    def _solve_static(
        self, model: MainModel, samples: Array, weights: Array, coarse: Survey, brief: bool
    ) -> Solution[Array]:
        stages, workers, count = self._stages, self.workers, len(samples)
        # In these units white is 1 at the typical pixel, and all pixels have the same noise.
        noise = resized(coarse.noise, samples.shape).ravel() / self._typical_noise
        units = WHITE * PLANE_NOISE * (noise if stages.local_noise else np.ones_like(noise))
        flat = samples.reshape(count, 3, -1), weights.reshape(count, -1), units
        problem = ColourProblem(*flat, penalty_of(model), self.chosen["mu"], coarse.corrections)
        if model.solver == "exact":
            stride = -(-count // (_BRIEF_SOLVER_STARTS if brief else _SOLVER_STARTS))
            return solve_colours(problem, workers, stride if stages.weights else 1)
        require_memory(5 * samples.nbytes, f"--solver {model.solver}", "lower --scale")
        return solver_of(model).run(ColourIterates(problem, workers), self._callback)

    def _with_modes(self, plain: Light, samples: Array, contrast: float, is_warped: bool) -> Light:
        some = samples[:: -(-len(samples) // _CLASSIFIED_SAMPLES)]

        def objects(light: Light) -> Mask:
            given = contrast, is_warped, self._sample_classifier, self.workers
            return np.stack(_ClassifiedSamples(list(some), light, *given).masks)

        return learn_light(some, plain, objects, self.workers)


def from_one_frame(frame: Planes, lighting: bool) -> BackgroundModel:
    """Take one frame as the background, and guess its noise from its grain and edges."""
    contrast = contrast_of(frame[:1])
    grain = np.median(abs(frame - [blurred(plane, 1) for plane in frame])[:, ::3, ::3], (1, 2))
    luma, chroma = (
        0.5 + contrast / 100 + _NOISE_PER_GRAIN * float(part.max()) for part in np.split(grain, [1])
    )
    edges = _NOISE_PER_EDGE * cv2.morphologyEx(
        frame[0], cv2.MORPH_GRADIENT, np.ones((3, 3), np.uint8)
    )
    maps = np.stack([luma + edges, luma + edges, chroma + edges / 2, luma + edges])
    return BackgroundModel(
        Light(frame, follow=lighting),
        Noise(maps, contrast),
        Threshold(OUTLIER_DEVIATIONS * maps[0]),
    )


def fill_gaps(samples: Array, seen: Mask) -> None:
    """Give each gap the value of a sample that did see the place, taking those in turn.

    Unlike a median in every gap, this keeps each place's noise, and the share of its objects.
    """
    count = len(samples)
    _fill(samples.reshape(count, 3, -1), seen.reshape(count, -1), np.empty(count, np.int64))


class _ClassifiedSamples:
    """Some samples, classified against their background with a first guess at the noise."""

    def __init__(
        self,
        samples: list[Array],
        light: Light,
        contrast: float,
        is_warped: bool,
        classifier: Classifier,
        workers: Workers,
    ) -> None:
        self._residuals = workers.each(
            lambda at: samples[at] - light.relight(samples[at]).planes, len(samples)
        )
        self._flicker = flicker_of(self._residuals, workers)
        self._guess = first_guess(self._residuals, self._flicker, contrast, workers)

        def objects(at: int) -> Mask:
            expected = samples[at] - self._residuals[at]
            previous = None if is_warped else samples[abs(at - 1) % len(samples)]
            logits = classifier.logits(samples[at], expected, self._guess, previous)
            found = (
                regions_with(logits > _SAMPLE_GROW_LOGIT, logits > _SAMPLE_SEED_LOGIT)
                if classifier.cleanup
                else logits > 0
            )
            return grown(found, _FRINGE_KERNEL)

        self.masks = workers.each(objects, len(samples))
        """Each sample's foreground, with a generous margin."""

    def noise(self) -> Noise:
        """Measure the noise outside the objects."""
        return refined(self._guess, self._flicker, self._residuals, self.masks)

    def complete_in_busy_places(self) -> None:
        """Where objects often are, take any large residual for one that the network has missed.

        It would otherwise raise the noise there, and so hide the next ones too.
        """
        if (busy := np.mean(self.masks, 0) > _BUSY_SHARE).any():
            missed = (each & busy for each in self._differing(_MISSED_FACTOR))
            pairs = zip(self.masks, missed, strict=True)
            self.masks = [mask | grown(more, _FRINGE_KERNEL) for mask, more in pairs]

    def without_spots(self, background: Planes) -> Ground | None:
        noise = float(np.median(self._guess.maps[0][SPARSE]))
        return without_spots(background, self._residuals, noise)

    def repair(self, background: Planes) -> Repair | None:
        """Take persistent foreground out of the background, if there is any."""
        if (region := persistent_region(self.masks, self._differing())) is None:
            return None
        samples = np.stack(self._residuals) + background
        return without_subject(background, samples, np.stack(self.masks), region)

    def _differing(self, factor: float = 1) -> Iterator[Mask]:
        """Mark where each sample is off by more than the typical pixel's noise could make it."""
        limit = 4 * np.median(self._guess.maps[0, ::4, ::4]) + self._guess.contrast / 25
        return (blurred(abs(residual).max(0), 1) > factor * limit for residual in self._residuals)


@kernel
def _fill(samples: Array, seen: Array, donors: Array) -> None:
    for i in range(seen.shape[1]):
        count = 0
        for t in range(len(seen)):
            if seen[t, i]:
                donors[count] = t
                count += 1
        if count == len(seen):
            continue
        for t in range(len(seen)):
            for plane in range(0 if seen[t, i] else 3):
                if count:
                    samples[t, plane, i] = samples[donors[t % count], plane, i]
                elif np.isnan(samples[t, plane, i]):
                    samples[t, plane, i] = 0
