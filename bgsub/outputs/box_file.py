"""Each object's box in each frame, as MOTChallenge detections."""

from contextlib import suppress
from pathlib import Path

from bgsub.events.boxes import object_boxes
from bgsub.outputs.base import Output
from bgsub.separation.base import SeparatedFrame


class BoxFile(Output[str]):
    """Lines of frame, id, left, top, width, height, confidence, x, y, z.

    The format counts pixels from 1, and has −1 for an identity or a 3-D position that is unknown.
    """

    def __init__(self, path: Path) -> None:
        self._file = path.open("w", encoding="ascii", newline="\n")

    def prepare(self, frame: SeparatedFrame) -> str:
        return "".join(
            f"{frame.number},-1,{box.x + 1},{box.y + 1},{box.width},{box.height},1,-1,-1,-1\n"
            for box in object_boxes(frame.mask)
        )

    def add(self, item: str) -> None:
        self._file.write(item)

    def finish(self) -> None:
        self._file.close()

    def close(self) -> None:
        with suppress(OSError):  # A full disk has already been reported.
            self._file.close()
