"""A multi-object tracker: global nearest-neighbour association on predicted positions.

For each frame it predicts the tracks, assigns the blobs to them, divides a blob that several
share, joins an object's fragments, and starts and deletes tracks.
"""

import math
from bisect import bisect_left, bisect_right
from collections import defaultdict, deque
from collections.abc import Sequence
from heapq import heappop, heappush
from itertools import chain, count

import numpy as np

from bgsub.arrays import Array
from bgsub.events.blobs import Blob, divided, joined
from bgsub.events.event import ROUNDING, Moment
from bgsub.events.track import CONFIRMING_HITS, CONFIRMING_SCORE, State, Track
from bgsub.events.zones import Box

LOST_SECONDS, _LOST_FRAMES = 2.0, 3
"""A track is deleted once it has been missed for both. An aircraft's beacon blinks more often."""
_HIDDEN_SECONDS = 5.0
"""A track is also deleted once other objects have hidden it for this long."""

_GATE = 5.0
"""Times the scale of a track's error, within which its blob is looked for."""
_MOST_PRIOR = 5.0
"""The most of a track's score that counts towards its next link, so that a speck that lies closer
does not take the blob of an established track."""
_CLUTTER_FRAMES = 12
"""Frames over which the specks that belong to no confirmed track are counted."""
_LEAST_CLUTTER = 0.004
"""Specks a frame that are assumed in the cleanest footage, so that a link's odds are finite."""
ALIKE = 3.0
"""Blobs are alike if their areas differ by less than this factor."""
_POOR_FIT = -5.0
"""A blob fits a track poorly if its log-likelihood is this far below a perfect match's."""
_FRAGMENT_SLACK, _FRAGMENT_REACH = 1.5, 1.5
"""New blobs are an object's fragments if they have at most the first times the area that it lacks,
and lie within the second times its length."""
_LIMB_SHARE = 0.2
"""Beside an object that moves, new blobs with up to this share of its area are its limbs."""
_COVERED_SHARE, _HIDDEN_SHARE = 0.5, 0.7
"""A track can share a blob whose box covers the first share of its own. It is hidden there if the
blob's area falls short by the second share of its own."""
_EDGE_PIXELS = 2
"""A blob this close to the frame's edge may be cut by it."""
_FEW_PAIRS = 200
"""Up to this many pairs of boxes are compared one by one, which is then quicker than NumPy."""
_MISSED = -1
"""Stands for a blob's position, for a track that gets none."""


