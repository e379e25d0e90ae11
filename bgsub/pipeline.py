"""A whole run: read → fit → mask → write."""

import time
from pathlib import Path
from typing import Any

from bgsub.arrays import Array
from bgsub.errors import SettingsError
from bgsub.media.open import open_source
from bgsub.media.source import Source
from bgsub.outputs.folder import RunFolder
from bgsub.outputs.result import describe_run, write_result
from bgsub.outputs.run_files import RunFiles
from bgsub.runtime.progress import Progress, silent, tracked
from bgsub.runtime.workers import Workers, serial_libraries
from bgsub.scoring.truth import open_truth
from bgsub.separation.fit import fit_clip
from bgsub.settings.fields import Settings
from bgsub.settings.presets import complete


def run(
    settings: Settings, progress: Progress = silent, frames: Array | None = None
) -> dict[str, Any]:
    """Separate the settings' video, or an array; write its folder, and return its result.json."""
    start = time.perf_counter()
    settings = complete(settings)
    video = settings.video if frames is None else frames
    if video is None:
        raise SettingsError("no video was given: set `video` to a path, a clip's name or demo")

    with open_video(video, settings) as source, serial_libraries():
        truth = open_truth(source, settings.truth)
        out = settings.out or Path("out") / source.name
        settings = settings.replace(out=out)
        with (
            run_folder(out, source, settings) as folder,
            Workers(settings.threads) as workers,
        ):
            fit = fit_clip(source, settings, workers, progress)
            with RunFiles(folder.staging, source, fit, truth, workers) as files:
                files.consume(tracked(fit.frames(), progress, "masks", source.expected_frames))
                seconds = workers.seconds | {"total": time.perf_counter() - start}
                result = describe_run(source, fit, files.summary, seconds)
                files.write_report(result)
            write_result(folder.staging, result)
            folder.commit()
    return result


def open_video(video: str | Array, settings: Settings) -> Source:
    """Open a video as the settings say."""
    return open_source(
        video,
        frames=settings.frame_range,
        data_dir=settings.data_dir,
        fps=settings.fps,
        threads=settings.threads,
    )


def run_folder(out: Path, source: Source, settings: Settings) -> RunFolder:
    """Return the output folder, told of the inputs that it must never replace."""
    inputs = [path for path in (source.path, settings.roi, settings.truth) if path]
    return RunFolder(out, bool(settings.overwrite), inputs)
