"""What a TIFF stack says of its pages: which are times, channels and slices, and how fast."""

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from bgsub.arrays import Array
from bgsub.media.choice import Choice

ABSENT = -1

_SECONDS = {"ns": 1e-9, "us": 1e-6, "µs": 1e-6, "ms": 1e-3, "msec": 1e-3, "min": 60}
_SECONDS |= dict.fromkeys(("h", "hr", "hour"), 3600)
_SCANIMAGE_CHANNELS = re.compile(r"\.channels?Save *= *\[([\d;, ]+)\]|numberOfChannelsSave=(\d+)")
_SCANIMAGE_RATE = re.compile(r"(?:\.scanFrameRate|state\.acq\.frameRate) *= *([\d.]+)")
_MOST_CHANNELS_ALONE = 4


class Arrangement(NamedTuple):
    """A stack's pages."""

    pages: Array
    """Their indices, as frames × channels × slices; ABSENT for one that is not in the file."""
    channel_names: Sequence[str] = ()
    fps: float | None = None


def arrange(tiff: Any, pages: list[int], name: object, choice: Choice) -> Arrangement:
    """Arrange the pages that are no thumbnails, of the chosen series if there are several."""
    if tiff.is_ome and (series := [each for each in tiff.series if each.kind == "ome"]):
        labels = [each.name or "" for each in series]
        return _from_ome(tiff, series, choice.pick("stream", labels, name))
    choice.pick("stream", [""], name)
    if about := tiff.imagej_metadata:
        sizes = [int(about.get(key, 1)) for key in ("frames", "slices", "channels")]
        interval = float(about.get("finterval", 0)) * _SECONDS.get(about.get("tunit"), 1)
        fps = _rate(1 / interval if interval else about.get("fps", 0))
        return Arrangement(_grid(pages, "TZC", sizes), fps=fps)
    first = tiff.pages.first
    text = f"{first.description}\n{first.software}"
    if text.startswith(("state.", "scanimage.", "frameNumbers")) or "SI." in first.software:
        return _from_scanimage(text, pages)
    if tiff.is_lsm or tiff.is_fluoview or (tiff.is_shaped and len(tiff.shaped_metadata) == 1):
        return Arrangement(_grid(pages, *_outer_axes(tiff.series[0])))
    return Arrangement(_grid(pages, "", ()))


def _from_ome(tiff: Any, series: list[Any], chosen: int) -> Arrangement:
    pages = [ABSENT if page is None else page.index for page in series[chosen]]
    grid = _grid(pages, *_outer_axes(series[chosen]))
    images = re.split(r"<(?:\w+:)?Pixels\b", tiff.ome_metadata)[1:]
    about = images[chosen] if len(images) == len(series) else ""
    names = re.findall(r'<(?:\w+:)?Channel\b[^>]*\bName="([^"]{1,40})"', about)
    fps = None
    if step := re.search(r'\bTimeIncrement="([^"]+)"', about):
        unit = re.search(r'\bTimeIncrementUnit="([^"]+)"', about)
        with suppress(ValueError, ZeroDivisionError):
            fps = _rate(1 / float(step[1]) / _SECONDS.get(unit[1] if unit else "s", 1))
    return Arrangement(grid, names, fps)


def _from_scanimage(text: str, pages: list[int]) -> Arrangement:
    channels = 1
    if saved := _SCANIMAGE_CHANNELS.search(text):
        channels = max(1, int(saved[2] or len(re.findall(r"\d+", saved[1]))))
    rate = _SCANIMAGE_RATE.search(text)
    grid = _grid(pages, "TC", (-(-len(pages) // channels), channels))
    return Arrangement(grid, fps=_rate(rate[1]) if rate else None)


def _outer_axes(series: Any) -> tuple[str, Sequence[int]]:
    """Return the letters and sizes of the axes along which a series has pages."""
    pages = series.size // series.keyframe.size
    count = next((at for at in range(series.ndim) if math.prod(series.shape[:at]) == pages), 0)
    return series.axes[:count], series.shape[:count]


def _grid(pages: list[int], letters: str, sizes: Sequence[int]) -> Array:
    """Lay pages out along named axes, and bring these to frames × channels × slices."""
    axes = [(letter, size) for letter, size in zip(letters, sizes, strict=True) if size > 1]
    letters, total = "".join(letter for letter, _ in axes), math.prod(size for _, size in axes)
    # Many programs call the frames of a plain stack slices, or even channels.
    if len(axes) < 2 and not (letters == "C" and total == len(pages) <= _MOST_CHANNELS_ALONE):
        return np.array([page for page in pages if page != ABSENT], int).reshape(-1, 1, 1)
    if total > 1000 * len(pages):
        raise ValueError("its description claims far more pages than it holds")
    padded = np.array([*pages, *[ABSENT] * (total - len(pages))][:total])
    others = [at for at, letter in enumerate(letters) if letter != "C"]
    time = [letters.index("T")] if "T" in letters else others[:1]
    unnamed = [at for at in others if at not in time and letters[at] != "Z"]
    channel = [at for at, letter in enumerate(letters) if letter == "C"] + unnamed
    depth = [at for at in others if at not in time + channel]
    grid = padded.reshape([size for _, size in axes]).transpose(time + channel + depth)
    return grid.reshape(
        [math.prod(axes[at][1] for at in group) for group in (time, channel, depth)]
    )


def _rate(value: Any) -> float | None:
    with suppress(ValueError):
        return float(value) if 0 < float(value) < math.inf else None
    return None
