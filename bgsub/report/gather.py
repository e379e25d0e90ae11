"""Gathers what report.html shows while the frames go by."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import cv2
import numpy as np

from bgsub.arrays import Image, as_bytes
from bgsub.outputs.event_tables import EventRecord
from bgsub.outputs.pictures import as_rgb, draw_input, preview
from bgsub.outputs.run_files import writing
from bgsub.outputs.tally import Measures
from bgsub.report.run_page import ERROR_COLOURS, Scene, WorstFrame, write_run_page
from bgsub.report.timeline import Timeline
from bgsub.scoring.truth import Truth
from bgsub.separation.base import FittedClip
from bgsub.settings.zones import Zone

_WORST_FRAMES = 6
# Neighbouring frames fail alike, so the worst are chosen at least this many seconds apart.
_WORST_SPACING = 1.0


class Report:
    """Keeps a few bytes of each frame for the timeline, and the frames with the most errors."""

    def __init__(self, truth: Truth | None, pixel_aspect: float = 1.0) -> None:
        self._pixel_aspect = pixel_aspect
        self._truth = truth
        self._timeline = Timeline()
        self._worst: list[Measures] = []

    def note(self, measures: Measures) -> None:
        """Take the next frame."""
        frame = measures.frame
        self._timeline.add(frame.number, frame.time, measures.area / frame.mask.size)
        if not _errors(measures):
            return
        near = [kept for kept in self._worst if frame.time - kept.frame.time < _WORST_SPACING]
        rest = [kept for kept in self._worst if frame.time - kept.frame.time >= _WORST_SPACING]
        rest.append(max([*near, measures], key=_errors))
        self._worst = sorted(rest, key=_errors, reverse=True)[:_WORST_FRAMES]

    def write(
        self,
        path: Path,
        result: dict[str, Any],
        events: list[EventRecord],
        zones: Sequence[Zone],
        fit: FittedClip,
    ) -> None:
        worst = [self._draw_errors(measures) for measures in self._worst]
        box = (result["doubt"] or {}).get("box")
        doubtful = _outlined(fit.background, box) if box else None
        has_panorama = fit.panorama is not None
        scene = Scene(as_bytes(fit.background), zones, doubtful, has_panorama, self._pixel_aspect)
        with writing():
            write_run_page(path, result, self._timeline, events, worst, scene)

    def _draw_errors(self, measures: Measures) -> WorstFrame:
        frame, counts = measures.frame, measures.counts
        labels = self._truth.labels(frame.number) if self._truth else None
        assert labels is not None and counts is not None
        truth, scored = labels
        found = frame.mask
        if scored is not None:
            truth, found = truth & scored, found & scored
        picture = as_rgb(draw_input(frame))
        picture = as_rgb(cv2.cvtColor(picture, cv2.COLOR_RGB2GRAY) // np.uint8(3))
        picture[found & truth] = ERROR_COLOURS["found"]
        picture[truth & ~found] = ERROR_COLOURS["missed"]
        picture[found & ~truth] = ERROR_COLOURS["false alarm"]
        return WorstFrame(frame.number, frame.time, counts, preview(picture))


def _outlined(background: Image, box: list[int]) -> Image:
    picture = as_rgb(preview(as_bytes(background)))
    factors = np.divide(picture.shape[1::-1], background.shape[1::-1])
    corners = np.array([box[:2], np.add(box[:2], box[2:])]) * factors + [[-3], [3]]
    first, last = corners.clip(1, np.subtract(picture.shape[1::-1], 2)).astype(int).tolist()
    return cv2.rectangle(picture, first, last, ERROR_COLOURS["missed"], 2)


def _errors(measures: Measures) -> int:
    return 0 if measures.counts is None else measures.counts.fp + measures.counts.fn
