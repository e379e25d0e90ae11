"""Which of a frame's blobs carries on which track."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from bgsub.events.blobs import Blob, Field
from bgsub.events.boxes import Box
from bgsub.events.track import Track

_LONGEST_LEAP = 0.25
"""Of the frame's diagonal, from one frame to the next."""


class Link(NamedTuple):
    """A track, and the position of its blob among the frame's."""

    track: Track
    at: int
    error: float
    """Pixels between the blob's sides and where the track expected them."""


def link(tracks: Sequence[Track], blobs: Sequence[Blob], field: Field) -> list[Link]:
    """Pair tracks with blobs, the closest first."""
    boxes = [blob.box for blob in blobs]
    choices = [each for track in tracks for each in _choices(track, blobs, boxes, field)]
    choices.sort(key=lambda choice: (1 + choice.error) / _standing(choice.track))
    links: dict[Track, Link] = {}
    taken = set()
    for choice in choices:
        if choice.track not in links and choice.at not in taken:
            links[choice.track] = choice
            taken.add(choice.at)
    return list(links.values())


def _choices(track: Track, blobs: Sequence[Blob], boxes: list[Box], field: Field) -> Iterator[Link]:
    last, frames = track.last.blob, min(1 + track.missed, 3)
    x, y, width, height = last.box
    x, y = round(x + frames * track.velocity[0]), round(y + frames * track.velocity[1])
    slack, leap = round(2 + math.sqrt(last.area) / 2), _leap(track, field)
    around = last.box.union(Box(x, y, width, height)).grown(slack)
    for at in around.grown(round(leap)).among(boxes):
        blob, (left, top, wide, tall) = blobs[at], boxes[at]
        across = abs(left - x) + abs(left + wide - x - width)
        down = abs(top - y) + abs(top + tall - y - height)
        error = math.hypot(across, down) / 2
        if track.missed:
            fits = error <= slack and blob.is_like(last, 2)
        else:
            has_leapt = error <= leap and not blob.is_thin and blob.is_like(last, 2)
            fits = has_leapt or around.meets(blob.box)
        if fits:
            yield Link(track, at, error)


def _leap(track: Track, field: Field) -> float:
    """Return how far from its expected place a quick thing may land, clear of where it was."""
    if track.missed or track.last.blob.is_thin:
        return 0
    if track.is_visitor and field.is_at_edge(track.last.blob):
        return 0  # More likely it has left.
    if field.is_bulky(track.last.blob):
        return field.diagonal
    return min(_LONGEST_LEAP * field.diagonal, 2 * track.stride)


def _standing(track: Track) -> int:
    """A speck that happens to lie closer must not rob a track that is long established."""
    is_sure = track.is_visitor and not track.held and not track.missed
    return 10 if is_sure else min(track.sightings, 4)
