"""From what the user names, which may be a clip of the catalogue or the demo, to its frames."""

from pathlib import Path

import numpy as np

from bgsub.arrays import Array
from bgsub.datasets.catalogue import DEMO, known_clip, locate
from bgsub.datasets.demo import Demo
from bgsub.media.numbering import ALL_FRAMES, FrameRange, spans
from bgsub.media.open import open_source
from bgsub.media.source import Source
from bgsub.media.stills import Stills


def open_clip(
    video: str | Path | tuple[str, ...] | Array,
    *,
    frames: FrameRange = ALL_FRAMES,
    data_dir: Path | None = None,
    fps: float | None = None,
    threads: int | None = None,
    stream: int | None = None,
    channel: int | None = None,
) -> Source:
    """Open a path, an array, `demo`, or a clip's name, which stands for its published frames."""
    if isinstance(video, tuple):
        return open_source(list(map(Path, video)), frames=frames, fps=fps, threads=threads)
    place = video if isinstance(video, np.ndarray) else locate(video, data_dir)
    if place is None:
        demo = Demo(frames, fps)
        if Path(DEMO).is_dir():
            demo.warn(f"{DEMO} is the generated scene: for the folder of that name, give ./{DEMO}")
        return demo

    source = open_source(place, frames=frames, fps=fps, threads=threads)
    clip = known_clip(video) if isinstance(video, str) and frames == ALL_FRAMES else None
    if clip is None or clip.published is None or not isinstance(source, Stills):
        return source
    if set(clip.published) <= set(source.numbers):
        source.close()
        return open_source(place, frames=(clip.published[0], clip.published[-1]), fps=fps)
    source.warn(
        f"the published frames of {clip.name}, {spans(clip.published)}, are not all here: "
        f"frames {spans(source.numbers)} are used"
    )
    return source
