"""From completed settings to the main model's problem and solver, with every `auto` resolved."""

import math

import numpy as np

from bgsub.arrays import Array
from bgsub.model.backgrounds import Background, Nuclear, NuclearBall, Static
from bgsub.model.penalties import BuiltInPenalty, Penalty, make_penalty
from bgsub.model.spectral import singular_values
from bgsub.model.threshold import foreground_threshold, sample
from bgsub.settings.fields import Settings
from bgsub.solvers.admm import Admm
from bgsub.solvers.completion import fill_unobserved
from bgsub.solvers.palm import Palm


def penalty_of(settings: Settings) -> BuiltInPenalty:
    """Return the penalty that the settings name."""
    return make_penalty(settings.penalty, settings.p, settings.alpha)


def solver_of(settings: Settings, tolerance: float | None = None) -> Admm | Palm:
    """Return the iterative solver that the settings name."""
    assert settings.max_iter
    if settings.solver == "palm":
        return Palm(settings.max_iter, tolerance)
    both = (tolerance, tolerance) if tolerance else None
    return Admm(number(settings.tau), settings.beta, settings.max_iter, both)


def background_of(settings: Settings, matrix: Array) -> Background:
    """Return the background's model, from resolved settings."""
    if settings.background == "nuclear":
        return Nuclear(number(settings.nuclear_weight))
    if settings.background == "nuclear-ball":
        return NuclearBall(number(settings.radius))
    return Static(bound_for(matrix))


def bound_for(matrix: Array) -> float:
    """The bound of Ω: 1 for video, and wide enough for data on any other scale."""
    return float(np.fmax.reduce(abs(matrix), axis=None, initial=1))


def number(setting: float | str | None) -> float:
    """Return a setting that has been resolved."""
    assert isinstance(setting, float)
    return setting


def with_mu(settings: Settings, penalty: Penalty, samples: Array) -> Settings:
    """Resolve μ from a sample of pixels × frames."""
    if settings.mu != "auto":
        return settings
    return settings.replace(mu=rounded(penalty.mu_for_threshold(foreground_threshold(samples))))


def with_weights(settings: Settings, penalty: Penalty, matrix: Array) -> Settings:
    """Resolve μ, the nuclear weight and the radius from a matrix of pixels × frames."""
    settings = with_mu(settings, penalty, sample(matrix))
    if settings.nuclear_weight == "auto":
        # Principal component pursuit takes √pixels times the pull of one foreground entry on L.
        # That pull falls at the threshold if the prox jumps, so take it on both sides.
        mu = number(settings.mu)
        edge = penalty.threshold(mu)
        pull = edge - float(penalty.prox(np.array([1.001 * edge]), mu, 1.0)[0]) / 2
        weight = 0.85 * pull * math.sqrt(max(matrix.shape))
        return settings.replace(nuclear_weight=rounded(weight))
    if settings.radius == "auto":
        # Room for the scene, at each frame's own brightness, and a little for other change.
        data = fill_unobserved(matrix)
        still = float(np.linalg.norm(np.median(data, axis=1))) * math.sqrt(data.shape[1])
        radius = 1.02 * max(still, singular_values(data)[0])
        return settings.replace(radius=rounded(radius, digits=4) or 1.0)
    return settings


def rounded(value: float, digits: int = 3) -> float:
    """Keep few enough digits that the number can be typed to repeat the run."""
    return float(f"{value:.{digits}g}")
