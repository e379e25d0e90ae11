"""The foreground's penalties μφ(|s|), as listed by Yang, Pong and Chen (2017)."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from bgsub.arrays import Array
from bgsub.errors import SettingsError
from bgsub.model.shrinkage import (
    FirmRule,
    FractionRule,
    HalfRule,
    LogisticRule,
    PowerRule,
    Rule,
    SoftRule,
)


class Penalty(ABC):
    """An even function of each entry of S. For one of your own, give `value` and `prox`."""

    @abstractmethod
    def value(self, s: Array, mu: float) -> Array:
        """μφ(|s|), elementwise."""

    @abstractmethod
    def prox(self, x: Array, mu: float, step: float) -> Array:
        """The global minimiser over s of step·μφ(|s|) + ½(s − x)², elementwise."""

    def envelope(self, r: Array, mu: float) -> Array:
        """The minimum over s of μφ(|s|) + ½(r − s)², elementwise: what a residual r costs."""
        s = self.prox(r, mu, 1.0)
        return self.value(s, mu) + 0.5 * (r - s) ** 2

    def threshold(self, mu: float, step: float = 1.0) -> float:
        """The largest x whose prox is zero."""
        return _first(lambda x: bool(self.prox(np.array([x]), mu, step)[0] != 0))

    def mu_for_threshold(self, threshold: float) -> float:
        """The μ at which residuals become foreground from this size on."""
        return _first(lambda mu: self.threshold(mu) >= threshold)


class BuiltInPenalty(Penalty):
    """A concave penalty with a rule, which the fused kernels can run too."""

    @abstractmethod
    def rule(self, mu: float, step: float = 1.0) -> Rule:
        """Work out the constants of the formulas."""

    def value(self, s: ArrayLike, mu: float) -> Array:
        return self.rule(float(mu)).cost(abs(_floats(s)))

    def prox(self, x: ArrayLike, mu: float, step: float = 1.0) -> Array:
        rule, x = self.rule(float(mu), float(step)), _floats(x)
        kept = np.flatnonzero(abs(x) > rule.threshold)
        large = x.take(kept)
        s = np.zeros(x.shape, x.dtype)
        s.put(kept, np.copysign(rule.shrink(abs(large)), large))
        return s

    def threshold(self, mu: float, step: float = 1.0) -> float:
        return self.rule(mu, step).threshold


@dataclass(frozen=True)
class Bridge(BuiltInPenalty):
    """φ(s) = s^p, for 0 < p ≤ 1."""

    p: float = 0.5

    def __post_init__(self) -> None:
        if not 0 < self.p <= 1:
            raise SettingsError(f"p cannot be {self.p}: give a number above 0 and at most 1")

    def rule(self, mu: float, step: float = 1.0) -> Rule:
        p, t = self.p, mu * step
        if p > 1 - 1e-6:  # closer to 1, float32 cannot tell the jump from zero
            return SoftRule(t, mu)
        jump = (2 * t * (1 - p)) ** (1 / (2 - p))
        pull = jump * p / (2 * (1 - p))
        if p == 0.5:
            return HalfRule(jump + pull, mu, t * math.sqrt(27) / 8)
        return PowerRule(jump + pull, mu, p, t * p, jump, jump * p / (2 - p))


@dataclass(frozen=True)
class Fraction(BuiltInPenalty):
    """φ(s) = αs / (1 + αs), for α > 0."""

    alpha: float = 1.0

    def __post_init__(self) -> None:
        _check_alpha(self.alpha, above=0)

    def rule(self, mu: float, step: float = 1.0) -> Rule:
        a, t = 1 / self.alpha, mu * step
        threshold = t / a if 2 * t <= a * a else math.sqrt(2 * t) - a / 2
        return FractionRule(threshold, mu, a, 27 / 4 * t * a)


@dataclass(frozen=True)
class Logistic(BuiltInPenalty):
    """φ(s) = log(1 + αs), for α > 0."""

    alpha: float = 1.0

    def __post_init__(self) -> None:
        _check_alpha(self.alpha, above=0)

    def rule(self, mu: float, step: float = 1.0) -> Rule:
        a, t = 1 / self.alpha, mu * step
        # Past convexity the prox jumps, to the stationary point that costs as much as zero does.
        jump = 0.0
        if t > a * a:
            jump = _first(lambda s: t * (math.log1p(s / a) - s / (a + s)) < s * s / 2)
        return LogisticRule(jump + t / (a + jump), mu, self.alpha, a, t)


@dataclass(frozen=True)
class Scad(BuiltInPenalty):
    """The smoothly clipped absolute deviation: φ′(s) = min(1, (α − s/μ)₊ / (α − 1)), for α > 2."""

    alpha: float = 3.7

    def __post_init__(self) -> None:
        _check_alpha(self.alpha, above=2)

    def rule(self, mu: float, step: float = 1.0) -> Rule:
        return _firm_rule(step, slope=mu, bend=mu, flat=self.alpha * mu)


@dataclass(frozen=True)
class Mcp(BuiltInPenalty):
    """The minimax concave penalty: φ′(s) = (1 − s/(αμ))₊, for α > 0."""

    alpha: float = 2.0

    def __post_init__(self) -> None:
        _check_alpha(self.alpha, above=0)

    def rule(self, mu: float, step: float = 1.0) -> Rule:
        return _firm_rule(step, slope=mu, bend=0.0, flat=self.alpha * mu)


@dataclass(frozen=True)
class Hard(BuiltInPenalty):
    """The hard-thresholding penalty: φ(s) = μ − (μ − s)₊² / μ."""

    def rule(self, mu: float, step: float = 1.0) -> Rule:
        return _firm_rule(step, slope=2 * mu, bend=0.0, flat=mu)


def make_penalty(
    name: str | None, p: float | None = None, alpha: float | None = None
) -> BuiltInPenalty:
    """Return the penalty of this name. A shape that is None takes its default."""
    shaped: dict[str, Callable[..., BuiltInPenalty]]
    shaped = {"fraction": Fraction, "logistic": Logistic, "scad": Scad, "mcp": Mcp}
    if name == "bridge":
        return Bridge() if p is None else Bridge(p)
    if name in shaped:
        return shaped[name]() if alpha is None else shaped[name](alpha)
    if name == "hard":
        return Hard()
    raise SettingsError(f"there is no penalty {name!r}: give bridge, {', '.join(shaped)} or hard")


def _firm_rule(step: float, slope: float, bend: float, flat: float) -> FirmRule:
    t, curvature = step * slope, slope / (flat - bend)
    if step * curvature < 1 - 1e-6:  # the prox's problem is convex, so the prox is continuous
        gain = 1 / (1 - step * curvature)
        return FirmRule(t, slope, bend, flat, curvature, t, gain, flat - flat / gain, flat)
    # The prox leaps to x where the flat part becomes cheaper than zero, or than x − t.
    knee = math.sqrt(t * (bend + flat)) if t >= bend + flat else (t + bend + flat) / 2
    return FirmRule(min(t, knee), slope, bend, flat, curvature, t, 0.0, 0.0, knee)


def _check_alpha(alpha: float, above: float) -> None:
    if not above < alpha < math.inf:
        raise SettingsError(f"alpha cannot be {alpha}: give a number above {above}")


def _floats(values: ArrayLike) -> Array:
    array = np.asarray(values)
    return array if array.dtype.kind == "f" else array.astype(np.float64)


def _first(holds: Callable[[float], bool]) -> float:
    """Bisect for the least positive number from which a condition holds."""
    low, high = 1e-30, 1e30
    for _ in range(60):
        middle = math.sqrt(low * high)
        low, high = (low, middle) if holds(middle) else (middle, high)
    return high
