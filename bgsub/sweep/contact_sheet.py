"""One picture of the same few frames under each of a sweep's settings."""

from collections.abc import Sequence
from itertools import islice

import cv2
import numpy as np

from bgsub.arrays import Image, as_bytes
from bgsub.media.source import Source
from bgsub.outputs.pictures import as_rgb

_COLUMNS = 4
_CANDIDATES = 100
_TILE_WIDTH, _TILE_HEIGHT = 320, 240
_CAPTION_HEIGHT, _MARGIN = 28, 4
_BLACK, _PAPER = (0, 0, 0), (190, 210, 230)  # White paper would hide the edges of a white mask.


class ContactSheet:
    """Shows the busiest frame of each quarter of a clip, then a row of masks for each setting."""

    def __init__(self, source: Source) -> None:
        factor = min(_TILE_WIDTH / source.width, _TILE_HEIGHT / source.height)
        self._size = [max(1, round(side * factor)) for side in (source.width, source.height)]
        step = max(1, source.expected_frames // _CANDIDATES)
        tiles = {
            frame.number: self._tile(frame.pixels())
            for frame in islice(source.frames(), 0, None, step)
        }
        usual = np.median(list(tiles.values()), axis=0).astype(np.uint8)
        self.numbers = [
            max(stretch.tolist(), key=lambda number: cv2.norm(tiles[number], usual))
            for stretch in np.array_split(list(tiles), min(_COLUMNS, len(tiles)))
        ]
        """The frames shown."""
        caption = f"frames {', '.join(map(str, self.numbers))}"
        self._rows = [_row(caption, [tiles[number] for number in self.numbers])]

    def add_row(self, caption: str, masks: Sequence[Image]) -> None:
        """Add the masks of the frames in `numbers`. The caption must be ASCII."""
        self._rows.append(_row(caption, [self._tile(mask) for mask in masks]))

    def picture(self) -> Image:
        return cv2.vconcat(self._rows)

    def _tile(self, image: Image) -> Image:
        return as_rgb(cv2.resize(as_bytes(image), self._size, interpolation=cv2.INTER_AREA))


def _row(caption: str, tiles: Sequence[Image]) -> Image:
    shape = (_CAPTION_HEIGHT + len(tiles[0]), _COLUMNS * (_TILE_WIDTH + _MARGIN), 3)
    row = np.full(shape, _PAPER, np.uint8)
    for column, tile in enumerate(tiles):
        left = column * (tile.shape[1] + _MARGIN)
        row[_CAPTION_HEIGHT:, left : left + tile.shape[1]] = tile
    corner = (_MARGIN, _CAPTION_HEIGHT - 7)
    return cv2.putText(row, caption, corner, cv2.FONT_HERSHEY_SIMPLEX, 0.55, _BLACK, 1, cv2.LINE_AA)
