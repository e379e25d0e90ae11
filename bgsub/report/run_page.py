"""report.html: one run at a glance."""

import base64
from pathlib import Path
from typing import Any, NamedTuple

from bgsub.arrays import Image
from bgsub.events.finder import Event
from bgsub.outputs.png import encode_png
from bgsub.report.charts import bar_chart, line_chart
from bgsub.report.pages import write_page
from bgsub.report.timeline import Timeline
from bgsub.scoring.counts import Counts

# Okabe and Ito's orange and blue, which differ in brightness too.
ERROR_COLOURS = {"found": (255, 255, 255), "missed": (230, 159, 0), "false alarm": (0, 114, 178)}

_MOST_EVENTS = 500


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


def write_run_page(
    path: Path,
    result: dict[str, Any],
    timeline: Timeline,
    events: list[Event],
    worst: list[WorstFrame],
    doubtful: Image | None = None,
    has_panorama: bool = False,
) -> None:
    """Write the page. Its player shows report.mp4, which lies beside it."""
    starts, shares = timeline.bars()
    end = timeline.times[-1] + 1 / result["input"]["fps"]
    history = result["solver"]["history"]
    numbered = list(enumerate(events, start=1))
    largest = sorted(numbered, key=lambda pair: pair[1].peak_area)[-_MOST_EVENTS:]
    write_page(
        path,
        "run.html",
        result=result,
        activity=bar_chart(starts, end, shares),
        player=timeline.for_player() | {"duration": end - timeline.times[0]},
        switches={number: timeline.time_of(number) for number in result.get("light_switches", ())},
        events=dict(sorted(largest)),
        event_count=len(events),
        objective=line_chart([step["objective"] for step in history]),
        change=line_chart([step["change"] for step in history], log=True),
        worst=worst,
        has_panorama=has_panorama,
        doubtful=None if doubtful is None else _address(doubtful),
        unsure=[timeline.time_of(number) for number in (result["doubt"] or {}).get("frames") or ()],
        error_colours=ERROR_COLOURS,
    )


def _address(picture: Image) -> str:
    return "data:image/png;base64," + base64.b64encode(encode_png(picture)).decode()
