"""Have a release write what the tests beside this file hold later versions to.

    PYTHONPATH=CHECKOUT:CHECKOUT/tests:tests python tests/promises/record.py CHECKOUT NEW_FOLDER

CHECKOUT holds the release. Stored files name the folder in which they were made, so the work is
done in `surface.MADE_IN`, which must not exist yet, and is moved to NEW_FOLDER afterwards.
"""

import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

from clips import base_clip, write_cdnet
from surface import MADE_IN, commands, describe, pin_times

import bgsub

IN_PROSE = {
    "bgsub.solvers.admm3": ["Admm3"],
    "bgsub.solvers.admmn": ["Admmn"],
    "bgsub.solvers.badmm": ["Badmm"],
    "bgsub.solvers.low_rank": ["LowRankSolver"],
    "bgsub.solvers.piecewise": ["find_switches"],
    "bgsub.solvers.terms": ["low_rank", "sparse", "fit", "l1_ball"],
}
CONFIGS = {
    "run.toml": "video = 'data\\door'\nPreset = 'paper'\nmax-iter = 50\nmu = 0.01\nout = 'again'\n",
    "batch.toml": "videos = ['door']\nwrite = ['events']\n[grid]\npreset = ['auto', 'paper']\n",
}
EVERYTHING = "masks,videos,events,report,arrays,boxes,overlay"


def record_interface(checkout):
    pages = [checkout / "README.md", *sorted(checkout.glob("docs/*.md"))]
    examples = {
        page.name: blocks
        for page in pages
        if (blocks := re.findall(r"(?ms)^```python\n(.*?)^```", page.read_text("utf-8")))
    }
    code = "".join(block for blocks in examples.values() for block in blocks)
    shown = re.findall(r"(?m)^from (bgsub\S*) import (.*)", code)
    modules = [("bgsub", bgsub.__all__), *IN_PROSE.items()]
    modules += [(module, names.split(", ")) for module, names in shown]
    paths = sorted({f"{module}:{name}" for module, names in modules for name in names})
    names = {path: describe(path) for path in paths}
    return {"names": names, "commands": commands(), "examples": examples}


def record_files(checkout):
    def run(*words):
        command = [sys.executable, "-m", "bgsub", *words]
        return subprocess.check_output(command, cwd=MADE_IN, text=True)

    write_cdnet(MADE_IN / "data/door", *base_clip(frames=6, width=40, height=24))
    pin_times(MADE_IN / "data")
    shutil.copytree(checkout / "configs", MADE_IN / "configs")
    for name, text in CONFIGS.items():
        (MADE_IN / name).write_text(text, "utf-8")
    run("run", "door", "--out", "run", "--write", EVERYTHING)
    run("batch", "batch.toml", "--out", "night")
    return {
        config.name: len(json.loads(run("batch", config, "--out", "x", "--dry-run", "--json")))
        for config in sorted(MADE_IN.glob("configs/*.toml"))
    }


if __name__ == "__main__":
    checkout, target = map(Path, sys.argv[1:])
    assert Path(bgsub.__file__).is_relative_to(checkout.resolve())
    MADE_IN.mkdir()
    facts = record_interface(checkout) | {"jobs": record_files(checkout)}
    target.mkdir()
    shutil.move(MADE_IN, target / "stored")
    (target / "interface.json").write_text(json.dumps(facts, indent=1) + "\n", "utf-8")
