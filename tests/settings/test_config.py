import json
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from bgsub.errors import InputError, SettingsError
from bgsub.runtime.text import decode_text
from bgsub.settings.config import load_settings
from bgsub.settings.fields import Settings

PLAIN = '# café\npenalty = "bridge"\nmax-iter = 40\noverwrite = true\n'
EXPECTED = Settings(penalty="bridge", max_iter=40, overwrite=True)
ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]


@pytest.fixture(scope="module")
def load(tmp_path_factory):
    path = tmp_path_factory.mktemp("config") / "job.toml"

    def load(text, encoding="utf-8"):
        path.write_bytes(text.encode(encoding))
        return load_settings(path)

    load.folder = path.parent
    return load


@pytest.mark.parametrize("encoding", [*ENCODINGS, "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_any_encoding_and_line_end(load, encoding, newline):
    assert load(PLAIN.replace("\n", newline), encoding) == EXPECTED


def test_any_letter_case_and_underscores(load):
    assert load('Penalty =\xa0"BRIDGE"\nmax_iter = "40"\noverwrite = True # yes') == EXPECTED


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("pennalty = 1", "pennalty.*did you mean penalty"),
        ("p = 2", "p cannot be 2.*at most 1"),
        ("mu = nan", "mu cannot be nan"),
        ("max-iter = 1\nmax_iter = 2", "set twice"),
        ("penalty = bridge\np = 1", "line 1.*quotes.*one of bridge"),
        ("p = 1\npenalty = “bridge”", "line 2.*straight quotes"),
        ('video = "C:\\Users\\a.mp4"', "single quotes"),
        ('video = "C:\\temp\\new.mp4"', "single quotes"),
        ('video = "café.mp4"', "UTF-8"),
        ('{"p": 1}', "result.json"),
    ],
)
def test_mistakes_name_the_file_and_the_remedy(load, text, message):
    with pytest.raises(SettingsError, match=rf"job\.toml.*{message}"):
        load(text, "cp1252" if "é" in text else "utf-8")


def test_missing_file(tmp_path):
    with pytest.raises(InputError, match=r"none\.toml"):
        load_settings(tmp_path / "none.toml")


def test_paths_start_at_the_file_and_names_stay_names(load):
    (load.folder / "frames").mkdir()
    settings = load("video = 'clips\\a.mp4'\nout = '../runs'\ntruth = '~/truth'")
    assert settings.video == str(load.folder / "clips" / "a.mp4")
    assert (settings.out, settings.truth) == (load.folder / "../runs", Path.home() / "truth")
    assert load("video = 'frames'").video == str(load.folder / "frames")
    assert load("video = 'Hall'").video == "Hall"


def test_a_result_serves_as_a_config_but_gives_no_leave_to_overwrite(load):
    used = EXPECTED.replace(video="a.mp4").model_dump(mode="json")
    expected = Settings(penalty="bridge", max_iter=40, video=str(Path.cwd() / "a.mp4"))
    assert load(json.dumps({"schema": 1, "settings": used})) == expected


@given(st.floats(1e-9, 1e9), st.integers(0, 10**6), st.integers(0, 10**6))
def test_values_come_back_exactly(load, mu, first, length):
    settings = load(f'mu = {mu!r}\nframes = "{first}:{first + length}"')
    assert (settings.mu, settings.frame_range) == (mu, (first, first + length))


@given(st.sampled_from(list(Settings.model_fields)), st.text('"[]{},.:-e1 \n\\ané', max_size=8))
def test_any_value_is_taken_or_refused_in_one_line(load, key, value):
    try:
        assert isinstance(load(f"{key} = {value}"), Settings)
    except SettingsError as error:
        assert "job.toml" in str(error)
        assert "\n" not in str(error)


@given(st.text(st.characters(categories=["L", "N"])), st.sampled_from(ENCODINGS))
def test_text_survives_its_encoding(text, encoding):
    assert decode_text(f"#{text}".encode(encoding)) == f"#{text}"
