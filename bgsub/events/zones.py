"""Zones, laid on the frame's pixels."""

from collections.abc import Sequence

import numpy as np

from bgsub.arrays import Mask
from bgsub.errors import SettingsError
from bgsub.events.boxes import Box
from bgsub.settings.zones import Zone


class ZoneMap:
    """Tells which zones hold some foreground. A pixel is in a zone if its centre is."""

    def __init__(self, zones: Sequence[Zone], width: int, height: int) -> None:
        self.names = tuple(zone.name for zone in zones)
        self.warnings: list[str] = []
        self._places: dict[str, tuple[Box, Mask]] = {}
        frame = f"the frame, which is {width} × {height}"
        for zone in zones:
            (left, top), (right, bottom) = np.min(zone.corners, 0), np.max(zone.corners, 0)
            whole = Box(int(left), int(top), max(int(right - left), 1), max(int(bottom - top), 1))
            box = whole.overlap(Box(0, 0, width, height))
            if box is None or not (inside := _fill(zone, box)).any():
                fault = "has no area" if box == whole else f"lies outside {frame}"
                raise SettingsError(
                    f"the zone {zone.name!r} {fault}: give --zone NAME=X,Y,W,H, or a polygon's "
                    "corners, in pixels from the top left"
                )
            if box != whole:
                self.warnings.append(f"the zone {zone.name!r} reaches past {frame}: it is cut")
            self._places[zone.name] = box, inside

    def touched(self, mask: Mask, box: Box) -> tuple[str, ...]:
        """Name the zones that hold some of the foreground within a box."""
        names = []
        for name, (place, inside) in self._places.items():
            if both := box.overlap(place):
                own = both._replace(x=both.x - place.x, y=both.y - place.y)
                if (both.cut(mask) & own.cut(inside)).any():
                    names.append(name)
        return tuple(names)


def _fill(zone: Zone, box: Box) -> Mask:
    """Mark each pixel that has an odd number of sides to its left."""
    xs, ys = box.x + 0.5 + np.arange(box.width), box.y + 0.5 + np.arange(box.height)
    inside = np.zeros((box.height, box.width), bool)
    for (x1, y1), (x2, y2) in zip(zone.corners, zone.corners[1:] + zone.corners[:1], strict=True):
        if y1 != y2:
            rows = (ys > y1) != (ys > y2)
            inside[rows] ^= xs > x1 + (ys[rows, None] - y1) * (x2 - x1) / (y2 - y1)
    return inside
