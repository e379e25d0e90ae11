"""The judge's look at the samples themselves, from a first guess at the noise."""

import numpy as np

from bgsub.arrays import Array, Mask
from bgsub.auto.judge.judge import Judge
from bgsub.auto.judge.noise import Noise
from bgsub.auto.planes import Planes, blurred
from bgsub.auto.scene.light import Light
from bgsub.auto.scene.lingerer import Mending, lingering_place, without_subject
from bgsub.auto.scene.noise_maps import first_guess, flicker_of, refined
from bgsub.runtime.workers import Workers
from bgsub.separation.regions import grown, regions_with

CORE, SUSPECT = 2.0, -2.5
"""Log odds. A region with a core this sure is not the scene's, as far as it is suspect."""

_MARGIN = np.ones((5, 5), np.uint8)
"""An object's fringe and its contact shadow are not noise."""


class Review:
    """What some samples hold that their background does not."""

    def __init__(
        self, samples: list[Array], light: Light, contrast: float, judge: Judge, workers: Workers
    ) -> None:
        self._residuals = workers.each(
            lambda at: samples[at] - light.expect(samples[at]).planes, len(samples)
        )
        self._flicker = flicker_of(self._residuals, workers)
        self._guess = first_guess(self._residuals, self._flicker, contrast, workers)

        def objects(at: int) -> Mask:
            belief = judge.belief(samples[at], samples[at] - self._residuals[at], self._guess)
            found = regions_with(belief > SUSPECT, belief > CORE) if judge.cleanup else belief > 0
            return grown(found, _MARGIN)

        self.suspects = workers.each(objects, len(samples))
        """Each sample's objects, generously."""

    def noise(self) -> Noise:
        """Measure the noise outside the objects."""
        return refined(self._guess, self._flicker, self._residuals, self.suspects)

    def mended(self, background: Planes) -> Mending | None:
        """Take a subject that never leaves out of the background, if there is one."""
        limit = 4 * np.median(self._guess.maps[0, ::4, ::4]) + self._guess.contrast / 25
        unlike = (blurred(abs(residual).max(0), 1) > limit for residual in self._residuals)
        if (place := lingering_place(self.suspects, unlike)) is None:
            return None
        samples = np.stack(self._residuals) + background
        return without_subject(background, samples, np.stack(self.suspects), place)
