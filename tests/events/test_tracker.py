"""Identities: what keeps one, and what gets a new one."""

from collections import defaultdict
from itertools import permutations, product

import cv2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from nuisances import FRAMES, HEIGHT, WIDTH, box, rain

from bgsub.events.blobs import find_blobs
from bgsub.events.track import State, Track
from bgsub.events.tracker import Tracker, assign, overlaps
from bgsub.events.zones import Box


def follow(masks, fps=25):
    """Return each confirmed track's centres, by frame."""
    tracker, paths = None, defaultdict(dict)
    for index, mask in enumerate(masks):
        tracker = tracker or Tracker(*mask.shape[::-1], fps)
        tracker.update(index, index / fps, find_blobs(mask))
        for track in tracker.tracks:
            if not track.missed:
                paths[track][index] = track.blob.ellipse[:2]
    numbered = defaultdict(dict)
    for track, path in paths.items():
        numbered[track.number] |= path
    return [path for number, path in numbered.items() if number]


def ends(path):
    return np.array([path[min(path)], path[max(path)]]).round(3)


@given(st.dictionaries(st.tuples(*[st.integers(0, 4)] * 2), st.floats(0.01, 20), min_size=4))
def test_the_assignment_gains_as_much_as_the_best_of_all(gains):
    links = assign(gains)
    assert len({track for track, _ in links}) == len({at for _, at in links}) == len(links)
    best = max(sum(gains.get(link, 0) for link in enumerate(p)) for p in permutations(range(5)))
    assert sum(gains[link] for link in links) == pytest.approx(best)


@pytest.mark.parametrize("count", [5, 60])
def test_the_overlapping_pairs_are_those_with_a_pixel_in_common(count):
    def pixels(box):
        return set(product(range(box.x, box.x + box.width), range(box.y, box.y + box.height)))

    rows = np.random.default_rng(count).integers((-5, -5, 1, 1), (15, 15, 9, 9), (2, count, 4))
    first, second = ([Box(*row) for row in each] for each in rows.tolist())
    pairs = product(enumerate(map(pixels, first)), enumerate(map(pixels, second)))
    assert overlaps(first, second) == [(i, j) for (i, one), (j, other) in pairs if one & other]


def test_a_track_goes_through_its_states():
    masks = box(lambda step: (20 + 2 * min(step, 10) + 2 * max(step - 80, 0), 50, 14, 14), 0, 90)
    tracker, states = Tracker(WIDTH, HEIGHT, 2), []
    for index, mask in enumerate(masks):
        tracker.update(index, index / 2, find_blobs(mask))
        states.append([(track.number, track.state) for track in tracker.tracks])
    assert [states[index] for index in (0, 5, 40, 70, 85, 92, FRAMES - 1)] == [
        [(0, State.TENTATIVE)],
        [(1, State.CONFIRMED)],
        [(1, State.CONFIRMED)],
        [(1, State.STATIONARY)],
        [(1, State.CONFIRMED)],
        [(1, State.LOST)],
        [],
    ]


@pytest.mark.parametrize("pillar", [4, 20, 36])
def test_an_identity_survives_a_pillar(pillar):
    masks = box(lambda step: (5 + 1.5 * step, 50, 12, 26), 0, 90)
    masks[:, :, 60 : 60 + pillar] = False
    (path,) = follow(masks)
    assert (min(path), max(path)) == (0, 90)


@pytest.mark.parametrize(("lit", "period"), [(1, 3), (2, 25), (1, 30), (10, 20)])
def test_an_identity_survives_blinking(lit, period):
    masks = np.pad(box(lambda step: (4 + step, 30 + step / 3, 3, 3)), ((0,), (60,), (80,)))
    masks[np.arange(FRAMES) % period >= lit] = False
    (path,) = follow(masks)
    assert list(path) == np.flatnonzero(masks.any((1, 2))).tolist()


@pytest.mark.parametrize("slope", [0, 0.3, 0.9])
def test_two_objects_that_cross_keep_their_identities(slope):
    one = box(lambda step: (10 + 2 * step, 52 + slope * (step - 30), 12, 12), 0, 60)
    other = box(lambda step: (130 - 2 * step, 58 + slope * (step - 30), 12, 12), 0, 60)
    assert len(find_blobs((one | other)[30])) == 1
    paths = sorted(follow(one | other), key=lambda path: path[0])
    assert [ends(path)[:, 0].tolist() for path in paths] == [[15.5, 135.5], [135.5, 15.5]]
    assert [len(path) for path in paths] == [61, 61]


def test_two_objects_that_touch_stay_and_turn_back_keep_their_identities():
    def apart(step):
        return 2 * max(abs(step - 45) - 20, 0)

    left = box(lambda step: (66 - apart(step), 50, 14, 14), 0, 90)
    right = box(lambda step: (80 + apart(step), 50, 14, 14), 0, 90)
    paths = sorted(follow(left | right), key=lambda path: path[0])
    assert [ends(path)[:, 0].tolist() for path in paths] == [[22.5, 22.5], [136.5, 136.5]]


def test_an_object_that_breaks_in_two_for_a_while_is_one_track():
    masks = box(lambda step: (10 + step, 40, 16, 40), 0, 100)
    masks[40:60, 62:65] = False
    (path,) = follow(masks)
    assert path[50] == pytest.approx((67.5, 59.5), abs=1)


def test_unrelated_streaks_make_no_track():
    assert follow(rain()) == []


def test_fourteen_fish_that_cross_make_few_more_tracks():
    random, size = np.random.default_rng(0), np.array((400, 300))
    places, headings = random.uniform(30, size - 30, (14, 2)), random.uniform(0, 6.3, 14)
    masks = np.zeros((200, 300, 400), np.uint8)
    for mask in masks:
        ahead = places + 30 * np.c_[np.cos(headings), np.sin(headings)]
        inward = np.arctan2(*(size / 2 - places).T[::-1])
        is_near_wall = ((ahead < 15) | (ahead > size - 15)).any(1)
        headings += random.normal(0, 0.1, 14)
        headings += 0.3 * is_near_wall * np.sign(np.sin(inward - headings))
        places += 3 * np.c_[np.cos(headings), np.sin(headings)]
        for place, heading in zip(places.astype(int).tolist(), headings, strict=True):
            cv2.ellipse(mask, place, (15, 4), np.degrees(heading), 0, 360, 1, -1)
    assert sum(cv2.connectedComponents(mask)[0] <= 14 for mask in masks) > 100
    assert 14 <= len(follow(masks > 0)) <= 18


def test_the_links_that_are_weighed_grow_in_step_with_the_objects(monkeypatch):
    weighed, weigh = [], Track.log_likelihood
    monkeypatch.setattr(Track, "log_likelihood", lambda *pair: weighed.append(1) or weigh(*pair))

    def cost(side):
        cell = box(lambda step: (5 + step, 5, 4, 4), 0, 7)[:8, :24, :24]
        weighed.clear()
        assert len(follow(np.tile(cell, (1, side, side)))) == side**2
        return len(weighed) / side**2

    assert cost(20) < 1.5 * cost(5)
