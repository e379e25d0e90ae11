"""The main model, of Yang, Pong and Chen (2017)."""

from dataclasses import dataclass, field

import numpy as np

from bgsub.arrays import Array
from bgsub.model.backgrounds import Background, Static
from bgsub.model.maps import IDENTITY, LinearMap
from bgsub.model.penalties import Penalty


@dataclass(frozen=True, eq=False)
class Problem:
    """Minimise Ψ(L) + Σ μφ(|S|) + ½‖D − A(B(L) + C(S))‖² over L and S."""

    data: Array
    """D: floats, pixels × frames."""
    penalty: Penalty
    mu: float
    background: Background = field(default_factory=Static)
    data_map: LinearMap = IDENTITY
    """A."""
    background_map: LinearMap = IDENTITY
    """B, which must be injective."""
    foreground_map: LinearMap = IDENTITY
    """C, which must be injective."""

    def misfit(self, background: Array, foreground: Array) -> Array:
        """A(B(L) + C(S)) − D."""
        total = self.background_map.apply(background) + self.foreground_map.apply(foreground)
        return self.data_map.apply(total) - self.data

    def objective(self, background: Array, foreground: Array) -> float:
        """The function to be minimised."""
        sparsity = np.sum(self.penalty.value(foreground, self.mu), dtype=np.float64)
        fit = np.sum(np.square(self.misfit(background, foreground)), dtype=np.float64) / 2
        return self.background.value(background) + float(sparsity + fit)
