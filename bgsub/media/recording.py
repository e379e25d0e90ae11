"""Which video files make a recording, and in which order."""

from collections.abc import Callable, Sequence
from pathlib import Path

from bgsub.errors import InputError, LimitError
from bgsub.media.numbering import natural_key
from bgsub.media.track import Track


def open_tracks(files: Sequence[Path], warn: Callable[[str], None]) -> list[Track]:
    """Open the files that can be read, in their true order."""
    tracks, errors = [], []
    for file in sorted(files, key=lambda file: natural_key(str(file))):
        try:
            tracks.append(Track(file))
        except LimitError:
            raise
        except InputError as error:
            errors.append(str(error))
    if not tracks:
        raise InputError(errors[0])
    for cause in errors:
        warn(f"a file is left out, as {cause}")
    return tracks
