"""Compile the kernels that a first run needs last, into the cache, while it compiles the others."""

import numpy as np

from bgsub.auto.judge.judge import Judge
from bgsub.auto.judge.noise import Noise

if __name__ == "__main__":
    empty = np.ones((3, 32, 32), np.float32)
    Judge().belief(empty + 100, empty, Noise(np.ones((4, 32, 32), np.float32), 10.0))
