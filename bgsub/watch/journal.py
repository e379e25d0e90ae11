"""events.csv and zones.csv, kept so that they are whole at any moment."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from bgsub.outputs.event_tables import EVENT_COLUMNS, ClipLink, EventRecord, ZoneTotals
from bgsub.outputs.tables import csv_bytes


class Journal:
    """An event has its row as soon as it ends. The row names the clip once that is finished."""

    def __init__(self, folder: Path, scratch: Path, zones: Sequence[str]) -> None:
        self._path, self._scratch = folder / "events.csv", scratch / "zones.csv"
        self._zones = ZoneTotals(zones) if zones else None
        self._unlinked: list[EventRecord] = []
        self._settled = self._path.write_bytes(csv_bytes([EVENT_COLUMNS]))
        """The bytes that will not change again."""
        self._write_zones()

    def add(self, record: EventRecord, awaits_clip: bool) -> None:
        self._unlinked.append(record)
        self._write_rows(settle=not awaits_clip)
        if self._zones:
            self._zones.add(record.event)
            self._write_zones()

    def link(self, clips: Mapping[int, ClipLink]) -> None:
        """Give the rows that wait for a clip theirs."""
        self._unlinked = [
            each._replace(clip=clips.get(each.event.index)) for each in self._unlinked
        ]
        self._write_rows(settle=True)

    def _write_rows(self, settle: bool) -> None:
        # Rows only grow, so one write replaces the old ones whole.
        with self._path.open("r+b") as file:
            file.seek(self._settled)
            file.write(csv_bytes(record.row() for record in self._unlinked))
            if settle:
                self._settled, self._unlinked = file.tell(), []

    def _write_zones(self) -> None:
        if self._zones:
            self._zones.write(self._scratch)
            self._scratch.replace(self._path.with_name("zones.csv"))
