"""A motion of the camera, as the map that takes places in one picture to those in another."""

from collections.abc import Sequence
from typing import NamedTuple

import cv2
import numpy as np

from bgsub.arrays import Array

_PROBES = np.stack(np.meshgrid(*[np.linspace(0.05, 0.95, 10)] * 2), 2).reshape(-1, 2)
_RAYS = np.vstack([_PROBES.T, np.ones(len(_PROBES))])


class Motion(NamedTuple):
    """A homography, from a first picture to a second."""

    matrix: Array

    @classmethod
    def shift(cls, x: float, y: float) -> "Motion":
        return cls(np.array([[1, 0, x], [0, 1, y], [0, 0, 1]], float))

    @property
    def inverse(self) -> "Motion":
        return Motion(cv2.invert(self.matrix)[1])

    def then(self, other: "Motion") -> "Motion":
        return Motion(other.matrix @ self.matrix)

    def apply(self, points: Array) -> Array:
        """Map rows of x and y. What lies behind the camera goes far out of sight."""
        mapped = points @ self.matrix[:, :2].T + self.matrix[:, 2]
        ahead = mapped[:, 2:] > 1e-9
        if ahead.all():
            return (mapped[:, :2] / mapped[:, 2:]).astype(np.float32)
        return np.where(ahead, mapped[:, :2] / np.where(ahead, mapped[:, 2:], 1), -1e9).astype(
            np.float32
        )

    def flat(self, shape: Sequence[int]) -> "Motion":
        """The nearest shift, turn and zoom, over the part of a picture that stays in sight."""
        size = np.array([shape[-1], shape[-2]])
        before = _PROBES * size
        after = self.apply(before)
        near = (abs(after / size - 0.5) < 0.7).all(1)
        if near.sum() < 2:
            return self
        # As complex numbers, a turn and a zoom are one factor.
        a, b = (points[near] @ (1, 1j) for points in (before, after))
        factor = np.vdot(a - a.mean(), b - b.mean()) / np.vdot(a - a.mean(), a - a.mean())
        shift = b.mean() - factor * a.mean()
        rows = (factor.real, -factor.imag, shift.real), (factor.imag, factor.real, shift.imag)
        return Motion(np.array([*rows, (0, 0, 1)]))

    def zoom(self, shape: Sequence[int]) -> float:
        """How many times larger, or smaller, things become."""
        factor = float(np.hypot(*self.flat(shape).matrix[0, :2]))
        return max(factor, 1 / max(factor, 1e-9))

    def distance(self, shape: Sequence[int]) -> float:
        """How far a picture's places move on average, in pixels."""
        probes = _PROBES * (shape[-1], shape[-2])
        return float(np.hypot(*(self.apply(probes) - probes).T).mean())

    def overlap(self, shape: Sequence[int]) -> float:
        """The share of a picture that stays in sight, in whichever direction that is less."""
        size = np.array([shape[-1], shape[-2], 1])
        ways = np.array([self.matrix, self.inverse.matrix]) * (size / size[:, None])
        places = ways @ _RAYS
        seen = (places[:, :2] >= 0) & (places[:, :2] <= places[:, 2:])
        return int(seen.all(1).sum(1).min()) / len(_PROBES)


STILL = Motion(np.eye(3))
