"""What a command shows on standard error while it works."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from bgsub.runtime.progress import Progress, silent


@contextmanager
def progress_bars(quiet: bool) -> Iterator[Progress]:
    """Yield a progress callback that shows one bar at a time on a terminal."""
    if quiet or not sys.stderr.isatty():
        yield silent
        return
    from tqdm import tqdm

    bars: dict[str, Any] = {}

    def clear() -> None:
        while bars:
            bars.popitem()[1].close()

    def show(stage: str, done: int, total: int | None) -> None:
        if stage not in bars:
            clear()
            bars[stage] = tqdm(desc=stage, total=total, leave=False, dynamic_ncols=True)
        bars[stage].update(done - bars[stage].n)

    try:
        yield show
    finally:
        clear()
