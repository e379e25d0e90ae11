"""What a release stored opens whole. Later results may be better, and may hold more."""

import csv
import json
import shutil
from dataclasses import dataclass, replace
from pathlib import Path

import pytest
from surface import MADE_IN, pin_times

from bgsub.batch import records
from bgsub.batch.jobs import read_jobs
from bgsub.settings import presets
from bgsub.settings.fields import Settings

RELEASE = Path(__file__).parent / "0.1.0"
JOBS = json.loads((RELEASE / "interface.json").read_text("utf-8"))["jobs"]


@dataclass
class Unmoved:
    """A file of the copy, under the path that it had when the release read it."""

    file: Path

    def __str__(self):
        return (MADE_IN / self.file.relative_to(Path.cwd())).as_posix()

    def stat(self):
        return self.file.stat()


@pytest.fixture(autouse=True)
def stored(bgsub, monkeypatch):
    """Copy the release's files into the working folder."""
    shutil.copytree(RELEASE / "stored", Path(), dirs_exist_ok=True)
    pin_times(Path("data"))
    monkeypatch.delenv("BGSUB_DATA", raising=False)
    listed = records._input_files
    monkeypatch.setattr(records, "_input_files", lambda used: map(Unmoved, listed(used)))


def result_in(folder):
    return json.loads(Path(folder, "result.json").read_bytes())


def rows_of(path):
    with Path(path).open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def files_in(folder):
    files = (file for file in Path(folder).rglob("*") if file.is_file())
    return {file.relative_to(folder).as_posix(): file.read_bytes() for file in files}


def lost_keys(then, now, where=""):
    if not isinstance(then, dict):
        return []
    lost = [f"{where}{key}" for key in then if key not in now]
    return lost + [
        k for key in then if key in now for k in lost_keys(then[key], now[key], f"{key}.")
    ]


@pytest.mark.parametrize("flags", [[], ["--truth", "data/door"]])
def test_a_run_is_scored_as_it_was(bgsub, flags):
    score = json.loads(bgsub("evaluate", "run", "--json", *flags)[1])
    assert score.items() >= result_in("run")["score"].items()


def test_a_result_runs_again_with_its_settings_and_gives_all_that_it_gave(bgsub):
    assert bgsub("run", "--config", "run/result.json", "--out", "again")[0] == 0
    then, now = result_in("run"), result_in("again")
    used = {key: value for key, value in then["settings"].items() if value is not None}
    assert now["settings"].items() >= (used | {"out": "again"}).items()
    assert (now["schema"], lost_keys(then, now)) == (1, [])
    assert now["input"].items() >= then["input"].items()
    assert now["score"]["f_measure"] > then["score"]["f_measure"] - 0.1
    assert files_in("again").keys() >= files_in("run").keys() - {".bgsub/lock"}
    columns = list(rows_of("run/events.csv")[0])
    assert list(rows_of("again/events.csv")[0])[: len(columns)] == columns


def test_a_runs_list_still_tells_its_files_from_the_users(bgsub):
    Path("run/masks/mine.txt").write_text("mine")
    again = ("run", "door", "--out", "run", "--write", "none")
    assert "holds an earlier run" in bgsub(*again)[2]
    assert bgsub(*again, "--overwrite")[0] == 0
    left = files_in("run").keys() - {".bgsub/lock", ".bgsub/files.json"}
    assert left == {"result.json", "background.png", "masks/mine.txt"}


def test_a_config_means_what_it_meant(bgsub):
    used = json.loads(bgsub("run", "--config", "run.toml", "--json")[1])["settings"]
    assert (used["preset"], used["max_iter"], used["mu"]) == ("paper", 50, 0.01)
    assert (Path(used["video"]), Path(used["out"])) == (
        Path.cwd() / "data/door",
        Path.cwd() / "again",
    )


@pytest.mark.parametrize("name", JOBS)
def test_the_releases_own_configs_give_as_many_jobs(name):
    assert len(read_jobs([Path("configs", name)], Path("x"))) == JOBS[name]


def test_a_batch_is_still_up_to_date_and_keeps_its_figures(bgsub):
    then, files = rows_of("night/summary.csv"), files_in("night/batch_door_preset=auto")
    assert bgsub("batch", "batch.toml", "--out", "night")[0] == 0
    now = rows_of("night/summary.csv")
    assert [row["status"] for row in now] == ["kept", "kept"]
    assert files_in("night/batch_door_preset=auto") == files
    for old, new in zip(then, now, strict=True):
        assert {key for key in old if new[key] != old[key]} == {"status", "out"}


def test_a_new_setting_outdates_a_batch_only_if_it_leaves_its_default(monkeypatch):
    class Later(Settings):
        lens: str | None = None
        chart: Path | None = None

    job = read_jobs([Path("batch.toml")], Path("night"))[0]
    monkeypatch.setitem(presets._COMMON, "lens", "wide")

    def with_later(**values):
        return replace(job, settings=Later(**job.settings.given(), **values))

    assert records.current_result(with_later(lens="wide")) == result_in(job.folder)
    assert records.current_result(with_later(lens="long")) is None

    charted = with_later(chart=Path("run.toml").absolute())
    before = records.fingerprint(charted)
    Path("run.toml").write_text("changed")
    assert records.fingerprint(charted) != before
