"""What a run notes of its frames, in order to review itself at the end."""

from array import array
from dataclasses import dataclass, field

from bgsub.auto.doubts import Glimpse
from bgsub.separation.doubt import Doubt
from bgsub.solvers.piecewise import find_switches


@dataclass
class Ledger:
    numbers: "array[int]" = field(default_factory=lambda: array("q"))
    levels: "array[float]" = field(default_factory=lambda: array("f"))
    """The background's brightness in each frame, from 0 to 1."""
    glimpses: list[Glimpse] = field(default_factory=list)
    doubt: Doubt | None = None
    """About the camera."""

    def extend(self, later: "Ledger") -> None:
        self.numbers += later.numbers
        self.levels += later.levels
        self.glimpses += later.glimpses
        self.doubt = self.doubt or later.doubt

    def light_switches(self) -> list[int]:
        return [self.numbers[index] for index in find_switches(self.levels)]
