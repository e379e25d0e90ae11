"""Penalties to test with, and their definitions written out independently."""

import numpy as np
from hypothesis import strategies as st

from bgsub.model.penalties import Bridge, Fraction, Hard, Logistic, Mcp, Scad

# One for each set of formulas that the kernels are compiled for.
EACH_RULE = [Bridge(1), Bridge(0.5), Bridge(0.8), Fraction(2), Logistic(5), Scad(3.7)]
EVERY_KIND = [*EACH_RULE, Bridge(0.1), Mcp(2), Hard()]


def spread(low, high):
    """Floats spread evenly on a log scale."""
    return st.floats(np.log(low), np.log(high)).map(lambda x: float(np.exp(x)))


penalties = st.one_of(
    st.sampled_from(EVERY_KIND),
    st.floats(0.01, 1).map(Bridge),
    spread(0.01, 100).map(Fraction),
    spread(0.01, 100).map(Logistic),
    st.floats(2.01, 10).map(Scad),
    spread(0.1, 10).map(Mcp),
)


def defined_value(penalty, s, mu):
    """μφ(|s|) as the paper defines it."""
    s = np.abs(s)
    match penalty:
        case Bridge(p):
            return mu * s**p
        case Fraction(alpha):
            return mu * alpha * s / (1 + alpha * s)
        case Logistic(alpha):
            return mu * np.log(1 + alpha * s)
        case Scad(alpha):
            middle = (2 * alpha * mu * s - s**2 - mu**2) / (2 * (alpha - 1))
            return np.select([s <= mu, s <= alpha * mu], [mu * s, middle], (alpha + 1) * mu**2 / 2)
        case Mcp(alpha):
            return np.where(s <= alpha * mu, mu * s - s**2 / (2 * alpha), alpha * mu**2 / 2)
    return mu**2 - np.maximum(mu - s, 0) ** 2
