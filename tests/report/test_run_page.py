import base64
import io
import re

import numpy as np
import pytest
from clips import base_clip
from PIL import Image
from planted import write_planted

from bgsub.events.boxes import Box
from bgsub.events.finder import Event
from bgsub.report.run_page import ERROR_COLOURS, write_run_page
from bgsub.report.timeline import Timeline

NASTY = "<script>window.broken = true</script>"


@pytest.fixture(scope="module")
def clip():
    frames, truth = base_clip(frames=50)
    masks = truth.copy()
    masks[5:22] = False
    masks[47, :10, :10] = True
    return frames, masks, truth


@pytest.fixture(scope="module")
def run(clip, tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    extra = {"warnings": [NASTY], "light_switches": [126]}
    result = write_planted(folder, *clip, numbers=range(101, 151), extra=extra, video=NASTY)
    return folder / "report.html", result


def squares(page):
    """Find the bright square in each panel on the screen, in the clip's own columns."""
    places = []
    for panel in page.locator(".panels video, .panels canvas").all():
        picture = Image.open(io.BytesIO(panel.screenshot())).convert("L").resize((64, 48))
        bright = np.flatnonzero(np.asarray(picture)[24, 1:-1] > 180) + 1
        places.append(bright.mean() if bright.size else None)
    return places


def show_frame(page, number):
    page.wait_for_function(
        """(number) => document.querySelector("#position").textContent.endsWith(`frame ${number}`)
            && !document.querySelector("video").seeking""",
        arg=number,
    )


def test_a_click_on_the_timeline_shows_that_frame_in_every_panel(open_page, run, clip):
    page = open_page(run[0])
    width = page.locator("#timeline").bounding_box()["width"]
    page.click("#timeline", position={"x": width * 40.5 / 50, "y": 10})
    show_frame(page, 141)
    centre = np.flatnonzero(clip[2][40, 24]).mean()
    assert squares(page) == pytest.approx([centre, None, centre, centre], abs=0.6)


def test_one_button_plays_and_pauses(open_page, run):
    page = open_page(run[0])
    page.click("#play")
    page.wait_for_function("document.querySelector('video').ended")
    show_frame(page, 150)
    assert squares(page) == pytest.approx([59, None, 59, 59], abs=1)

    page.evaluate("document.querySelector('video').loop = true")
    page.click("#play")
    page.get_by_role("button", name="Pause").click()
    assert page.evaluate("document.querySelector('video').paused")


def test_events_worst_frames_and_keys_seek(open_page, run):
    page = open_page(run[0])
    page.click("#events tbody tr >> nth=1")
    show_frame(page, 123)
    page.keyboard.press("ArrowRight")
    show_frame(page, 124)
    page.click("#score figure >> nth=0")
    show_frame(page, 148)


def test_the_player_keeps_true_times_across_a_pause_of_a_day(open_page, tmp_path):
    frames, masks = base_clip(frames=4)
    write_planted(tmp_path, frames, masks, times=[0, 1, 86_400, 86_401], write="report")
    page = open_page(tmp_path / "report.html")
    page.click("#events tbody tr")
    for _ in range(2):
        page.click("#next")
    show_frame(page, 3)
    assert page.inner_text("#position") == "24:00:00.00 · frame 3"
    assert squares(page)[3] == pytest.approx(np.flatnonzero(masks[2, 24]).mean(), abs=0.6)


def test_users_text_stays_text_and_a_change_of_light_is_marked(open_page, run):
    page = open_page(run[0])
    assert page.evaluate("window.broken") is None
    assert NASTY in page.inner_text("#warnings")
    assert NASTY in page.inner_text("#settings")
    assert page.get_attribute("#timeline .switch", "d") == "M50.0 0V100"


@pytest.mark.parametrize("width", [360, 1366])
def test_the_page_fits_a_phone_and_a_laptop(open_page, run, width):
    page = open_page(run[0], width)
    assert page.evaluate("document.documentElement.scrollWidth") == width


def test_the_worst_frames_colour_each_kind_of_error(run):
    def areas(address):
        picture = np.asarray(Image.open(io.BytesIO(base64.b64decode(address))))
        return {name: (picture == rgb).all(axis=2).sum() for name, rgb in ERROR_COLOURS.items()}

    assert list(map(areas, re.findall(r'base64,([^"]+)', run[0].read_text("utf-8")))) == [
        {"found": 64, "missed": 0, "false alarm": 100},
        {"found": 0, "missed": 64, "false alarm": 0},
    ]


def test_the_page_of_an_hour_of_video_is_small_and_keeps_one_frame_of_motion(run, tmp_path):
    timeline = Timeline()
    for index in range(108_000):
        timeline.add(index + 1, index * 1001 / 30_000, 0.25 * (index == 54_321))
    events = [Event(at, at, at / 30, at / 30, at, at, Box(0, 0, 1, 1)) for at in range(1, 3001)]
    write_run_page(tmp_path / "report.html", run[1], timeline, events, [])
    page = (tmp_path / "report.html").read_text("utf-8")
    assert len(page) < 300_000
    assert "from 0 to 25.0% of the frame" in page
    assert "The 500 largest of 3000" in page
