"""What a sweep tries, and how its trials are compared. A trial is an object of its result.json."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

from bgsub.errors import InapplicableError
from bgsub.settings.fields import flag
from bgsub.settings.grid import Point, grid_points
from bgsub.settings.presets import PUBLISHED_MU

Trial: TypeAlias = dict[str, Any]

# Each of these trades false alarms against misses, so one of them is enough to vary.
_WEIGHTS = ("sparse_weight", "sensitivity", "mu")
AXES = (
    *("solver", "background", "penalty", "p", "alpha", "tau", "beta", "min_area"),
    *("nuclear_weight", "radius", "fit_weight", *_WEIGHTS),
)
"""The settings that may take several values. The last changes fastest."""

_FIGURES = ("iterations", "converged", "objective", "solve_seconds", "foreground_fraction")


def sweep_points(given: Mapping[str, Any]) -> list[Point]:
    """Make the grid from settings that may hold several values, with commas between them.

    Unless μ is given or another weight varies, μ takes its published values.
    """
    fixed = {key: value for key, value in given.items() if key not in AXES}
    axes = {key: _values(given[key]) for key in AXES if key in given}
    if "mu" not in axes and all(len(axes.get(key, ())) < 2 for key in _WEIGHTS):
        try:
            return grid_points(fixed, axes | {"mu": PUBLISHED_MU})
        except InapplicableError as error:
            if error.key != "mu":
                raise
    return grid_points(fixed, axes)


def best_trial(trials: Sequence[Trial]) -> Trial | None:
    """Pick the highest F-measure by the ground truth; a tie goes to fewer iterations."""
    scored = [trial for trial in trials if f_measure(trial) is not None]
    return max(scored, key=lambda trial: (f_measure(trial), -trial["iterations"]), default=None)


def f_measure(trial: Trial) -> float | None:
    return trial["score"]["f_measure"] if trial["score"] else None


def varied_keys(trials: Sequence[Trial]) -> list[str]:
    return [key for key in AXES if any(key in trial["varied"] for trial in trials)]


def trial_table(trials: Sequence[Trial]) -> tuple[list[str], list[list[Any]]]:
    """Return a header, and a row for each trial."""
    header = [*varied_keys(trials), *_FIGURES, *(trials[0]["score"] or ())]
    values = (trial["varied"] | trial | (trial["score"] or {}) for trial in trials)
    return header, [[each.get(column) for column in header] for each in values]


def as_flags(varied: Mapping[str, Any]) -> str:
    """Spell settings as they would be typed."""
    return " ".join(f"{flag(key)} {varied[key]}" for key in AXES if key in varied)


def caption(trial: Trial) -> str:
    """Describe a trial in one line of ASCII."""
    parts = [as_flags(trial["varied"]), f"{trial['foreground_fraction']:.1%} foreground"]
    if (score := f_measure(trial)) is not None:
        parts.append(f"F = {score:.3f}")
    return "    ".join(filter(None, parts))


def _values(value: object) -> Sequence[Any]:
    if isinstance(value, str):
        return [part for part in value.split(",") if part.strip()]
    return [value]
