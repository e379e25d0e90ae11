"""Fit a clip's background under either preset."""

from bgsub.media.limits import require_frames
from bgsub.media.source import Source
from bgsub.runtime.progress import Progress
from bgsub.runtime.workers import Workers, serial_libraries
from bgsub.separation.base import FittedClip
from bgsub.settings.fields import Settings


def fit_clip(
    source: Source, settings: Settings, workers: Workers, progress: Progress
) -> FittedClip:
    """Fit the background that completed `settings` describe."""
    require_frames(source.name, source.expected_frames)
    with serial_libraries():
        # Each preset loads kernels that the other has no use for.
        if settings.preset == "paper":
            from bgsub.paper.fit import PaperFit

            return PaperFit(source, settings, workers, progress)
        from bgsub.auto.offline import AutoFit

        return AutoFit(source, settings, workers, progress)
