"""Learn a window's scene from its samples: shake → weights → background → light → noise."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from bgsub.arrays import Array, Image
from bgsub.masks.judge import Judge
from bgsub.masks.planes import CHROMA_NOISE, WHITE, grid_shape, resized, to_planes
from bgsub.memory import require_memory
from bgsub.model.penalties import BuiltInPenalty
from bgsub.presets import LOW_RANK_SOLVERS
from bgsub.scene.exposure import exposures, relight
from bgsub.scene.light import Light
from bgsub.scene.light_modes import learn_light
from bgsub.scene.noise import NOISE_FLOOR, learn_variance, unrest
from bgsub.scene.scene import Scene
from bgsub.scene.shake import stabilise
from bgsub.scene.weights import changes, stillness, with_seams
from bgsub.separation.auto_low_rank import low_rank_light
from bgsub.settings import Settings
from bgsub.solvers.colour import ColourProblem, solve_colours
from bgsub.solvers.colour_iterates import ColourIterates
from bgsub.solvers.main_model import _rounded as rounded
from bgsub.solvers.main_model import number, penalty_of, solver_of
from bgsub.solvers.solution import Callback, Solution
from bgsub.workers import Workers

OUTLIER = 4.0
"""Deviations. With `--mu auto`, a sample further than this from the background is foreground."""

_COARSE_CELLS = 80 * 60
"""The weights are found at this size, where an object is one patch and not many."""
_STILL = 3.0
"""Levels of change between coarse samples."""
_BYTES_PER_SAMPLE = 24


class Fitted(NamedTuple):
    """A window's scene, with how it was found."""

    scene: Scene
    solution: Solution[Any]
    stale: float
    """The share of samples in which much of the view is foreground, and yet does not move."""


class SceneFitter:
    """Fits one window after another. The first resolves `settings`, and the rest keep to them."""

    def __init__(self, settings: Settings, workers: Workers, callback: Callback) -> None:
        self.settings = settings
        self._workers, self._callback = workers, callback
        self._typical_noise = 0.0
        self._sensitivity = number(settings.sensitivity)

    def fit(self, images: Sequence[Image]) -> Fitted:
        settings, workers = self.settings, self._workers
        samples, observed = self._stack(images)
        stabiliser = stabilise(samples, workers) if settings.align else None

        coarse = np.stack(list(workers.map(self._coarse, samples)))
        exposure = exposures(coarse[..., ::2, ::2])
        if not settings.lighting:
            exposure[:] = np.eye(3)
        relight(coarse, np.linalg.inv(exposure))
        change = changes(coarse[:, 0])
        weights = np.ones_like(change)
        if settings.weights:
            weights = with_seams(coarse, stillness(change), change, workers)

        relight(samples, np.linalg.inv(exposure))
        restless = unrest(samples, workers)
        units = resized(self._units(restless, weights), samples.shape)
        weights = resized(weights, samples.shape)
        if observed is not None:
            weights = weights * (observed + np.float32(1e-9))
        if settings.background == "static":
            solution = self._solve(samples, weights, units)
            relight(samples, exposure)
            background = solution.value.reshape(samples.shape[1:])
            light = Light(background, follow=False)
            if settings.lighting:
                light = learn_light(samples, background, workers)
        else:
            relight(samples, exposure)
            light, solution, self.settings = low_rank_light(
                samples, weights, self.settings, workers, self._callback
            )

        # The noise is learned at the usual sensitivity, so that the flag moves only the threshold.
        variance = learn_variance(samples, light.expect, restless, Judge(), workers)
        if not settings.local_noise:
            variance[:] = np.median(variance, axis=(1, 2), keepdims=True)
        judge = Judge(self._sensitivity, bool(settings.shadows), bool(settings.cleanup))
        stale = self._stale(Scene(None, light, variance, Judge()), samples, change)
        return Fitted(Scene(stabiliser, light, variance, judge), solution, stale)

    def _stack(self, images: Sequence[Image]) -> tuple[Array, Array | None]:
        """Return the samples as planes, and where they were observed if not everywhere."""
        shape = (len(images), 3, *images[0].shape[:2])
        needed = _BYTES_PER_SAMPLE * len(images) * shape[2] * shape[3]
        require_memory(needed, f"a background of {shape[3]} × {shape[2]}", "lower --scale")
        samples = np.empty(shape, np.float32)

        def convert(index: int) -> None:
            samples[index] = to_planes(images[index], bool(self.settings.colour))

        list(self._workers.map(convert, range(len(images))))
        if images[0].dtype == np.uint8 or (observed := ~np.isnan(samples[:, 0])).all():
            return samples, None
        ordered = np.sort(samples, axis=0)  # NaN sorts last
        median = np.take_along_axis(ordered, observed.sum(0)[None, None] // 2, 0)
        return np.where(observed[:, None], samples, np.nan_to_num(median)), observed

    @staticmethod
    def _coarse(sample: Array) -> Array:
        return resized(sample, grid_shape(sample.shape, _COARSE_CELLS))

    def _units(self, restless: Array, weights: Array) -> Array:
        """Each plane's white in each cell, scaled so that all have the typical pixel's noise."""
        pairs = resized(np.minimum(weights[:-1:2], weights[1::2]), restless.shape)
        noise = np.hypot(np.average(restless[:, 0], 0, pairs + np.float32(1e-9)), NOISE_FLOOR)
        if not self._typical_noise:
            self._typical_noise = float(np.median(noise))
            if self.settings.solver not in LOW_RANK_SOLVERS:
                self._resolve_mu(penalty_of(self.settings))
        relative = noise / self._typical_noise if self.settings.local_noise else np.ones_like(noise)
        return WHITE * np.stack([relative, CHROMA_NOISE * relative, CHROMA_NOISE * relative])

    def _resolve_mu(self, penalty: BuiltInPenalty) -> None:
        """Take μ from the noise. A μ of the user's moves the masks' threshold with the model's."""
        usual = rounded(penalty.mu_for_threshold(OUTLIER * self._typical_noise / WHITE))
        if self.settings.mu == "auto":
            self.settings = self.settings.replace(mu=usual)
        self._sensitivity *= penalty.threshold(usual) / penalty.threshold(number(self.settings.mu))

    def _solve(self, samples: Array, weights: Array, units: Array) -> Solution[Array]:
        settings, count = self.settings, len(samples)
        flat = samples.reshape(count, 3, -1), weights.reshape(count, -1), units.reshape(3, -1)
        problem = ColourProblem(*flat, penalty_of(settings), number(settings.mu))
        if settings.solver == "exact":
            return solve_colours(problem, self._workers)
        require_memory(4 * samples.nbytes, f"--solver {settings.solver}", "lower --scale")
        return solver_of(settings).run(ColourIterates(problem, self._workers), self._callback)

    def _stale(self, scene: Scene, samples: Array, change: Array) -> float:
        def is_stale(index: int) -> bool:
            found = resized(scene.look(samples[index]).belief, change.shape) > 0
            return bool(np.mean(found & (change[index] < _STILL)) > 1 / 3)

        return float(np.mean(list(self._workers.map(is_stale, range(0, len(samples), 4)))))
