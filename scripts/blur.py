"""Print the tables of docs/blur.md.

python scripts/blur.py DATA_FOLDER [auto | paper]
"""

import argparse
import math
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import cv2
import numpy as np

import bgsub
from bgsub.arrays import as_bytes
from bgsub.datasets.open import open_clip
from bgsub.outputs.tables import markdown_table
from bgsub.scoring.counts import Counts
from bgsub.scoring.truth import open_truth

CLIPS = ("highway", "HighwayI", "IBMtest2")
SIGMAS = (1, 2)
# With a blur in its model, the published method holds every frame in memory many times over.
PAPER_FRAMES = {"highway": (1611, 1700), "HighwayI": (350, 439), "IBMtest2": (0, 89)}


def blurred(frame: np.ndarray, sigma: float, border: int) -> np.ndarray:
    """Blur with OpenCV, so that bgsub is not merely undoing its own operator."""
    reach = math.ceil(4 * sigma)
    framed = cv2.copyMakeBorder(frame, reach, reach, reach, reach, border)
    return cv2.GaussianBlur(framed, (0, 0), sigma)[reach:-reach, reach:-reach]


def decibels(picture: np.ndarray, sharp: np.ndarray) -> float:
    """The peak signal-to-noise ratio of two backgrounds, as background.png holds them."""
    return cv2.PSNR(as_bytes(picture), as_bytes(sharp))


def rows_of(path: Path, preset: str) -> Iterable[list[str]]:
    wanted = PAPER_FRAMES[path.name] if preset == "paper" else (None, None)
    # The published operator wraps round, so that method is given frames that do.
    border = cv2.BORDER_WRAP if preset == "paper" else cv2.BORDER_REFLECT_101
    with open_clip(path, frames=wanted) as source:
        truth, frames = open_truth(source, None), [frame.pixels() for frame in source.frames()]

        def run(clip: list[np.ndarray], **settings: Any) -> tuple[dict[str, float], np.ndarray]:
            with bgsub.separate(np.stack(clip), preset=preset, **settings) as separation:
                counts = map(truth.compare, source.numbers, (frame.mask for frame in separation))
                return sum(filter(None, counts), Counts()).as_score(), separation.background

        sharp_score, sharp = run(frames)
        for sigma in SIGMAS:
            clip = [blurred(frame, sigma, border) for frame in frames]
            scores, backgrounds = zip(run(clip), run(clip, blur=sigma), strict=True)
            yield [
                *(path.name, str(sigma)),
                *(f"{score['f_measure']:.3f}" for score in (sharp_score, *scores)),
                *(f"{score['recall']:.2f}" for score in scores),
                *(f"{decibels(background, sharp):.1f}" for background in backgrounds),
            ]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Score --blur on clips that it first blurs.")
    parser.add_argument("data", type=Path, help="the folder that holds the clips")
    parser.add_argument("preset", nargs="?", choices=("auto", "paper"), default="auto")
    arguments = parser.parse_args()
    paired = [name + way for name in ("F", "recall", "dB") for way in (" without", " with")]
    rows = [row for clip in CLIPS for row in rows_of(arguments.data / clip, arguments.preset)]
    print(markdown_table(["clip", "σ", "F when sharp", *paired], rows))
