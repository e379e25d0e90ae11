"""The static model in colour and with weights.

Minimise over each pixel's colour l and its foreground s:

    Σ_t w_t [ μφ(‖s_t‖) + ½‖d_t − l − s_t‖² ]

The samples d are measured in each pixel's own noise, which gives each pixel its own μ.
"""

from dataclasses import dataclass

from bgsub.arrays import Array
from bgsub.model.penalties import Penalty


@dataclass(frozen=True)
class ColourProblem:
    """One instance of the model. Its answer is the background, as 3 × pixels."""

    samples: Array
    """Samples × 3 × pixels, float32."""
    weights: Array
    """Samples × pixels, float32 and above zero."""
    units: Array
    """3 × pixels: d is the samples divided by this."""
    penalty: Penalty
    mu: float
    corrections: Array | None = None
    """Samples × 3 × 3: a matrix to apply to each sample first."""

    def tiles(self, size: int) -> list[slice]:
        return [slice(start, start + size) for start in range(0, self.weights.shape[1], size)]

    def tile(self, pixels: slice) -> tuple[Array, Array]:
        """Return d and w for some pixels."""
        samples = self.samples[..., pixels]
        if self.corrections is not None:
            samples = self.corrections @ samples
        return samples / self.units[:, pixels], self.weights[:, pixels].copy()
