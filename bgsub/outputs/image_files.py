"""A PNG file for each frame."""

from collections.abc import Callable
from pathlib import Path

from bgsub.arrays import Image
from bgsub.outputs.base import Output
from bgsub.outputs.png import encode_png
from bgsub.runtime.reuse import reusing
from bgsub.separation.base import SeparatedFrame


class ImageFiles(Output[None]):
    """Writes what `draw` makes of each frame, numbered like the frame."""

    def __init__(self, folder: Path, prefix: str, draw: Callable[[SeparatedFrame], Image]) -> None:
        folder.mkdir(exist_ok=True)
        self._folder = folder
        self._prefix = prefix
        self._draw = draw
        self._encode = reusing(encode_png)

    def prepare(self, frame: SeparatedFrame) -> None:
        path = self._folder / f"{self._prefix}{frame.number:06d}.png"
        path.write_bytes(self._encode(self._draw(frame)))

    def add(self, item: None) -> None:
        """Do nothing: files may be written in any order."""
