"""OpenCV's subtractors, as a user would call them.

Run as a program, it is the plain loop that the benchmark times: frames in, PNG masks out.

    python scripts/subtractors.py MOG2 FOLDER_OR_VIDEO OUT [THREADS]
"""

import sys
from collections.abc import Iterable, Iterator
from pathlib import Path

import cv2
import numpy as np

SUBTRACTORS = {
    "MOG2": cv2.createBackgroundSubtractorMOG2,
    "KNN": cv2.createBackgroundSubtractorKNN,
}


def masks(name: str, images: Iterable[np.ndarray], clean: bool = True) -> Iterator[np.ndarray]:
    """Yield 0 or 255, with shadows as background; `clean` adds a 5 × 5 median and closing."""
    subtractor = SUBTRACTORS[name]()
    for image in images:
        mask = cv2.compare(subtractor.apply(image), 255, cv2.CMP_EQ)
        if clean:
            square = np.ones((5, 5), np.uint8)
            mask = cv2.morphologyEx(cv2.medianBlur(mask, 5), cv2.MORPH_CLOSE, square)
        yield mask


def read(path: Path) -> Iterator[np.ndarray]:
    if path.is_dir():
        yield from (cv2.imread(str(file)) for file in sorted(path.iterdir()))
        return
    capture = cv2.VideoCapture(str(path))
    while (image := capture.read()[1]) is not None:
        yield image


if __name__ == "__main__":
    name, source, out, *threads = sys.argv[1:]
    if threads:
        cv2.setNumThreads(int(threads[0]))
    Path(out).mkdir(parents=True, exist_ok=True)
    for number, mask in enumerate(masks(name, read(Path(source)), clean=False), start=1):
        cv2.imwrite(f"{out}/bin{number:06d}.png", mask)
