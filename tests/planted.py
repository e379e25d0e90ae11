"""A run's files from masks that a test chooses, with no solver in between."""

from functools import partial

import numpy as np

from bgsub.arrays import as_unit
from bgsub.datasets.open import open_clip
from bgsub.media.stills import Picture
from bgsub.outputs.result import describe_run
from bgsub.outputs.run_files import RunFiles
from bgsub.outputs.tally import Tally
from bgsub.report.gather import Report
from bgsub.runtime.workers import Workers
from bgsub.scoring.truth import Truth
from bgsub.separation.base import FittedClip, SeparatedFrame
from bgsub.settings.fields import Settings
from bgsub.settings.plan import resolve
from bgsub.solvers.solution import Solution, Step


class PlantedFit(FittedClip):
    """The median frame as the background, with the given masks."""

    def __init__(self, frames, masks, numbers, times):
        self._frames = list(zip(numbers, times, frames, masks, strict=True))
        self.background = np.nanmedian(as_unit(frames), axis=0)
        history = tuple(Step(step, 10 / step, 0.1**step) for step in range(1, 6))
        self.solution = Solution("admm", None, history, converged=True)

    def frames(self):
        for number, time, image, mask in self._frames:
            foreground = as_unit(image) - self.background
            foreground[~mask] = 0
            yield SeparatedFrame(number, time, image, mask, self.background.copy, foreground.copy)


def write_planted(
    folder, frames, masks, truth=None, numbers=None, times=None, watch=None, extra=None, **settings
):
    """Write the files, and return result.json's object, with `extra` laid over it."""
    numbers = numbers or range(1, len(frames) + 1)
    fit = PlantedFit(frames, masks, numbers, times or np.arange(len(frames)) / 25)
    plan = resolve(Settings(preset="paper", **settings))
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

    with open_clip(frames) as source, Workers(2) as workers:
        tally, report = Tally(source, plan.output, truth), Report(truth)
        tally.listeners.append(report.note)
        with RunFiles(folder, source, plan.output, tally, workers) as files:
            files.write_picture("background.png", fit.background)
            files.consume(watched())
            events = files.write_events()
    result = describe_run(source, fit, plan.settings, tally.summary, {"total": 1.0}) | (extra or {})
    if "report" in plan.output.write:
        report.write(folder / "report.html", result, events, plan.output.zones, fit)
    return result
