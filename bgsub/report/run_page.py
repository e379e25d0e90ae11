"""report.html: one run at a glance."""

import base64
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from bgsub.arrays import Image
from bgsub.outputs.event_tables import EventRecord, ZoneTotals
from bgsub.outputs.png import encode_png
from bgsub.report.charts import bar_chart, line_chart
from bgsub.report.pages import write_page
from bgsub.report.thumbnails import jpeg_address, thumbnails
from bgsub.report.timeline import Timeline
from bgsub.scoring.counts import Counts
from bgsub.settings.zones import Zone

# Okabe and Ito's orange and blue, which differ in brightness too.
ERROR_COLOURS = {"found": (255, 255, 255), "missed": (230, 159, 0), "false alarm": (0, 114, 178)}

_MOST_EVENTS = 500
_SCENE_SIDE = 960


class WorstFrame(NamedTuple):
    """A scored frame, drawn in `ERROR_COLOURS`."""

    number: int
    time: float
    counts: Counts
    picture: Image

    @property
    def address(self) -> str:
        """The picture as a data URL."""
        return _address(self.picture)


class Scene(NamedTuple):
    """What the page shows of the place itself."""

    background: Image
    zones: Sequence[Zone] = ()
    doubtful: Image | None = None
    """The background, with the place in doubt outlined."""
    has_panorama: bool = False
    pixel_aspect: float = 1.0


def write_run_page(
    path: Path,
    result: dict[str, Any],
    timeline: Timeline,
    events: list[EventRecord],
    worst: list[WorstFrame],
    scene: Scene,
) -> None:
    """Write the page. Its player shows report.mp4, which lies beside it."""
    starts, shares = timeline.bars()
    end = timeline.times[-1] + 1 / result["input"]["fps"]
    history = result["solver"]["history"]
    largest = sorted(events, key=lambda record: record.event.peak.area)[-_MOST_EVENTS:]
    listed = sorted(largest, key=lambda record: record.event.index)
    peaks = [record.event.peak for record in listed]
    size = result["input"]["width"], result["input"]["height"]
    write_page(
        path,
        "run.html",
        result=result,
        activity=bar_chart(starts, end, shares),
        player=timeline.for_player() | {"duration": end - timeline.times[0]},
        switches={number: timeline.time_of(number) for number in result.get("light_switches", ())},
        events=listed,
        thumbnails=list(thumbnails(path.with_name("report.mp4"), timeline, peaks, size)),
        background=jpeg_address(scene.background, _SCENE_SIDE),
        shape=round(scene.pixel_aspect * size[0] / size[1], 5),
        zones=scene.zones,
        totals=ZoneTotals((zone.name for zone in scene.zones), (each.event for each in events)),
        event_count=len(events),
        objective=line_chart([step["objective"] for step in history]),
        change=line_chart([step["change"] for step in history], log=True),
        worst=worst,
        has_panorama=scene.has_panorama,
        doubtful=None if scene.doubtful is None else _address(scene.doubtful),
        unsure=[timeline.time_of(number) for number in (result["doubt"] or {}).get("frames") or ()],
        error_colours=ERROR_COLOURS,
    )


def _address(picture: Image) -> str:
    return "data:image/png;base64," + base64.b64encode(encode_png(picture)).decode()