class Tracker:
    """Follows the blobs of a mask from frame to frame."""

    def __init__(self, width: int, height: int, fps: float) -> None:
        self.now: Moment | None = None
        """The last frame."""
        self.tracks: list[Track] = []
        """Every track that is alive. Those with `missed` at 0 were detected in the last frame."""
        self._frame, self._period = Box(0, 0, width, height), 1 / fps
        self._numbers = count(1)
        self._least_clutter = math.log(_LEAST_CLUTTER / (width * height))
        self._specks: deque[list[int]] = deque(maxlen=_CLUTTER_FRAMES)
        """For each recent frame, the areas of the blobs that no confirmed track took."""
        self._speck_areas: list[int] = []

    def update(self, number: int, time: float, blobs: Sequence[Blob]) -> Moment:
        """Take the next frame's blobs, and return that frame."""
        seconds = self._period
        if self.now:
            self.now.until = time
            # A camera that slept between two frames saw nothing of that time.
            seconds = min(time - self.now.time, max(1, 2 * self._period))
        self.now = moment = Moment(number, time, seconds, is_first=self.now is None)
        for track in self.tracks:
            track.predict()
        self.tracks = [track for track in self.tracks if self._may_return(track, moment)]
        near = _gate(self.tracks, blobs)
        owners = {at: [track] for track, at in assign(self._gains(near, blobs))}
        self._add_touching(owners, near, blobs)
        fragments = self._take_fragments(owners, near, blobs)

        for at, tracks in owners.items():
            if len(tracks) > 1:
                self._detect_touching(moment, tracks, blobs[at])
            else:
                self._detect_alone(moment, tracks[0], [blobs[i] for i in (at, *fragments[at])])
        for track in self.tracks:
            track.missed += track.moment is not moment
        taken = {*owners, *chain.from_iterable(fragments.values())}
        self.tracks += [Track(moment, blob) for at, blob in enumerate(blobs) if at not in taken]

        tentative = [track for track in self.tracks if not track.number and not track.missed]
        self._confirm(
            [t for t in tentative if t.hits >= CONFIRMING_HITS and t.score >= CONFIRMING_SCORE]
        )
        self._specks.append([track.blob.area for track in tentative])
        self._speck_areas = sorted(chain.from_iterable(self._specks))
        return moment

    def _confirm(self, tracks: list[Track]) -> None:
        """Give each track an identity: that of a lost track which it continues, or a new one.

        What comes out from behind something is at first a sliver, which the lost track passes over.
        """
        if not tracks:
            return
        lost = [track for track in self.tracks if track.state is State.LOST]
        gains = {
            (old, at): gain
            for old, at in _gate(lost, [track.blob for track in tracks])
            if old.moment.number < tracks[at].born.number
            and old.area / ALIKE < tracks[at].blob.area < ALIKE * old.whole_area
            and (gain := self._link_score(old, tracks[at].blob)) > 0
        }
        replaced = dict(assign(gains))
        for old, at in replaced.items():
            tracks[at].number = old.number
        for track in tracks:
            track.number = track.number or next(self._numbers)
        self.tracks = [track for track in self.tracks if track not in replaced]

    def _may_return(self, track: Track, moment: Moment) -> bool:
        if track.hidden_since and moment.time - track.hidden_since.time > _HIDDEN_SECONDS:
            return False
        if not track.missed:
            return True
        absence = moment.time - track.moment.until
        if track.missed > _LOST_FRAMES and absence > LOST_SECONDS + ROUNDING:
            return False
        if not self._frame.grown(-_EDGE_PIXELS).holds(track.blob.box) and not self._frame.holds(
            track.box
        ):
            return False  # It has left the picture.
        best = track.peak_likelihood - self._log_clutter(track, track.area)
        return best + self._prior(track) > 0

    def _log_clutter(self, track: Track, area: float) -> float:
        """Return the log density, per pixel, of specks that could pass for a track's blob."""
        areas, frames = self._speck_areas, len(self._specks)
        alike = bisect_right(areas, ALIKE * area) - bisect_left(areas, area / ALIKE)
        if alike <= (own := min(track.hits, frames)):
            return self._least_clutter
        return self._least_clutter + math.log((alike - own) / (frames * _LEAST_CLUTTER))

    def _link_score(self, track: Track, blob: Blob) -> float:
        return track.log_likelihood(blob) - self._log_clutter(track, blob.area)

    def _prior(self, track: Track) -> float:
        if track.missed:
            return 0 if track.number else -_MOST_PRIOR / 2
        return min(max(track.score, _MOST_PRIOR / 2), _MOST_PRIOR)

    def _gains(
        self, near: list[tuple[Track, int]], blobs: Sequence[Blob]
    ) -> dict[tuple[Track, int], float]:
        """Weigh each link against leaving its track missed and its blob new."""
        gains = {}
        for track, at in near:
            blob = blobs[at]
            if track.number and not (
                track.blob.area / (2 * ALIKE) <= blob.area <= 2 * ALIKE * track.whole_area
            ):
                continue  # It has gone from behind a speck, or something else has come over it.
            meets = track.box.meets(blob.box)
            if not (meets or 1 / ALIKE < blob.area / track.area < ALIKE):
                continue
            if not meets and track.number and not self._frame.holds(track.box):
                continue  # It is leaving the picture.
            gain = self._link_score(track, blob) + self._prior(track)
            if meets and track.number and not track.missed:
                gain = max(gain, ROUNDING)
            if gain > 0:
                gains[track, at] = gain
        return gains

    def _add_touching(
        self, owners: dict[int, list[Track]], near: list[tuple[Track, int]], blobs: Sequence[Blob]
    ) -> None:
        """Let a confirmed track without a good blob share the one that covers its predicted box."""
        places = {tracks[0]: at for at, tracks in owners.items()}
        best: dict[Track, tuple[float, int]] = {}
        for track, at in near:
            if track.number and at in owners and places.get(track) != at:
                blob, owner = blobs[at], owners[at][0]
                if (
                    owner.number
                    and blob.area > track.area
                    and (both := track.box.overlap(blob.box))
                ):
                    covered = both.width * both.height / (track.box.width * track.box.height)
                    best[track] = max(best.get(track, (0, 0)), (covered, at))
        for track, (covered, at) in best.items():
            if covered < _COVERED_SHARE or at not in owners:
                continue
            owner, own = owners[at][0], places.get(track)
            if not ((track.is_touching and owner.is_touching) or track.has_approached(owner)):
                continue
            if own is not None:
                fit = track.log_likelihood(blobs[own]) - track.peak_likelihood
                if fit > _POOR_FIT or len(owners[own]) > 1:
                    continue
                del owners[own]
            owners[at].append(track)

    def _take_fragments(
        self, owners: dict[int, list[Track]], near: list[tuple[Track, int]], blobs: Sequence[Blob]
    ) -> dict[int, list[int]]:
        """For each confirmed track's blob, list the other pieces of the same object."""
        places = {track: at for at, tracks in owners.items() for track in tracks if track.number}
        free = set(range(len(blobs))).difference(places.values())
        fragments: dict[int, list[int]] = defaultdict(list)
        for track, at in near:
            if at not in free or track not in places:
                continue
            blob, main = blobs[at], places[track]
            lack = sum(each.whole_area for each in owners[main]) - blobs[main].area
            room = _FRAGMENT_SLACK * lack
            if track.state is State.CONFIRMED and track.moved is not track.born:
                room = max(room, _LIMB_SHARE * track.whole_area)
            area = sum(blobs[each].area for each in (at, *fragments[main]))
            distance = math.dist(blob.ellipse[:2], track.expected[:2])
            if area <= room and distance < _FRAGMENT_REACH * track.whole_length:
                fragments[main].append(at)
                free.remove(at)
                owners.pop(at, None)
        return fragments

    def _detect_alone(self, moment: Moment, track: Track, pieces: list[Blob]) -> None:
        """Give a track its blob, with the fragments that fit its shape. The others get no track."""
        blob, *fragments = sorted(pieces, key=lambda piece: -piece.area)
        inside = [each for each in fragments if track.box.meets(each.box)]
        whole = joined([blob, *inside]) if inside else None
        if whole and whole.ellipse.axes[0] < track.whole_length + 2 * track.jitter:
            blob = whole
        else:
            track.note_piece(blob)
        track.update(moment, blob, self._link_score(track, blob), is_touching=False)

    def _detect_touching(self, moment: Moment, tracks: list[Track], blob: Blob) -> None:
        total = sum(track.area for track in tracks)
        # The outline says nothing of where a far smaller object is, so its track coasts.
        fixed = [track.area * ALIKE < max(each.area for each in tracks) for track in tracks]
        parts = divided(blob, [track.expected for track in tracks], fixed)
        for track, part in zip(tracks, parts, strict=True):
            if part is None:
                continue
            track.update(moment, part, self._link_score(track, part), is_touching=True)
            is_hidden = total - blob.area > _HIDDEN_SHARE * track.area and track.area < total / 2
            track.hidden_since = (track.hidden_since or moment) if is_hidden else None


