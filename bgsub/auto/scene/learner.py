"""Learn a window's scene from its samples: shake → weights → background → light → noise."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np

from bgsub.arrays import Array, Image
from bgsub.auto.camera.shake import stabilise
from bgsub.auto.judge.judge import Judge
from bgsub.auto.planes import PLANE_NOISE, WHITE, resized
from bgsub.auto.scene.light import Light
from bgsub.auto.scene.light_modes import learn_light
from bgsub.auto.scene.low_rank import low_rank_light
from bgsub.auto.scene.noise import learn_variance
from bgsub.auto.scene.scene import Scene
from bgsub.auto.scene.survey import OUTLIER, Survey, stack, survey
from bgsub.fitting.main_model import penalty_of, rounded, solver_of
from bgsub.iterates.colour import ColourIterates
from bgsub.media.limits import MIN_FRAMES
from bgsub.model.colour import ColourProblem
from bgsub.runtime.memory import require_memory
from bgsub.runtime.workers import Workers
from bgsub.settings.plan import LowRankModel, MainModel, ScenePlan
from bgsub.solvers.exact_colour import solve_colours
from bgsub.solvers.solution import Callback, Solution

_MOST_SPLITS = 2
_STRANGE = 0.4
_STILL = 3.0
"""Levels of change between coarse samples."""
_UNOBSERVED_WEIGHT = np.float32(1e-9)
"""Above zero, so that a pixel that was never observed still gets a value."""


class SceneLearner:
    """Learns one window after another. The first chooses the weights, and the rest keep to them."""

    solution: Solution[Any]
    """The first scene's, unless a later one did not converge."""

    def __init__(self, plan: ScenePlan, workers: Workers, callback: Callback) -> None:
        self.chosen: dict[str, Any] = {}
        self.lost = False
        """Whether the camera has panned, or some stretch of samples has fitted no scene."""
        self._model, self._stages, self._sensitivity = plan.model, plan.stages, plan.sensitivity
        self._workers, self._callback = workers, callback
        self._typical_noise = 0.0

    def learn(self, images: Sequence[Image], splits: int = _MOST_SPLITS) -> list[Scene]:
        """Return one scene, or one for each view if the camera was turned or the picture cut."""
        scene, strange = self._fit_scene(images)
        others = list(compress(images, strange))
        if len(others) < MIN_FRAMES:
            return [scene]
        half = len(images) // 2
        if not splits or half < MIN_FRAMES:
            self.lost = True
            return [scene]
        if len(others) > half:  # the scene is a patchwork of several views
            return self.learn(images[:half], splits - 1) + self.learn(images[half:], splits - 1)
        return [scene, *self.learn(others, splits - 1)]

    def _fit_scene(self, images: Sequence[Image]) -> tuple[Scene, list[bool]]:
        stages, workers = self._stages, self._workers
        samples, observed = stack(images, stages.colour, workers)
        stabiliser = stabilise(samples, workers) if stages.align else None
        self.lost |= bool(stabiliser and stabiliser.panned)

        coarse = survey(samples, stages.lighting, stages.weights, workers)
        if not self._typical_noise:
            self._calibrate(float(np.median(coarse.noise)))
        weights = resized(coarse.weights, samples.shape)
        if observed is not None:
            weights = weights * (observed + _UNOBSERVED_WEIGHT)

        model = replace(self._model, **self.chosen)
        if isinstance(model, MainModel) and model.background == "static":
            light, solution = self._static_light(model, samples, weights, coarse)
        else:
            light, solution, self.chosen = low_rank_light(
                samples, weights, model, stages.lighting, workers, self._callback
            )

        if not hasattr(self, "solution") or not solution.converged:
            self.solution = solution

        highlights = float(np.quantile(samples[:, 0, ::8, ::8], 0.99))
        judge = Judge(self._sensitivity, stages.shadows, stages.cleanup, highlights)
        variance = learn_variance(samples, light, coarse.unrest, judge, workers)
        usual = Scene(None, light, Judge().floored(variance), Judge())
        strange = _strange(usual, samples, coarse, workers)
        if not stages.local_noise:
            variance[:] = np.median(variance, axis=(1, 2), keepdims=True)
        return Scene(stabiliser, light, judge.floored(variance), judge), strange

    def _calibrate(self, typical_noise: float) -> None:
        """Take μ from the noise. A μ of the user's moves the masks' threshold with the model's."""
        self._typical_noise = typical_noise
        if isinstance(self._model, LowRankModel):
            return
        penalty = penalty_of(self._model)
        usual = rounded(penalty.mu_for_threshold(OUTLIER * typical_noise / WHITE))
        self.chosen["mu"] = mu = usual if self._model.mu == "auto" else self._model.mu
        self._sensitivity *= penalty.threshold(usual) / penalty.threshold(mu)

    def _static_light(
        self, model: MainModel, samples: Array, weights: Array, coarse: Survey
    ) -> tuple[Light, Solution[Array]]:
        stages, workers, count = self._stages, self._workers, len(samples)
        # In these units white is 1 at the typical pixel, and all pixels have the same noise.
        noise = resized(coarse.noise, samples.shape).ravel() / self._typical_noise
        units = WHITE * PLANE_NOISE * (noise if stages.local_noise else np.ones_like(noise))
        flat = samples.reshape(count, 3, -1), weights.reshape(count, -1), units
        problem = ColourProblem(*flat, penalty_of(model), self.chosen["mu"], coarse.corrections)
        if model.solver == "exact":
            solution = solve_colours(problem, workers)
        else:
            require_memory(5 * samples.nbytes, f"--solver {model.solver}", "lower --scale")
            solution = solver_of(model).run(ColourIterates(problem, workers), self._callback)

        background = solution.value.reshape(samples.shape[1:])
        if stages.lighting:
            return learn_light(samples, background, workers), solution
        return Light(background, follow=False), solution


def _strange(scene: Scene, samples: Array, coarse: Survey, workers: Workers) -> list[bool]:
    """Mark the samples in which much of the view is foreground, and yet does not move."""

    def is_strange(index: int) -> bool:
        found = resized(scene.look(samples[index]).belief, coarse.change.shape) > 0
        return bool(np.mean(found & (coarse.change[index] < _STILL)) > _STRANGE)

    if not any(list(workers.map(is_strange, range(1, len(samples), MIN_FRAMES)))):
        return [False] * len(samples)
    return list(workers.map(is_strange, range(len(samples))))
