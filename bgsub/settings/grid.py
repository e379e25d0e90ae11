"""Every combination of some settings' values."""

from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any, NamedTuple

from bgsub.errors import InapplicableError, SettingsError
from bgsub.settings.fields import Settings, flag
from bgsub.settings.presets import complete


class Point(NamedTuple):
    """One combination."""

    settings: Settings
    """Completed by the preset."""
    varied: dict[str, Any]
    """The values of the axes that have several, as far as they apply here."""


def grid_points(fixed: Mapping[str, Any], axes: Mapping[str, Sequence[Any]]) -> list[Point]:
    """Combine the axes' values with the fixed settings; the last axis changes fastest.

    A setting is left out where it has no meaning, so penalties bridge and hard with two values
    of p make three points. One that has a meaning nowhere is refused.
    """
    for key, values in axes.items():
        if not values:
            raise SettingsError(f"{flag(key)} has no values: give at least one")
    points: dict[Settings, Point] = {}
    refusals: dict[str, SettingsError] = {}
    used: set[str] = set()
    for values in product(*axes.values()):
        given = dict(fixed) | dict(zip(axes, values, strict=True))
        settings = _complete_what_applies(given, refusals)
        used |= given.keys()
        varied = {key: getattr(settings, key) for key in given if len(axes.get(key, ())) > 1}
        points.setdefault(settings, Point(settings, varied))
    for key, refusal in refusals.items():
        if key not in used:
            raise refusal
    return list(points.values())


def _complete_what_applies(given: dict[str, Any], refusals: dict[str, SettingsError]) -> Settings:
    """Complete the settings, moving those that do not apply from `given` to `refusals`."""
    while True:
        try:
            return complete(Settings.parse(given))
        except InapplicableError as error:
            refusals.setdefault(error.key, error)
            del given[error.key]
