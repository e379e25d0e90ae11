"""The judge's look at the samples themselves, from a first guess at the noise."""

import cv2
import numpy as np

from bgsub.arrays import Array, Mask
from bgsub.auto.judge.candidates import surprise
from bgsub.auto.judge.judge import Judge
from bgsub.auto.judge.noise import Noise
from bgsub.auto.scene.light import Light
from bgsub.auto.scene.noise import first_guess, refined
from bgsub.runtime.workers import Workers
from bgsub.separation.regions import regions_with

CORE, SUSPECT = 2.0, -2.5
"""Log odds. A region with a core this sure is not the scene's, as far as it is suspect."""
GHOST = 5.0
"""Deviations. A smaller residual is not worth asking whether the background is to blame."""

_GUESSED_FROM = 32
_WITNESSES = 2
_MARGIN = np.ones((5, 5), np.uint8)
"""An object's fringe and its contact shadow are not noise."""


class Review:
    """What some samples hold that their background does not, and the other way round."""

    def __init__(
        self, samples: list[Array], light: Light, contrast: float, judge: Judge, workers: Workers
    ) -> None:
        self._samples, self._judge, self._workers = samples, judge, workers
        self._lit = workers.each(lambda at: light.expect(samples[at]).planes, len(samples))
        self._residuals = [sample - lit for sample, lit in zip(samples, self._lit, strict=True)]
        self._guess = first_guess(self._residuals[:: -(-len(samples) // _GUESSED_FROM)], contrast)
        self.suspects = workers.each(
            lambda at: self._objects(samples[at], self._lit[at]), len(samples)
        )
        """Each sample's objects, generously."""

    def noise(self) -> Noise:
        """Measure the noise outside the objects."""
        return refined(self._guess, self._residuals, self.suspects)

    def ghosts(self) -> Mask | None:
        """Mark, in each sample, where it shows the scene and the background holds an object.

        The judge knows an object by its outline. So where it sees none in a sample that plainly
        differs, it is asked again with the two pictures exchanged.
        """

        def unexplained(at: int) -> Mask:
            differs = surprise(self._samples[at], self._lit[at], self._guess) > GHOST**2
            solid = cv2.morphologyEx(differs.view(np.uint8), cv2.MORPH_OPEN, _MARGIN[:3, :3])
            return solid.view(bool) & ~self.suspects[at]

        def ghosts_in(at: int) -> Mask:
            if not (seeds := odd[at] & repeated).any():
                return seeds
            held = self._objects(self._lit[at], self._samples[at]) & ~self.suspects[at]
            return regions_with(held, seeds)

        odd = self._workers.each(unexplained, len(self._samples))
        repeated = np.sum(odd, 0, np.uint8) >= _WITNESSES
        if not self._judge.cleanup or not repeated.any():
            return None
        found = np.stack(self._workers.each(ghosts_in, len(odd)))
        found &= found.sum(0, np.uint8) >= _WITNESSES
        return found if found.any() else None

    def _objects(self, frame: Array, expected: Array) -> Mask:
        belief = self._judge.belief(frame, expected, self._guess)
        found = regions_with(belief > SUSPECT, belief > CORE) if self._judge.cleanup else belief > 0
        return cv2.dilate(found.view(np.uint8), _MARGIN) > 0
