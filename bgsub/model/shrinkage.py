"""The formulas of the built-in penalties, each written once for arrays and kernels alike.

A rule holds a penalty's constants for one μ and one step, with t = step·μ. `cost(s)` is μφ(s) for
s ≥ 0. The prox is zero up to `threshold`, and `shrink(x)` gives it from there on. The formulas do
not branch, so that NumPy can run them on arrays and a kernel's loop can be vectorised.
"""

from typing import NamedTuple, TypeAlias, TypeVar

import numpy as np

from bgsub.model.elementary import (
    HALF,
    ONE,
    TWO,
    ZERO,
    Real,
    cubic_root,
    larger,
    log1p,
    power,
    where,
)
from bgsub.runtime.jit import in_kernels_for, inline, inline_method

_TINY = np.float32(1e-30)


class SoftRule(NamedTuple):
    """φ(s) = s."""

    threshold: float
    mu: float

    def cost(self, x: Real) -> Real:
        return self.mu * x

    def shrink(self, x: Real) -> Real:
        return x - self.threshold


class HalfRule(NamedTuple):
    """φ(s) = √s. The prox's square root solves the cubic u³ − xu + t/2 = 0."""

    threshold: float
    mu: float
    scale: float
    """t·√27/8."""
    four_thirds: float = 4 / 3

    def cost(self, x: Real) -> Real:
        return self.mu * np.sqrt(x)

    def shrink(self, x: Real) -> Real:
        root = cubic_root(np.sqrt(HALF - self.scale / (x * np.sqrt(x))))
        return self.four_thirds * x * root * root


class PowerRule(NamedTuple):
    """φ(s) = s^p. The prox is the larger root of s + t·p·s^(p−1) = x."""

    threshold: float
    mu: float
    p: float
    tp: float
    jump: float
    """The prox at the threshold."""
    lift: float
    """jump·p/(2 − p), which gives the first guess the right slope there."""

    def cost(self, x: Real) -> Real:
        return where(x > ZERO, self.mu * power(larger(x, _TINY), self.p), ZERO)

    def shrink(self, x: Real) -> Real:
        # The guess is within 3% of the root for every p, and each step triples the digits.
        past = x - self.threshold
        guess = self.jump + past + self.lift * past / (past + self.jump)
        return _polish(self, x, _halley_step(self, x, guess))


@inline
def _halley_step(rule: PowerRule, x: Real, s: Real) -> Real:
    pull = rule.tp * power(s, rule.p - ONE)
    excess, bend = s + pull - x, (ONE - rule.p) * pull
    slope = s - bend
    return s - s * excess * slope / (slope * slope - (ONE - HALF * rule.p) * bend * excess)


def _polish(rule: PowerRule, x: Real, s: Real) -> Real:
    return _halley_step(rule, x, s)


@in_kernels_for(_polish)
def _no_polish(rule: PowerRule, x: Real, s: Real) -> Real:
    """A float32 has no room for more digits."""
    return s


class FractionRule(NamedTuple):
    """φ(s) = s / (a + s), with a = 1/α. The prox solves the cubic (x − s)(a + s)² = ta."""

    threshold: float
    mu: float
    a: float
    scale: float
    """27ta/4."""
    four_thirds: float = 4 / 3

    def cost(self, x: Real) -> Real:
        return self.mu * x / (self.a + x)

    def shrink(self, x: Real) -> Real:
        y = self.a + x
        ratio = self.scale / (y * y * y)
        root = ONE + TWO * cubic_root(np.sqrt(larger(ONE - ratio, ZERO)))
        return larger(x - self.four_thirds * ratio * y / (root * root), ZERO)


class LogisticRule(NamedTuple):
    """φ(s) = log(1 + αs). With a = 1/α, the prox solves the quadratic (x − s)(a + s) = t."""

    threshold: float
    mu: float
    alpha: float
    a: float
    t: float

    def cost(self, x: Real) -> Real:
        return self.mu * log1p(self.alpha * x)

    def shrink(self, x: Real) -> Real:
        middle = HALF * (self.a + x)
        pull = self.t / (middle + np.sqrt(larger(middle * middle - self.t, ZERO)))
        return larger(x - pull, ZERO)


class FirmRule(NamedTuple):
    """A cost that rises at `slope` up to `bend`, then ever less, and is flat from `flat` on.

    The prox is x − t, then the line gain·(x − pivot) if the step is small, then x from `knee` on.
    """

    threshold: float
    slope: float
    bend: float
    flat: float
    curvature: float
    t: float
    gain: float
    pivot: float
    knee: float

    def cost(self, x: Real) -> Real:
        capped = where(x < self.flat, x, self.flat)
        past = larger(capped - self.bend, ZERO)
        return self.slope * capped - HALF * self.curvature * past * past

    def shrink(self, x: Real) -> Real:
        return where(x > self.knee, x, larger(x - self.t, self.gain * (x - self.pivot)))


Rule: TypeAlias = SoftRule | HalfRule | PowerRule | FractionRule | LogisticRule | FirmRule
AnyRule = TypeVar("AnyRule", bound=Rule)

_SOFT_FIELDS = len(SoftRule._fields)

inline_method("cost")
inline_method("shrink")


def single_precision(rule: AnyRule) -> AnyRule:
    """Return the rule as kernels take it."""
    return type(rule)._make(np.array(rule, np.float32))  # type: ignore[return-value]


@inline
def is_soft(rule: Rule) -> bool:
    """Whether this is a SoftRule, told by its length: kernels have no isinstance for tuples."""
    return len(rule) == _SOFT_FIELDS


@inline
def prox(rule: Rule, x: Real) -> Real:
    """The prox of one number inside a kernel."""
    if is_soft(rule):  # in half the steps
        return x - where(x > rule.threshold, rule.threshold, larger(x, -rule.threshold))
    size = abs(x)
    shrunk = rule.shrink(larger(size, rule.threshold))
    return where(size > rule.threshold, np.copysign(shrunk, x), ZERO)
