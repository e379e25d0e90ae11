"""Which settings have a meaning for frames that are judged as they come."""

from collections.abc import Collection
from typing import NamedTuple

from bgsub.errors import SettingsError
from bgsub.settings.fields import Settings, describe, flag
from bgsub.settings.plan import AutoPlan, resolve

NOT_LIVE = ("frames", "truth", "data_dir", "channel", "blur", "simulate_blur")
"""They need a whole clip, or a kind of file that cannot be streamed."""
_FOR_FILES = ("video", "stream", "fps")


class LivePlan(NamedTuple):
    method: AutoPlan
    threads: int


def resolve_live(settings: Settings, with_files: bool = False) -> LivePlan:
    """Plan the method, or refuse a setting by name. `with_files` allows input and output."""
    given: Collection[str] = settings.given()
    for key in given:
        if key in NOT_LIVE:
            raise SettingsError(f"{flag(key)} does not apply live: drop it, or use `bgsub run`")
        if not with_files and (key in _FOR_FILES or describe(key)["group"] == "Output"):
            raise SettingsError(f"{key} does not apply to Subtractor, which uses no files: drop it")
    plan = resolve(settings)
    if not isinstance(plan.method, AutoPlan) or plan.method.camera == "moving":
        choice = "--camera moving" if settings.camera == "moving" else "--preset paper"
        raise SettingsError(f"{choice} needs the whole clip: drop it, or use `bgsub run`")
    return LivePlan(plan.method, plan.threads)
