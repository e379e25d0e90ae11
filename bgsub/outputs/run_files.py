"""Everything in a run's folder but result.json and report.html."""

from collections.abc import Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Any, Self

from bgsub.arrays import Image, as_bytes
from bgsub.errors import OutputError
from bgsub.media.source import Source
from bgsub.outputs import pictures
from bgsub.outputs.array_file import ArrayFile
from bgsub.outputs.base import Output
from bgsub.outputs.box_file import BoxFile
from bgsub.outputs.event_tables import (
    CLIPS,
    EVENT_COLUMNS,
    ClipLink,
    EventRecord,
    ZoneTotals,
    describe_events,
)
from bgsub.outputs.image_files import ImageFiles
from bgsub.outputs.png import encode_png
from bgsub.outputs.tables import write_csv
from bgsub.outputs.tally import Tally
from bgsub.runtime.progress import Progress, silent, tracked
from bgsub.runtime.workers import Workers, batch_for
from bgsub.separation.base import SeparatedFrame
from bgsub.settings.plan import OutputPlan

_VIDEOS = {
    "background.mp4": "videos",
    "foreground.mp4": "videos",
    "mask.mp4": "videos",
    "overlay.mp4": "overlay",
    "report.mp4": "report",
}
_FILES = {
    "masks": ("masks/", "masks/bin#.png"),
    "cutouts": ("cutouts/", "cutouts/cut#.png"),
    "boxes": ("boxes.txt",),
    "events": ("events.csv", "zones.csv"),
    "clips": (f"{CLIPS}/", f"{CLIPS}/event#.mp4"),
}


class RunFiles:
    """Writes all that `--write` asks for, in one pass over the frames."""

    def __init__(
        self, folder: Path, source: Source, plan: OutputPlan, tally: Tally, workers: Workers
    ) -> None:
        self._folder = folder
        self._source = source
        self._workers = workers
        self._plan = plan
        self._tally = tally
        self._outputs: list[Output[Any]] = [tally]

    def __enter__(self) -> Self:
        threads = self._workers.threads
        with self._writing(), ExitStack() as opened:
            for output in open_outputs(self._folder, self._source, self._plan, threads):
                opened.callback(output.close)
                self._outputs.append(output)
            self._opened = opened.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._opened.close()

    def consume(self, frames: Iterable[SeparatedFrame]) -> None:
        """Feed every frame to every output, and finish them."""
        batch = batch_for(self._source.width, self._source.height)
        for items in self._workers.map(self._prepare, frames, batch):
            with self._writing():
                for output, item in zip(self._outputs, items, strict=True):
                    output.add(item)
        with self._writing():
            for output in self._outputs:
                output.finish()

    def write_events(self, progress: Progress = silent) -> list[EventRecord]:
        """Write the clips and the tables of the events that `consume` found."""
        events, plan = self._tally.summary.events, self._plan
        with self._writing():
            clips = self._cut_clips(progress) if "clips" in plan.write else {}
            records = describe_events(events, self._source, clips)
            if "events" in plan.write:
                rows = (record.row() for record in records)
                write_csv(self._folder / "events.csv", EVENT_COLUMNS, rows)
                if names := [zone.name for zone in plan.zones]:
                    ZoneTotals(names, events).write(self._folder / "zones.csv")
        return records

    def write_picture(self, name: str, picture: Image) -> None:
        with self._writing():
            (self._folder / name).write_bytes(encode_png(as_bytes(picture)))

    def _cut_clips(self, progress: Progress) -> dict[int, ClipLink]:
        from bgsub.outputs.clips.cutter import Cutter, spans_of  # PyAV is slow to import.

        (self._folder / CLIPS).mkdir()
        spans = spans_of(self._tally.summary.events, self._plan.before, self._plan.after)
        links: dict[int, ClipLink] = {}
        with closing(Cutter(self._folder, self._source, self._workers.threads)) as cutter:
            for span in tracked(spans, progress, "clips", len(spans)):
                links |= cutter.cut(span)
        return links

    def _prepare(self, frame: SeparatedFrame) -> list[Any]:
        with self._writing():
            return [output.prepare(frame) for output in self._outputs]

    @contextmanager
    def _writing(self) -> Iterator[None]:
        with self._workers.timing("write"), writing():
            yield


def open_outputs(
    folder: Path, source: Source, plan: OutputPlan, threads: int
) -> Iterator[Output[Any]]:
    """Open the outputs that take something from every frame."""
    if "masks" in plan.write:
        yield ImageFiles(folder / "masks", "bin", lambda frame: frame.mask)
    if "cutouts" in plan.write:
        yield ImageFiles(folder / "cutouts", "cut", pictures.draw_cutout)
    if "boxes" in plan.write:
        yield BoxFile(folder / "boxes.txt")
    if "arrays" in plan.write:
        yield ArrayFile(folder / "arrays.npz", source.expected_frames)

    videos = _videos_of(plan)
    for name in videos:
        # PyAV is slow to import.
        from bgsub.outputs.video_file import VIDEO_FILES
        from bgsub.outputs.video_writer import VideoWriter

        share = max(1, threads // len(videos))
        yield VIDEO_FILES[name](VideoWriter(folder / name, source.fps, share, source.pixel_aspect))


def names_of(plan: OutputPlan) -> list[str]:
    """Name the files that a live run can lead to, with # for any number."""
    names = [name for choice in plan.write for name in _FILES.get(choice, ())]
    return ["result.json", "background.png", *_videos_of(plan), *names]


def _videos_of(plan: OutputPlan) -> list[str]:
    return [name for name, choice in _VIDEOS.items() if choice in plan.write]


@contextmanager
def writing() -> Iterator[None]:
    """Turn a disk's failure into an error with its remedy."""
    try:
        yield
    except OSError as error:
        raise OutputError(
            f"cannot write the results ({error.strerror or error}): "
            "make room on the disk, or choose another --out"
        ) from error
