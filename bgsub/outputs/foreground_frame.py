"""The foreground as a video's frame, at a cost in step with its area."""

import numpy as np
from av import VideoFrame

from bgsub.arrays import Array
from bgsub.media.conversion import to_rgb
from bgsub.outputs.pictures import draw_foreground
from bgsub.outputs.video_writer import BLACK, BT601_MATRIX, NO_COLOUR, to_video_frame
from bgsub.runtime.jit import kernel
from bgsub.separation.base import SeparatedFrame
from bgsub.separation.runs import ROW, START, STOP, runs_of

_BITS = 16
"""Of the matrix, after the binary point."""
_FROM_RGB = np.linalg.inv(np.vstack([to_rgb(BT601_MATRIX, False), (0, 0, 0, 1)]))[:3]


def foreground_frame(frame: SeparatedFrame) -> VideoFrame:
    """Take the pixels straight from the decoder's planes, if it can be done."""
    height, width = frame.mask.shape
    source = frame.planar.yuv() if frame.planar else None
    if source is None or height % 2 or width % 2:
        return to_video_frame(draw_foreground(frame))
    planes = np.empty((height * 3 // 2, width), np.uint8)
    matrix = _FROM_RGB[:, :3] @ source.to_rgb
    matrix[:, 3] += _FROM_RGB[:, 3] + 0.5
    matrix = (matrix * 2**_BITS).astype(np.int64)
    luma, chroma = planes[:height], planes[height:].reshape(2, height // 2, width // 2)
    luma[:], chroma[:] = BLACK, NO_COLOUR
    _paint(runs_of(frame.mask).table, *source[:3], matrix, luma, chroma)
    return VideoFrame.from_numpy_buffer(planes, format="yuv420p")


@kernel
def _paint(
    runs: Array, y_in: Array, blue: Array, red: Array, matrix: Array, luma: Array, chroma: Array
) -> None:
    """A colour sample is painted if the first of its four pixels is."""
    one = np.uint32(1)
    for run in range(len(runs)):
        y, start, stop = runs[run, ROW], np.uint32(runs[run, START]), np.uint32(runs[run, STOP])
        for plane in range(1 if y & 1 else 3):
            of_luma, of_blue, of_red = matrix[plane, 0], matrix[plane, 1], matrix[plane, 2]
            offset, shift = matrix[plane, 3], one if plane else np.uint32(0)
            row = chroma[plane - 1, y >> 1] if plane else luma[y]
            for x in range((start + shift) >> shift, (stop + shift) >> shift):
                level = of_luma * y_in[y, x << shift] + offset
                at = x << shift >> one
                level += of_blue * blue[y >> 1, at] + of_red * red[y >> 1, at]
                row[x] = min(max(level >> _BITS, 0), 255)
