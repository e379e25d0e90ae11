"""How the benchmark times work, and spells what it finds."""

import os
import subprocess
import sys
import time
from collections.abc import Callable
from statistics import median
from typing import Any, NamedTuple


class Cost(NamedTuple):
    seconds: float
    megabytes: float


def timed(work: Callable[[], Any]) -> tuple[float, Any]:
    start = time.perf_counter()
    result = work()
    return time.perf_counter() - start, result


def ratio(tops: list[float], bottoms: list[float]) -> str:
    ratios = [top / bottom for top, bottom in zip(tops, bottoms, strict=True)]
    return f"{median(ratios):.3g} ({min(ratios):.3g}–{max(ratios):.3g})"


def seconds(times: list[float]) -> str:
    return f"{median(times):.3g} s"


def measure(arguments: list[Any], python: object = sys.executable, **environment: str) -> Cost:
    """Run Python with these arguments. A small go-between keeps our own memory out of the peak."""
    go_between = (
        "import resource, subprocess, sys, time; start = time.perf_counter();"
        "subprocess.run(sys.argv[1:], check=True);"
        "print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    command = [sys.executable, "-c", go_between, str(python), *map(str, arguments)]
    spent, peak = subprocess.check_output(command, env=os.environ | environment).split()[-2:]
    return Cost(float(spent), int(peak) / (1e6 if sys.platform == "darwin" else 1e6 / 1024))
