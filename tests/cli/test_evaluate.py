import json

import numpy as np
from click.testing import CliRunner
from clips import base_clip, write_frames

from bgsub.cli import cli

_, MASKS = base_clip(5)


def test_scores_a_run_or_its_masks(tmp_path):
    masks = write_frames(tmp_path / "run" / "masks", np.roll(MASKS, 2, axis=1), "bin{:06d}.png")
    truth = ["--truth", str(write_frames(tmp_path / "labels", MASKS[2:], "{}.bmp", first=3))]
    score = json.loads(CliRunner().invoke(cli, ["evaluate", str(masks), *truth, "--json"]).stdout)
    assert (score["frames"], score["f_measure"]) == (3, 0.75)
    table = CliRunner().invoke(cli, ["evaluate", str(masks.parent), *truth]).stdout
    assert ["f_measure", "0.75"] in map(str.split, table.splitlines())


def test_run_without_masks(tmp_path):
    (tmp_path / "result.json").write_text("{}")
    result = CliRunner().invoke(cli, ["evaluate", str(tmp_path), "--truth", str(tmp_path)])
    assert "--write masks" in str(result.exception)
