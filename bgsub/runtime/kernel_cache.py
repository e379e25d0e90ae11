"""A better cache for kernels. This is the only file that uses Numba's private interface."""

import hashlib
import re
from contextlib import suppress
from functools import cache
from operator import attrgetter
from pathlib import Path
from typing import Any

from numba.core import caching
from numba.core.runtime import rtsys


def attach(dispatcher: Any) -> None:
    """Give a kernel this cache. Raises if Numba has changed, or if no folder is writable."""
    ours = _Cache(dispatcher.py_func)
    # A name that has gone must raise here: later it would only switch the cache off, in silence.
    attrgetter("_cache")(dispatcher)
    attrgetter("_load_overload", "_cache_file._source_stamp", "flush")(ours)
    attrgetter("initialize")(rtsys)
    ours._cache_file._source_stamp = _fingerprint(Path(dispatcher.py_func.__code__.co_filename))
    dispatcher._cache = ours


class _Cache(caching.FunctionCache):  # type: ignore[misc]
    """Numba's cache, made to load quickly, to notice edits to callees and never to fail a run."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            # Numba would first import its whole compiler and SciPy. Cached code needs neither.
            rtsys.initialize(target_context)
            loaded = self._load_overload(sig, target_context)
        except Exception:  # a damaged file can raise anything
            with suppress(OSError):
                self.flush()
            return None
        # Two processes that save at once can file one's code under the other's signature.
        return loaded if loaded and tuple(loaded.signature.args) == tuple(sig) else None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(OSError):
            super().save_overload(sig, data)


@cache
def _fingerprint(source: Path) -> bytes:
    """Hash a source file with all of the package that it imports, directly or not."""
    files, package = [source], Path(__file__).parents[1]
    digest = hashlib.sha256()
    for file in files:  # grows as imports are found
        text = file.read_bytes()
        digest.update(text)
        for module in re.findall(rb"^from bgsub\.([\w.]+) import", text, re.MULTILINE):
            path = package.joinpath(*module.decode().split(".")).with_suffix(".py")
            if path not in files and path.is_file():
                files.append(path)
    return digest.digest()
