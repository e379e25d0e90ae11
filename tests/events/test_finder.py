import re

from hypothesis import given
from hypothesis import strategies as st

from bgsub.events.boxes import Box
from bgsub.events.finder import Event, EventFinder, Motion

DOT = Box(0, 0, 1, 1)


def find(motions, end, gap, shortest):
    finder = EventFinder(gap, shortest)
    for motion in motions:
        finder.add(motion)
    return finder.finish(end)


@given(st.text("x.", max_size=60), st.integers(0, 5), st.integers(0, 5))
def test_events_are_the_stretches_that_a_regular_expression_finds(pattern, gap, shortest):
    motions = [
        Motion(index, index / 30, int(moves == "x"), DOT if moves == "x" else None)
        for index, moves in enumerate(pattern)
    ]
    events = find(motions, len(pattern) / 30, gap / 30, shortest / 30)

    stretches = re.finditer(rf"x(\.{{0,{gap}}}x)*", pattern)
    expected = [(each.start(), each.end() - 1) for each in stretches if len(each[0]) >= shortest]
    assert [(event.first_frame, event.last_frame) for event in events] == expected


def test_an_event_has_true_times_its_peak_and_the_box_round_all_its_motion():
    motions = [
        Motion(11, 4.0, 6, Box(5, 5, 3, 2)),
        Motion(12, 4.1, 20, Box(7, 2, 5, 4)),
        Motion(13, 6.5, 9, Box(20, 9, 3, 3)),
        Motion(14, 6.6, 0, None),
    ]
    assert find(motions, 6.7, gap=0, shortest=0) == [
        Event(11, 13, 4.0, 6.5, 12, 20, Box(5, 2, 18, 10))
    ]


def test_a_pause_is_measured_in_time_and_not_in_frames():
    motions = [Motion(1, 0.0, 1, DOT), Motion(2, 0.1, 0, None), Motion(3, 9.0, 1, DOT)]
    assert len(find(motions, 9.1, gap=0.5, shortest=0)) == 2
