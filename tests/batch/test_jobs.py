from pathlib import Path

import pytest

from bgsub.batch.jobs import read_jobs, record_path
from bgsub.errors import SettingsError


@pytest.fixture
def folder(tmp_path):
    folder = tmp_path / "[my] configs"
    for name in ("cams/2.mp4", "cams/10.mp4", "cams/.hidden.mp4", "cams/old/2.mp4", "a[1].mp4"):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).touch()
    return folder


def jobs_of(folder, text, **options):
    (folder / "c.toml").write_text(text, "utf-8")
    return read_jobs([folder / "c.toml"], folder / "out", **options)


@pytest.mark.parametrize(
    ("text", "videos"),
    [
        ('video = "cams/2.mp4"', {"c": "cams/2.mp4"}),
        ('video = "a[1].mp4"', {"c": "a[1].mp4"}),
        ('video = "cams/1*"', {"c_10": "cams/10.mp4"}),
        ('videos = "cams/*.mp4"', {"c_2": "cams/2.mp4", "c_10": "cams/10.mp4"}),
        (r"video = ['cams\*.mp4', 'cams/2.mp4']", {"c_2": "cams/2.mp4", "c_10": "cams/10.mp4"}),
        ('videos = ["**/2.mp4"]', {"c_cams-2": "cams/2.mp4", "c_cams-old-2": "cams/old/2.mp4"}),
        ('videos = "cams/*/*"', {"c_old-2": "cams/old/2.mp4"}),
        ('videos = ["gone.mp4", "*.avi"]', {"c_gone": "gone.mp4", "c_-": "*.avi"}),
    ],
)
def test_videos_are_found_from_the_configs_folder_and_named(folder, text, videos):
    found = [(job.name, Path(job.settings.video)) for job in jobs_of(folder, text)]
    assert found == [(name, folder / video) for name, video in videos.items()]


def test_a_pattern_passes_over_the_batchs_own_videos(folder):
    for path in (folder / "out/c_2/mask.mp4", record_path(folder / "out/c_2")):
        path.parent.mkdir(parents=True)
        path.touch()
    assert len(jobs_of(folder, 'videos = "**/*.mp4"')) == 4


def test_a_grid_gives_each_setting_only_to_the_jobs_that_have_a_use_for_it(folder):
    grid = 'video = "demo"\n[grid]\npenalty = ["bridge", "Hard"]\np = [1, 5e-1]\nmin-area = 4'
    jobs = jobs_of(folder, grid)
    names = ["c_penalty=bridge_p=1", "c_penalty=bridge_p=0.5", "c_penalty=hard"]
    assert [job.name for job in jobs] == names
    assert [(job.settings.p, job.settings.min_area) for job in jobs] == [
        (1, 4),
        (0.5, 4),
        (None, 4),
    ]


def test_every_path_is_absolute_so_that_another_machine_can_use_it(folder, monkeypatch):
    monkeypatch.chdir(folder.parent)
    monkeypatch.setenv("BGSUB_DATA", "clips")
    (folder / "c.toml").write_text('video = "Hall"\nout = "x"\n[grid]\nroi = ["l.png", "r.png"]')
    settings = read_jobs([Path(folder.name) / "c.toml"], Path("night"))[1].settings
    assert (settings.video, settings.roi) == ("Hall", folder / "r.png")
    assert settings.data_dir == folder.parent / "clips"
    assert settings.out == folder.parent / "night" / "c_roi=r"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("mu = 1", "names no video"),
        ("videos = []", "names no video"),
        ("videos = [3]", "names no video"),
        ('video = "a"\nvideos = ["b"]', "both set"),
        ('video = "a"\nmu = [1, 2]', r"mu.*\[grid\]"),
        ('video = "a"\ngrid = 3', "must be a table"),
        ('video = "a"\n[grid]\nmu = []', "--mu has no values"),
        ('video = "a"\n[grid]\np = [0.5, 2]', "--p cannot be 2"),
        ('video = "a"\n[grid]\nmoo = [1]', "no setting 'moo'"),
        ('video = "a"\nmu = 1\n[grid]\nmu = [2]', "both in"),
        ('video = "a"\nbest = "p"\n[grid]\nmu = [1, 2]', "best names 'p'"),
        ('video = "a"\n[grid]\nmu = [1, 2]\nbest = "mu"', "move it above"),
        ('[grid]\nvideo = ["a"]', "move it above"),
        ('video = "a"\np = 1\n[grid]\npenalty = ["hard", "mcp"]', "--p does not apply"),
    ],
)
def test_a_bad_config_is_refused_by_its_name(folder, text, message):
    with pytest.raises(SettingsError, match=rf"c\.toml: .*{message}"):
        jobs_of(folder, text)
