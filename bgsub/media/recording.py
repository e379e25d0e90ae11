"""Several files as one recording: in their true order, and without those that are damaged."""

import os
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from itertools import pairwise, takewhile
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

from bgsub.errors import InputError, LimitError
from bgsub.media.choice import Choice
from bgsub.media.limits import MOST_NAMED
from bgsub.media.numbering import CAMERA, pattern_of
from bgsub.media.order import true_order
from bgsub.media.times import elapsed, name_times

if TYPE_CHECKING:
    from bgsub.media.track import Track

File = TypeVar("File")
Opened = TypeVar("Opened")

# A container's time that is further than any time zone from the name's is that of an export.
_WIDEST_ZONE = 15 * 3600


def open_tracks(
    files: Sequence[Path], choice: Choice, warn: Callable[[str], None]
) -> list["Track"]:
    """Open the videos that can be read, in their true order."""
    from bgsub.media.track import Track  # PyAV is slow to import.

    def open_track(file: Path) -> Track:
        nonlocal choice
        track = Track(file, choice)
        if unread:  # Each file's main stream could be another camera's.
            choice = track.choice
        return track

    unread: list[str] = []
    tell, choice = choice.tell, replace(choice, tell=unread.append)
    tracks = list(open_each(files, open_track, warn).values())
    for message in unread[:1]:
        tell(message)
    require_one_size({track.path: track.size for track in tracks})

    names = names_of([track.path for track in tracks])
    starts = [track.start for track in tracks if track.start]
    order = true_order(names, starts if len(starts) == len(tracks) else None)
    tracks, names = [tracks[at] for at in order], [names[at] for at in order]
    if named := name_times(names):
        _require_one_camera(tracks, names, named)
    for track, start in zip(tracks, list(_starts(tracks, named)), strict=True):
        track.start = start
    return tracks


def open_each(
    files: Sequence[File], open_one: Callable[[File], Opened], warn: Callable[[str], None]
) -> dict[File, Opened]:
    """Open the files that can be read, and warn of the others."""
    opened, causes = {}, []
    for file in files:
        try:
            opened[file] = open_one(file)
        except LimitError:
            raise
        except InputError as error:
            causes.append(str(error))
    if not opened:
        many = f"none of the {len(files)} files can be read, and " if len(files) > 1 else ""
        raise InputError(many + causes[0])
    for cause in causes[:MOST_NAMED]:
        warn(f"a file is left out, as {cause}")
    if rest := [str(file) for file in files if file not in opened][MOST_NAMED:]:
        warn(f"more damaged files are left out: {', '.join(rest)}")
    return opened


def require_one_size(sizes: Mapping[File, tuple[int, int]]) -> None:
    """Refuse files that differ in width or height."""
    for (one, size), (other, other_size) in pairwise(sizes.items()):
        if size != other_size:
            raise InputError(
                f"{one} is {size[0]} × {size[1]} and {other} is {other_size[0]} × {other_size[1]}: "
                "the files of a recording have one size, so run these apart"
            )


def names_of(files: Sequence[Path]) -> list[str]:
    """Name files without their suffixes, and with the folders that tell them apart."""
    paths = [Path(os.path.abspath(file)).with_suffix("").parts for file in files]  # noqa: PTH100
    levels = zip(*{parts[:-1] for parts in paths}, strict=False)
    shared = len(list(takewhile(lambda folders: len(set(folders)) == 1, levels)))
    return ["/".join(parts[shared:]) for parts in paths]


def _require_one_camera(tracks: list["Track"], names: list[str], times: list[datetime]) -> None:
    """Refuse a dashcam's front and rear, or a recorder's channels, mixed in one folder."""
    seen: dict[datetime, tuple[object, Path]] = {}
    for track, name, time in zip(tracks, names, times, strict=True):
        camera = re.sub("[^a-z]", "", pattern_of(name)), CAMERA.findall(name)
        other, path = seen.setdefault(time, (camera, track.path))
        if other != camera:
            raise InputError(
                f"{path} and {track.path} start at the same time, as two cameras' files do: "
                "name the files of one camera"
            )


def _starts(tracks: list["Track"], named: list[datetime] | None) -> Iterator[datetime | None]:
    """Yield when each file starts. Chapters that all bear their recording's time follow on."""
    earlier = end = None
    for at, track in enumerate(tracks):
        stated = track.start
        if named and (not stated or abs(elapsed([stated, named[at]])[1]) > _WIDEST_ZONE):
            stated = named[at]
        start = end if stated == earlier else stated
        yield start
        length = timedelta(seconds=track.index.time(track.index.count + 1))
        earlier, end = stated, start and start + length
