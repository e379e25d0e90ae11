"""Fit a clip's background under either preset."""

from bgsub.media.limits import require_frames
from bgsub.media.source import Source
from bgsub.progress import Progress
from bgsub.separation.base import FittedClip
from bgsub.settings import Settings
from bgsub.workers import Workers, serial_libraries


def fit_clip(
    source: Source, settings: Settings, workers: Workers, progress: Progress
) -> FittedClip:
    """Fit the background that completed `settings` describe."""
    require_frames(source.name, source.expected_frames)
    with serial_libraries():
        # Each preset loads kernels that the other has no use for.
        if settings.preset == "paper":
            from bgsub.separation.paper import PaperFit

            return PaperFit(source, settings, workers, progress)
        from bgsub.separation.auto import AutoFit

        return AutoFit(source, settings, workers, progress)
