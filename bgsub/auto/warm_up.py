"""Fills Numba's cache from a second process, while a first run compiles its other kernels.

It starts with the kernels that learning needs last, so that little is compiled twice. Then come
those that only the frames need.
"""

import numpy as np

from bgsub.auto.classifier.candidates import Patch
from bgsub.auto.classifier.classifier import Candidates
from bgsub.auto.classifier.inputs import INPUTS, network_inputs
from bgsub.auto.classifier.noise import Noise
from bgsub.auto.classifier.points import mark_points
from bgsub.auto.classifier.rules import corrected
from bgsub.auto.frames import WorkingFrame
from bgsub.auto.outlines import trace_outlines
from bgsub.media.source import Frame
from bgsub.separation.working_size import WorkingSize
from bgsub.settings.plan import WorkingSizePlan

if __name__ == "__main__":
    inputs = np.ones((len(INPUTS), 32, 32), np.float32)
    plane, empty, noise = inputs[0], inputs[:3], Noise(inputs[:4], 10.0)
    corrected(plane, plane, inputs, plane)
    network_inputs(empty, empty, noise, empty[0])
    Patch(0, 0, 32, 32, 1).cut(empty, empty, noise.maps, plane[None], plane[None])

    mark_points(plane, plane, plane, noise.maps, 0.0, plane)
    image, mask = np.zeros((64, 64, 3), np.uint8), np.eye(32, k=1, dtype=bool)
    size = WorkingSize(64, 64, WorkingSizePlan(scale=0.5, roi=None, min_area=0))
    frame = WorkingFrame(Frame(0, 0, image.view), size, use_colour=True)
    trace_outlines(frame, mask, image, 1, None, Candidates(plane, [Patch(0, 0, 32, 32, 1)]))
