"""Fit a clip's background under either preset."""

from bgsub.errors import InputError
from bgsub.media.limits import MIN_FRAMES
from bgsub.media.source import Source
from bgsub.progress import Progress
from bgsub.separation.base import FittedClip
from bgsub.settings import Settings
from bgsub.workers import Workers, serial_libraries


def fit_clip(
    source: Source, settings: Settings, workers: Workers, progress: Progress
) -> FittedClip:
    """Fit the background that completed `settings` describe."""
    if source.expected_frames < MIN_FRAMES:
        raise InputError(
            f"{source.name} gives {source.expected_frames} of the {MIN_FRAMES} frames that are "
            "needed to tell background from foreground: use a longer clip or wider --frames"
        )
    with serial_libraries():
        # Each preset loads kernels that the other has no use for.
        if settings.preset == "paper":
            from bgsub.separation.paper import PaperFit

            return PaperFit(source, settings, workers, progress)
        from bgsub.separation.auto import AutoFit

        return AutoFit(source, settings, workers, progress)