def _gate(tracks: Sequence[Track], blobs: Sequence[Blob]) -> list[tuple[Track, int]]:
    """Pair each track with the position of each blob that lies near its predicted box."""
    gates = [t.box.grown(round(max(_GATE * t.scale, t.whole_length))) for t in tracks]
    return [(tracks[own], at) for own, at in overlaps(gates, [blob.box for blob in blobs])]


def assign(gains: dict[tuple[Track, int], float]) -> list[tuple[Track, int]]:
    """Choose the links with the greatest total gain, with no track or blob in two of them.

    This is the Hungarian method, by shortest augmenting paths over the links alone. SciPy's takes
    longer to set up than this does to finish, and its import costs as much as 100 busy frames.
    """
    links: dict[Track, dict[int, float]] = defaultdict(dict)
    for (track, at), gain in gains.items():
        links[track][at] = gain
    # The dual variables. No link gains more than its track's profit plus its blob's price.
    profit, price = dict[Track, float](), defaultdict[int, float](float)
    owners, places = dict[int, Track](), dict[Track, int]()
    order = count(0, -1)  # Of equal choices, the later is taken.
    for new, own in links.items():
        profit[new] = max(own.values())
        queue: list[tuple[float, int, int, Track]] = []
        reached: dict[int, tuple[float, Track]] = {}
        track, loss = new, 0.0
        while True:  # Dijkstra's search, for a free blob or for a track to leave missed.
            base = loss + profit[track]
            for at, gain in links[track].items():
                heappush(queue, (base + price[at] - gain, next(order), at, track))
            heappush(queue, (base, next(order), _MISSED, track))
            loss, _, at, track = heappop(queue)
            while at in reached:
                loss, _, at, track = heappop(queue)
            if at not in owners:
                break
            reached[at], track = (loss, track), owners[at]
        profit[new] -= loss
        for blob, (distance, _) in reached.items():
            price[blob] += loss - distance
            profit[owners[blob]] -= loss - distance
        while track is not new:  # Each track on the path gives its blob to the one before.
            owners[at], places[track], at = track, at, places[track]
            track = reached[at][1]
        owners[at], places[new] = new, at
        owners.pop(_MISSED, None)
    return [(track, places[track]) for track in links if places[track] != _MISSED]


def overlaps(boxes: Sequence[Box], others: Sequence[Box]) -> list[tuple[int, int]]:
    """Return the positions of each box and other that overlap, by sweep and prune."""
    if len(boxes) * len(others) <= _FEW_PAIRS:
        return [(own, at) for own, box in enumerate(boxes) for at in box.among(others)]
    first, second = np.array(boxes), np.array(others)
    own, at = _starting_within(first, second, "left")
    later_at, later_own = _starting_within(second, first, "right")
    own, at = np.concatenate([own, later_own]), np.concatenate([at, later_at])
    down = second[at, 1] - first[own, 1]
    meet = (-second[at, 3] < down) & (down < first[own, 3])
    return sorted(zip(own[meet].tolist(), at[meet].tolist(), strict=True))


def _starting_within(boxes: Array, others: Array, side: str) -> tuple[Array, Array]:
    """Pair each box with the others whose left side is in its columns. `side` settles ties."""
    order = others[:, 0].argsort()
    lefts = others[order, 0]
    starts = lefts.searchsorted(boxes[:, 0], side)
    counts = lefts.searchsorted(boxes[:, 0] + boxes[:, 2]) - starts
    places = np.arange(counts.sum()) + (starts + counts - counts.cumsum()).repeat(counts)
    return np.arange(len(boxes)).repeat(counts), order[places]
