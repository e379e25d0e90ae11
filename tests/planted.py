"""A run's files from masks that a test chooses, with no solver in between."""

from functools import partial

import numpy as np

from bgsub.arrays import as_unit
from bgsub.media.open import open_source
from bgsub.media.stills import Picture
from bgsub.outputs.result import describe_run
from bgsub.outputs.run_files import RunFiles
from bgsub.runtime.workers import Workers
from bgsub.scoring.truth import Truth
from bgsub.separation.base import FittedClip, SeparatedFrame
from bgsub.settings.fields import Settings
from bgsub.settings.presets import complete
from bgsub.solvers.solution import Solution, Step


class PlantedFit(FittedClip):
    """The median frame as the background, with the given masks."""

    def __init__(self, frames, masks, numbers, times, settings):
        self._frames = list(zip(numbers, times, frames, masks, strict=True))
        self.settings = complete(Settings(preset="paper", **settings))
        self.background = np.nanmedian(as_unit(frames), axis=0)
        history = tuple(Step(step, 10 / step, 0.1**step) for step in range(1, 6))
        self.solution = Solution("admm", None, history, converged=True)
        self.warnings = []

    def frames(self):
        for number, time, image, mask in self._frames:
            foreground = as_unit(image) - self.background
            foreground[~mask] = 0
            yield SeparatedFrame(number, time, image, mask, self.background.copy, foreground.copy)

    def refit(self, settings):
        raise NotImplementedError


def write_planted(
    folder, frames, masks, truth=None, numbers=None, times=None, watch=None, extra=None, **settings
):
    """Write the files, and return result.json's object, with `extra` laid over it."""
    numbers = numbers or range(1, len(frames) + 1)
    fit = PlantedFit(frames, masks, numbers, times or np.arange(len(frames)) / 25, settings)
    if truth is not None:
        pictures = (
            Picture(at, partial(np.multiply, mask, np.uint8(255))) for at, mask in enumerate(truth)
        )
        truth = Truth(dict(zip(numbers, pictures, strict=True)), masks[0].shape)

    def watched():
        for frame in fit.frames():
            if watch:
                watch(frame)
            yield frame

    with (
        open_source(frames) as source,
        Workers(2) as workers,
        RunFiles(folder, source, fit, truth, workers) as files,
    ):
        files.consume(watched())
        result = describe_run(source, fit, files.summary, {"total": 1.0}) | (extra or {})
        files.write_report(result)
    return result
