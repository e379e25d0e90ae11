"""A whole run: read → fit → mask → write."""

import time
from contextlib import closing
from pathlib import Path
from typing import Any

from bgsub.errors import SettingsError
from bgsub.media.open import open_source
from bgsub.outputs.folder import RunFolder
from bgsub.outputs.result import describe_run, write_result
from bgsub.outputs.run_files import RunFiles
from bgsub.presets import complete
from bgsub.progress import Progress, silent, tracked
from bgsub.scoring.truth import open_truth
from bgsub.separation.fit import fit_clip
from bgsub.settings import Settings
from bgsub.workers import Workers


def run(settings: Settings, progress: Progress = silent) -> dict[str, Any]:
    """Separate a clip, write its run folder, and return the object in its result.json."""
    start = time.perf_counter()
    settings = complete(settings)
    if settings.video is None:
        raise SettingsError("no video was given: try `bgsub run clip.mp4`, or `bgsub run demo`")

    with open_source(
        settings.video, frames=settings.frame_range, data_dir=settings.data_dir, fps=settings.fps
    ) as source:
        truth = open_truth(source, settings.truth)
        out = settings.out or Path("out") / source.name
        settings = settings.replace(out=out)
        inputs = [path for path in (source.path, settings.roi, settings.truth) if path]
        with (
            RunFolder(out, bool(settings.overwrite), inputs) as folder,
            Workers(settings.threads) as workers,
            closing(fit_clip(source, settings, workers, progress)) as fit,
        ):
            with RunFiles(folder.staging, source, fit, truth, workers) as files:
                files.consume(tracked(fit.frames(), progress, "masks", source.expected_frames))
                seconds = workers.seconds | {"total": time.perf_counter() - start}
                result = describe_run(source, fit, files.summary, seconds)
                files.write_report(result)
            write_result(folder.staging, result)
            folder.commit()
    return result
