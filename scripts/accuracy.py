"""Print the tables of docs/accuracy.md.

python scripts/accuracy.py DATA_FOLDER [clips | stages | constants]
"""

import argparse
import importlib
from collections.abc import Iterable, Iterator
from pathlib import Path
from statistics import mean
from typing import Any
from unittest import mock

import numpy as np
import subtractors

import bgsub
from bgsub.datasets.open import open_clip
from bgsub.media.source import Source
from bgsub.outputs.tables import markdown_table
from bgsub.pipeline import fit_clip
from bgsub.runtime.progress import silent
from bgsub.runtime.workers import Workers, serial_libraries
from bgsub.scoring.counts import Counts
from bgsub.scoring.truth import open_truth
from bgsub.settings.fields import Settings, flag
from bgsub.settings.plan import resolve
from bgsub.settings.presets import STAGES

SUITE = (
    *("highway", "office", "traffic", "canoe", "Board", "CAVIAR2", "CaVignal", "Foliage"),
    *("HighwayI", "IBMtest2", "Bootstrap", "Curtain", "illumination", "fall"),
)
FRAMES = {"Bootstrap": (2601, 2950)}
SAMPLED_MASKS = 40

# The modules whose public constants make up the auto preset's tuning.
TUNED = (
    *("separation.windows", "scene.weights", "scene.seams", "scene.survey", "scene.blocks"),
    *("scene.light", "scene.light_modes", "scene.noise", "masks.evidence", "masks.smoothing"),
    *("masks.judge", "separation.auto"),
)


def open_labelled(data: Path, clip: str) -> Source:
    return open_clip(data / clip, frames=FRAMES.get(clip, (None, None)))


def f_measure(source: Source, masks: Iterable[tuple[int, np.ndarray]]) -> float:
    truth = open_truth(source, None)
    counts = (truth.compare(number, mask) for number, mask in masks)
    return sum(filter(None, counts), Counts()).as_score()["f_measure"]


def score_peer(data: Path, clip: str, name: str) -> float:
    with open_labelled(data, clip) as source:
        masks = subtractors.masks(name, (frame.pixels() for frame in source.frames()))
        return f_measure(source, zip(source.numbers, (mask > 0 for mask in masks), strict=True))


def score_whole(data: Path, clip: str, **settings: Any) -> float:
    with open_labelled(data, clip) as source:
        frames = bgsub.separate(data / clip, frames=FRAMES.get(clip), **settings)
        return f_measure(source, ((frame.number, frame.mask) for frame in frames))


def score_sample(data: Path, clip: str, **settings: Any) -> float:
    """Fit the whole clip, but make only some of its masks, unless it takes several windows."""
    with open_labelled(data, clip) as source, Workers() as workers, serial_libraries():
        fit = fit_clip(source, resolve(Settings.parse(settings)).method, workers, silent)
        scored = sorted(set(open_truth(source, None).numbers) & set(source.numbers))
        chosen = set(scored[:: -(-len(scored) // SAMPLED_MASKS)])
        if fit.chosen["window"] >= source.expected_frames:
            frames = [frame for frame in source.frames() if frame.number in chosen]
            source.frames = lambda: iter(frames)
        return f_measure(source, ((f.number, f.mask) for f in fit.frames() if f.number in chosen))


def clips_table(data: Path) -> str:
    def row(clip: str) -> list[float]:
        ours = [score_whole(data, clip), score_whole(data, clip, preset="paper")]
        return ours + [score_peer(data, clip, name) for name in subtractors.SUBTRACTORS]

    scores = {clip: row(clip) for clip in SUITE}
    scores["mean"] = list(map(mean, zip(*scores.values(), strict=True)))
    scores["Hall (grey; not in the mean)"] = row("Hall")
    rows = [[clip, *(f"{score:.3f}" for score in row)] for clip, row in scores.items()]
    return markdown_table(["clip", "auto", "paper", *subtractors.SUBTRACTORS], rows)


def stages_table(data: Path) -> str:
    usual = suite(data)
    rows = [["defaults", f"{mean(usual.values()):.3f}", ""]]
    for stage in STAGES:
        scores = suite(data, **{stage: False})
        worst = min(SUITE, key=lambda clip: scores[clip] - usual[clip])
        loss = f"{worst}, {usual[worst]:.2f} to {scores[worst]:.2f}"
        rows.append([flag(f"no_{stage}"), f"{mean(scores.values()):.3f}", loss])
    return markdown_table(["run", "mean F", "the clip that loses most"], rows)


def constants_table(data: Path) -> str:
    rows = []
    for module, name, value in constants():
        row = [f"{module.__name__.removeprefix('bgsub.')}.{name}", value]
        for factor in (0.8, 1.25):
            moved = round(value * factor) if isinstance(value, int) else value * factor
            with mock.patch.object(module, name, moved):
                scores = suite(data).values()
            row.append(f"{mean(scores):.3f} ({min(scores):.2f})")
        rows.append(row)
    return markdown_table(["constant", "value", "× 0.8", "× 1.25"], rows)


def constants() -> Iterator[tuple[Any, str, float]]:
    for module in (importlib.import_module(f"bgsub.{name}") for name in TUNED):
        text = Path(module.__file__).read_text(encoding="utf-8")
        for name, value in vars(module).items():
            if name.isupper() and not name.startswith("_") and f"\n{name} = " in text:
                yield module, name, value


def suite(data: Path, **settings: Any) -> dict[str, float]:
    return {clip: score_sample(data, clip, **settings) for clip in SUITE}


if __name__ == "__main__":
    tables = {"clips": clips_table, "stages": stages_table, "constants": constants_table}
    parser = argparse.ArgumentParser(description="Score bgsub on the suite of 14 clips.")
    parser.add_argument("data", type=Path, help="the folder that holds the clips")
    parser.add_argument("table", nargs="?", choices=tables, default="clips")
    arguments = parser.parse_args()
    print(tables[arguments.table](arguments.data))
