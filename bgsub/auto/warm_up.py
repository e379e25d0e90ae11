"""Compile the kernels that a first run needs last, into the cache, while it compiles the others.

They are taken from the last backwards, so that the two meet in the middle and do little twice.
"""

import numpy as np

from bgsub.auto.judge.features import FEATURES, features
from bgsub.auto.judge.judge import Judge
from bgsub.auto.judge.noise import Noise
from bgsub.auto.judge.physics import corrected, paste
from bgsub.auto.judge.window import Window

if __name__ == "__main__":
    told = np.ones((len(FEATURES), 32, 32), np.float32)
    plane, empty, noise = told[0], told[:3], Noise(told[:4], 10.0)
    paste(plane, 0, 0, False, plane, plane)
    corrected(plane, plane, told, plane)
    features(empty, empty, noise)
    Window(0, 0, 32, 32, 1).cut(empty, empty, noise.maps, plane[None])
    Judge().belief(empty + 100, empty, noise)
