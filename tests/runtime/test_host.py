"""A program that calls bgsub finds its process as it left it."""

import json
import subprocess
import sys

import pytest
from clips import base_clip, write_frames

HOST = """
import logging, sys, warnings
# What these do on being imported is their own affair.
import av, cv2, imagecodecs, numba, PIL.Image, scipy.linalg, scipy.sparse, scipy.special, tifffile
numba.njit(lambda: 0)()

def state():
    logs = [logging.getLogger(name) for name in ("", "tifffile", "imagecodecs")]
    return repr([
        cv2.utils.logging.getLogLevel(), cv2.getNumThreads(), warnings.filters,
        [(log.level, log.handlers, log.filters) for log in logs],
    ])

before = state()
import bgsub
bgsub.run(sys.argv[1], out=sys.argv[2])
try:
    bgsub.separate(sys.argv[3])
except bgsub.InputError:
    print(before, state(), sep="\\n")
"""


def test_logs_and_warnings_are_left_as_they_were(tmp_path):
    frames = write_frames(tmp_path / "clip", base_clip(8)[0], "{}.bmp")
    (tmp_path / "bad.tif").write_bytes(b"II*\0cut off")
    command = [sys.executable, "-c", HOST, frames, tmp_path / "out", tmp_path / "bad.tif"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.stderr == ""
    before, after = done.stdout.splitlines()
    assert after == before


OVERLAP = """
import json, sys, threading
from concurrent.futures import ThreadPoolExecutor
import bgsub, cv2, scipy.linalg
from threadpoolctl import threadpool_info, threadpool_limits

def counts():
    return sorted({cv2.getNumThreads(), *(pool["num_threads"] for pool in threadpool_info())})

started, may_end = threading.Semaphore(0), [threading.Event(), threading.Event()]

def fit(event):
    def pause(*_):
        if not event.is_set():
            started.release()
            assert event.wait(60)

    bgsub.separate("demo", frames="1:8", scale=0.2, progress=pause).close()

cv2.setNumThreads(3)
setter = threading.Thread(target=threadpool_limits, args=[3])  # which keeps no claim on the pools
setter.start()
setter.join()
with ThreadPoolExecutor(2) as pool:
    calls, seen = [], [counts()]
    for event in may_end:
        calls.append(pool.submit(fit, event))
        assert started.acquire(timeout=60)
    for index in map(int, sys.argv[1]):
        may_end[index].set()
        calls[index].result()
        seen.append(counts())
print(json.dumps(seen))
"""


@pytest.mark.parametrize("order", ["01", "10"])
def test_overlapping_calls_give_the_threads_back_in_either_order(order):
    before, between, after = json.loads(
        subprocess.check_output([sys.executable, "-c", OVERLAP, order])
    )
    assert max(before) == 3
    assert (between, after) == ([1], before)
